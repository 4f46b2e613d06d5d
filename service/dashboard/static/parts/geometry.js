// A two-variable job as points and half-planes. A half-plane {a, b} is where a·y <= b.
import { entries } from "./call-text.js";
import { integerCount } from "./problem.js";

// A bound as large as this stands for infinity.
const HUGE = 1e8;
// A projection that moves a point by less than this, relative to its size, accepts it.
const ROUNDING = 1e-9;

const dot = (u, v) => u[0] * v[0] + u[1] * v[1];
const scaled = (factor, v) => [factor * v[0], factor * v[1]];
const sum = (u, v) => [u[0] + v[0], u[1] + v[1]];

/** A dense or sparse vector in an oracle's variables, as a vector in the problem's. */
function lift(vector, variables = [0, 1]) {
  const lifted = [0, 0];
  for (const [position, value] of entries(vector)) lifted[variables[position]] = value;
  return lifted;
}

const sides = (bound) => (Array.isArray(bound) ? bound : [bound, bound]);

/** The bounds and the explicit constraints. */
export function givenHalfPlanes({ lower, upper, constraints = [] }) {
  const bounds = [0, 1].map((axis) => ({ a: lift([1], [axis]), lower: sides(lower)[axis], upper: sides(upper)[axis] }));
  return [...bounds, ...constraints].flatMap((row) => [
    ...(row.upper == null ? [] : [{ a: lift(row.a), b: row.upper }]),
    ...(row.lower == null ? [] : [{ a: scaled(-1, lift(row.a)), b: -row.lower }]),
  ]);
}

/**
 * What one call shows: the oracle's `verdict` on the query `x`, the `members` of its set that it returned, the `points`
 * to draw, and the `cuts`, which are half-planes that any solution lies in.
 */
export function readCall({ call: number, oracle, query, reply }, request) {
  const { kind, variables = [0, 1] } = request.oracles[oracle];
  const inPlane = (vector) => vector && lift(vector, variables);
  const x = inPlane(query.x);
  const direction = inPlane(query.direction);
  const members = [reply, ...(reply.points ?? [])].map((each) => inPlane(each.point)).filter(Boolean);
  const cuts = (reply.cuts ?? []).map(({ a, b }) => ({ a: inPlane(a), b }));
  let verdict = reply.feasible === false ? "rejected" : "accepted";
  if (reply.declined != null) {
    verdict = "declined";
  } else if (kind === "projection") {
    const normal = sum(x, scaled(-1, members[0]));
    if (Math.hypot(...normal) > ROUNDING * (1 + Math.hypot(...x))) {
      verdict = "rejected";
      cuts.push({ a: normal, b: dot(normal, members[0]) });
    }
  } else if (kind === "optimization") {
    // With a ray, or with a null bound, nothing limits the set in this direction.
    if (!reply.ray && reply.bound !== null) cuts.push({ a: direction, b: reply.bound ?? dot(direction, members[0]) });
  } else if (direction && (reply.valid ?? !members.length)) {
    cuts.push({ a: direction, b: query.threshold });
  } else if (kind === "subgradient" && verdict === "accepted" && variables.length === 2) {
    if (boundsTheOptimum(request) && !reply.omitted && !query.components) cuts.push(noWorseThan(x, reply, request));
  }
  const points = variables.length < 2 ? [] : x ? [x] : members;
  return { number, oracle, x, verdict, members, points, cuts };
}

/** Whether an answer gives the whole objective, exactly, at a feasible point. */
function boundsTheOptimum({ oracles, method, problem }) {
  const isSampled = ["stochastic_subgradient", "online_gradient"].includes(method.name ?? method);
  return oracles.length === 1 && !isSampled && !integerCount(problem);
}

/** Uphill of x, along the whole objective's slope, every point is worse than x. */
function noWorseThan(x, reply, { problem, oracles: [{ variables, weight }] }) {
  const parts = reply.components ?? [reply];
  const slopes = parts.map((part) => scaled(weight, lift(part.subgradient, variables)));
  const a = scaled(problem.sense === "maximize" ? -1 : 1, slopes.reduce(sum, lift(problem.objective ?? [0, 0])));
  return { a, b: dot(a, x) + weight * parts.reduce((total, part) => total + (part.error ?? 0), 0) };
}

/** The part of a convex polygon inside a half-plane, and the segment along which it was cut. */
export function clip(polygon, { a, b }) {
  const [kept, edge] = [[], []];
  polygon.forEach((corner, index) => {
    const next = polygon[(index + 1) % polygon.length];
    const [here, there] = [dot(a, corner) - b, dot(a, next) - b];
    if (here <= 0) kept.push(corner);
    if (here <= 0 === there <= 0) return;
    const crossing = sum(scaled(there / (there - here), corner), scaled(here / (here - there), next));
    kept.push(crossing);
    edge.push(crossing);
  });
  return { kept, edge };
}

/** For each axis, the range [low, high] that holds the points and the bounds. */
export function extent(points, { lower, upper }) {
  return [0, 1].map((axis) => {
    const bounds = [sides(lower)[axis], sides(upper)[axis]].filter((bound) => bound != null && Math.abs(bound) < HUGE);
    const values = [...bounds, ...points.map((point) => point[axis])];
    if (!values.length) return [0, 0];
    return [values.reduce((a, b) => Math.min(a, b)), values.reduce((a, b) => Math.max(a, b))];
  });
}
