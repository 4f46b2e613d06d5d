"""How large a program is: the refusal of one that is too large to build, and the note that describes one."""

import math
import operator
from decimal import Decimal
from itertools import accumulate

import numpy as np

from cutplane.errors import DocumentError
from cutplane.smps.core import Core
from cutplane.smps.outcomes import Distribution
from cutplane.smps.sampling import children_to_keep

MAX_SCENARIOS = 100_000
# The rows, columns and entries of all a tree's nodes. HiGHS needs some gigabytes for this many.
MAX_TREE_SIZE = 10_000_000


def check_sampling(sample: int | None, seed: int) -> None:
    if sample is not None and not (isinstance(sample, int) and 1 <= sample <= MAX_SCENARIOS):
        raise ValueError(f"sample must be a whole number from 1 to {MAX_SCENARIOS:,}")
    if not (isinstance(seed, int) and seed >= 0):
        raise ValueError("seed must be a whole number, 0 or more")


def check_size(core: Core, distribution: Distribution, children: list[int] | None = None) -> None:
    """Of the whole tree, or of a sample in which a node has at most so many children in each period."""
    nodes, sizes = _node_counts(core, distribution, children), _node_sizes(core)
    if _fits(nodes, sizes):
        return
    advice = "draw some of them, as with --sample {0} (sample={0})"
    if len(nodes) == 1:
        raise DocumentError(
            f"{core.path}: it has {_count(nodes[0])} scenarios, and the limit is {MAX_SCENARIOS:,}; "
            + advice.format(200)
        )
    fewest = _node_counts(core, distribution, children_to_keep(distribution, len(core.periods), 1))
    if _fits(fewest, sizes):
        advice = advice.format(max(fewest[-1], min(200, MAX_TREE_SIZE // sum(sizes))))
    else:
        advice = f"even a sample needs {_count(fewest[-1])} scenarios, so merge some periods, or make some not random"
    raise DocumentError(
        f"{core.path}: its {'sampled ' * bool(children)}tree has {_count(nodes[-1])} scenarios and "
        f"{_count(1 + sum(nodes))} nodes, with {_count(_total(nodes, sizes))} rows, columns and entries in all. "
        f"The limits are {MAX_SCENARIOS:,} scenarios and {MAX_TREE_SIZE:,} of those; {advice}"
    )


def summary(core: Core, distribution: Distribution, subproblems: int, sample: int | None, seed: int) -> list[str]:
    """`sample` is how many scenarios were drawn."""
    model, count = core.model, _count(distribution.scenario_count)
    m, n = core.first_rows, core.first_columns
    note = f"the first stage has {n} variables and {m} rows"
    if len(core.periods) > 2:
        note += (
            f". It has {len(core.periods)} stages and {count} scenarios; each of the second stage's {subproblems:,} "
            "nodes, with all that follows it, is one subproblem"
        )
    else:
        note += f", and the second {len(model.cost) - n} and {len(model.row_lower) - m}"
        note += f", in each of {count} scenarios" if sample is None else ""
    if sample is None:
        return [note]
    return [
        note,
        f"{sample:,} of its {count} scenarios were drawn with the seed {seed}; "
        "the bounds are for this sample, not for the whole distribution",
    ]


def _node_counts(core: Core, distribution: Distribution, children: list[int] | None) -> list[int]:
    """For each later period. For a sample, there may be fewer."""
    whole = [distribution.node_count(period) for period in range(1, len(core.periods))]
    return list(map(min, whole, accumulate(children, operator.mul))) if children else whole


def _node_sizes(core: Core) -> list[int]:
    periods = np.r_[core.row_periods, core.column_periods, core.row_periods[core.model.rows]]
    return list(np.bincount(periods, minlength=len(core.periods))[1:].tolist())


def _total(nodes: list[int], sizes: list[int]) -> int:
    return sum(map(math.prod, zip(nodes, sizes, strict=True)))


def _fits(nodes: list[int], sizes: list[int]) -> bool:
    """The scenarios of two stages share their matrices, so only their number counts."""
    return nodes[-1] <= MAX_SCENARIOS and (len(nodes) == 1 or _total(nodes, sizes) <= MAX_TREE_SIZE)


def _count(number: int) -> str:
    """It may be more than a float can hold."""
    return f"{number:,}" if number < 10**9 else f"{Decimal(number):.1e}"
