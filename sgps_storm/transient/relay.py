"""A value in two phases, of which the second starts from the distribution that the first has reached.

Backward, the second phase would have to give the values of all states, which relaxation cannot.
"""

from collections.abc import Callable
from dataclasses import replace

from sgps_storm.base.arrays import Numbers
from sgps_storm.transient.chain import Chain, Enclosures
from sgps_storm.transient.poisson import Long
from sgps_storm.transient.relaxation import CUT_ERROR, distribution_at

_FIRST_VALUE = Long(1e-5)
"""The first guess at the value."""
_ATTEMPTS = 3


def relayed(
    first: Chain, time: float, second: Callable[[Numbers], Enclosures | None], precision: float, budget: float
) -> Enclosures | None:
    """`second` bounds a sum of probabilities, by the masses of the states of `first` at that time.

    The first phase adds at most the `precision`. None if it takes more than the `budget`, or if the second fails.
    """
    first, guess = replace(first, error=first.error + CUT_ERROR), _FIRST_VALUE
    for _ in range(_ATTEMPTS):
        if not ((found := distribution_at(first, time, guess * precision / 4, budget)) and (mean := second(found[0]))):
            break
        bounds = mean.widened(CUT_ERROR, error := found[1])
        if 2 * error <= precision * bounds.lower[0]:
            return bounds.perturbed(first.distance(time), first.top(time))
        guess = min(mean.lower[0] or guess * _FIRST_VALUE, guess) / 2
    return None
