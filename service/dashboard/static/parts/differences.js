// How the plans of several jobs differ. Their variables are matched by name.
import { count, variableName } from "../format.js";
import { negligibleAmong, ROUNDING } from "./problem.js";
import { Table } from "./table.js";

export class Differences {
  #table = new Table("How the plans differ", {
    style: "differences",
    file: "plans.csv",
    hiding: { label: "Different", describe: (amount) => `${count(amount)} equal` },
  });
  #drawn = [];
  element = this.#table.element;

  /** `names` are those of the jobs. A job that has no plan is left out. */
  draw(jobs, names) {
    const planned = jobs.filter((job) => job.x);
    this.element.hidden = planned.length < 2;
    if (this.element.hidden || planned.every((job, index) => job === this.#drawn[index])) return;
    this.#drawn = planned;

    const plans = planned.map((job) => new Map(job.x.map((value, index) => [variableName(job, index), value])));
    const negligible = negligibleAmong(planned.flatMap((job) => job.x));
    const rows = [...new Set(plans.flatMap((plan) => [...plan.keys()]))].map((variable) => {
      const values = plans.map((plan) => plan.get(variable) ?? null);
      if (values.includes(null)) return { cells: [variable, ...values, null], size: Infinity };
      const size = Math.max(...values) - Math.min(...values);
      const isMinor = size <= Math.max(negligible, ROUNDING * Math.abs(values[0]));
      return { cells: [variable, ...values, values.length === 2 ? values[1] - values[0] : size], size, isMinor };
    });
    rows.sort((a, b) => b.size - a.size || 0);
    const titles = names.filter((_, index) => jobs[index].x);
    this.#table.draw(["Variable", ...titles, titles.length === 2 ? "Change" : "Range"], rows);
  }
}
