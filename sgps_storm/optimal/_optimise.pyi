from collections.abc import Callable

from sgps_storm.base.arrays import Numbers
from sgps_storm.graph.components import Components
from sgps_storm.linear.equations import Effort
from sgps_storm.optimal.problem import Gaps, Problem, Solution

def solve(
    problem: Problem,
    solution: Solution,
    components: Components,
    rounding: Numbers,
    effort: Effort,
    gaps: Gaps,
    rescue: Callable[[int, int, float, float, float, float], None] | None,
) -> None:
    """`rounding` has the fields of `Rounding` in policies.hpp. A policy in `solution` is taken as a guess.

    Where the proof for a component misses its aim, `rescue` gets its span in `components.order`, the error of its
    policy's values, their gap, and its shares of `gaps.aim` and `gaps.enough`. It may improve `solution` before the
    components that depend on it are solved.
    """
