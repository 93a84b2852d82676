"""Loads the model and the properties of a command."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np

from sgps_storm.base.errors import InputError, UnansweredModel, UnsupportedError
from sgps_storm.base.options import Options
from sgps_storm.base.progress import phase
from sgps_storm.base.records import value_record
from sgps_storm.check.loading.bounds import with_plain_bounds
from sgps_storm.check.loading.constants import Value, parse_constants, refuse_unknown
from sgps_storm.check.loading.programs import ProgramFile
from sgps_storm.check.loading.queries import Entry, Queries, changed
from sgps_storm.check.loading.request import Request
from sgps_storm.check.program_subject import ProgramSubject
from sgps_storm.check.subject import Subject
from sgps_storm.explore.sharing import Explorations
from sgps_storm.explore.space import Search
from sgps_storm.formats.dispatch import read_model
from sgps_storm.formats.files import Kind, kind_of, read_text
from sgps_storm.language import Query, Unreadable
from sgps_storm.language.syntax import Node
from sgps_storm.language.tree import TRUE
from sgps_storm.model.model import Model

Warn = Callable[[str], None]


@value_record
class Loaded:
    subject: Subject
    queries: list[Entry]
    """Among several properties, one that cannot be checked is `Unreadable`. On its own, it makes `load` raise."""
    conditions: list[Node]
    seconds: dict[str, float]
    types: Mapping[str, str]
    """Of the constants that the model or a property file declares."""
    labels: Mapping[str, Node]
    """Those that property files and `--label` define, if the request asks for variables."""

    def only_query(self, command: str) -> Query:
        query, *others = self.queries
        if others:
            flag = "--name" + ", or for --ltl and --hoa with --optimum" * (self.subject.kind == "mdp")
            raise InputError(f"{command} takes one property, but has {len(self.queries)}. Pick one with {flag}.")
        if isinstance(query, Unreadable):
            raise query.error
        return query


def load(request: Request, options: Options, warn: Warn) -> Loaded:
    values = parse_constants(request.constants)
    return Loader(request, options, warn).load(values)


class Loader:
    """Reads a model's file once, for many values of the constants. Those with one graph share its exploration."""

    def __init__(self, request: Request, options: Options, warn: Warn) -> None:
        self.request, self.options, self._warn = request, options, warn
        self._seconds: dict[str, float] = {}
        self._explorations = Explorations()
        self._source: ProgramFile | Subject
        if (kind := kind_of(request.model)) in ("prism", "jani"):
            with phase("parse", self._seconds):
                self._source = ProgramFile(
                    read_text(request.model), request.model, kind == "jani", request.dialect, warn
                )
        else:
            with phase("build", self._seconds):
                self._source = stored_subject(request, kind, warn)

    def load(self, values: Mapping[str, Value]) -> Loaded:
        """The constants of the request are not read. The first result bears the time of reading the file."""
        source, seconds, self._seconds = self._source, self._seconds, {}
        if isinstance(source, ProgramFile):
            return load_program(source, self.request, values, self.options, self._warn, seconds, self._explorations)
        with phase("parse", seconds):
            return _with_queries(source, self.request, values, self.options, seconds)


def stored_subject(request: Request, kind: Kind, warn: Warn) -> Subject:
    def read(exact: bool) -> Model:
        return read_model(request.model, exact, request.label_file, request.ctmc or None)

    try:
        stored = read(request.exact)
    except UnsupportedError as error:
        if kind == "explicit" or isinstance(error, UnansweredModel):
            raise
        from sgps_storm.check.storm_subject import StormSubject
        from sgps_storm.storm import explicit

        reader = explicit.read_drn if kind == "drn" else explicit.read_umb
        return StormSubject(reader(request.model, request.exact), request.model)
    for warning in stored.warnings:
        warn(warning)
    return Subject(stored, lambda: read(True))


