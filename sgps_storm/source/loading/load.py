"""Loads the model and the properties of a command."""

import sys
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from sgps_storm.base.errors import BeyondDoubles, InputError
from sgps_storm.base.options import Options
from sgps_storm.base.progress import phase
from sgps_storm.base.records import value_record
from sgps_storm.explore.sharing import Graphs
from sgps_storm.explore.space import KEPT_STATES, initial_states
from sgps_storm.formats.dispatch import read_model
from sgps_storm.formats.files import Kind, kind_of
from sgps_storm.language import Property, Unreadable
from sgps_storm.language.syntax import Node
from sgps_storm.model.balance import with_balances
from sgps_storm.model.model import Model
from sgps_storm.plan.planner import why_storm_builds
from sgps_storm.source.cache import Cache, Warn
from sgps_storm.source.curves import Curves
from sgps_storm.source.explored import Explored
from sgps_storm.source.loading.bounds import with_plain_bounds
from sgps_storm.source.loading.constants import Value, parse_constants, refuse_unknown
from sgps_storm.source.loading.programs import ProgramFile
from sgps_storm.source.loading.queries import Entry, Queries, Written, changed
from sgps_storm.source.loading.request import Request, file_text
from sgps_storm.source.program import ProgramSource
from sgps_storm.source.source import BuiltSource, Source


@value_record
class Loaded:
    cache: Cache
    queries: list[Entry]
    """Among several properties, one that cannot be checked is `Unreadable`. On its own, it makes `load` raise."""
    written: Callable[[Property], Written]
    """For one of the `queries`."""
    conditions: list[Node]
    seconds: dict[str, float]
    types: Mapping[str, str]
    """Of the constants that the model or a property file declares."""
    labels: Mapping[str, Node]
    """Those that property files and `--label` define, if the request asks for variables."""

    def only_query(self, command: str) -> Property:
        query, *others = self.queries
        if others:
            flag = "--name" + ", or for --ltl and --hoa with --optimum" * self.cache.source.traits.has_choices
            raise InputError(f"{command} takes one property, but has {len(self.queries)}. Pick one with {flag}.")
        if isinstance(query, Unreadable):
            raise query.error
        return query


def load(request: Request, options: Options, warn: Warn) -> Loaded:
    values = parse_constants(request.constants)
    return Loader(request, options, warn).load(values)


