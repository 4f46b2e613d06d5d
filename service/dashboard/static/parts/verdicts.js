// What the oracles of a two-variable job, taken together, said of each point.

/**
 * The distinct points of these calls, each with the calls that show it and its verdict:
 * "rejected" by any oracle, "accepted" by every one, "declined" by any of the rest, or else "unconfirmed".
 */
export function judgedPoints(calls, { oracles }) {
  // An oracle that sees one variable judges every point that has that value there.
  const key = (oracle, point) => `${oracle}:${(oracles[oracle].variables ?? [0, 1]).map((axis) => point[axis])}`;
  const said = { accepted: new Set(), rejected: new Set(), declined: new Set() };
  const points = new Map();
  for (const call of calls) {
    if (call.x) said[call.verdict].add(key(call.oracle, call.x));
    for (const member of call.members) said.accepted.add(key(call.oracle, member));
    for (const point of call.points) {
      if (!points.has(String(point))) points.set(String(point), { point, calls: [] });
      points.get(String(point)).calls.push(call);
    }
  }

  const verdictAt = (point) => {
    const keys = oracles.map((_, oracle) => key(oracle, point));
    if (keys.some((each) => said.rejected.has(each))) return "rejected";
    const open = keys.filter((each) => !said.accepted.has(each));
    if (!open.length) return "accepted";
    return open.some((each) => said.declined.has(each)) ? "declined" : "unconfirmed";
  };
  return [...points.values()].map((each) => ({ ...each, verdict: verdictAt(each.point) }));
}
