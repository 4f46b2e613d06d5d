// A job's message and warnings, with a link for each call that they mention, and notes on what its bound proves.
import { h, notice } from "../dom.js";
import { count, duration, oracleLabel } from "../format.js";
import { integerCount } from "./problem.js";

const TONES = { failed: "bad", paused: "wary", stalled: "wary", limit_reached: "wary" };
const MOST_WAITING = 5;
// A bound that is proved this far out holds everywhere, for any practical purpose.
const LARGEST_SHOWN_REACH = 1e15;
// "call 7", or "calls 3, 5 and 9". An inherited call belongs to the job that this one was warm-started from.
const MENTION = /(?<!inherited )\b(call \d+|calls \d+(?:, \d+)*(?:,? (?:and|or|to) \d+)?)\b(?!\.\d)/i;

export const callAddress = (jobId, call) => `#/jobs/${jobId}/calls/${call}`;

export function callLink(jobId, call, text = call) {
  const href = callAddress(jobId, call);
  // A browser ignores a link to the address that it is at, but the reader may have scrolled or paged away since.
  const onclick = () => location.hash === href && dispatchEvent(new HashChangeEvent("hashchange"));
  return h("a", { class: "call-link", href, onclick }, text);
}

/** Text nodes and links. `split` puts what its pattern captures at the odd positions. */
function withLinks(text, jobId) {
  const linkNumbers = (mention) =>
    mention.split(/((?:calls? )?\d+)/i).map((part, index) => {
      return index % 2 ? callLink(jobId, part.match(/\d+/)[0], part) : part;
    });
  return text.split(MENTION).map((part, index) => (index % 2 ? linkNumbers(part) : part));
}

export function messages(job, { problem }) {
  return [
    job.done && Boolean(job.message) && notice(withLinks(job.message, job.id), TONES[job.status] ?? "calm"),
    job.warnings.map((text) => notice(withLinks(text, job.id), "wary")),
    boundNotes(job, problem).map((text) => h("p", { class: "notice note" }, text)),
  ];
}

function boundNotes(job, problem) {
  const [side, bound] = problem.sense === "maximize" ? ["upper", job.upper_bound] : ["lower", job.lower_bound];
  if (bound == null) return [];
  const notes = [];
  if (job.certified === false) {
    const reason = integerCount(problem)
      ? "With integer variables, a certificate covers only the weaker bound of the continuous relaxation."
      : "It depends on cuts that were estimated from the oracles' answers, or on answers that contradict each other.";
    notes.push(`The ${side} bound is not certified. ${reason}`);
  }
  if (job.reach != null && job.reach < LARGEST_SHOWN_REACH) {
    const reach = job.reach.toLocaleString("en-US", { maximumSignificantDigits: 3, roundingMode: "floor" });
    notes.push(`The ${side} bound is proved only where the unbounded variables lie between −${reach} and ${reach}.`);
  }
  return notes;
}

/** The slow calls in flight: those in trouble first, and then the oldest. */
export function waiting(job) {
  const age = (call) => Math.abs(Date.now() - Date.parse(call.since)) / 1000;
  const calls = job.waiting_for.filter((call) => call.last_error || age(call) >= 1); // quick ones would only flicker
  const line = (call) => {
    if (call.needs) return h("p", { class: "notice wary" }, `Waiting for a worker: ${call.last_error}`);
    let detail = call.last_error ? `, attempt ${call.attempts}: ${call.last_error}` : "";
    if (call.attempts === 0) detail = `: nobody has taken it from the queue ${call.queue} yet`;
    const text = `, call ${call.call}, ${duration(Math.ceil(age(call)))}${detail}`;
    const oracle = h("bdi", {}, oracleLabel(call.oracle));
    return h("p", { class: `notice ${call.last_error ? "wary" : "calm"}` }, "Waiting for ", oracle, text);
  };
  const troubledFirst = [...calls].sort((a, b) => !a.last_error - !b.last_error);
  return [
    troubledFirst.slice(0, MOST_WAITING).map(line),
    calls.length > MOST_WAITING && h("p", { class: "muted" }, `And ${count(calls.length - MOST_WAITING)} more calls.`),
  ];
}
