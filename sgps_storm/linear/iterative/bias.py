"""Long-run averages in one large bottom component, between the bounds that a guess at the bias gives."""

from collections.abc import Sequence

from sgps_storm.base._constants import STEP_ERROR
from sgps_storm.base.arrays import Matrix, Numbers, States
from sgps_storm.linear.equations import Effort
from sgps_storm.linear.iterative._bias import Bias, least_depth

_MOST_EDGES = 2**32
_SMALLEST = 1e-280


def averages_by_bias(
    matrix: Matrix, states: States, sides: Sequence[Numbers], effort: Effort
) -> list[tuple[float, float]] | None:
    """For each side, its average over these sorted states and the relative error. None if another method is better."""
    strategy = effort.strategy
    if matrix.transitions >= _MOST_EDGES or strategy.breadth * least_depth(matrix, states) ** 2 > len(states):
        return None
    bias, found = Bias(matrix, states, effort.threads), []
    for side in sides:
        if not (bounded := _average(bias, side, effort) if side[states].any() else (0.0, 0.0)):
            return None
        found.append(bounded)
    return found


def _average(bias: Bias, side: Numbers, effort: Effort) -> tuple[float, float] | None:
    bias.start(side)
    strategy, width, setbacks, first = effort.strategy, float("inf"), 0, bias.products
    while True:
        (lower, upper), before = bias.bounds, width
        width = upper - lower
        if lower > _SMALLEST and (error := width / 2 / lower + STEP_ERROR) <= effort.tolerance:
            return lower + width / 2, error
        setbacks += not width < before / 2
        is_hopeless = not 2 * bias.rounding < effort.tolerance * upper < float("inf")
        if is_hopeless or setbacks > strategy.setbacks or bias.products - first > strategy.most_products:
            return None
        bias.improve(effort.tolerance * max(lower, 0) / width / 4, strategy.stagnation)