def _with_queries(
    subject: Subject, request: Request, values: Mapping[str, Value], options: Options, seconds: dict[str, float]
) -> Loaded:
    queries = Queries(request, options.limits, subject.labels, BooleanVariables(subject))
    queries.check_definitions(subject, values)
    free = queries.free_constants(values, subject.variables)
    refuse_unknown(values, [*queries.constants(), *free], request.model)

    def bound(formula: Node) -> Node:
        return subject.bound(with_plain_bounds(formula, continuous=subject.continuous), options.limits)

    selected = changed(queries.selected(values, free, [], kind=None if subject.obstacle else subject.kind), bound)
    return Loaded(
        subject,
        selected,
        [bound(queries.condition(text, "--keep")) for text in request.conditions],
        seconds,
        queries.constants(),
        queries.labels(values, free, bound),
    )


def load_program(
    file: ProgramFile,
    request: Request,
    values: Mapping[str, Value],
    options: Options,
    warn: Warn,
    seconds: dict[str, float],
    explorations: Explorations,
) -> Loaded:
    with phase("parse", seconds):
        try:
            compiled, embedded = file.compiled(values, request.exact, options.limits)
        except InputError:
            # A misspelt name is the likelier cause of a constant without a value.
            if not (request.properties or request.labels):
                refuse_unknown(values, file.header.constants, request.model)
            raise
        program, subject = compiled.program, ProgramSubject(Search(compiled, options, actions=request.variables), warn)
        queries = Queries(request, options.limits, subject.label_names, compiled.booleans())
        queries.check_definitions(subject, values)
        free = queries.free_constants(values, compiled.names())
        refuse_unknown(values, [*program.constants, *queries.constants(), *free], request.model)
        is_ours = subject.kind in ("dtmc", "ctmc", "mdp")
        selected = queries.selected(values, free, embedded, kind=subject.kind if is_ours else None)
        selected = changed(selected, lambda formula: subject.bound(formula, options.limits))
        conditions = [subject.bound(queries.condition(text, "--keep"), options.limits) for text in request.conditions]
        labels = queries.labels(values, free, lambda formula: subject.bound(formula, options.limits))
    types = {name: str(each.type) for name, each in program.constants.items()} | queries.constants()
    formulas = [*(entry.formula for entry in selected if isinstance(entry, Query)), *conditions]
    formulas += [TRUE] * (request.scope == "whole")
    with phase("build", seconds):
        # A policy needs the names of actions, and states past the verdict.
        needs_own = request.variables and subject.kind == "mdp"
        if not needs_own and (reason := reason_for_storm(subject, options, request.numbered)):
            from sgps_storm.check.loading.by_storm import built_by_storm
            from sgps_storm.storm.printing import StormCannotBuild

            try:
                built, labelled = built_by_storm(subject, formulas, options, reason, variables=request.variables)
                return Loaded(
                    built, changed(selected, labelled), list(map(labelled, conditions)), seconds, types, labels
                )
            except InputError as error:
                # A fault of the model is left to each property that depends on it.
                if not is_ours:
                    raise
                if isinstance(error, StormCannotBuild):
                    warn(f"{error} So Storm does not build this model, but sgps-storm does.")
        if explorations.recurs(compiled):
            subject.search, subject.explore = replace(subject.search, records=True), explorations.space
        subject.stays_whole = request.scope == "whole"
        if len(formulas) > 1 and request.scope == "shared":
            subject.share()
    return Loaded(subject, selected, conditions, seconds, types, labels)


def reason_for_storm(subject: ProgramSubject, options: Options, numbered: bool = False) -> str | None:
    """Why Storm must build the program, if it must."""
    if subject.kind not in ("dtmc", "ctmc", "mdp"):
        return f"the model is of type {subject.kind.upper()}"
    if options.builder == "storm":
        return "it was asked for"
    if options.strategy != "auto":
        return f"the strategy {options.strategy} is the paper's pipeline, which loads through stormpy"
    if numbered and len(subject.initial) > 1:
        return "only Storm knows the order in which it numbers several initial states"
    return None


class BooleanVariables(Collection[str]):
    """Looks at a file's variables only if a property's reading depends on one."""

    def __init__(self, model: Subject) -> None:
        self._model = model

    def __contains__(self, name: object) -> bool:
        variables = self._model.variables
        return isinstance(name, str) and name in variables and variables[name].dtype == np.bool_

    def __iter__(self) -> Iterator[str]:
        return (name for name in self._model.variables if name in self)

    def __len__(self) -> int:
        return sum(1 for _ in self)