class Loader:
    """Reads a model's file once, for many values of the constants. Those with one graph share its exploration."""

    def __init__(
        self,
        request: Request,
        options: Options,
        warn: Warn,
        kept_states: int = KEPT_STATES,
        built: BuiltSource | None = None,
    ) -> None:
        """With `built`, that is the model, and the request has only the properties."""
        self.request, self.options, self._kept_states = request, options, kept_states
        self._seconds: dict[str, float] = {}
        self._graphs: Graphs | None = None
        self._curves = Curves()
        self._file: ProgramFile | BuiltSource
        with phase("parse", self._seconds):
            text = None if built else request.text or file_text(request.model)
            program = text and ProgramFile(text, request.dialect, warn)
        if program:
            self._file = program
        else:
            with phase("build", self._seconds):
                self._file = built or _stored(request, kind_of(request.model), warn)

    def source(self, values: Mapping[str, Value], *, has_properties: bool = False) -> Source:
        """Some of the values may be for constants of the properties, if there are any."""
        file, request = self._file, self.request
        if not has_properties:
            refuse_unknown(values, file.header.constants if isinstance(file, ProgramFile) else (), request.model)
        if not isinstance(file, ProgramFile):
            return file
        compiled, embedded = file.compiled(values, request.exact, self.options.limits)
        source = ProgramSource(compiled, embedded, request=request)
        shows_numbers = request.numbered and len(initial_states(compiled, self.options)) > 1
        reason = why_storm_builds(
            source.traits, self.options, shows_choices=request.variables, shows_numbers=shows_numbers
        )
        return replace(source, storm_builds=reason) if reason else source

    def graphs_for(self, source: Source) -> Graphs | None:
        """What it can share with the sources before it. None if the last had another shape."""
        if not isinstance(source, ProgramSource) or source.storm_builds:
            return None
        if (graphs := self._graphs) and graphs.fit(source.compiled):
            return graphs
        self._graphs = Graphs(source.compiled, self._kept_states)
        return None

    def load(self, values: Mapping[str, Value]) -> Loaded:
        """The constants of the request are not read. The first result bears the time of reading the file."""
        request, limits, seconds, self._seconds = self.request, self.options.limits, self._seconds, {}
        with phase("parse", seconds):
            texts = request.properties, request.labels, request.conditions, request.ltl, request.hoa
            source = self.source(values, has_properties=any(texts))
            traits, compiled = source.traits, source.compiled if isinstance(source, ProgramSource) else None
            constants = {name: str(each.type) for name, each in compiled.program.constants.items()} if compiled else {}
            queries = Queries(request, limits, source.label_names, booleans_of(source))
            queries.check_definitions(source, values)
            free = queries.free_constants(values, source.names() if values else ())
            refuse_unknown(values, [*constants, *queries.constants(), *free], request.model)

            def resolved(formula: Node) -> Node:
                plain = formula if compiled else with_plain_bounds(formula, continuous=traits.is_continuous)
                return source.resolve(plain, limits)

            entries = queries.selected(values, free, source.embedded, kind=None if traits.storm_only else traits.kind)
            selected = changed(entries, resolved)
            conditions = [resolved(queries.condition(text, "--keep")) for text in request.conditions]
            labels = queries.labels(values, free, resolved)
        expected = [*(entry.formula for entry in selected if isinstance(entry, Property)), *conditions]
        cache = Cache(source, self.graphs_for(source), expected, self._curves)

        def written(query: Property) -> Written:
            entry = entries[[each is query for each in selected].index(True)]
            assert isinstance(entry, Property)
            return queries.as_written(entry.formula)

        return Loaded(cache, selected, written, conditions, seconds, constants | queries.constants(), labels)


def booleans_of(source: Source) -> Collection[str]:
    """The names that are truth values."""
    if (known := source.booleans()) is not None:
        return known
    assert isinstance(source, BuiltSource)
    return _BooleanVariables(source.explored)


def _stored(request: Request, kind: Kind, warn: Warn) -> BuiltSource:
    def read(exact: bool) -> Model:
        return read_model(request.model, exact, request.label_file, request.ctmc or None)

    beyond = None
    try:
        stored = read(request.exact)
    except BeyondDoubles as error:
        stored, beyond = read(True), error
    for warning in stored.warnings:
        warn(warning)
    if kind != "umb" and not stored.exact and _least_weight(stored) < sys.float_info.min:
        # Such a double has lost digits that the text has.
        beyond = BeyondDoubles(f"{request.model}: a probability or rate is too small for floating point. Use --exact.")
    if beyond is None:
        return BuiltSource(Explored(with_balances(stored, partial(read, True))), partial(read, True))
    from sgps_storm.source.long_floats import of_file

    return BuiltSource(of_file(stored, partial(read, True), beyond), partial(read, True))


def _least_weight(model: Model) -> float:
    """The least probability, or in continuous time the least of those and the rates."""
    least = float(model.weights.min())
    if model.exit_rates is not None and model.choices is None and least * model.exit_rates.min() < sys.float_info.min:
        return min(least, float(model.rates().min()))
    return least


class _BooleanVariables(Collection[str]):
    """Looks at a file's variables only if a property's reading depends on one."""

    def __init__(self, model: Explored) -> None:
        self._model = model

    def __contains__(self, name: object) -> bool:
        variables = self._model.variables
        return isinstance(name, str) and name in variables and variables[name].dtype == np.bool_

    def __iter__(self) -> Iterator[str]:
        return (name for name in self._model.variables if name in self)

    def __len__(self) -> int:
        return sum(1 for _ in self)
