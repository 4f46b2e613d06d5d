// A job's heading, its main figures, and how far it is from each of its stopping rules.
import { badge, h, headings, row } from "../dom.js";
import { count, counted, duration, moment, number, title } from "../format.js";
import { integerCount, relativeGap } from "./problem.js";

export function heading(job, { problem }) {
  const integers = integerCount(problem);
  const variables = counted(problem.dimension, "variable") + (integers ? ` (${count(integers)} integer)` : "");
  const facts = [`${problem.sense} over ${variables}`, `method ${job.method}`, moment(job.created_at)];
  return [
    h("h1", {}, h("bdi", {}, title(job)), badge(job.status)),
    h("p", { class: "muted" }, facts.join(" · ")),
    h("p", { class: "muted" }, "id ", h("code", { class: "job-id" }, job.id)),
  ];
}

export function figures(job) {
  const figure = (label, value, style) => h("div", { class: style }, h("dt", {}, label), h("dd", {}, value));
  const isUncertified = job.gap != null && job.certified === false;
  return [
    job.objective != null && figure("Objective", number(job.objective), "objective"),
    figure("Lower bound", number(job.lower_bound), "lower"),
    figure("Upper bound", number(job.upper_bound), "upper"),
    figure(isUncertified ? "Gap, not certified" : "Gap", number(job.gap, 3), "gap"),
    figure("Relative gap", number(relativeGap(job), 3), "relative-gap"),
    figure("Oracle calls", count(job.oracle_calls), "calls"),
    job.total_loss != null && figure("Total loss", number(job.total_loss, 6)),
    job.regret_bound != null && figure("Regret bound", number(job.regret_bound, 4)),
  ];
}

export function stoppingRules(job, { stop }) {
  const gap = (value) => number(value, 3);
  const outcome = (word) => h("b", { class: word }, word);
  const target = (label, now, most) => row([label, gap(most), gap(now), now != null && now <= most && outcome("met")]);
  const limit = (label, now, most, format) =>
    row([
      label,
      most == null ? "no limit" : format(most),
      format(now),
      most != null && now >= most && outcome("reached"),
    ]);
  const rules = [
    target("Absolute gap", job.gap, stop.absolute_gap),
    target("Relative gap", relativeGap(job), stop.relative_gap),
    limit("Oracle calls", job.oracle_calls, stop.max_oracle_calls, count),
    limit("Running time", job.elapsed_seconds, stop.max_seconds, duration),
  ];
  return h("table", { class: "compact stopping" }, headings(["Rule", "Stops at", "Now", ""]), h("tbody", {}, rules));
}
