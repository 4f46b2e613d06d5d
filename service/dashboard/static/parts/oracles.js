// A job's oracles, and where its time went.
import { get, repeat } from "../api.js";
import { bar, card, h, headings, row, update } from "../dom.js";
import { count, duration, number, oracleName, variableName } from "../format.js";
import { isFunction } from "./problem.js";

const COLUMNS = ["Oracle", "Kind", "Address", "Variables", "Weight", "Tolerance", "Calls", "Time", "Per call", ""];
const MOST_NAMED_VARIABLES = 3;
const POLL_MILLISECONDS = 1000;

export class Oracles {
  #split = h("div", { class: "time" });
  #body = h("tbody");
  #totals = new Map();
  #loadedFor = null;

  constructor(feed) {
    this.feed = feed;
    const table = h("table", { class: "compact oracles stacking" }, headings(COLUMNS), this.#body);
    this.element = card("Oracles and time", null, this.#split, h("div", { class: "scroll" }, table));
    repeat(() => this.#load(), POLL_MILLISECONDS, feed.signal);
  }

  async #load() {
    const { id, job, signal } = this.feed;
    if (job.oracle_calls === this.#loadedFor) return;
    const { oracles } = await get(`jobs/${id}/oracles`, signal);
    this.#totals = new Map(oracles.map((totals) => [totals.oracle, totals]));
    this.#loadedFor = job.oracle_calls;
    this.draw();
  }

  draw() {
    const { job, request } = this.feed;
    // An earlier release kept no totals, so a job with calls may have none.
    const unanswered = { calls: this.#totals.size || !job.oracle_calls ? 0 : null, seconds: null };
    const totals = request.oracles.map((_, oracle) => this.#totals.get(oracle) ?? { oracle, ...unanswered });
    totals.sort((a, b) => b.seconds - a.seconds);
    update(this.#split, timeSplit(job));
    update(
      this.#body,
      totals.map((each) => oracleRow(request, each, totals[0].seconds)),
    );
  }
}

function oracleRow(request, { oracle: index, calls, seconds }, longest) {
  const { kind, url, queue, variables, weight, tolerance } = request.oracles[index];
  const cells = [
    h("bdi", {}, oracleName(request, index)),
    kind,
    url ?? `queue ${queue}`,
    variablesSeen(variables, request.problem),
    isFunction({ kind }) && number(weight, 6),
    number(tolerance),
    calls == null ? "–" : count(calls),
    seconds == null ? "–" : duration(seconds),
    seconds == null ? "–" : duration(seconds / calls),
    seconds > 0 && bar(seconds, longest),
  ];
  return row(cells, COLUMNS);
}

function variablesSeen(variables, problem) {
  if (!variables) return "all";
  if (variables.length > MOST_NAMED_VARIABLES) return `${count(variables.length)} of ${count(problem.dimension)}`;
  return variables.map((index) => variableName(problem, index)).join(", ");
}

function timeSplit(job) {
  const side = (label, seconds, style) => {
    const each = job.oracle_calls ? `, ${duration(seconds / job.oracle_calls)} a call` : "";
    return h("span", { class: `key ${style}` }, `${label} `, h("b", {}, duration(seconds)), each);
  };
  return [
    h("progress", {
      class: "split",
      max: job.oracle_seconds + job.solver_seconds || 1,
      value: job.oracle_seconds,
      "aria-label": "The oracles' share of the time",
    }),
    h(
      "div",
      { class: "spread" },
      side("Waiting for oracles", job.oracle_seconds, "oracle"),
      side("Solver", job.solver_seconds, "solver"),
    ),
  ];
}
