from sgps_storm.base.arrays import Numbers, States
from sgps_storm.linear.equations import Effort
from sgps_storm.optimal.problem import Problem

def solve(problem: Problem, policy: States, bounds: Numbers, effort: Effort, aim: float, negligible: float) -> float:
    """Improve `policy`, and fill in `bounds` on the optimum of a nearby MDP. Both are for the unknown states only.

    `problem` is that of a `Subproblem`, and the policy must leave its unknown states. The bounds aim to be within
    `aim` of the policy's values, relative to those plus `negligible`. Returns the sum over the states of the share by
    which their rows differ in the nearby MDP. That is infinite if it fails, and then neither array has changed.
    """
