// A job's figures: its bounds, where its time went, and its solution.
import { h, headings } from "../dom.js";
import { count, duration, number } from "../format.js";

const MOST_ROWS = 200;
const MOST_CALLS = 5;
// A bound that is proved this far out holds everywhere, for any practical purpose.
const LARGEST_SHOWN_REACH = 1e15;

export function figures(job) {
  const figure = (label, value, style) => h("div", { class: style }, h("dt", {}, label), h("dd", {}, value));
  return [
    figure("Lower bound", number(job.lower_bound), "lower"),
    figure("Upper bound", number(job.upper_bound), "upper"),
    figure(job.gap != null && job.certified === false ? "Gap, estimated" : "Gap", number(job.gap, 3), "gap"),
    figure("Oracle calls", count(job.oracle_calls), "calls"),
    job.reach != null && job.reach < LARGEST_SHOWN_REACH && figure("Bound proved out to", number(job.reach, 3)),
    job.total_loss != null && figure("Total loss", number(job.total_loss, 6)),
    job.regret_bound != null && figure("Regret bound", number(job.regret_bound, 4)),
  ];
}

/** The slow calls in flight: those in trouble first, and then the oldest. */
export function waiting(job) {
  const age = (call) => Math.abs(Date.now() - Date.parse(call.since)) / 1000;
  const calls = job.waiting_for.filter((call) => call.last_error || age(call) >= 1); // quick ones would only flicker
  const line = (call) => {
    const oracle = /^\d+$/.test(call.oracle) ? `oracle ${call.oracle}` : call.oracle;
    let detail = call.last_error ? `, attempt ${call.attempts}: ${call.last_error}` : "";
    if (call.attempts === 0) detail = `: no taker yet on the queue ${call.queue}`;
    const text = `, call ${call.call}, ${duration(Math.ceil(age(call)))}${detail}`;
    return h("p", { class: `notice ${call.last_error ? "wary" : "calm"}` }, "Waiting for ", h("bdi", {}, oracle), text);
  };
  const troubledFirst = [...calls].sort((a, b) => !a.last_error - !b.last_error);
  return [
    ...troubledFirst.slice(0, MOST_CALLS).map(line),
    calls.length > MOST_CALLS && h("p", { class: "muted" }, `And ${count(calls.length - MOST_CALLS)} more calls.`),
  ];
}

export function timeSplit(job) {
  const total = job.oracle_seconds + job.solver_seconds;
  const side = (label, seconds, style) => {
    const each = job.oracle_calls ? `, ${duration(seconds / job.oracle_calls)} a call` : "";
    return h("span", { class: `key ${style}` }, `${label} `, h("b", {}, duration(seconds)), each);
  };
  return [
    h("progress", {
      class: "split",
      max: total || 1,
      value: job.oracle_seconds,
      "aria-label": "The oracle's share of the time",
    }),
    h(
      "div",
      { class: "spread" },
      side("Oracle", job.oracle_seconds, "oracle"),
      side("Solver", job.solver_seconds, "solver"),
    ),
  ];
}

export function solution({ x, objective }) {
  if (!x) return [h("p", { class: "muted" }, "No point has been accepted by every oracle.")];
  const entries = x.map((value, index) => ({ value, index }));
  const listed = x.length > MOST_ROWS ? entries.filter(({ value }) => value !== 0) : entries;
  const rows = listed.slice(0, MOST_ROWS);
  const largest = Math.max(...rows.map(({ value }) => Math.abs(value))) || 1;
  const row = ({ value, index }) => {
    const bar = h("progress", {
      class: value < 0 && "negative",
      max: largest,
      value: Math.abs(value),
      "aria-hidden": "true",
    });
    return h("tr", {}, h("td", {}, `x[${index}]`), h("td", {}, number(value)), h("td", {}, bar));
  };
  return [
    h("p", {}, "Objective ", h("b", {}, number(objective, 12))),
    h(
      "div",
      { class: "scroll" },
      h("table", { class: "solution" }, headings("Variable", "Value", ""), h("tbody", {}, rows.map(row))),
    ),
    rows.length < x.length &&
      h(
        "p",
        { class: "muted" },
        `${count(rows.length)} nonzero entries of ${count(x.length)} variables. Result has them all.`,
      ),
  ];
}
