"""The choice origins that Storm's builder would give a PRISM program: for each row, the commands that make it."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from operator import attrgetter
from typing import Any

import numpy as np
import stormpy
from numpy.typing import NDArray

from sgps_storm.base.arrays import Mask, states_in
from sgps_storm.base.errors import UnsupportedError
from sgps_storm.base.progress import poll
from sgps_storm.explore.compiled import Step
from sgps_storm.explore.space import Space
from sgps_storm.language.programs.tree import Program
from sgps_storm.model.costs import coded
from sgps_storm.storm._members import replace_origins
from sgps_storm.storm.builder_options import stopping_at_once
from sgps_storm.storm.calls import silenced, storm_module

_Enabled = list[tuple[Step, Mask]]
"""The commands of one module for one move, each with whether it is enabled in some states."""


def choice_origins(description: Any, space: Space) -> Any:
    """stormpy has no constructor for them. So Storm builds the initial states, and their origins are replaced."""
    compiled = space.search.compiled
    if any(len(move.parts) != len(move.modules) for move in compiled.moves):
        raise UnsupportedError("only Storm knows the origins of these choices.")
    with silenced():
        start = stormpy.build_model(description, options=stopping_at_once().set_build_choice_origins())
    indices = _global_indices(compiled.program, start.choice_origins.as_prism_choice_origins().program)
    # The sets are the nodes of a tree. Node 0 is the empty set, and each other one adds a command to its parent.
    nodes, count = np.zeros(space.model.rows, dtype=np.uint64), 1
    tree = [np.zeros((1, 2), dtype=np.uint64)]
    for step, rows in _in_a_chain(space) if space.model.choices is None else _in_an_mdp(space):
        parents, places = coded(nodes[rows], count)
        nodes[rows] = places + np.uint64(count)
        index = indices[compiled.moves[step.move].modules[step.part]][id(step.command)]
        tree.append(np.column_stack((parents, np.full_like(parents, index))).astype(np.uint64))
        count += len(parents)
    try:
        replace_origins(storm_module(), start, nodes, np.concatenate(tree).reshape(-1))
    except ValueError as error:
        raise UnsupportedError(f"only Storm can make choice origins: {error}.") from None
    return start.choice_origins


def _global_indices(program: Program, storms: Any) -> list[dict[int, int]]:
    """For each module, Storm's number for each command by that one's identity."""
    own, theirs = [each.commands for each in program.modules], [list(each.commands) for each in storms.modules]
    if list(map(len, own)) != list(map(len, theirs)):
        raise UnsupportedError("Storm has other commands.")
    return [
        {id(command): twin.global_index for command, twin in zip(*pair, strict=True)}
        for pair in zip(own, theirs, strict=True)
    ]


def _moves(space: Space) -> Iterator[tuple[NDArray[Any], Sequence[_Enabled]]]:
    """For each move in Storm's order, the explored states in which it is enabled, and its commands there."""
    search, packed = space.search, space.packed()[0]
    explored = np.arange(len(packed))
    if search.observer:
        stays, stops = map(space.truths, search.observer.atoms)
        explored = explored[stays & ~stops]
        packed = packed[explored]
    kernel = search.compiled.kernel()
    for _, steps in groupby(search.compiled.steps, attrgetter("move")):
        states, words, parts = explored, packed, list[_Enabled]()
        for _, commands in groupby(steps, attrgetter("part")):
            with search.explained(kernel):
                parts.append([(step, kernel.truths(step.guard, words)) for step in commands])
            left = states_in(np.logical_or.reduce([mask for _, mask in parts[-1]]))
            states, words = states[left], words[left]
            parts = [[(step, mask[left]) for step, mask in part] for part in parts]
            poll()
        yield states, parts


def _in_a_chain(space: Space) -> Iterator[tuple[Step, NDArray[Any]]]:
    """Each command with its rows. The one row of a state has all commands that can be taken there."""
    for states, parts in _moves(space):
        yield from ((step, states[mask]) for part in parts for step, mask in part)


def _in_an_mdp(space: Space) -> Iterator[tuple[Step, NDArray[Any]]]:
    """Each command with its rows. A move has a row for each way to pick its commands, and the last varies fastest."""
    assert space.model.choices is not None
    bounds = space.model.choices.astype(np.int64)
    taken = np.zeros(space.model.states, dtype=np.int64)
    for states, parts in _moves(space):
        counts = [np.sum([mask for _, mask in part], axis=0) for part in parts]
        ways = np.prod(counts, axis=0)
        places = np.repeat(np.arange(len(states)), ways)
        ranks = np.arange(len(places)) - (np.cumsum(ways) - ways)[places]
        rows = (bounds[states] + taken[states])[places] + ranks
        taken[states] += ways
        if (taken[states] > bounds[states + 1] - bounds[states]).any():
            raise UnsupportedError("the model has fewer rows than Storm's.")
        for part, count in zip(parts[::-1], counts[::-1], strict=True):
            ranks, digits = np.divmod(ranks, count[places])
            for step, mask in part:
                is_enabled = mask[places]
                yield step, rows[is_enabled & (digits == 0)]
                digits -= is_enabled
