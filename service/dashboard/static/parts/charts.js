// Bounds and gaps against calls or seconds, drawn by uPlot. Drag to zoom; double-click to go back.
import { h } from "../dom.js";
import { number } from "../format.js";

export const AXES = { calls: "Oracle calls", seconds: "Seconds" };

const HEIGHT = 250;
// Bounds change in steps, but uPlot draws many points quickly only as straight lines. Past this many, both look alike.
const MOST_STEPS = 2000;
// A bound may run off the chart if it is this many times further from its last value than most bounds are.
const OUTLIER_FACTOR = 4;
const USUAL_SHARE = 0.75;
const [steps, lines] = [uPlot.paths.stepped({ align: 1 }), uPlot.paths.linear()];

export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

/** A plot that follows the width of its element, until the signal is aborted. */
export function plotIn(element, options, height, signal) {
  const layout = { width: 600, height, padding: [10, 28, 0, 0], cursor: { y: false } };
  const nothing = options.series.map(() => []);
  const plot = new uPlot({ ...layout, ...options }, nothing, element);
  const sizes = new ResizeObserver(([{ contentRect }]) => plot.setSize({ width: contentRect.width, height }));
  sizes.observe(element);
  signal.addEventListener("abort", () => {
    sizes.disconnect();
    plot.destroy();
  });
  return plot;
}

export function styledAxes(x, y) {
  const axis = { stroke: colour("muted"), font: "12px system-ui", ticks: { show: false } };
  const size = (_, labels) => 22 + 7 * Math.max(3, ...(labels ?? []).map((text) => text.length));
  return [
    { ...axis, grid: { show: false }, size: 30, ...x },
    { ...axis, grid: { stroke: colour("line"), width: 1 }, size, ...y },
  ];
}

class Chart {
  element = h("div", { class: "chart" });
  #plot;
  #axis = "calls";
  #zoomed = false;

