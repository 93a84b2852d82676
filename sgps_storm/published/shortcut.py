"""Shortcutting as published by Matsumoto, Watanabe and Waga: their Algorithms 1 and 2."""

import numpy as np

from sgps_storm.automaton.letters import LetteredChain
from sgps_storm.automaton.table import Automaton
from sgps_storm.base.arrays import Mask
from sgps_storm.model.model import Model
from sgps_storm.published._shortcut import shortcut
from sgps_storm.published.effects import WordEffects


def shortcut_as_published(
    source: LetteredChain, automaton: Automaton, bound: int, *, inferred_rules: bool, keep: Mask | None = None
) -> tuple[LetteredChain, Mask]:
    """Shortcut the states in one pass, in index order. Returns the reduced chain and which states were erased.

    Erased states keep their numbers, but have no edges in or out. `inferred_rules` are the two that the strategy
    `paper` adds: a state with one outgoing edge stays, and an acceptance-preserving word also keeps the sets of its
    empty prefix. Both only refuse replacements, so the paper's proof covers them.
    """
    chain = source.chain
    protected = np.zeros(chain.states, dtype=np.bool_)
    protected[chain.initial] = True
    if keep is not None:
        protected[: len(keep)] |= keep
    extend = WordEffects(automaton, empty_prefix=inferred_rules).extend
    offsets, targets, letters, weights = shortcut(source, protected, automaton.letters, extend, bound, inferred_rules)
    reduced = Model(offsets, targets, weights, chain.initial, kind="dtmc")
    return LetteredChain(reduced, letters, on_edges=True), offsets[1:] == offsets[:-1]
