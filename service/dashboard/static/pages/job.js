// One job, live.
import { get, repeat } from "../api.js";
import { badge, card, h, notice, toggle, update } from "../dom.js";
import { Feed } from "../feed.js";
import { count, moment, title } from "../format.js";
import { AXES, boundsChart, colour, gapChart } from "../parts/charts.js";
import { Controls } from "../parts/controls.js";
import { Plane } from "../parts/plane.js";
import { figures, solution, timeSplit, waiting } from "../parts/summary.js";

const TONES = { failed: "bad", paused: "wary", stalled: "wary", limit_reached: "wary" };

export function showJob(root, id, signal) {
  let axis = "calls";
  let request = null;
  let described = null;
  const onRefusal = (refusal) => root.replaceChildren(notice(refusal.message), h("a", { href: "#/" }, "All jobs"));
  const feed = new Feed(id, signal, draw, onRefusal);
  const controls = new Controls(feed);
  const bounds = boundsChart(signal);
  const gap = gapChart([{ label: "Gap", stroke: colour("gap") }], signal);
  const [heading, messages, time, point] = [h("div"), h("div"), h("div"), h("div", { class: "point" })];
  const calls = h("div", { class: "waiting" });
  const numbers = h("dl", { class: "figures" });
  const details = h(
    "div",
    { class: "columns" },
    h("div", { class: "stack" }, card("Time", null, time), card("Solution", null, point)),
  );

  const chooseAxis = toggle(AXES, (chosen) => {
    axis = chosen;
    draw();
  });
  root.append(
    h("div", { class: "page-head" }, heading, controls.buttons),
    controls.panel,
    messages,
    numbers,
    calls,
    h(
      "div",
      { class: "columns" },
      card("Bounds", chooseAxis, bounds.element),
      card("Gap, log scale", null, gap.element),
    ),
    details,
  );
  repeat(loadRequest, 1000, signal);

  async function loadRequest() {
    if (request) return;
    request = await get(`jobs/${id}/request`, signal);
    if (request.problem.dimension === 2) details.prepend(new Plane(feed, request).element);
    described = null;
    draw();
  }

  function draw() {
    const { job, history } = feed;
    if (!job) return;
    bounds.draw(axis, [history[axis], history.upper, history.lower]);
    gap.draw(axis, [history[axis], history.logGap]);
    if (job === described) return;
    described = job;
    document.title = `${title(job)} · Cutplane`;
    update(
      heading,
      h("h1", {}, h("bdi", {}, title(job)), badge(job.status)),
      h("p", { class: "muted" }, describe(job, request)),
    );
    update(
      messages,
      job.done && Boolean(job.message) && notice(job.message, TONES[job.status] ?? "calm"),
      job.warnings.map((text) => notice(text, "wary")),
    );
    update(numbers, figures(job));
    update(calls, waiting(job));
    update(time, timeSplit(job));
    const scrolled = point.querySelector(".scroll")?.scrollTop;
    update(point, solution(job));
    point.querySelector(".scroll")?.scrollTo(0, scrolled ?? 0);
    controls.draw(job);
  }
}

function describe(job, request) {
  const problem = request && [
    `${request.problem.sense} over ${count(request.problem.dimension)} variable${request.problem.dimension === 1 ? "" : "s"}`,
    [...new Set(request.oracles.map((oracle) => oracle.kind))].join(" + "),
  ];
  return [...(problem ?? []), `method ${job.method}`, moment(job.created_at)].join(" · ");
}
