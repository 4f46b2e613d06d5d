// Facts that follow from a job's request and result.

export const ROUNDING = 1e-6;

export const isFunction = ({ kind }) => kind === "subgradient" || kind === "evaluation";

export function integerCount({ integer, dimension }) {
  return integer === true ? dimension : (integer?.length ?? 0);
}

/** The gap at which a job is optimal, given its best value so far. */
export function targetGap({ absolute_gap, relative_gap }, best) {
  return Math.max(absolute_gap, relative_gap * Math.abs(best));
}

/** The gap as a fraction of the best value's magnitude, as `stop.relative_gap` measures it. */
export function relativeGap({ gap, objective }) {
  if (gap === 0) return 0;
  return gap != null && objective ? gap / Math.abs(objective) : null;
}

/** The size up to which one of these values is a solver's rounding of 0. A large value must not hide a 1 beside it. */
export function negligibleAmong(values) {
  const largest = values.reduce((most, value) => Math.max(most, Math.abs(value)), 0);
  return ROUNDING * Math.min(1, largest);
}
