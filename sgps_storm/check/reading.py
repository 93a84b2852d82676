"""From what a Python caller gives as a property to its tree."""

import os
from typing import Any, Literal

from sgps_storm.base.errors import InputError
from sgps_storm.base.kept import Kept
from sgps_storm.base.lazy import late_module
from sgps_storm.base.limits import Limits
from sgps_storm.base.progress import phase
from sgps_storm.base.records import value_record
from sgps_storm.check.evaluate import Evaluator
from sgps_storm.language import (
    Dialect,
    Property,
    PropertyFile,
    Unreadable,
    parse_property,
    parse_storm_formula,
    to_text,
    walk,
)
from sgps_storm.language.syntax import AutomatonFile, Constant, Direction, Node
from sgps_storm.source.loading.automata import with_automata
from sgps_storm.source.loading.definitions import check_definitions
from sgps_storm.source.loading.load import booleans_of
from sgps_storm.source.loading.queries import Queries
from sgps_storm.source.loading.request import Request
from sgps_storm.source.source import Source

_LONGEST_KEPT = 10_000
"""Characters of a property."""

_trees, _resolved = Kept[Node](), Kept[Node]()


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
    """A property as a tree, with its names resolved against the model."""
    with phase("parse", evaluator.context.stats.seconds):
        written = as_written(prop, evaluator, dialect)
        return _as_before(written, evaluator.source.resolve(written, evaluator.context.options.limits))


def _as_before(written: Node, resolved: Node) -> Node:
    """The tree of the last check if it is the same, since plans and automata are kept by a tree's identity."""
    last = _resolved.get(id(written))
    if last and (last is resolved or (last == resolved and _types_in(last) == _types_in(resolved))):
        return last
    return _resolved.keep(id(written), resolved)


def _types_in(formula: Node) -> list[type]:
    """Those of its constants, as `true` equals 1."""
    return [type(part.value) for part in walk(formula) if isinstance(part, Constant)]


def as_written(prop: Any, evaluator: Evaluator, dialect: Dialect | None) -> Node:
    source, limits = evaluator.source, evaluator.context.options.limits
    if isinstance(prop, SpotProperty):
        sources: dict[str, Any] = {prop.language: [prop.source]}
        request = Request(model="", directions=[prop.optimum], dialect=dialect, **sources)
        queries = Queries(request, limits, source.label_names, booleans_of(source))
        entry: Property | Unreadable | None = queries.selected({}, [], [], kind=source.traits.kind)[0]
    elif not isinstance(prop, str):
        return _of_stormpy(prop, limits)
    elif (entry := {each.name: each for each in source.embedded}.get(prop)) is None:
        return _parsed(prop, source, dialect, limits)
    if isinstance(entry, Unreadable):
        raise entry.error
    assert entry is not None
    return entry.formula


def _of_stormpy(prop: Any, limits: Limits) -> Node:
    return parse_storm_formula(str(late_module("sgps_storm.storm.checker").raw_formula(prop)), limits=limits)


def as_text(prop: Any, limits: Limits) -> str:
    """A text as it is, and a stormpy property as text that has Storm's meaning in both dialects."""
    return prop if isinstance(prop, str) else to_text(_of_stormpy(prop, limits))


def _parsed(text: str, source: Source, dialect: Dialect | None, limits: Limits) -> Node:
    """The tree is kept for the next call, unless it depends on a file or has definitions that the model must allow."""
    booleans, has_definitions = source.booleans(), False
    key = text, str(dialect), limits, None if booleans is None else frozenset(booleans)
    if kept := _trees.get(key):
        return kept

    def check(file: PropertyFile) -> None:
        nonlocal has_definitions
        has_definitions = bool(file.labels or file.constants or file.formulas)
        check_definitions(file, source, {})

    formula = parse_property(text, dialect=dialect, limits=limits, booleans=booleans, check=check).formula
    if any(isinstance(part, AutomatonFile) for part in walk(formula)):
        return formula if source.traits.storm_only else with_automata(formula, {"$PROPERTY_DIR": "."}, limits)
    return formula if has_definitions or len(text) > _LONGEST_KEPT else _trees.keep(key, formula)
