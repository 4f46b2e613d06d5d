"""Draw some of the scenarios, each with its weight. Python keeps `random()` the same in every version.

With two stages the draws are independent. With more, such draws would soon part from each other, and a node with one
scenario through it knows its future. So a tree is sampled node by node, and each node keeps several distinct children.
"""

import math
import random
from bisect import bisect
from collections import Counter
from collections.abc import Callable
from itertools import accumulate

from cutplane.smps.outcomes import UNKNOWN, Choice, Distribution

Weighted = list[tuple[tuple[int, ...], float]]  # what is known of each vector at a node, and its probability


def independent_draws(distribution: Distribution, size: int, seed: int) -> dict[Choice, float]:
    uniform = random.Random(seed).random
    thresholds = [list(accumulate(each.probability for each in outcomes[:-1])) for outcomes in distribution.vectors]
    draws = Counter(tuple(bisect(own, uniform()) for own in thresholds) for _ in range(size))
    return {choice: times / size for choice, times in draws.items()}


def children_to_keep(distribution: Distribution, periods: int, size: int) -> list[int]:
    """For each later period: as evenly as possible, with a product up to `size`, but two where there is a choice."""
    most = [
        math.prod(max(map(len, branches.values())) for branches in distribution.branches(period))
        for period in range(1, periods)
    ]
    if size >= distribution.scenario_count:
        return most
    kept = [min(2, each) for each in most]
    while growing := [t for t, count in enumerate(kept) if count < most[t] and _with_one_more(kept, t) <= size]:
        kept[min(growing, key=kept.__getitem__)] += 1
    return kept


def _with_one_more(kept: list[int], period: int) -> int:
    return math.prod(kept) // kept[period] * (kept[period] + 1)


def sampled_tree(distribution: Distribution, kept: list[int], seed: int) -> dict[Choice, float]:
    uniform = random.Random(seed).random
    nodes: Weighted = [((UNKNOWN,) * len(distribution.vectors), 1.0)]
    for period, count in enumerate(kept, start=1):
        branches = distribution.branches(period)
        nodes = [
            (child, probability * share)
            for known, probability in nodes
            for child, share in _children([own[k] for own, k in zip(branches, known, strict=True)], count, uniform)
        ]
    places = [{each.history[-1]: index for index, each in enumerate(outcomes)} for outcomes in distribution.vectors]
    return {tuple(own[k] for own, k in zip(places, known, strict=True)): probability for known, probability in nodes}


def _children(vectors: list[dict[int, float]], count: int, uniform: Callable[[], float]) -> Weighted:
    """There may be too many to list, so they are extended by one vector at a time, and thinned each time."""
    children: Weighted = [((), 1.0)]
    for branches in vectors:
        total = math.fsum(branches.values())
        children = [((*known, k), weight * p / total) for known, weight in children for k, p in branches.items()]
        if len(children) > count:
            children = _thinned(children, count, uniform)
    return children


def _thinned(items: Weighted, count: int, uniform: Callable[[], float]) -> Weighted:
    """`count` distinct items. On average, each has the weight that it had (Fearnhead and Clifford).

    One of weight w is kept with the chance min(1, w / least), and then weighs max(w, least).
    """
    weights = sorted(weight for _, weight in items)
    totals = list(accumulate(weights))
    sure = 0
    while sure < count - 1 and weights[-1 - sure] * (count - sure) >= totals[-1 - sure]:
        sure += 1
    least = totals[-1 - sure] / (count - sure)
    chosen = _pivotal([min(1.0, weight / least) for _, weight in items], uniform)
    return [(items[index][0], max(items[index][1], least)) for index in sorted(chosen)]


def _pivotal(chances: list[float], uniform: Callable[[], float]) -> list[int]:
    """Choose each index with its chance, and as many as the chances sum to (Deville and Tillé).

    The one in hand and the next pool their chances, so that one of the two ends with 0 or 1.
    """
    chosen, in_hand, held = [], 0, 0.0
    for index, chance in enumerate(chances):
        pooled = held + chance
        if pooled < 1:
            in_hand, held = index if uniform() * pooled < chance else in_hand, pooled
        elif uniform() * (2 - pooled) < 1 - chance:
            chosen.append(in_hand)
            in_hand, held = index, pooled - 1
        else:
            chosen.append(index)
            held = pooled - 1
    return [*chosen, in_hand] if held > 1 / 2 else chosen  # it is 0 or 1, but for rounding
