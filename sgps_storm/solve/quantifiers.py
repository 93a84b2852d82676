"""`E [ path ]`, which asks about every path, even those of probability 0; and where a run can accept for ever."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from sgps_storm.automaton.table import Acceptance
from sgps_storm.base.arrays import NONE, Mask, Matrix, States
from sgps_storm.graph.components import Components, end_components, find_components, reaching
from sgps_storm.solve.product import Product


def some_path_accepts(product: Product) -> Mask:
    """For each root, whether some path accepts. A path is a run of the MDP in which every edge is a choice."""
    edges = np.arange(product.transitions + 1, dtype=np.uint64)
    components = find_components(Matrix(edges, product.targets, product.weights, choices=product.state_offsets))
    marks = product.marks(np.arange(product.sinks if product.choices is None else 0, product.rows))
    accepting: Mask = np.arange(product.states) == (1 if product.sinks else -1)
    for classes, _ in accepting_end_components(components, marks, product.automaton.acceptance):
        accepting |= classes != NONE
    return reaching(components, accepting).take(product.roots)


def accepting_end_components(
    components: Components,
    marks: NDArray[np.uint64],
    acceptance: Acceptance,
    maximal: tuple[States, Mask] | None = None,
) -> Iterator[tuple[States, Mask]]:
    """End components that accept if all their rows are taken for ever, given the sets that each row meets.

    With `maximal` end components, it looks only inside those.

    Each batch is as `end_components` returns it. Together they cover every state of every accepting end component.
    A component that fails can only be mended by avoiding a set (Baier and others, ATVA 2019).
    """
    owners = components.matrix.row_states()
    pending = [(np.ones(len(marks), dtype=np.bool_), sorted(acceptance.sets("Fin")))]
    while pending:
        allowed, avoidable = pending.pop()
        (classes, staying), maximal = maximal or end_components(components, allowed), None
        met = np.zeros(len(classes) + 1, dtype=np.uint64)
        np.bitwise_or.at(met, classes[owners[staying]], marks[staying])
        met = met[np.minimum(classes, len(classes))]
        accepts = (classes != NONE) & acceptance.holds(met)
        if accepts.any():
            yield np.where(accepts, classes, NONE), staying & accepts[owners]
        failing = staying & (~accepts & _may_hold(acceptance, met, avoidable))[owners]
        for place, index in enumerate(avoidable):
            bit = np.uint64(1 << index)
            if (fewer := failing & (met & bit != 0)[owners] & (marks & bit == 0)).any():
                pending.append((fewer, avoidable[place + 1 :]))


def _may_hold(condition: Acceptance, met: NDArray[np.uint64], avoidable: list[int]) -> Mask:
    """Whether the condition would hold if the sets `avoidable` could be met and avoided as it pleases."""
    if condition.operator == "Fin" and condition.index in avoidable:
        return np.ones(len(met), dtype=np.bool_)
    if not condition.operands:
        return np.asarray(condition.holds(met))
    combine = np.logical_and if condition.operator == "and" else np.logical_or
    return np.asarray(combine.reduce([_may_hold(operand, met, avoidable) for operand in condition.operands]))
