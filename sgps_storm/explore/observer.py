"""An automaton that runs along while a program is explored, so that nothing is explored past its verdict."""

import numpy as np

from sgps_storm.automaton.table import UNDECIDED, Acceptance, Automaton
from sgps_storm.base._constants import SINKS
from sgps_storm.base.arrays import Matrix, lengths_of, owners
from sgps_storm.base.records import record
from sgps_storm.graph.components import find_components

_MOST_CELLS = 1 << 20


@record
class Observer:
    """The kernel's tables. State 0 is initial, and no move lowers a state's number without its lowest `loose_bits`."""

    atoms: list[int]
    """Entries of the program's table. Atom i is bit i of a letter."""
    moves: list[int]
    marks: list[int]
    acceptance: Acceptance
    loose_bits: int
    undecided: int
    """How many states it has; `states` also counts unused numbers."""

    @property
    def states(self) -> int:
        return len(self.moves) >> len(self.atoms)


def until(stay: int, goal: int) -> Observer:
    """For `stay U goal`, which needs no translation."""
    return Observer([stay, goal], [0, SINKS, 1, 1], [0] * 4, Acceptance("or"), 0, 1)


def observer_of(automaton: Automaton, atoms: list[int]) -> Observer:
    """The automaton must have been made for all valuations of the atoms, in the order of their letters."""
    live = automaton.verdicts == UNDECIDED
    live[automaton.initial] = True
    offsets = np.arange(automaton.states + 1, dtype=np.uint64) * np.uint64(automaton.letters)
    components = find_components(Matrix(offsets, automaton.successors.reshape(-1), np.empty(0)), live)
    # Every state can be reached, so the initial one is in the last component.
    ranks, sizes = len(components.bounds) - 2 - owners(components.bounds), lengths_of(components.bounds)
    order = components.order.copy()
    order[-sizes[-1] :] = np.roll(
        order[-sizes[-1] :], len(order) - int(np.argmax(order == automaton.initial)) - sizes[-1]
    )
    bits = int(sizes.max() - 1).bit_length()
    codes = ranks << bits | np.arange(len(order)) - np.repeat(components.bounds[:-1], sizes)
    if int(codes.max()) << len(atoms) > _MOST_CELLS:
        codes = np.roll(np.arange(len(order)), len(order) - int(sizes[-1]))
        bits = len(order).bit_length()
    targets = automaton.verdicts.astype(np.int64)
    targets[order] = np.where(automaton.verdicts[order] == UNDECIDED, codes + SINKS, targets[order])
    moves, marks = (np.zeros((int(codes.max()) + 1, 1 << len(atoms)), dtype) for dtype in (np.int64, np.uint64))
    moves[codes] = targets[automaton.successors[order][:, automaton.letter_of]]
    marks[codes] = automaton.marks[order][:, automaton.letter_of]
    return Observer(
        atoms, moves.reshape(-1).tolist(), marks.reshape(-1).tolist(), automaton.acceptance, bits, len(order)
    )