  constructor({ series, y, range, value, ...more }, signal) {
    const options = {
      scales: { x: { time: false }, y: { range } },
      axes: styledAxes({ space: 60, values: (_, ticks) => ticks.map((x) => this.#tick(x)) }, y),
      series: [
        {
          label: " ",
          value: (_, x) => (x == null ? "" : this.#axis === "calls" ? `call ${x}` : `${number(x, 4)} s`),
        },
        ...series.map((each) => ({
          width: 2,
          spanGaps: true,
          points: { show: false, size: 6, fill: each.stroke, filter: lastPoint },
          paths: (plot, index, first, last) => (last - first > MOST_STEPS ? lines : steps)(plot, index, first, last),
          value: (plot, _, own, index) => {
            const y = index == null ? null : latest(plot.data[own], index);
            return y == null ? "" : value(y);
          },
          ...each,
        })),
      ],
      ...more,
    };
    this.#plot = plotIn(this.element, options, HEIGHT, signal);
    this.#plot.hooks.draw = [({ scales }) => (this.element.dataset.range = [scales.y.min, scales.y.max])];
    this.#plot.hooks.setSelect = [() => (this.#zoomed = true)];
    this.#plot.over.addEventListener("dblclick", () => (this.#zoomed = false));
  }

  /** `columns` are the x values, then one array for each series. */
  draw(axis, columns) {
    this.#zoomed &&= axis === this.#axis;
    this.#axis = axis;
    this.element.dataset.points = columns[0].length;
    this.element.classList.toggle("blank", !columns.slice(1).some((column) => column.some((y) => y != null)));
    // Copies, because uPlot redraws later from what it was given, and the feed's arrays keep growing.
    this.#plot.setData(
      columns.map((column) => column.slice()),
      !this.#zoomed,
    );
    if (this.#zoomed) this.#plot.redraw();
  }

  #tick(x) {
    if (this.#axis === "seconds") return `${number(x, 6)} s`;
    return Number.isInteger(x) ? x.toLocaleString("en-US") : "";
  }
}

const BOUNDS = {
  y: { values: (_, ticks) => ticks.map((tick) => number(tick, 12)) },
  range: boundsRange,
  value: number,
};

export function boundsChart(signal) {
  const series = [
    { label: "Upper", stroke: colour("upper") },
    { label: "Lower", stroke: colour("lower") },
  ];
  return new Chart({ ...BOUNDS, series, bands: [{ series: [1, 2], fill: colour("band") }] }, signal);
}

/** Takes an upper and a lower column for each of the series. Each pair has one entry in the legend. */
export function overlaidBoundsChart(series, signal) {
  const value = (plot, _, upper, index) => {
    if (index == null) return "";
    return `${number(latest(plot.data[upper + 1], index), 6)} to ${number(latest(plot.data[upper], index), 6)}`;
  };
  const pairs = series.flatMap(({ label, stroke }) => [
    { label, stroke, value },
    { stroke, dash: [5, 4], class: "unlisted" },
  ]);
  const togglePair = (plot, index, { show }) => index % 2 === 1 && show != null && plot.setSeries(index + 1, { show });
  return new Chart({ ...BOUNDS, series: pairs, hooks: { setSeries: [togglePair] } }, signal);
}

/**
 * Gaps on a logarithmic scale. It plots their logarithms, so that its ticks are powers of ten. A gap of exactly 0 is
 * drawn on a tick of its own, below all the others.
 */
export class GapChart {
  #chart;
  #zero = null;

  constructor(series, signal) {
    const label = (logarithm, digits) => (logarithm === this.#zero ? "0" : number(10 ** logarithm, digits));
    const y = {
      incrs: [1, 2, 3, 5, 10, 20, 50, 100],
      splits: (_, axis, least, most, step) => steppedRange(Math.ceil(least), most, step),
      values: (_, ticks) => ticks.map((tick) => label(tick, 1)),
    };
    const range = (_, least, most) => (least == null ? [-6, 0] : [Math.floor(least) - 0.3, Math.ceil(most) + 0.3]);
    this.#chart = new Chart({ series, y, range, value: (logarithm) => label(logarithm, 3) }, signal);
    this.element = this.#chart.element;
  }

  draw(axis, [x, ...columns]) {
    const gaps = columns.flat();
    const smallest = gaps.reduce((least, gap) => (gap > 0 ? Math.min(least, gap) : least), 1);
    this.#zero = gaps.includes(0) ? Math.floor(Math.log10(smallest)) - 1 : null;
    const logarithm = (gap) => (gap === 0 ? this.#zero : gap && Math.log10(gap));
    this.#chart.draw(axis, [x, ...columns.map((column) => column.map(logarithm))]);
  }
}

/** Only a series' last value gets a dot. Without it, a series that has one value would not show at all. */
function lastPoint(plot, series) {
  const index = plot.data[series].findLastIndex((y) => y != null);
  return index < 0 ? null : [index];
}

/** A series' value at an index. Jobs that share an axis have no entry at each other's events. */
function latest(column, index) {
  while (index > 0 && column[index] == null) index -= 1;
  return column[index];
}

const steppedRange = (first, last, step) =>
  Array.from({ length: Math.floor((last - first) / step) + 1 }, (_, index) => first + index * step);

/** The first bounds can be so far apart that the rest would look like one line, so they may run off the chart. */
function boundsRange(plot, least) {
  if (least == null) return [0, 1];
  const [first, last] = plot.series[0].idxs;
  const bounds = plot.data.flatMap((column, index) => {
    if (index === 0 || !plot.series[index].show) return [];
    const values = [...new Set(column.slice(first, last + 1))].filter((value) => value != null);
    return values.map((value) => ({ value, distance: Math.abs(value - values.at(-1)) }));
  });
  const distances = Float64Array.from(bounds.map(({ distance }) => distance).filter(Boolean)).sort();
  const usual = distances[Math.floor(USUAL_SHARE * (distances.length - 1))] ?? 0;
  const near = bounds.filter(({ distance }) => distance <= OUTLIER_FACTOR * usual);
  const shown = Float64Array.from(near, ({ value }) => value).sort();
  const [low, high] = [shown.at(0) ?? least, shown.at(-1) ?? least];
  const margin = high > low ? Math.max(0.06 * (high - low), 1e-9 * Math.abs(high)) : Math.abs(high) / 10 || 1;
  return [low - margin, high + margin];
}
