// A job's best point, and the oracles' points that it combines.
import { bar, h, headings, row } from "../dom.js";
import { count, number, oracleLabel, tagText, variableName } from "../format.js";
import { callLink } from "./messages.js";

const MOST_ROWS = 200;

export function solution(job, { problem }) {
  if (!job.x) return h("p", { class: "muted" }, "No point has been accepted by every oracle.");
  return [
    job.objective != null && h("p", {}, "Objective ", h("b", {}, number(job.objective, 12))),
    variables(job.x, problem),
    job.combination && combination(job),
  ];
}

function variables(x, problem) {
  const entries = x.map((value, index) => ({ value, index }));
  const listed = x.length > MOST_ROWS ? entries.filter(({ value }) => value !== 0) : entries;
  const shown = listed.slice(0, MOST_ROWS);
  const largest = Math.max(...shown.map(({ value }) => Math.abs(value))) || 1;
  const integers = new Set(Array.isArray(problem.integer) ? problem.integer : []);
  const rows = shown.map(({ value, index }) => {
    const isInteger = problem.integer === true || integers.has(index);
    const name = [h("bdi", {}, variableName(problem, index)), isInteger && h("small", {}, " integer")];
    return row([name, number(value), bar(value, largest)]);
  });
  const rest = `${count(shown.length)} of the ${count(listed.length)} nonzero values, among ${count(x.length)} variables`;
  return [
    table("solution", ["Variable", "Value", ""], rows),
    shown.length < x.length && h("p", { class: "muted" }, `These are ${rest}. Download the result for all of them.`),
  ];
}

function combination({ id, combination: shares }) {
  const rows = shares.slice(0, MOST_ROWS).map((share) => {
    const source = share.call > 0 ? callLink(id, share.call, `call ${share.call}`) : `inherited call ${-share.call}`;
    // The points of a reply are counted from 1 here, as in the table of calls.
    const member = share.ray ? ", ray" : share.index > 0 && `, point ${share.index + 1}`;
    const tag = share.tag != null && h("bdi", {}, tagText(share.tag));
    return row([h("bdi", {}, oracleLabel(share.oracle)), number(share.weight, 6), [source, member], tag]);
  });
  return [
    h("h3", {}, "As a combination of the oracles' answers"),
    table("combination", ["Oracle", "Weight", "From", "Tag"], rows),
    rows.length < shares.length &&
      h(
        "p",
        { class: "muted" },
        `These are ${count(rows.length)} of ${count(shares.length)}. The result has them all.`,
      ),
  ];
}

function table(style, titles, rows) {
  return h(
    "div",
    { class: "scroll" },
    h("table", { class: `compact ${style}` }, headings(titles), h("tbody", {}, rows)),
  );
}
