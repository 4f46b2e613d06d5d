"""Subproblems as a `subgradient` oracle."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cutplane.adapters import readers
from cutplane.adapters.arrays import Array, Indices
from cutplane.adapters.blocks import groups_of
from cutplane.adapters.copies import PROBABILITY_ROUNDING, compare
from cutplane.adapters.errors import ModelError
from cutplane.adapters.legend import Legend, as_text, plain, with_block_labels
from cutplane.adapters.linking import check_same_order, link
from cutplane.adapters.problems import Master, PartialFirstStage, first_stage, problem_of, selected_columns
from cutplane.adapters.program import Linked
from cutplane.adapters.recourse_oracle import Recourse as Recourse  # released from here
from cutplane.adapters.risk import CVaR
from cutplane.adapters.scenarios import Scenario, Scenarios
from cutplane.adapters.stages import LinkingCost, second_stage
from cutplane.adapters.subproblem import Subproblem
from cutplane.adapters.versions import Snapshots
from cutplane.models import Problem

Weights = ArrayLike | Mapping[Any, float]


def recourse(
    problem: Mapping[str, Any] | Problem,
    models: Any,
    linking: Any = None,
    *,
    probabilities: Weights | None = None,
    weights: Weights | None = None,
    labels: Iterable[Any] | None = None,
    risk: CVaR | None = None,
    linking_cost: LinkingCost = None,
    processes: int = 0,
    cluster: Any = None,
    name: str = "recourse",
    options: Mapping[str, Any] | None = None,
) -> Recourse:
    """The oracle for the expected optimum of the subproblems, as a function of the problem's variables.

    `models` is one subproblem, several, or a dict of them by label. Each is a Pyomo, PuLP, linopy, highspy or
    cvxpy model or a `Subproblem`, and is read now. `linking` are its variables that the problem chooses. One whose
    sense is not the problem's counts negatively, as a cost does in a profit.

    Several need `probabilities`, which sum to 1, or `weights`, which need not. `linking_cost` says whether a cost that
    a linking variable has in both stages is "repeated" or "extra". `options` are the solver's.

    `labels` name those of a list or a generator. With `risk`, such as `CVaR(0.95, weight=0.5)`, the worst count more.

    A linear subproblem may have integer variables. A job is then sure to close its gap only if `linking` are binary.

    A call's subproblems are shared among this machine's cores, if they are large enough to repay it; or among so many
    `processes`; or among the workers of a `cluster`, which is a Dask `distributed.Client`.
    """
    if linking_cost not in (None, "repeated", "extra"):
        raise ModelError(f'linking_cost must be "repeated" or "extra", not {linking_cost!r}')
    if not (risk is None or isinstance(risk, CVaR)):
        raise ModelError(f"risk must be such as adapters.CVaR(0.95, weight=0.5), not {risk!r}")
    legend = Legend(problem)
    master = legend.master
    snapshots = Snapshots()
    keys, subproblems, linked, blocks = [], {}, {}, []
    for key, model in _keyed(models) if labels is None else _labelled(models, list(labels)):
        keys.append(key)
        with _naming(key):
            if isinstance(model, Subproblem):
                subproblems[key] = snapshots.of(_of_right_size(master, model))
            elif linking is None:
                raise ModelError('say which of its variables the first stage chooses, as in linking="capacity"')
            else:
                linked[key] = link(master, model, linking)
                blocks += [(model, linked[key])] if readers.is_inner_block(model) else []
    weight_of = dict(zip(keys, _weights(keys, probabilities, weights).tolist(), strict=True))
    if risk and not math.isclose(total := sum(weight_of.values()), 1, abs_tol=PROBABILITY_ROUNDING):
        raise ModelError(f"`risk` needs probabilities, but the weights sum to {total:.6g}")

    if isinstance(problem, PartialFirstStage):
        problem.check_found_in(linked.values())
    readers.check_independent(blocks)
    if linked:
        check_same_order(linked.values(), linking)
        copies = compare(master, list(linked.values()), [weight_of[key] for key in linked])
        for key, each in linked.items():
            with _naming(key):
                subproblems[key] = snapshots.of(second_stage(master, each, linking_cost, copies))
            legend.labels |= each.program.labels
    if linking is not None and not any(subproblem.depends_on_x for subproblem in subproblems.values()):
        raise ModelError("no subproblem's constraints or objective hold a linking variable; are those the right ones?")
    scenarios = [
        Scenario(f"subproblem {as_text(key)}", subproblems[key], master.sign * weight_of[key], keys=[plain(key)])
        for key in keys
    ]
    whole = Scenarios(scenarios, name, dict(options or {}), master.unit_sizes)
    return Recourse(whole, processes, cluster, legend=legend, risk=risk)


def decompose(
    model: Any,
    variables: Any,
    *,
    processes: int = 0,
    cluster: Any = None,
    name: str = "recourse",
    options: Mapping[str, Any] | None = None,
) -> tuple[dict[str, Any], Recourse]:
    """A job's problem and oracle from one model that holds both stages. `variables` are those of the first.

    The rest falls into independent subproblems. Any probabilities are already in the model's objective.
    """
    reading = readers.read(model, variables)
    program, columns = reading.program, selected_columns(reading)
    # Even made-up names are kept, since they say which of the model's columns the job's variables are.
    problem = problem_of(replace(first_stage(reading), constant=program.constant, named=True))
    legend = Legend(problem, program.labels)
    master = legend.master
    scenarios = [
        Scenario(_label(group, block_of), second_stage(master, group, None), master.sign, block_of)
        for group, block_of in groups_of(program, columns)
    ]
    if not scenarios:
        raise ModelError("every variable is in the first stage, so there is no subproblem")
    whole = Scenarios(with_block_labels(scenarios, program.label_of), name, dict(options or {}), master.unit_sizes)
    return problem, Recourse(whole, processes, cluster, legend=legend)


def _label(group: Linked, block_of: Indices) -> str:
    names = group.program.names
    own = [name for column in group.program.columns_but(group.columns) if (name := names[column])] or names[:1]
    return f"one of the subproblems with {own[0]} to {own[-1]}" if block_of.any() else f"the subproblem with {own[0]}"


def _keyed(models: Any) -> Iterable[tuple[Any, Any]]:
    """An iterator is read one model at a time, so it may change one model's data and yield it again."""
    if readers.is_one_model(models):
        return [(0, models)]
    if hasattr(models, "items"):
        keyed = list(models.items())
    elif isinstance(models, Sequence):
        keyed = list(enumerate(models))
    else:
        return enumerate(models)
    ids = [id(model) for _, model in keyed if not isinstance(model, Subproblem)]
    if len(set(ids)) < len(ids):
        raise ModelError(
            "the same model is given twice, so both would have its latest data. Build one for each scenario, or give "
            "a generator that changes the data and yields the model"
        )
    return keyed


