"""How hard a system of equations is tried before Storm gets what is left."""

from collections.abc import Callable

import numpy as np

from sgps_storm.base.arrays import Mask, Numbers, States
from sgps_storm.graph.components import Components
from sgps_storm.linear.equations import Errors, solve
from sgps_storm.solve.question import Context


def solved(
    components: Components,
    unknown: Mask,
    sides: Callable[[], list[Numbers]],
    roots: States,
    context: Context,
    errors: Errors | None = None,
    enough: float = 0,
) -> tuple[list[Numbers], Errors]:
    """Solve fresh copies of the sides to full accuracy; or where that is too dear, to the context's precision."""
    values = sides()
    errors = None if errors is None else errors.copy()
    errors = solve(components, unknown, values, context.effort(enough=enough), errors=errors)
    if np.isfinite(errors[roots]).all():
        return values, errors
    left = unknown & np.isinf(errors)
    errors[left] = 0
    for value, side in zip(values, sides(), strict=True):
        value[left] = side[left]
    return values, solve(components, left, values, context.last_effort(), errors=errors)
