// A call's query and reply in words, with the variables' names. The call comes from the API with `shorten`.
import { h } from "../dom.js";
import { count, counted, number, tagText, variableName } from "../format.js";

export class CallText {
  #query;
  #reply;
  #digits;
  #name;
  #labels;

  constructor({ oracle, query, reply }, { problem, oracles }, digits) {
    this.#query = query;
    this.#reply = reply;
    this.#digits = digits;
    const { variables, labels } = oracles[oracle];
    this.#labels = labels;
    this.#name = (position) => h("bdi", {}, variableName(problem, variables?.[position] ?? position));
  }

  /** The query on one line. */
  query() {
    const { x, direction, threshold, exact } = this.#query;
    if (x) return [exact && "exact at ", this.#vector(x)];
    return ["direction ", this.#vector(direction), threshold != null && `; threshold ${this.#number(threshold)}`];
  }

  /** The gist of the reply on one line. */
  reply() {
    const reply = this.#reply;
    const verdict = (word) => [h("span", { class: `badge ${word}` }, word), " "];
    const amount = (list, noun) => counted(reply[list].length + (reply.omitted?.[list] ?? 0), noun);
    if (reply.declined != null) return [verdict("declined"), h("bdi", {}, reply.declined)];
    if (reply.feasible != null) {
      const cuts = reply.cuts?.length > 0 && [`${amount("cuts", "cut")}: `, this.#cut(reply.cuts[0])];
      return [verdict(reply.feasible ? "accepted" : "rejected"), cuts];
    }
    if (reply.valid != null) return reply.valid ? "no member exceeds the threshold" : "a member exceeds the threshold";
    if (this.#query.components && reply.components) return `${amount("components", "component")} only, whose sum is ${this.#number(reply.value)}`;
    if (reply.components) return `value ${this.#number(reply.value)}, the sum of ${amount("components", "component")}`;
    if (reply.value != null) return this.#linearisation(reply);
    if (!reply.point && !reply.ray) return "no member reaches the threshold";
    const parts = [
      "bound" in reply && (reply.bound == null ? "no bound" : `bound ${this.#number(reply.bound)}`),
      reply.points?.length > 0 && amount("points", "further point"),
      reply.ray && ["unbounded along ", this.#vector(reply.ray)],
      reply.point && ["point ", this.#vector(reply.point)],
    ];
    return joined(parts, "; ");
  }

  /** Every field, as pairs of a label and a value. */
  fields() {
    const { x, direction, threshold, components, exact } = this.#query;
    const reply = this.#reply;
    const numbered = (list, noun, first, describe, places, labels) => [
      ...(reply[list] ?? []).map((item, index) => {
        const place = places?.[index] ?? index;
        return [labels?.[place] ?? `${noun} ${first + place}`, [describe(item), tagged(item)]];
      }),
      ["…", reply.omitted?.[list] && counted(reply.omitted[list], `more ${noun}`)],
    ];
    const fields = [
      ["x", x && this.#vector(x)],
      ["exact", exact && "true"],
      ["direction", direction && this.#vector(direction)],
      ["threshold", threshold != null && this.#number(threshold)],
      ["declined", reply.declined],
      ["feasible", reply.feasible != null && String(reply.feasible)],
      ["valid", reply.valid != null && String(reply.valid)],
      ["value", reply.value != null && this.#number(reply.value)],
      ["error", reply.error != null && this.#number(reply.error)],
      ["subgradient", reply.subgradient && this.#vector(reply.subgradient)],
      ["bound", "bound" in reply && (reply.bound == null ? "none known" : this.#number(reply.bound))],
      ["ray", reply.ray && this.#vector(reply.ray)],
      ["point", "point" in reply && (reply.point ? this.#vector(reply.point) : "none")],
      ["tag", reply.tag != null && tagText(reply.tag)],
      ...numbered("points", "point", 2, ({ point }) => this.#vector(point)),
      ...numbered("cuts", "cut", 1, (cut) => this.#cut(cut)),
      ...numbered("components", "component", 1, (component) => this.#linearisation(component), components, this.#labels),
    ];
    return fields.filter(([, value]) => value);
  }

  #number(value) {
    return number(value, this.#digits);
  }

  #linearisation({ value, error, subgradient }) {
    const parts = [
      `value ${this.#number(value)}`,
      error > 0 && `error ${this.#number(error)}`,
      subgradient && ["subgradient ", this.#vector(subgradient)],
    ];
    return joined(parts, "; ");
  }

  /** Like "(width = 1, depth = 2)". */
  #vector(vector) {
    const terms = entries(vector).map(([position, value]) => [
      this.#name(position),
      `\u00a0=\u00a0${this.#number(value)}`,
    ]);
    if (vector.omitted) terms.push(`and ${count(vector.omitted)} more nonzero`);
    else if (vector.indices) terms.push(terms.length ? "any others 0" : "all 0");
    return ["(", joined(terms, ", "), ")"];
  }

  /** Like "2 width − 3 depth ≤ 1". */
  #cut({ a, b }) {
    const nonzero = entries(a).filter(([, value]) => value !== 0);
    const terms = nonzero.map(([position, value], index) => {
      const coefficient =
        index === 0 ? this.#number(value) : ` ${value < 0 ? "−" : "+"} ${this.#number(Math.abs(value))}`;
      return [coefficient, "\u00a0", this.#name(position)];
    });
    return [
      terms.length ? terms : "0",
      a.omitted > 0 && ` + ${counted(a.omitted, "more term")}`,
      ` ≤ ${this.#number(b)}`,
    ];
  }
}

/** The pairs of position and value in a dense or sparse vector. */
export function entries(vector) {
  return vector.indices ? vector.indices.map((position, k) => [position, vector.values[k]]) : [...vector.entries()];
}

const tagged = ({ tag }) => tag != null && ["; tag ", h("bdi", {}, tagText(tag))];

const joined = (parts, separator) => parts.filter(Boolean).map((part, index) => [index > 0 && separator, part]);
