"""The product of a model and counters of what a run has spent."""

from collections.abc import Callable, Sequence
from functools import partial
from math import prod
from typing import NamedTuple

import numpy as np

from sgps_storm.base import memory
from sgps_storm.base.arrays import MAX_STATES, Mask, Matrix, States, lengths_of, mask_of, offsets_of, owners
from sgps_storm.base.limits import Limits
from sgps_storm.base.records import record
from sgps_storm.costs import _kernel
from sgps_storm.costs.amounts import Amounts, amounts_in, words_of
from sgps_storm.graph.components import find_components

_SUBJECT = "The product with the budgets"
_FEW_STATES, _SAMPLE_STATES = 1 << 22, 1 << 16
"""A product that can have no more than the first needs no forecast. A sample of the second is enough for one."""
_FIRST_DEPTH, _FAR = 32, 16
"""A sample stops a counter at first at so many times its largest cost, if its cap is so many times as far."""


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
    product = partial(_product, matrix, classes, marks, roots, limits)
    states = _forecast(matrix, classes, counters, product)
    if states > limits.product_states:
        raise limits.exceeded("product_states", _SUBJECT)
    if states:
        each = 16 * (1 + len(counters) + matrix.transitions // matrix.states)
        memory.require(min(states, MAX_STATES) * each, _SUBJECT.lower())
    return product(counters)


def has_costly_cycle(matrix: Matrix, is_allowed: Mask, is_costly: Mask) -> bool:
    """Whether some cycle of allowed edges has a costly one."""
    offsets = offsets_of(is_allowed)[matrix.state_offsets]
    graph = Matrix(offsets, matrix.targets[is_allowed], np.ones(offsets[-1]))
    components, numbers = find_components(graph), np.empty(graph.states, dtype=np.uint32)
    numbers[components.order] = owners(components.bounds.astype(np.uint64))
    return bool((numbers[graph.sources()] == numbers[graph.targets])[is_costly[is_allowed]].any())


def _forecast(
    matrix: Matrix, classes: States, counters: Sequence[Counter], product: Callable[[Sequence[Counter]], Unfolded]
) -> int:
    """About how many states the product has at least, if a cycle can run up a counter with a far cap. Otherwise 0.

    Such counters are stopped early. Each further unit is taken to add as many states as one of the last did.
    """
    dearest = [max((cost for cost in each.costs if cost < each.cap), default=0) for each in counters]
    depths = [each.cap // most if most else 0 for each, most in zip(counters, dearest, strict=True)]
    depth, forecast, size = _FIRST_DEPTH, 0, 0
    if matrix.states * prod(each.cap + 1 for each in counters) <= _FEW_STATES:
        return 0
    while size <= _SAMPLE_STATES and (far := [at for at, own in enumerate(depths) if own > _FAR * depth]):
        stopped, forecast = list(counters), 0
        for at in far:
            stopped[at] = counters[at]._replace(cap=depth * dearest[at], expires=False)
        sample = product(stopped)
        for at in far:
            own, cap = counters[at], stopped[at].cap
            is_late = (cap // 2 <= sample.spent[at]) & (sample.spent[at] < cap)
            is_open = np.array([cost < own.cap for cost in own.costs])
            for other, its_depth in zip(counters, depths, strict=True):
                if other.expires and other.group == own.group and its_depth < depths[at]:
                    is_open &= [not cost for cost in other.costs]
            is_met = mask_of(sample.model_states[is_late], matrix.states).repeat(lengths_of(matrix.state_offsets))
            if has_costly_cycle(matrix, is_met & is_open[classes], np.array([cost > 0 for cost in own.costs])[classes]):
                forecast = max(forecast, int(np.count_nonzero(is_late)) * 2 * own.cap // cap)
        if not forecast and len(sample.model_states) == size:
            break
        depth, size = depth * 4, len(sample.model_states)
    return forecast


def _product(
    matrix: Matrix, classes: States, marks: States, roots: States, limits: Limits, counters: Sequence[Counter]
) -> Unfolded:
    costs = words_of(cost for own in zip(*(each.costs for each in counters), strict=True) for cost in own)
    caps = words_of(each.cap for each in counters)
    groups = np.array([each.group for each in counters], dtype=np.uint32)
    expires = np.array([each.expires for each in counters], dtype=np.bool_)
    most = min(limits.product_states, MAX_STATES - 2)
    if not (found := _kernel.unfold(matrix, classes, marks, costs, caps, groups, expires, roots, most)):
        raise limits.exceeded("product_states", _SUBJECT)
    keys = found[0].reshape(-1, 1 + 2 * len(counters))
    spent = [amounts_in(keys[:, first : first + 2]) for first in range(1, keys.shape[1], 2)]
    return Unfolded(keys[:, 0].astype(np.uint32), spent, (keys[:, 0] >> np.uint64(32)).astype(np.uint32), *found[1:])
