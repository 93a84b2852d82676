"""From what a Python caller gives as a property to its tree."""

import os
from functools import partial
from typing import Any, Literal

from sgps_storm.base.errors import InputError
from sgps_storm.base.progress import phase
from sgps_storm.base.records import value_record
from sgps_storm.check.evaluate import Evaluator
from sgps_storm.language import Dialect, Property, Unreadable, parse_property, parse_storm_formula
from sgps_storm.language.syntax import Direction, Node
from sgps_storm.source.loading.automata import with_automata
from sgps_storm.source.loading.definitions import check_definitions
from sgps_storm.source.loading.load import booleans_of
from sgps_storm.source.loading.queries import Queries
from sgps_storm.source.loading.request import Request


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
    """In the terms of the model."""
    with phase("parse", evaluator.context.stats.seconds):
        return evaluator.source.resolve(as_written(prop, evaluator, dialect), evaluator.context.options.limits)


def as_written(prop: Any, evaluator: Evaluator, dialect: Dialect | None) -> Node:
    source, limits = evaluator.source, evaluator.context.options.limits
    if isinstance(prop, SpotProperty):
        sources: dict[str, Any] = {prop.language: [prop.source]}
        request = Request(model="", directions=[prop.optimum], dialect=dialect, **sources)
        queries = Queries(request, limits, source.label_names, booleans_of(source))
        entry: Property | Unreadable | None = queries.selected({}, [], [], kind=source.traits.kind)[0]
    elif not isinstance(prop, str):
        from sgps_storm.storm import checker

        return parse_storm_formula(str(checker.raw_formula(prop)), limits=limits)
    elif (entry := {each.name: each for each in source.embedded}.get(prop)) is None:
        check = partial(check_definitions, source=source, values={})
        formula = parse_property(prop, dialect=dialect, limits=limits, booleans=source.booleans(), check=check).formula
        return formula if source.traits.storm_only else with_automata(formula, {"$PROPERTY_DIR": "."}, limits)
    if isinstance(entry, Unreadable):
        raise entry.error
    assert entry is not None
    return entry.formula
