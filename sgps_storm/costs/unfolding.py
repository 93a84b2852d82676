"""The product of a model and counters of what a run has spent."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sgps_storm.base.arrays import MAX_STATES, Matrix, States
from sgps_storm.base.limits import Limits
from sgps_storm.base.records import record
from sgps_storm.costs import _kernel
from sgps_storm.costs.amounts import Amounts, amounts_in, words_of


class Counter(NamedTuple):
    costs: Sequence[int]
    """For each class of edges."""
    cap: int
    """It counts no further."""
    expires: bool
    """Whether all counters of its group go to their caps when it reaches its own, since they no longer matter."""
    group: int


@record
class Unfolded:
    """The k-th edge of a state follows the k-th edge of its state in the model."""

    model_states: States
    spent: list[Amounts]
    """For each counter, its value in each state."""
    marks: States
    """The mark of the edge by which a state is entered; 0 at the start."""
    roots: States
    targets: States


def unfolded(
    matrix: Matrix, classes: States, counters: Sequence[Counter], marks: States, roots: States, limits: Limits
) -> Unfolded:
    """What runs reach from `roots` with nothing spent. Each edge has a class, and each class has costs and a mark."""
    costs = words_of(cost for own in zip(*(each.costs for each in counters), strict=True) for cost in own)
    caps = words_of(each.cap for each in counters)
    groups = np.array([each.group for each in counters], dtype=np.uint32)
    expires = np.array([each.expires for each in counters], dtype=np.bool_)
    most = min(limits.product_states, MAX_STATES - 2)
    if not (found := _kernel.unfold(matrix, classes, marks, costs, caps, groups, expires, roots, most)):
        raise limits.exceeded("product_states", "The product with the budgets")
    keys = found[0].reshape(-1, 1 + 2 * len(counters))
    spent = [amounts_in(keys[:, first : first + 2]) for first in range(1, keys.shape[1], 2)]
    return Unfolded(keys[:, 0].astype(np.uint32), spent, (keys[:, 0] >> np.uint64(32)).astype(np.uint32), *found[1:])
