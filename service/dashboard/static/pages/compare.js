// Several jobs' gaps and bounds on the same axes, and their plans side by side.
import { badge, card, h, headings, notice, row, toggle, update } from "../dom.js";
import { Feed } from "../feed.js";
import { count, duration, number, shortId, title } from "../format.js";
import { AXES, colour, GapChart, overlaidBoundsChart } from "../parts/charts.js";
import { Differences } from "../parts/differences.js";

export const MOST_COMPARED = 8;

const COLUMNS = ["", "Job", "Status", "Method", "Objective", "Gap", "Calls", "Oracle time", "Solver time"];

export function showComparison(root, ids, signal) {
  let axis = "calls";
  const faults = h("div");
  const onRefusal = (refusal) => faults.append(notice(refusal.message));
  const feeds = ids.slice(0, MOST_COMPARED).map((id) => new Feed(id, signal, draw, onRefusal));
  const series = () => feeds.map((_, index) => ({ label: h("bdi"), stroke: colour(`series-${index}`) }));
  const gapSeries = series();
  const boundsSeries = series();
  const gaps = new GapChart(gapSeries, signal);
  const bounds = overlaidBoundsChart(boundsSeries, signal);
  const body = h("tbody");
  const differences = new Differences();
  differences.element.hidden = true;

  const chooseAxis = toggle(AXES, (chosen) => {
    axis = chosen;
    draw();
  });
  root.append(
    h("div", { class: "page-head" }, h("h1", {}, "Comparison")),
    faults,
    h("div", { class: "card scroll flush" }, h("table", { class: "jobs stacking" }, headings(COLUMNS), body)),
    differences.element,
    h(
      "div",
      { class: "columns" },
      card("Gap, log scale", chooseAxis, gaps.element),
      card("Bounds, the lower ones dashed", null, bounds.element),
    ),
  );

  function draw() {
    const [x, ...joined] = uPlot.join(
      feeds.map(({ history }) => [history[axis], history.gap, history.upper, history.lower]),
    );
    gaps.draw(axis, [x, ...joined.filter((_, index) => index % 3 === 0)]);
    bounds.draw(axis, [x, ...joined.filter((_, index) => index % 3 !== 0)]);
    const jobs = feeds.map(({ id, job }) => job ?? { id });
    const names = jobs.map((job) => distinctName(job, jobs));
    for (const each of [gapSeries, boundsSeries]) each.forEach(({ label }, index) => update(label, names[index]));
    differences.draw(jobs, names);
    update(
      body,
      feeds.map(({ job }, index) => job && jobRow(job, names[index], index)),
    );
  }
}

/** The job's name, with its method or else its id if another job has that name too. */
function distinctName(job, jobs) {
  if (!job.name) return job.method ? `${shortId(job)} (${job.method})` : shortId(job);
  const namesakes = jobs.filter((other) => other.id !== job.id && other.name === job.name);
  if (!namesakes.length) return title(job);
  return `${job.name} (${namesakes.some((other) => other.method === job.method) ? shortId(job) : job.method})`;
}

function jobRow(job, name, index) {
  const cells = [
    h("span", { class: `key series-${index}` }),
    h("a", { href: `#/jobs/${job.id}` }, name),
    badge(job.status),
    job.method,
    number(job.objective),
    number(job.gap, 2),
    count(job.oracle_calls),
    duration(job.oracle_seconds),
    duration(job.solver_seconds),
  ];
  return row(cells, COLUMNS);
}
