"""Gradients of a function that is known only by comparisons, "is φ(w) ≤ t?".

Both such functions here, a set's gauge and its support function, are sublinear: convex, with φ(αw) = αφ(w) for α ≥ 0.
So any subgradient g at w has g·w = φ(w) and g·v ≤ φ(v) for every v, and k − 1 differences determine it.

With steps s₁ … sₘ from w, convexity puts each rise rᵢ = φ(w + sᵢ) − φ(w) at or above g·sᵢ, and the rise r₀ along
−Σsᵢ at or above −Σg·sᵢ. The excesses rᵢ − g·sᵢ therefore sum to at most E = r₀ + Σrᵢ. So one more value bounds the
error of all the differences, whether it comes from curvature, from a kink or from a coarse bisection. A convex function
is nearly linear on almost every small cube (Lee, Sidford and Vempala), so w is first shifted at random, and shifted
again when E shows a kink.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from solvers.problem.arrays import Vector
from solvers.problem.calls import Dialogue, together

MOST_ATTEMPTS = 5
MOST_LEAPS = 60

Comparison = Callable[[Vector, float], Dialogue[bool]]


class Bracket(NamedTuple):
    """low < the value ≤ high."""

    low: float = -np.inf
    high: float = np.inf


UNKNOWN = Bracket()


class Guess(NamedTuple):
    gradient: Vector
    doubt: float  # how far off it may be, in multiples of the tolerance
    noise: float  # in the function's values


class Gradient(NamedTuple):
    gradient: Vector
    error: float  # of gradient·v, for any v within `extent` of w
    doubt: float  # how far off the guess was
    noise: float


def locate(
    at_most: Callable[[float], Dialogue[bool]], guess: float, leap: float, width: float, bracket: Bracket = UNKNOWN
) -> Dialogue[Bracket]:
    """Leap from the guess until the value is bracketed, and then bisect down to `width`."""
    (low, high), t, leaps = bracket, guess, 0
    while high - low > width and low < t < high and leaps < MOST_LEAPS:
        low, high = (low, t) if (yield from at_most(t)) else (t, high)
        middle = (low + high) / 2
        t = max(middle, high - leap) if t == high else min(middle, low + leap)
        leap, leaps = 3 * leap, leaps + (not np.isfinite(middle))
    return Bracket(low, high)


def sublinear_gradient(
    at_most: Comparison, w: Vector, value: Bracket, extent: Vector, guess: Guess, tolerance: float, seed: int
) -> Dialogue[Gradient]:
    """A subgradient at w, where φ lies in `value`, whose error should be within `tolerance`."""
    rng, k = np.random.default_rng(seed), len(w)
    pivot = int(np.argmax(abs(w) / extent))
    reach = extent + abs(w / w[pivot]) * extent[pivot]
    axes, spread = np.delete(np.diag(reach), pivot, axis=0), reach.max() / abs(w).max()
    incumbent, caution = Gradient(guess.gradient, np.inf, guess.doubt, guess.noise), 1.0
    gradient, doubt, noise = guess
    for attempt in range(MOST_ATTEMPTS):
        # A short step costs only the one bisection at w a few more calls, until noise swamps the rises.
        variation = max(abs(gradient) @ reach, abs(value.high) * spread, tolerance)
        shift = min(0.5 * caution * tolerance / variation / max(1.0, spread / 10), 0.01)
        balanced = np.sqrt(noise / (variation * spread))  # the step at which noise and ordinary curvature err alike
        clear_of_noise = min(3 * k * noise / tolerance, balanced * (1 if attempt else 100))
        step = max(shift / (3 * np.sqrt(k)), clear_of_noise)
        width = max(step * tolerance / (k + 1), noise)

        base = w + max(shift, 3 * step) * rng.uniform(-1, 1, k - 1) @ axes
        middle = (value.low + value.high) / 2 + gradient @ (base - w)
        here = yield from locate(partial(at_most, base), middle, value.high - value.low + tolerance / 10, width / 4)
        leap = max(width, doubt * width)
        ends = yield from together(
            locate(partial(at_most, base + s), here.high + gradient @ s, leap, width) for s in step * axes
        )
        rises = np.array([end.high - here.low for end in ends])
        # Where φ is linear E is below k widths, which two calls confirm.
        back = partial(at_most, base - step * axes.sum(axis=0))
        check = yield from locate(back, here.low - rises.sum() + k * width, 1.2 * k * width, 1.4 * k * width)
        excess = check.high - here.low + rises.sum()
        if not np.isfinite(excess):
            return incumbent

        found = np.insert(rises / (step * np.delete(reach, pivot)), pivot, 0.0)
        found[pivot] = (here.low - found @ base) / base[pivot]
        radial = (here.high - here.low) * (1 + extent[pivot] / abs(w[pivot]))
        error = (abs(excess) + k * noise) / step + radial
        if excess < -noise:  # which convexity forbids
            noise, error = -2 * excess, np.inf
        if incumbent.error == np.inf:
            missed = abs(found - gradient) @ axes.T * step / width
            incumbent = incumbent._replace(doubt=float(np.median(missed)) if k > 1 else 0.0)
        if error < incumbent.error:
            incumbent = incumbent._replace(gradient=found, error=error)
        incumbent = incumbent._replace(noise=noise)
        attainable = max(tolerance, 3 * k * noise / step)
        if error <= 2 * attainable and found @ w >= value.low - attainable:
            return incumbent._replace(gradient=found, error=error)
        gradient, caution = (found, caution / 8) if error < np.inf else (gradient, caution)
    return incumbent
