"""The limits of one translation."""

from collections.abc import Iterator
from contextlib import contextmanager

from sgps_storm.base import progress
from sgps_storm.base.limits import Limits


class TranslationBudget:
    """Holds one translation to the limits on its time, its formula and its automaton."""

    def __init__(self, limits: Limits) -> None:
        self.limits = limits

    def check(self, states: int = 0) -> None:
        """Raise `LimitError` if time is up, or if an automaton may not have so many states."""
        if states > self.limits.automaton_states:
            raise self.limits.exceeded("automaton_states", "The property's automaton")
        progress.poll()

    def check_size(self, size: int) -> None:
        if size > self.limits.formula_size:
            raise self.limits.exceeded("formula_size", "The property, with its step bounds unrolled,")


@contextmanager
def budgeted(limits: Limits) -> Iterator[TranslationBudget]:
    """A `TranslationBudget` whose time runs from the start of this block."""
    too_long = limits.exceeded("translation_seconds", "Translating the property into an automaton")
    with progress.deadline(limits.translation_seconds, too_long):
        yield TranslationBudget(limits)
