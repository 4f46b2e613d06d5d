// A job's best point, what its constraints are worth, and the oracles' points that it combines.
import { card, h, headings, row, update } from "../dom.js";
import { count, counted, number, oracleLabel, tagText, variableName } from "../format.js";
import { callLink } from "./messages.js";
import { negligibleAmong } from "./problem.js";
import { Table } from "./table.js";

const MOST_SHARES = 200;
const ZEROS = { label: "Nonzero", describe: (amount) => counted(amount, "zero") };

export class Solution {
  #missing = card("Plan", null, h("p", { class: "muted" }, "No point has been accepted by every oracle."));
  #plan;
  #duals;
  #shares = h("div");
  #combination = card("The plan as a combination of the oracles' answers", null, this.#shares);

  constructor(id) {
    this.#plan = new Table("Plan", { style: "solution", file: `${id}-plan.csv`, hiding: ZEROS });
    this.#duals = new Table("Duals", { style: "duals", file: `${id}-duals.csv`, hiding: ZEROS });
    this.plan = [this.#missing, this.#plan.element];
    this.details = [this.#duals.element, this.#combination];
  }

  draw(job, { problem }) {
    this.#missing.hidden = Boolean(job.x);
    this.#plan.element.hidden = !job.x;
    this.#duals.element.hidden = !job.duals?.some((dual) => dual != null);
    this.#combination.hidden = !job.combination;

    const integers = new Set(Array.isArray(problem.integer) ? problem.integer : []);
    const variables = namedRows(job.x ?? [], (index) => variableName(problem, index));
    variables.forEach((each, index) => (each.note = (problem.integer === true || integers.has(index)) && "integer"));
    this.#plan.draw(["Variable", "Value"], variables);
    const constraintName = (index) => problem.constraints[index]?.name ?? `constraints[${index}]`;
    this.#duals.draw(["Constraint", "Dual"], namedRows(job.duals ?? [], constraintName));
    update(this.#shares, job.combination && combination(job));
  }
}

function namedRows(values, nameOf) {
  const negligible = negligibleAmong(values);
  return values.map((value, index) => ({ cells: [nameOf(index), value], isMinor: Math.abs(value) <= negligible }));
}

function combination({ id, combination: shares }) {
  const rows = shares.slice(0, MOST_SHARES).map((share) => {
    const source = share.call > 0 ? callLink(id, share.call, `call ${share.call}`) : `inherited call ${-share.call}`;
    // The points of a reply are counted from 1 here, as in the table of calls.
    const member = share.ray ? ", ray" : share.index > 0 && `, point ${share.index + 1}`;
    const tag = share.tag != null && h("bdi", {}, tagText(share.tag));
    return row([h("bdi", {}, oracleLabel(share.oracle)), number(share.weight, 6), [source, member], tag]);
  });
  const titles = headings(["Oracle", "Weight", "From", "Tag"]);
  const rest = `These are ${count(rows.length)} of ${count(shares.length)}. The result has them all.`;
  return [
    h("div", { class: "scroll" }, h("table", { class: "compact combination" }, titles, h("tbody", {}, rows))),
    rows.length < shares.length && h("p", { class: "muted" }, rest),
  ];
}
