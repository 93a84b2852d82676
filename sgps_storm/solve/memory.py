"""What has been computed for one query, so that a later goal translates and solves only what is new."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import NONE, Mask, Numbers, Offsets, States, states_in
from sgps_storm.base.records import record
from sgps_storm.linear.equations import Errors
from sgps_storm.model.numbering import Numbering, places_of

if TYPE_CHECKING:
    from sgps_storm.automaton.table import Automaton

Anything = TypeVar("Anything")

_MOST_COPIES, _FEW_STATES = 16, 1 << 16
"""The values of a product are kept if it has at most so many states for each of the model's, beside a few."""


@record
class Translation:
    """An automaton, and the valuations of the atoms that it was made for."""

    automaton: "Automaton"
    valuations: Mask | None
    """None for all, in the order of the numbers whose bit i is atom i."""
    is_small: bool = True
    """Whether one for all valuations is also good for a model in which only some occur."""


@record
class Pairs:
    """The model state and the automaton state of each state of a product."""

    model_states: States
    automaton_states: States


@record
class Known:
    """The solution of a product's equations, without the product."""

    pairs: Pairs | None
    """None if the equations are on the model itself."""
    unknown: Mask
    """The states that the equations were for. Those with a finite error are solved, and so is all that they reach."""
    parts: list[Numbers]
    errors: Errors
    policy: States | None = None
    """On an MDP, the chosen rows, and `choices` has the first row of each state."""
    choices: Offsets | None = None
    is_final: bool = False
    """Whether the states with an infinite error have had every attempt, so that only Storm is left for them."""


class Memory:
    """Belongs to one query of one property. It holds automata and values, but no edges of its own."""

    def __init__(self, *, keeps_values: bool = False) -> None:
        self.translations: dict[Hashable, Translation] = {}
        self.wants_all_letters = False
        """Whether to translate for all valuations, since a later exploration may have some that this one lacks."""
        self._keeps_values, self._parts = keeps_values, dict[Hashable, Memory]()
        self._numbering: Numbering | None = None
        self._atoms: Sequence[Mask] = ()
        self._states = 0
        self._known: Known | None = None
        self._once: Any = None
        self.analysed: Any = None
        """The graph analysis of an MDP that is its own product, and that the cache or the caller holds anyway."""

    def about(self, operator: Hashable) -> "Memory":
        """That of another operator on the same model and atoms, which the query is computed from."""
        part = self._parts.setdefault(operator, Memory(keeps_values=self._keeps_values))
        part.translations, part.wants_all_letters = self.translations, self.wants_all_letters
        part._states = self._states
        return part

    def move_to(self, numbering: Numbering, states: int, atoms: Sequence[Mask], *, all_letters: bool) -> None:
        """Go on with this exploration. Values are forgotten unless their states are in it, with the same atoms."""
        if not self._keeps_values:
            return
        holders = [each for each in (self, *self._parts.values()) if each._known or each._once]
        is_same = numbering is self._numbering
        numbers = self._numbering.numbers_in(numbering) if self._numbering and holders and not is_same else None
        fits = (is_same or numbers is not None) and all(
            np.array_equal(old, new if is_same else new[numbers]) for old, new in zip(self._atoms, atoms, strict=True)
        )
        for each in () if fits and is_same else (self, *self._parts.values()):
            each.analysed = None
            each._known, each._once = _renumbered(each._known, numbers) if fits and each._known else None, None
        self._numbering, self._states, self._atoms, self.wants_all_letters = numbering, states, atoms, all_letters

    def translated(self, key: Hashable, translation: Translation) -> None:
        """Values that were found with an earlier automaton are forgotten."""
        self.translations[key], self._known, self.analysed = translation, None, None

    def once(self, compute: Callable[[], Anything]) -> Anything:
        """The result of a method's work on all states of the model, which does not depend on the wanted ones."""
        found: Anything = self._once or compute()
        self._once = found if self._keeps_values else None
        return found

    def keep(self, known: Known) -> None:
        if self._keeps_values and len(known.unknown) <= _MOST_COPIES * self._states + _FEW_STATES:
            self._known = known

    def solved(self, unknown: Mask) -> Known | None:
        """What is known, if it is of the very equations that have this array."""
        return self._known if self._known and self._known.unknown is unknown else None

    def recalled(self, pairs: Pairs | None, unknown: Mask) -> tuple[Known, States, States] | None:
        """What is known, its finished states, and each one's number among the `unknown` states of another product.

        Several may have one number, since an observer has made copies of the model's states.
        """
        if not (known := self._known) or (known.pairs is None) != (pairs is None):
            return None
        old = new = states_in(known.unknown if known.is_final else known.unknown & np.isfinite(known.errors))
        if pairs and known.pairs:
            wanted = states_in(unknown)
            places = places_of(self._keys(known.pairs, old), self._keys(pairs, wanted))
            old, new = old[places != NONE], wanted[places[places != NONE]]
        return known, old, new

    def _keys(self, pairs: Pairs, states: States) -> NDArray[np.uint64]:
        return pairs.automaton_states[states].astype(np.uint64) * np.uint64(self._states) + pairs.model_states[states]


def _renumbered(known: Known, numbers: States | None) -> Known | None:
    """The same for other numbers of the model's states, if that can be said."""
    if numbers is None or known.pairs is None:
        return None
    return replace(known, pairs=replace(known.pairs, model_states=numbers[known.pairs.model_states]))
