"""Makes the observer that ends the exploration of a program at a query's verdict."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sgps_storm.automaton.table import Automaton
from sgps_storm.base.errors import LimitError
from sgps_storm.base.progress import phase
from sgps_storm.explore.observer import Observer, observer_of, until
from sgps_storm.language import children
from sgps_storm.language.syntax import Atom, Probability
from sgps_storm.language.tree import TRUE
from sgps_storm.plan.atoms import split_atoms
from sgps_storm.plan.query import Query, Watch
from sgps_storm.solve.question import Context
from sgps_storm.source.program import ProgramSource
from sgps_storm.source.resolving import condition_entry
from sgps_storm.source.source import Source

_FEW_ATOMS, _FEW_STATES = 3, 2048
"""With more atoms, an automaton of more states may owe them to letters that never occur."""


class Observed(NamedTuple):
    observer: Observer
    automaton: Automaton | None
    """That of the watched formula, for all valuations of its atoms. `U` needs none."""


def observed(watch: Watch, query: Query, source: Source, context: Context) -> Observed | None:
    """None if an atom is a number, or if the automaton is past a limit on size."""
    assert isinstance(source, ProgramSource)
    numbered, atoms = split_atoms(Probability(watch.path), merge=True)
    atoms = list(children(watch.path)) if watch.is_until else atoms + [TRUE] * query.is_reward
    entries = [entry for atom in atoms if (entry := condition_entry(atom, source.compiled)) is not None]
    if len(entries) < len(atoms):
        return None
    if watch.is_until:
        context.stats.automaton_states = 3
        return Observed(until(*entries), None)
    from sgps_storm.automaton.cosafety import on_prefixes
    from sgps_storm.automaton.translate import translate

    assert isinstance(numbered, Probability)
    path = on_prefixes(numbered.path, Atom(len(atoms) - 1)) if query.is_reward else numbered.path
    limits = context.options.limits
    if len(atoms) > _FEW_ATOMS:
        limits = replace(limits, automaton_states=min(limits.automaton_states, _FEW_STATES))
    valuations = np.arange(1 << len(atoms))[:, None] >> np.arange(len(atoms)) & 1 == 1
    try:
        with phase("translate", context.stats.seconds):
            automaton = translate(path, valuations, state_based=False, limits=limits)
    except LimitError as error:
        if error.limit == "translation_seconds":
            raise
        return None
    context.stats.automaton_states = automaton.states
    return Observed(observer_of(automaton, entries), automaton)
