"""Letters: what an automaton reads when a run takes an edge."""

from collections.abc import Sequence

import numpy as np

from sgps_storm.base.arrays import Mask, States, filled
from sgps_storm.base.records import record
from sgps_storm.model._rows import refine, renumber
from sgps_storm.model.model import Model


@record
class LetteredChain:
    """A model whose states or edges are labelled with the letters of an automaton."""

    chain: Model
    letters: States
    on_edges: bool
    """Whether there is a letter for each edge. If not there is one for each state, read on entering it."""


def valuations(atoms: Sequence[Mask], states: int) -> tuple[States, Mask]:
    """Number the combinations of atoms that occur. Returns each state's number, and a row of atoms for each number."""
    numbers = np.zeros(states, dtype=np.uint32)
    firsts = np.zeros(1, dtype=np.uint32)
    for start in range(0, len(atoms), 8):
        byte = np.zeros(states, dtype=np.uint8)
        for atom in atoms[start : start + 8]:
            byte += byte
            byte += atom.view(np.uint8)
        firsts = refine(numbers, byte)
    table = np.array([atom[firsts] for atom in atoms], dtype=np.bool_).reshape(len(atoms), len(firsts))
    return numbers, np.ascontiguousarray(table.T)


def on_states(chain: Model, valuation_numbers: States, letter_of: States) -> LetteredChain:
    """Give each state the letter of its valuation. Overwrites `valuation_numbers`."""
    renumber(valuation_numbers, letter_of)
    return LetteredChain(chain, valuation_numbers, on_edges=False)


def on_edges(source: LetteredChain, roots: States) -> LetteredChain:
    """Move each state's letter to the edges that enter it. Each root gets a fresh initial state, numbered last."""
    chain = source.chain
    fresh = np.arange(len(roots), dtype=np.uint32)
    targets = np.concatenate((chain.targets, roots))
    extended = Model(
        offsets=np.concatenate((chain.offsets, fresh + np.uint64(chain.transitions + 1))),
        targets=targets,
        weights=np.concatenate((chain.weights, filled(len(roots), 1, chain.exact))),
        initial=fresh + np.uint32(chain.states),
        kind="dtmc",
    )
    return LetteredChain(extended, source.letters[targets], on_edges=True)
