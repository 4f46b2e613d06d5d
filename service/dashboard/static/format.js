// Numbers and times, for people.

export function number(value, digits = 9) {
  if (value == null) return "–";
  const rounded = Number(value.toPrecision(digits));
  const size = Math.abs(rounded);
  const text = size !== 0 && (size < 1e-3 || size >= 1e10) ? rounded.toExponential() : String(rounded);
  return text.replace("e+", "e").replaceAll("-", "−");
}

export const count = (value) => value.toLocaleString("en-US");

export function duration(seconds) {
  if (seconds < 0.9995) return `${number(seconds * 1000, 3)} ms`;
  if (seconds < 120) return `${number(seconds, 3)} s`;
  return seconds < 7200 ? `${number(seconds / 60, 3)} min` : `${number(seconds / 3600, 3)} h`;
}

export const moment = (time) => new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });

export const title = (job) => job.name || job.id;

export const shortId = (job) => job.id.slice(0, 8);

/** "1 cut", or "2 cuts". */
export const counted = (amount, noun) => `${count(amount)} ${noun}${amount === 1 ? "" : "s"}`;

export const variableName = (problem, index) => problem.names?.[index] ?? `x[${index}]`;

export const oracleName = (request, index) => request.oracles[index].name ?? `oracle ${index}`;

export const componentName = (oracle, index) => oracle.labels?.[index] ?? `component ${index + 1}`;

/** For a job's state, which gives an oracle that has no name by its index. */
export const oracleLabel = (name) => (/^\d+$/.test(name) ? `oracle ${name}` : name);

export const tagText = (tag) => (typeof tag === "string" ? tag : JSON.stringify(tag));
