// For two variables, a picture of the queries, the cuts and the region that they leave.
import { get, repeat } from "../api.js";
import { card, h, svg, toggle, update } from "../dom.js";
import { count, number, variableName } from "../format.js";
import { Axes } from "./axes.js";
import { clip, extent, givenHalfPlanes, readCall } from "./geometry.js";
import { callAddress } from "./messages.js";
import { judgedPoints } from "./verdicts.js";

const MOST_CALLS = 1000;
const MOST_CUTS_A_CALL = 100;
const MOST_LINES = 300;
const HEIGHT = 340;
const POLL_MILLISECONDS = 500;
const VERDICTS = {
  accepted: "accepted",
  rejected: "rejected",
  declined: "declined",
  unconfirmed: "not checked by every oracle",
};

export class Plane {
  #calls = [];
  #points = [];
  #drawnJob = null;
  #zoom = 1;
  #picture = svg("svg", { class: "plane", height: HEIGHT, role: "img", "aria-label": "Cuts and queries" });
  #slider = h("input", { type: "range", min: 0, max: 0, "aria-label": "Calls shown", oninput: () => this.#draw() });
  #key = h("div", { class: "scrub" });
  #caption = h("span", { class: "muted" });

  constructor(feed) {
    this.feed = feed;
    const zoom = toggle({ 1: "Whole", 8: "8×", 64: "64×" }, (factor) => {
      this.#zoom = Number(factor);
      this.#draw();
    });
    const replay = h("div", { class: "scrub" }, this.#slider, this.#caption);
    this.element = card("Cuts and queries", zoom, this.#picture, this.#key, replay);
    const sizes = new ResizeObserver(() => this.#draw());
    sizes.observe(this.#picture);
    feed.signal.addEventListener("abort", () => sizes.disconnect());
    repeat(() => this.#catchUp(), POLL_MILLISECONDS, feed.signal);
  }

  async #catchUp() {
    const { id, job, request, signal } = this.feed;
    const known = this.#calls.length;
    if (known < Math.min(job.oracle_calls, MOST_CALLS)) {
      const query = `cursor=${known}&limit=${MOST_CALLS - known}&shorten=${MOST_CUTS_A_CALL}`;
      const { calls } = await get(`jobs/${id}/calls?${query}`, signal);
      this.#calls.push(...calls.map((call) => readCall(call, request)));
      this.#points = judgedPoints(this.#calls, request);
      const wasAtEnd = this.#slider.valueAsNumber === known;
      this.#slider.max = this.#calls.length;
      if (wasAtEnd) this.#slider.value = this.#calls.length;
    } else if (job === this.#drawnJob) return;
    this.#drawnJob = job;
    this.#draw();
  }

  #draw() {
    const { job, request } = this.feed;
    const width = this.#picture.clientWidth;
    if (!width) return;
    const places = this.#points.map(({ point }) => point);
    const focus = this.#zoom > 1 ? (job.x ?? places.at(-1)) : null;
    const ranges = extent(job.x ? [...places, job.x] : places, request.problem);
    const axes = new Axes(width, HEIGHT, ranges, this.#zoom, focus);

    const shown = new Set(this.#calls.slice(0, this.#slider.valueAsNumber));
    const points = this.#points.filter(({ calls }) => shown.has(calls[0]));
    const cuts = [...shown].flatMap((call) => call.cuts);
    const shapes = [
      regions(axes, request.problem, cuts),
      job.x && dot(axes, job.x, "best", 7, "the best point"),
      points.map(({ point, verdict, calls }) => {
        const label = `${calls.map((call) => `call ${call.number}`).join(", ")}: ${VERDICTS[verdict]}`;
        return svg("a", { href: callAddress(job.id, calls[0].number) }, dot(axes, point, verdict, 3.5, label));
      }),
    ];
    const names = [0, 1].map((index) => variableName(request.problem, index));
    update(this.#picture, axes.around(shapes, names));

    const present = Object.keys(VERDICTS).filter((verdict) => this.#points.some((each) => each.verdict === verdict));
    const key = (style, label) => h("span", { class: `key ${style}` }, label);
    update(
      this.#key,
      present.map((verdict) => key(verdict, VERDICTS[verdict])),
      job.x && key("best", "best"),
    );
    this.#caption.textContent = `${count(shown.size)} of ${count(job.oracle_calls)} calls`;
  }
}

/** The region within the problem's own bounds and constraints, the part that the cuts leave, and the cuts. */
function regions(axes, problem, cuts) {
  const shape = (tag, style, corners) => {
    return svg(tag, { class: style, points: corners.map((corner) => axes.pixel(corner)).join(" ") });
  };
  const within = (polygon, halfPlanes) => halfPlanes.reduce((rest, half) => clip(rest, half).kept, polygon);
  const given = within(axes.surroundings(), givenHalfPlanes(problem));
  return [
    shape("polygon", "given", given),
    shape("polygon", "remaining", within(given, cuts)),
    cuts.slice(-MOST_LINES).map((cut) => shape("polyline", "cut", clip(given, cut).edge)),
  ];
}

function dot(axes, point, style, r, label) {
  const [cx, cy] = axes.pixel(point);
  const place = point.map((value) => number(value, 6)).join(", ");
  return svg("circle", { class: style, cx, cy, r }, svg("title", {}, `(${place}), ${label}`));
}
