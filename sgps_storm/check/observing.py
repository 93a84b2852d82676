"""Makes the observer that ends the exploration of a program at a query's verdict."""

from dataclasses import replace

from sgps_storm.base.errors import LimitError
from sgps_storm.base.progress import phase
from sgps_storm.explore.observer import Observer, observer_of, until
from sgps_storm.language import children
from sgps_storm.language.syntax import Probability
from sgps_storm.plan.atoms import split_atoms
from sgps_storm.plan.query import Query, Watch
from sgps_storm.solve.memory import Memory
from sgps_storm.solve.product import translation
from sgps_storm.solve.question import Context
from sgps_storm.source.program import ProgramSource
from sgps_storm.source.resolving import condition_entry
from sgps_storm.source.source import Source

_FEW_ATOMS, _FEW_STATES = 3, 2048
"""With more atoms, an automaton of more states may owe them to letters that never occur."""


def observer_for(watch: Watch, query: Query, source: Source, memory: Memory, context: Context) -> Observer | None:
    """The observer of a watched formula, whose automaton `memory` keeps for the product.

    None if an atom is a number, or if the automaton is past a limit on size.
    """
    assert isinstance(source, ProgramSource)
    numbered, atoms = split_atoms(Probability(watch.path), merge=True)
    atoms = list(children(watch.path)) if watch.is_until else atoms
    entries = [entry for atom in atoms if (entry := condition_entry(atom, source.compiled)) is not None]
    if len(entries) < len(atoms):
        return None
    if watch.is_until:
        context.stats.automaton_states = 3
        return until(*entries)
    assert isinstance(numbered, Probability)
    limits = context.options.limits
    if len(atoms) + query.is_reward > _FEW_ATOMS:
        limits = replace(limits, automaton_states=min(limits.automaton_states, _FEW_STATES))
    try:
        with phase("translate", context.stats.seconds):
            found = translation(numbered.path, len(atoms), None, limits, cosafe=query.is_reward)
    except LimitError as error:
        if error.limit == "translation_seconds":
            raise
        return None
    memory.translated((numbered.path, query.is_reward), found)
    context.stats.automaton_states = found.automaton.states
    return observer_of(replace(found.automaton, letter_of=found.automaton.letter_of[: 1 << len(atoms)]), entries)
