// One job, live.
import { card, h, notice, toggle, update } from "../dom.js";
import { Feed } from "../feed.js";
import { title } from "../format.js";
import { Calls } from "../parts/calls.js";
import { AXES, boundsChart, colour, GapChart } from "../parts/charts.js";
import { Controls } from "../parts/controls.js";
import { messages, waiting } from "../parts/messages.js";
import { Oracles } from "../parts/oracles.js";
import { Plane } from "../parts/plane.js";
import { targetGap } from "../parts/problem.js";
import { Solution } from "../parts/solution.js";
import { figures, heading, stoppingRules } from "../parts/summary.js";
import { Terms } from "../parts/terms.js";

/** Returns a function that opens one of the job's calls, by its number. */
export function showJob(root, id, signal) {
  let page = null;
  let wantedCall = null;
  const onChange = (feed) => {
    page ??= new JobPage(root, feed);
    page.draw();
    if (wantedCall) page.calls.open(wantedCall);
    wantedCall = null;
  };
  const onRefusal = (refusal) => root.replaceChildren(notice(refusal.message), h("a", { href: "#/" }, "All jobs"));
  new Feed(id, signal, onChange, onRefusal, { withRequest: true });
  return (number) => (page ? page.calls.open(number) : (wantedCall = number));
}

class JobPage {
  #axis = "calls";
  #drawn = {};
  /** Each part of the page that is a function of the job and its request, with the element that holds it. */
  #parts = [];

  constructor(root, feed) {
    this.feed = feed;
    this.controls = new Controls(feed);
    this.oracles = new Oracles(feed);
    this.calls = new Calls(feed);
    this.solution = new Solution(feed.id);
    this.bounds = boundsChart(feed.signal);
    const gapSeries = [
      { label: "Gap", stroke: colour("gap") },
      { label: "Target", stroke: colour("good"), dash: [5, 4], width: 1.5 },
    ];
    this.gap = new GapChart(gapSeries, feed.signal);
    const chooseAxis = toggle(AXES, (chosen) => {
      this.#axis = chosen;
      this.draw();
    });
    const rules = card("Stopping rules", null, this.#part(stoppingRules));
    const results = [new Terms(feed).element, this.solution.details];
    const [left, right] =
      feed.request.problem.dimension === 2
        ? [stack(this.solution.plan, rules), stack(new Plane(feed).element, results)]
        : [stack(this.solution.plan), stack(results, rules)];
    root.append(
      h("div", { class: "page-head" }, this.#part(heading), this.controls.buttons),
      this.controls.panel,
      this.#part(messages, "messages"),
      this.#part(figures, "figures", "dl"),
      this.#part(waiting, "waiting"),
      columns(left, right),
      columns(card("Bounds", chooseAxis, this.bounds.element), card("Gap, log scale", null, this.gap.element)),
      this.oracles.element,
      this.calls.element,
    );
  }

  draw() {
    const { job, request, history } = this.feed;
    const x = history[this.#axis];
    this.bounds.draw(this.#axis, [x, history.upper, history.lower]);
    this.gap.draw(this.#axis, [x, history.gap, targets(history, request)]);
    if (job === this.#drawn.job && request === this.#drawn.request) return;
    this.#drawn = { job, request };
    document.title = `${title(job)} · Cutplane`;
    for (const [element, describe] of this.#parts) update(element, describe(job, request));
    this.solution.draw(job, request);
    this.oracles.draw();
    this.controls.draw(job);
  }

  #part(describe, style, tag = "div") {
    const element = h(tag, { class: style });
    this.#parts.push([element, describe]);
    return element;
  }
}

const columns = (...children) => h("div", { class: "columns" }, children);
const stack = (...children) => h("div", { class: "stack" }, children);

/** The gap that would have ended the job at each event, under its present stopping rules. */
function targets(history, { problem, stop }) {
  const best = problem.sense === "maximize" ? history.lower : history.upper;
  return history.gap.map((gap, index) => (gap == null ? null : targetGap(stop, best[index])));
}
