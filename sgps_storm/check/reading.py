"""From what a Python caller gives as a property to its tree."""

import os
from functools import partial
from typing import Any, Literal

from sgps_storm.base.errors import InputError
from sgps_storm.base.progress import phase
from sgps_storm.base.records import value_record
from sgps_storm.check.evaluate import Evaluator
from sgps_storm.check.loading.automata import with_automata
from sgps_storm.check.loading.definitions import check_definitions
from sgps_storm.check.loading.load import BooleanVariables
from sgps_storm.check.loading.queries import Queries
from sgps_storm.check.loading.request import Request
from sgps_storm.language import Dialect, Query, Unreadable, parse_property, parse_storm_formula
from sgps_storm.language.syntax import Direction, Node


@value_record
class SpotProperty:
    """What `ltl` and `hoa` return."""

    language: Literal["ltl", "hoa"]
    source: str
    optimum: Direction

    def __post_init__(self) -> None:
        if self.optimum not in (None, "min", "max"):
            raise InputError(f'The optimum must be "min" or "max", but it is {self.optimum!r}.')


def ltl(formula: str, optimum: Direction = None) -> SpotProperty:
    """The probability of a formula in Spot's syntax, as a property. An MDP needs the `optimum` "min" or "max"."""
    return SpotProperty("ltl", str(formula), optimum)


def hoa(path: str | os.PathLike[str], optimum: Direction = None) -> SpotProperty:
    """The probability that the automaton in a file accepts, as a property. An MDP needs the `optimum`."""
    return SpotProperty("hoa", os.fspath(path), optimum)


def read_property(prop: Any, evaluator: Evaluator, dialect: Dialect | None) -> Node:
    subject, limits = evaluator.subject, evaluator.job.options.limits
    with phase("parse", evaluator.job.stats.seconds):
        if isinstance(prop, SpotProperty):
            sources: dict[str, Any] = {prop.language: [prop.source]}
            request = Request(model="", directions=[prop.optimum], dialect=dialect, **sources)
            booleans = subject.booleans()
            queries = Queries(
                request, limits, subject.label_names, BooleanVariables(subject) if booleans is None else booleans
            )
            entry: Query | Unreadable | None = queries.selected({}, [], [], kind=subject.kind)[0]
        elif not isinstance(prop, str):
            from sgps_storm.storm import checker

            return subject.bound(parse_storm_formula(str(checker.raw_formula(prop)), limits=limits), limits)
        elif (entry := subject.embedded.get(prop)) is None:
            check = partial(check_definitions, subject=subject, values={})
            formula = parse_property(
                prop, dialect=dialect, limits=limits, booleans=subject.booleans(), check=check
            ).formula
            return subject.bound(
                formula if subject.obstacle else with_automata(formula, {"$PROPERTY_DIR": "."}, limits), limits
            )
        if isinstance(entry, Unreadable):
            raise entry.error
        assert entry is not None
        return subject.bound(entry.formula, limits)