def _labelled(models: Any, labels: list[Any]) -> Iterator[tuple[Any, Any]]:
    if len(set(labels)) < len(labels):
        raise ModelError("two subproblems have the same label")
    count = 0
    for count, (_, model) in enumerate(_keyed(models), start=1):
        if count <= len(labels):
            yield labels[count - 1], model
    if count != len(labels):
        raise ModelError(f"there are {count} subproblems, but {len(labels)} labels")


@contextmanager
def _naming(key: Any) -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        raise ModelError(f"subproblem {as_text(key)}: {error}") from None


def _of_right_size(master: Master, subproblem: Subproblem) -> Subproblem:
    if subproblem.T.shape[1] != master.dimension:
        raise ModelError(f"T has {subproblem.T.shape[1]} columns, but the problem has {master.dimension} variables")
    return subproblem


def _weights(keys: list[Any], probabilities: Any, weights: Any) -> Array:
    count = len(keys)
    if not count:
        raise ModelError("give at least one subproblem")
    if probabilities is not None and weights is not None:
        raise ModelError("give probabilities or weights, not both")
    if probabilities is None and weights is None and count > 1:
        raise ModelError(
            f"say how the {count} subproblems add up: probabilities=[...] for scenarios, or weights=1 for a plain sum"
        )
    chosen: Any = next(each for each in (probabilities, weights, 1) if each is not None)
    if hasattr(chosen, "items"):
        by_key = dict(chosen.items())
        if set(by_key) != set(keys):
            raise ModelError("probabilities or weights by label must have the same labels as the subproblems")
        chosen = [by_key[key] for key in keys]
    given = np.asarray(chosen, dtype=float)
    if given.shape not in ((), (count,)):
        raise ModelError(f"there are {count} subproblems, but {given.size} probabilities or weights")
    if not (np.isfinite(given) & (given >= 0)).all():
        raise ModelError("probabilities and weights must be finite, and 0 or more")
    each = np.broadcast_to(given, count)
    if probabilities is not None and not math.isclose(each.sum(), 1, abs_tol=PROBABILITY_ROUNDING):
        raise ModelError(f"the probabilities sum to {each.sum():.6g}, not 1; if that is meant, give them as weights")
    return each
