"""Which method solves a strongly connected component: every threshold, exchange rate and choice.

A component is thinned first. A small core is then erased as one dense matrix. A larger one is iterated for some
passes, from which the kernel forecasts how many more it needs. If these are more than `ordering`, it seeks an
elimination order, which gives the cost of erasure, and reports both costs to `keeps_iterating` or `keeps_visiting`.
When iteration is given up, the core is erased if that order was found. Otherwise the multilevel methods are tried,
and erasure is the last resort. For a long-run average, `iterative/bias.py` comes before all that.

The kernels read the numbers once for a whole system, so a component that is small or mixes quickly costs no call.
Costs are counts and never times, so every run makes the same choices and gives the same bits. The exchange rates
were measured on the hard chains of `make bench`.
"""

import math

from sgps_storm.base.records import value_record


@value_record
class Strategy:
    """A *pass* is one Gauss-Seidel iteration over a core. An *operation* is a multiply-add in a dense matrix."""

    small: int = 64
    """States. A core of no more is one dense matrix, and in such a component of an MDP every policy is evaluated."""
    least_kept: int = 8
    """States. The factors of a smaller component of doubles are quicker to compute again than to keep."""

    operations_an_edge: float = 14
    """Operations that take as long as a pass spends on one edge."""
    wide_operation: float = 50
    """Operations that take as long as one on numbers with 64-bit exponents."""
    ordering: float = 300
    """Passes that take as long as nested dissection and the smallest fronts."""
    refinement: float = 1500
    """Passes that take as long as a multilevel method."""
    moment: float = 5e9
    """Operations that take a fraction of a second. Iteration stops at `Effort.enough` if that saves half as many."""

    entries_an_edge: float = 32
    """Numbers that erasure may store for each edge, beside `Effort.entries`."""
    operations_an_entry: float = 1024
    """Operations that erasure may spend as the last resort, for each number that it may store."""

    patience: float = 8
    """A forecast can be far too gloomy, so iteration may spend a rival's cost divided by this."""
    rough_patience: float = 2
    """The same while expected visits still change by over a tenth in a pass, when no forecast holds."""
    regroupings: int = 4
    """Attempts at the expected visits by the multilevel method, each on new levels."""

    least_for_bias: int = 20_000
    """States. From here on, a long-run average that need not have full accuracy is first sought through the bias."""
    breadth: float = 16
    """It is not if the states are fewer than this times the square of the depth, as in a grid, which erasure suits."""
    stagnation: int = 24
    """Products with the matrix that may go by without halving the residual."""
    setbacks: int = 1
    """Corrections of the bias that may fail to halve the distance of the bounds."""
    most_products: int = 1000

    evaluation: int = 20
    """Passes over an MDP that take as long as the evaluation of a policy."""
    few_changes: int = 256
    """Passes between two evaluations go on while they change the choice of more than one state in so many."""
    huge: int = 100_000
    """States. From here on, passes over a nearly acyclic component of an MDP go one way only, and any component gets
    an evaluation's worth of them before the first. None is copied for over-relaxation."""

    def keeps_iterating(self, done: float, forecast: float, erasure: float) -> bool:
        """Whether iteration for the values goes on. All three are in passes.

        `erasure` is infinite unless it is within the budget, the `forecast` and the cost of refinement.
        """
        rival = min(erasure, self.refinement)
        return forecast <= rival or self.patience * done < rival

    def keeps_visiting(self, done: float, forecast: float, erasure: float, patience: float) -> bool:
        """The same for the expected visits, with the `patience` that they are due."""
        return erasure == math.inf and min(forecast, patience * done) < self.refinement

    def keeps_rescaling(self, attempt: float, done: float, forecast: float) -> bool:
        """Whether the multilevel method for the expected visits goes on with its levels. It counts in rounds."""
        return done <= 2 * attempt or done + forecast < 40 * attempt
