"""The equations of one level. With a given budget left, only the free edges join unknown values.

Each other edge leads to a port: a further state, whose value is that of the edge's target at a lower level.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from sgps_storm.base.arrays import (
    NONE,
    Mask,
    Matrix,
    Numbers,
    Offsets,
    States,
    items_of,
    lengths_of,
    offsets_of,
    reduce_rows,
)
from sgps_storm.base.records import record
from sgps_storm.graph.components import Components, end_components, find_components
from sgps_storm.model.costs import coded


class EarnsForFree(Exception):
    """A run can earn for ever at no cost, so a value may be infinite."""


@record
class Ports:
    """One for each target and class of a costly edge. Those of state s are `offsets[s]` to `offsets[s + 1]`."""

    matrix: Matrix
    """The model with its costly edges led to the ports, which come after its states and have no rows."""
    offsets: Offsets
    lines: States
    """The class of each."""
    costs: Sequence[int]
    """For each class."""
    gains: Numbers | None
    """What the edges to each port earn, if they fit into the budget."""
    free_gains: Numbers | None
    """What the free edges of each row earn on average."""

    @property
    def states(self) -> int:
        return len(self.offsets) - 1


def ports_of(matrix: Matrix, classes: States, costs: Sequence[int], gains: Numbers | None = None) -> Ports:
    """Each edge has a class, and each class has a cost and perhaps a reward."""
    count, is_costly = matrix.states, np.array([each > 0 for each in costs])[classes]
    keys, places = coded(matrix.targets[is_costly] * np.int64(len(costs)) + classes[is_costly], count * len(costs))
    targets, lines = matrix.targets.copy(), (keys % len(costs)).astype(np.uint32)
    targets[is_costly] = places + np.uint32(count)
    choices = np.arange(count + 1, dtype=np.uint64) if matrix.choices is None else matrix.choices
    level = Matrix(matrix.offsets, targets, matrix.weights, choices=np.append(choices, choices[-1:].repeat(len(keys))))
    offsets = offsets_of(np.bincount(keys // len(costs), minlength=count))
    if gains is None:
        return Ports(level, offsets, lines, costs, None, None)
    earned = matrix.weights * gains[classes] * ~is_costly
    return Ports(level, offsets, lines, costs, gains[lines], reduce_rows(np.add, earned, matrix.offsets))


@record
class LevelEquations:
    """x = Ax + b for the `active` states, each of which picks its best row. No run can stay among them."""

    matrix: Matrix
    active: Mask
    known: Numbers
    """The value of each other state of the model."""
    maximise: bool
    gains: Numbers | None
    """For each row. None for a probability."""
    qualitative: bool = False
    """Whether 1/2 stands for every probability strictly between 0 and 1."""
    origins: States | None = None
    """If end components are collapsed, the model's row for each row. It is NONE where a member leads to its leader."""
    ends: tuple[States, Mask] | None = None
    """The model's end components of free edges, as `end_components` gives them, if it has any."""

    @cached_property
    def components(self) -> Components:
        return find_components(self.matrix, self.active)

    @property
    def is_acyclic(self) -> bool:
        """Self-loops do not count."""
        return len(self.components.bounds) > len(self.components.order)

    @property
    def active_rows(self) -> Mask:
        assert self.matrix.choices is not None
        return np.repeat(self.active, lengths_of(self.matrix.choices))


def level_equations(ports: Ports, active: Mask, known: Numbers, sign: int, *, qualitative: bool) -> LevelEquations:
    """For the states of a model. `known` has for an active one what staying for ever at no cost is worth: 0 or 1.

    So an end component of free edges is worth that if no policy would leave it, and is otherwise collapsed.
    """
    matrix, active = ports.matrix, np.append(active, np.zeros(len(ports.lines), dtype=np.bool_))
    found = LevelEquations(matrix, active, known, sign > 0, ports.free_gains, qualitative)
    classes, staying = end_components(found.components, found.active_rows)
    if not staying.any():
        return found
    if found.gains is not None and (found.gains[staying] > 0).any():
        raise EarnsForFree
    found = replace(found, ends=(classes, staying))
    if not sign or (known[np.argmax(active)] == 1) == found.maximise:
        return replace(found, active=active & (classes == NONE))
    return _collapsed(found, classes, found.active_rows & ~staying)


def _collapsed(equations: LevelEquations, classes: States, leaving: Mask) -> LevelEquations:
    """One state of each class gets all rows that leave it. The others lead to that one."""
    matrix, own = equations.matrix, np.arange(len(classes), dtype=np.uint32)
    leaders, rows = np.where(classes == NONE, own, classes), np.flatnonzero(leaving)
    members = own[leaders != own]
    owners = np.concatenate((leaders[matrix.row_states()[rows]], members))
    order = np.argsort(owners, kind="stable")
    picked = np.concatenate((rows, matrix.rows + np.arange(len(members))))[order]
    offsets, edges = items_of(np.append(matrix.offsets, matrix.offsets[-1] + 1 + own[: len(members)]), picked)
    targets = leaders[np.append(matrix.targets, members)[edges]]
    weights = np.append(matrix.weights, matrix.weights[:1].repeat(len(members)) ** 0)[edges]
    counts, gains = np.bincount(owners, minlength=len(own)), equations.gains
    return replace(
        equations,
        matrix=Matrix(offsets, targets, weights, choices=offsets_of(counts)),
        active=counts > 0,
        origins=np.where(picked < matrix.rows, picked, NONE).astype(np.uint32),
        gains=None if gains is None else np.append(gains, 0 * gains[:1].repeat(len(members)))[picked],
    )
