// A rectangle of the plane on the screen: its scale, and its axes with their ticks and names.
import { svg } from "../dom.js";
import { number } from "../format.js";

const MARGIN = { left: 62, right: 8, top: 6, bottom: 40 };
const TICK_SPACING = 40; // the least pixels between two labels
const LETTER_WIDTH = 7;
const MOST_NAME_LETTERS = 36;
// Both axes have one scale, so that angles are true, unless that would squeeze the picture by more than this.
const MOST_SQUEEZE = 4;
const PADDING = 1.12;

export class Axes {
  /** `ranges` holds [low, high] for each axis. The view is `zoom` times smaller, around `focus` if it is given. */
  constructor(width, height, ranges, zoom, focus) {
    this.outer = [width, height];
    this.centre = focus ?? ranges.map(([low, high]) => (low + high) / 2);
    this.left = MARGIN.left;
    this.#fit(ranges, zoom);
    // The labels of a close view are long.
    const longest = Math.max(...this.#ticks(1).map(({ label }) => label.length));
    this.left = Math.max(MARGIN.left, LETTER_WIDTH * (longest + 4));
    this.#fit(ranges, zoom);
  }

  /** Where a point is, in pixels from the top left corner of the view. */
  pixel([x, y]) {
    return [
      this.size[0] / 2 + (x - this.centre[0]) / this.unitsPerPixel[0],
      this.size[1] / 2 - (y - this.centre[1]) / this.unitsPerPixel[1],
    ];
  }

  /** The corners of a rectangle twice the size of the view, so that its own edges never show. */
  surroundings() {
    const [x, y] = this.centre;
    const [across, up] = this.size.map((pixels, axis) => pixels * this.unitsPerPixel[axis]);
    return [
      [x - across, y - up],
      [x + across, y - up],
      [x + across, y + up],
      [x - across, y + up],
    ];
  }

  /** The shapes, clipped to the view, with the axes around them. */
  around(shapes, names) {
    const [width, height] = this.size;
    const [across, up] = names.map((name) => shortened(name));
    const text = (style, content, attributes) => svg("text", { class: style, ...attributes }, content);
    const xTicks = this.#ticks(0).map(({ value, label }) => {
      const [x] = this.pixel([value, 0]);
      return [svg("line", { x1: x, x2: x, y1: height, y2: height + 4 }), text("x-tick", label, { x, y: height + 16 })];
    });
    const yTicks = this.#ticks(1).map(({ value, label }) => {
      const [, y] = this.pixel([0, value]);
      return [svg("line", { x1: -4, x2: 0, y1: y, y2: y }), text("y-tick", label, { x: -7, y })];
    });
    return svg(
      "g",
      { transform: `translate(${this.left} ${MARGIN.top})` },
      svg("rect", { class: "view", width, height }),
      svg("svg", { width, height }, shapes),
      xTicks,
      yTicks,
      text("axis-name", across, { x: width / 2, y: height + MARGIN.bottom - 6 }),
      text("axis-name", up, { transform: `translate(${12 - this.left} ${height / 2}) rotate(-90)` }),
    );
  }

  #fit(ranges, zoom) {
    this.size = [this.outer[0] - this.left - MARGIN.right, this.outer[1] - MARGIN.top - MARGIN.bottom];
    const needed = ranges.map(([low, high], axis) => (PADDING * (high - low)) / this.size[axis]);
    const larger = Math.max(...needed) || 1 / this.size[1];
    this.unitsPerPixel = needed.map((own) => (own > 0 && larger > MOST_SQUEEZE * own ? own : larger) / zoom);
  }

  /** About how many digits it takes to tell ticks apart. */
  #digitsNeeded(axis) {
    const step = TICK_SPACING * this.unitsPerPixel[axis];
    return 2 + Math.log10(1 + Math.abs(this.centre[axis]) / step);
  }

  /** The multiples in view of a step that is 1, 2 or 5 times a power of ten. */
  #ticks(axis) {
    const labelPixels = axis === 0 ? LETTER_WIDTH * this.#digitsNeeded(axis) : 0;
    const least = (TICK_SPACING + labelPixels) * this.unitsPerPixel[axis];
    const power = 10 ** Math.floor(Math.log10(least));
    const step = power * [1, 2, 5, 10].find((factor) => factor * power >= least);
    const half = (this.size[axis] / 2) * this.unitsPerPixel[axis];
    const first = Math.ceil((this.centre[axis] - half) / step);
    const last = Math.floor((this.centre[axis] + half) / step);
    return Array.from({ length: last - first + 1 }, (_, index) => {
      const value = (first + index) * step;
      return { value, label: number(value, 12) };
    });
  }
}

const shortened = (name) => (name.length > MOST_NAME_LETTERS ? `${name.slice(0, MOST_NAME_LETTERS)}…` : name);
