// What each scenario, or other term of the objective, adds to it at the best point.
import { get, repeat } from "../api.js";
import { saveCsv } from "../csv.js";
import { card, h, toggle, update } from "../dom.js";
import { componentName, count, number, oracleName } from "../format.js";
import { BarChart } from "./bars.js";
import { isFunction } from "./problem.js";

const POLL_MILLISECONDS = 2000;

export class Terms {
  #terms = [];
  #loadedFor = null;
  #isSorted = true;
  #chart;
  #title = h("span");
  #caption = h("p", { class: "muted caption" });

  constructor(feed) {
    this.feed = feed;
    this.#chart = new BarChart(feed.signal);
    const order = toggle({ sorted: "Largest first", given: "In order" }, (chosen) => {
      this.#isSorted = chosen === "sorted";
      this.#draw();
    });
    const csv = h("button", { class: "download", onclick: () => this.#save() }, "CSV");
    this.element = card(this.#title, h("div", { class: "buttons" }, order, csv), this.#chart.element, this.#caption);
    this.element.classList.add("terms");
    this.element.hidden = true;
    repeat(() => this.#load(), POLL_MILLISECONDS, feed.signal);
  }

  async #load() {
    const { id, job, request, signal } = this.feed;
    const state = `${job.objective} ${job.done}`;
    const isSingleTerm = this.#terms.length === 1 && this.#terms[0].value != null;
    if (!job.x || state === this.#loadedFor || isSingleTerm || !request.oracles.some(isFunction)) return;
    const { objective, oracles } = await get(`jobs/${id}/terms`, signal);
    this.#loadedFor = state;
    this.#terms = oracles.flatMap((each) => termsOf(each, request, oracles.length > 1));
    this.element.hidden = this.#terms.filter(({ value }) => value != null).length < 2;
    update(this.#title, `Objective by ${oracles.some(({ values }) => values.length > 1) ? "scenario" : "oracle"}`);
    update(this.#caption, summary(this.#terms, objective));
    this.#draw();
  }

  #draw() {
    const known = this.#terms.filter(({ value }) => value != null);
    this.#chart.draw(this.#isSorted ? known.sort((a, b) => b.value - a.value) : known);
  }

  #save() {
    const rows = this.#terms.map(({ oracle, label, value }) => [oracle, label, value]);
    saveCsv([["Oracle", "Scenario", "Weighted value"], ...rows], `${this.feed.id}-scenarios.csv`);
  }
}

/** An oracle that gives a single value is one term, under its own name. */
function termsOf({ oracle: index, values }, request, isOneOfSeveral) {
  const entry = request.oracles[index];
  const oracle = oracleName(request, index);
  if (values.length <= 1 && !entry.labels) return [{ oracle, label: oracle, name: oracle, value: values[0] ?? null }];
  return values.map((value, component) => {
    const label = componentName(entry, component);
    return { oracle, label, name: isOneOfSeveral && !entry.labels ? `${oracle}, ${label}` : label, value };
  });
}

function summary(terms, objective) {
  const missing = terms.filter(({ value }) => value == null).length;
  const meaning = "Each value includes its probability or weight.";
  if (missing) return `${meaning} ${count(missing)} of the ${count(terms.length)} have no stored answer at this point.`;
  const sum = terms.reduce((partial, { value }) => partial + value, 0);
  const rest = Number(objective.toPrecision(12)) - Number(sum.toPrecision(12)); // or rounding would leave a trace
  const total = `These ${count(terms.length)} add up to ${number(sum, 7)}`;
  return `${meaning} ${total}, and the rest of the objective is ${number(rest, 7)}.`;
}
