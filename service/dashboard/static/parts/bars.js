// A bar for each of many named values, drawn by uPlot. Drag to zoom; double-click to go back.
import { h } from "../dom.js";
import { number } from "../format.js";
import { colour, plotIn, styledAxes } from "./charts.js";

const HEIGHT = 220;
const MOST_TICK_LETTERS = 13;

export class BarChart {
  element = h("div", { class: "chart" });
  #bars = [];
  #plot;

  constructor(signal) {
    const nameAt = (index) => this.#bars[index]?.name ?? "";
    const short = (name) => (name.length > MOST_TICK_LETTERS ? `${name.slice(0, MOST_TICK_LETTERS - 1)}…` : name);
    const incrs = [1, 10, 100, 1e3, 1e4, 1e5].flatMap((power) => [power, 2 * power, 5 * power]);
    const options = {
      scales: {
        x: { time: false, range: (_, first, last) => [first - 0.5, last + 0.5] },
        y: { range: (_, least, most) => (least || most ? [Math.min(least, 0), Math.max(most, 0)] : [0, 1]) },
      },
      axes: styledAxes(
        { space: 100, incrs, values: (_, ticks) => ticks.map((index) => short(nameAt(index))) },
        { values: (_, ticks) => ticks.map((tick) => number(tick, 12)) },
      ),
      series: [
        { label: " ", value: (_, index) => (index == null ? "Point at a bar" : nameAt(index)) },
        {
          label: " ",
          fill: colour("lower"),
          width: 0,
          paths: uPlot.paths.bars({ size: [0.8, 60] }),
          points: { show: false },
          value: (_, value) => (value == null ? "" : number(value)),
        },
      ],
      legend: { markers: { show: false } },
    };
    this.#plot = plotIn(this.element, options, HEIGHT, signal);
  }

  /** Each bar has a `name` and a `value`. */
  draw(bars) {
    this.#bars = bars;
    this.element.dataset.bars = bars.length;
    this.#plot.setData([bars.map((_, index) => index), bars.map(({ value }) => value)]);
  }
}
