"""How the proximal parameter t follows the ratio of each step's gain to its promise (Kiwiel).

After a serious step, t moves to the minimum of the parabola through the centre's value, the promised slope and the
value found. After a poor null step it shrinks.
"""

from typing import NamedTuple

SHRINKAGE = 0.7
LARGEST = 1e100
VARIABLES_A_COMPONENT = 30  # with more, a call's cuts are few


class StepControl(NamedTuple):
    good: float  # two ratios in a row of at least this make t grow by `growth` or more
    growth: float
    most_growth: float
    poor: float  # a smaller ratio shrinks t

    def after_serious(self, t: float, ratio: float, earlier_ratio: float) -> float:
        fitted = 0.5 / max(1 - ratio, 0.5 / self.most_growth)
        least = self.growth if min(ratio, earlier_ratio) >= self.good else 1.0
        return min(t * max(fitted, least), LARGEST)

    def after_null(self, t: float, ratio: float) -> float:
        return SHRINKAGE * t if ratio < self.poor else t


# With few cuts a call, long runs of null steps are normal, and shrinking t in them would leave it far too small.
FEW_COMPONENTS = StepControl(good=0.1, growth=2.0, most_growth=10.0, poor=-0.7)
# With many, the model is soon good nearby, so a step that loses ground was simply too long.
MANY_COMPONENTS = StepControl(good=0.3, growth=3.0, most_growth=5.0, poor=-0.15)


def step_control(components: int, variables: int) -> StepControl:
    return MANY_COMPONENTS if components >= max(2, variables / VARIABLES_A_COMPONENT) else FEW_COMPONENTS
