"""What the planner is told about a model, and about the work that is wanted."""

from dataclasses import KW_ONLY
from enum import Enum

from sgps_storm.base.records import value_record


class Goal(Enum):
    """What is wanted of a query. The value names the function that a method has for it."""

    VALUE = "value"
    REDUCE = "reduce"
    POLICY = "policy"
    DERIVE = "derive"
    EXPLAIN = "explain"


@value_record
class Traits:
    """What is known of a model before any state is explored."""

    kind: str
    """"dtmc", "ctmc", "mdp" or "ma", or Storm's name for another type."""
    _: KW_ONLY
    is_exact: bool = False
    storm_only: str | None = None
    """Why only Storm can check it, if that is so."""
    is_explicit: bool = True
    """Whether its states are listed."""
    is_numeric: bool = True
    """Whether they are, and have plain numbers as values."""
    is_callers: bool = False
    """Whether it is a stormpy model of our caller's, who can change it and expects what stormpy does."""
    is_program: bool = False
    has_ranges: bool = True
    """Whether each variable of the program has one, so that it surely has finitely many states."""
    storm_builds: str | None = None
    """Why Storm builds the program, if it does."""

    @property
    def has_choices(self) -> bool:
        return self.kind not in ("dtmc", "ctmc")

    @property
    def is_continuous(self) -> bool:
        return self.kind in ("ctmc", "ma")


@value_record
class Facts:
    traits: Traits
    _: KW_ONLY
    initial_states: int | None = None
    """How many there are, if just their values are wanted."""
    is_explored: bool = False
    """Whether this property has needed the whole model already."""
    shows_states: bool = False
    """Whether the caller reads the variables, the actions or the terms of the explored states."""
    recurs: bool = False
    """Whether the program has the graph that it had for the last constants, so that the graph is worth keeping."""
    observer_states: float | None = None
    """The undecided states of the query's automaton, once that has been made. Infinite if it could not be."""


@value_record
class Call:
    """How `model_checking` has been called."""

    is_text: bool
    """Whether the property is text, and not an object of stormpy's."""
    storm_argument: str | None = None
    """Why an argument is one that only Storm can act on, if one is."""
    flaw: str | None = None
    """What is wrong with the model's matrix, once that has been looked at."""
    misleads_storm: bool = False
    """Whether Storm would get the query wrong as it stands, once that has been looked at."""
