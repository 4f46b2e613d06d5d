"""Choose questions whose answers a faulty oracle would get wrong. Each probe goes on until the budget is spent."""

from itertools import count

import numpy as np

from cutplane.doctor.interview import Exchange, Interview
from cutplane.doctor.region import Array, Region
from cutplane.models import Kind

BISECTIONS = 6
# Far-apart points show a function's shape, and close ones its slope.
STATIONS = (0.47, 0.5, 0.53)
# No bounded set reaches this threshold in a unit direction.
HUGE = 1e15


def probe(interview: Interview, kind: Kind, region: Region) -> None:
    match kind:
        case "optimization":
            _probe_directions(interview, region)
        case "violation" | "validity":
            _probe_thresholds(interview, region)
        case _:
            _probe_points(interview, region)


def _probe_points(interview: Interview, region: Region) -> None:
    """Find a member, then spread out from it to the edge of the set, and walk along chords between members."""
    opening = [interview.ask(x=x) for x in (region.likely_members[0], region.draw(), region.draw())]
    interview.repeat(opening)
    hub = next((exchange for exchange in opening if exchange.accepted), None) or _find_member(interview, region)
    members = [hub]
    for round_number in count():
        # Every other round stays nearer, since the features of a function may be small beside its box.
        share = 1.0 if round_number % 2 == 0 else 10 ** region.random.uniform(-2, 0)
        outer = interview.ask(x=_between(region, hub.vector, region.draw(), share))
        member = outer if outer.accepted else _approach_edge(interview, region, hub, outer)
        if member is not hub:
            for other in _partners(members, region):
                _walk(interview, region, other, member)
            members.append(member)
        if round_number % 4 == 1:
            interview.repeat([outer, member])


def _find_member(interview: Interview, region: Region) -> Exchange:
    guesses = region.likely_members[1:]
    while True:
        cuts = [cut for exchange in interview.transcript for cut in exchange.cuts]
        x = guesses.pop() if guesses else region.deepest(cuts) if cuts else None
        exchange = interview.ask(x=region.draw() if x is None else x)
        if exchange.accepted:
            return exchange


def _approach_edge(interview: Interview, region: Region, inside: Exchange, outside: Exchange) -> Exchange:
    """The last member on the way out. Cuts that are too deep remove such members first."""
    for _ in range(BISECTIONS):
        exchange = interview.ask(x=_between(region, inside.vector, outside.vector, _step(inside, outside)))
        if exchange.accepted and outside.cuts:
            return exchange
        inside, outside = (exchange, outside) if exchange.accepted else (inside, exchange)
    return inside


def _step(inside: Exchange, outside: Exchange) -> float:
    """How far to go from the member: half way, or with a cut, to just short of it or just past it by turns."""
    rates = [(b - a @ inside.vector, a @ (outside.vector - inside.vector)) for a, b in outside.cuts]
    crossing = min((float(slack / rate) for slack, rate in rates if 0 <= slack < rate), default=1.0)
    if crossing > 0.95:
        return 0.5
    return crossing + 0.02 * (1 - crossing) if outside.call % 2 else 0.9 * crossing


def _partners(members: list[Exchange], region: Region) -> list[Exchange]:
    """Whom to draw chords to. A set's chords cost one call each, and those from its furthest arms leave it first."""
    hub, *others = members
    if hub.components:
        return [members[region.random.integers(len(members))]]
    return sorted(others, key=lambda member: float(np.linalg.norm(member.vector - hub.vector)))[-3:]


def _walk(interview: Interview, region: Region, start: Exchange, end: Exchange) -> None:
    stations = STATIONS if start.components else (region.random.uniform(0.3, 0.7),)
    inner = interview.ask_together([{"x": _between(region, start.vector, end.vector, share)} for share in stations])
    line = [start, *inner, end]
    interview.compare(zip(line, line[1:], line[2:], strict=False))


def _between(region: Region, start: Array, end: Array, share: float) -> Array:
    return region.clip(start + share * (end - start))


def _probe_directions(interview: Interview, region: Region) -> None:
    """Opposite directions expose a flipped sign, and close ones a point that is not quite the best."""
    for round_number in count():
        direction = _direction(region)
        directions = (direction, -direction, direction + 0.2 * _direction(region))
        asked = interview.ask_together([{"direction": each} for each in directions])
        if round_number % 8 == 0:
            interview.repeat(asked)


def _probe_thresholds(interview: Interview, region: Region) -> None:
    """Bracket the set's extent in two directions, then in their sum, where it can be no more than the two added."""
    direction = _direction(region)
    interview.repeat([interview.ask(direction=direction, threshold=side * HUGE) for side in (-1, 1)])
    while True:
        first, second = (_bracket(interview, region, _direction(region)) for _ in range(2))
        if first and second:
            threshold = first.query["threshold"] + second.query["threshold"]
            margin = 0.01 * (abs(first.query["threshold"]) + abs(second.query["threshold"]))
            both = interview.ask(direction=first.vector + second.vector, threshold=threshold + margin)
            interview.compare([(first, both, second)])
            interview.repeat([first])


def _bracket(interview: Interview, region: Region, direction: Array) -> Exchange | None:
    """The answer with the lowest threshold that no member reaches."""
    reach = 2 * max(float(np.linalg.norm(region.draw())) for _ in range(3)) or 1.0
    low, high, tightest = -reach, reach, None
    for _ in range(BISECTIONS + 2):
        exchange = interview.ask(direction=direction, threshold=(low + high) / 2)
        if exchange.nothing_reaches:
            high, tightest = (low + high) / 2, exchange
        else:
            low = (low + high) / 2
    return tightest


def _direction(region: Region) -> Array:
    direction = region.random.normal(size=region.dimension)
    return direction / np.linalg.norm(direction)
