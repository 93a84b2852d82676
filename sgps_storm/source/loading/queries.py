"""The properties that a command names, with the definitions of their files and of `--label` written out."""

import os
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Literal, NamedTuple

from sgps_storm.base.errors import InputError, SgpsError, nearest_names
from sgps_storm.base.limits import Limits
from sgps_storm.explore.compiled import missing
from sgps_storm.formats.files import read_text
from sgps_storm.language import (
    Property,
    PropertyFile,
    Unreadable,
    parse_expression,
    parse_property_file,
    substitute,
    walk,
)
from sgps_storm.language.bounds import ends_of
from sgps_storm.language.programs.tree import Definition
from sgps_storm.language.sorts import TRUTH, sort_of
from sgps_storm.language.syntax import Constant, Direction, Label, Name, Node, Probability
from sgps_storm.source.loading.automata import omega, with_automata
from sgps_storm.source.loading.constants import Value, typed
from sgps_storm.source.loading.definitions import check_definitions
from sgps_storm.source.loading.request import Request
from sgps_storm.source.source import Source

Entry = Property | Unreadable

_FILE_NAME = re.compile(
    r"""[^][()"=<>&|]*(\.(pctl|props?|csl|prctl|ltl|txt|gz|xz)|/[A-Za-z_][^][()"=<>&|]*\.\w+)""", re.I
)


def changed(entries: Sequence[Entry], change: Callable[[Node], Node]) -> list[Entry]:
    """The entries with `change` made to each formula. One that fails becomes `Unreadable`, or raises if it is alone."""
    results = [
        _attempt(entry.name, entry.text, partial(change, entry.formula)) if isinstance(entry, Property) else entry
        for entry in entries
    ]
    if len(results) == 1 and isinstance(results[0], Unreadable):
        raise results[0].error
    return results


def _attempt(name: str | None, text: str, formula: Callable[[], Node]) -> Entry:
    try:
        return Property(name, text, formula())
    except SgpsError as error:
        return Unreadable(name, text, error)


def _names(formula: Node) -> set[str]:
    return {part.name for part in walk(formula) if isinstance(part, Name)}


class Written(NamedTuple):
    """A formula with the names of the model's constants still in it, and of those that its bound uses."""

    formula: Node
    constants: Mapping[str, Definition]
    """The latter, unless they are the model's."""


class Queries:
    """`model_labels` and `booleans` are the model's labels and its Boolean names, which decide some readings."""

    def __init__(
        self, request: Request, limits: Limits, model_labels: Collection[str], booleans: Collection[str]
    ) -> None:
        self._request, self._limits, self._booleans = request, limits, booleans
        self._origins: dict[int, tuple[Node, Node, PropertyFile, dict[str, Node]]] = {}
        """By the identity of a formula: itself, and what it has been written out from."""
        self._own_labels = dict(map(self._label, request.labels))
        for name in self._own_labels.keys() & model_labels:
            raise InputError(f'--label defines "{name}", but the model has that label already.')
        self._labels = {*model_labels, *self._own_labels}
        self._files = [self._file(source) for source in request.properties]
        for file in self._files:
            for name in file.labels.keys() & self._own_labels.keys():
                raise InputError(f'--label defines "{name}", but so does {file.origin}.')

    def check_definitions(self, source: Source, values: Mapping[str, Value]) -> None:
        for file in self._files:
            check_definitions(file, source, values)

    def constants(self) -> dict[str, str]:
        """The type of each constant of the property files."""
        return {name: constant.type for file in self._files for name, constant in file.constants.items()}

    def free_constants(self, values: Mapping[str, Value], model_names: Collection[str]) -> list[str]:
        """The names in `values` that a property uses although nothing declares them."""
        formulas = [entry.formula for file in self._files for entry in file.entries if isinstance(entry, Property)]
        used = {name for formula in (*formulas, *self._own_labels.values()) for name in _names(formula)}
        declared = {name for file in self._files for name in (*file.constants, *file.formulas)}
        return [name for name in values if name in used - declared and name not in model_names]

    def selected(
        self, values: Mapping[str, Value], free: Collection[str], embedded: Sequence[Entry], *, kind: str | None
    ) -> list[Entry]:
        """What the request asks for. If it gives no property, that is those `embedded` in the model.

        `kind` is that of the model, if it is one that we check ourselves.
        """
        request, files = self._request, self._files
        if embedded and not (files or request.ltl or request.hoa):
            files = [PropertyFile(request.model, self._limits, list(embedded))]
        found = [
            _attempt(entry.name, entry.text, partial(self._written_out, entry, file, values, free, bool(kind)))
            for file, entry in self._pick(files)
        ]
        directions = request.directions if kind in ("mdp", "ma") else [None]
        found += [self._omega("ltl", text, direction) for text in request.ltl for direction in directions]
        found += [self._omega("hoa", path, direction) for path in request.hoa for direction in directions]
        if not found and not request.is_property_optional:
            raise InputError("There is no property to check. Give one with --prop, --ltl or --hoa.")
        return found

    def labels(
        self, values: Mapping[str, Value], free: Collection[str], bind: Callable[[Node], Node]
    ) -> dict[str, Node]:
        """Those of the files and of `--label`, written out. They only serve as names, so a faulty one is left out."""
        owners = {name: file for file in self._files for name in file.labels}
        owners |= dict.fromkeys(self._own_labels, PropertyFile("--label", self._limits))
        found = {}
        for name, file in owners.items() if self._request.variables else ():
            with suppress(SgpsError):
                found[name] = bind(self._written_out(Property(None, name, Label(name)), file, values, free, True))
        return found

    def condition(self, text: str, origin: str) -> Node:
        return substitute(self._expression(text, origin), {}, self._own_labels, self._limits)

    def _pick(self, files: list[PropertyFile]) -> list[tuple[PropertyFile, Entry]]:
        if not self._request.names:
            return [(file, entry) for file in files for entry in file.entries]
        everything = PropertyFile(" and ".join(file.origin for file in files) or "--prop", self._limits)
        owners = {id(entry): file for file in files for entry in file.entries}
        everything.entries = [entry for file in files for entry in file.entries]
        known = {entry.name for entry in everything.entries}
        names = [part for text in self._request.names for part in ([text] if text in known else text.split(","))]
        entries = [everything.find(name.strip()) for name in names]
        return [(owners[id(entry)], entry) for entry in entries]

    def as_written(self, formula: Node) -> "Written":
        """For the formula of an entry that `selected` has given."""
        if id(formula) not in self._origins:
            return Written(formula, {})
        _, unsubstituted, file, names = self._origins[id(formula)]
        types = {name: file.constants[name].type if name in file.constants else "double" for name in names}
        labels, kept = file.labels | self._own_labels, set[str]()
        pending = [end for end in ends_of(substitute(unsubstituted, {}, labels, self._limits)) if end]
        for node in pending:
            pending += [names[name] for name in _names(node) & names.keys() - kept]
            kept |= _names(node) & names.keys()
        kept -= {name for name in kept if name in file.formulas or sort_of(names[name]) == TRUTH}
        others = {name: value for name, value in names.items() if name not in kept}
        constants = {
            name: Definition(types[name], substitute(value, others, {}, self._limits), file.origin)
            for name, value in names.items()
            if name in kept
        }
        return Written(substitute(unsubstituted, others, labels, self._limits), constants)

    def _written_out(
        self, entry: Entry, file: PropertyFile, values: Mapping[str, Value], free: Collection[str], is_ours: bool
    ) -> Node:
        formula = file.resolve(entry, self._labels).formula
        if is_ours:
            folders = {"$PROPERTY_DIR": file.origin, "$MODEL_DIR": self._request.model}
            folders = {variable: os.path.dirname(os.path.abspath(path)) for variable, path in folders.items()}
            formula = with_automata(formula, folders, self._limits)
        names = file.formulas | {name: Constant(values[name]) for name in free}
        for name, constant in file.constants.items():
            if name in values:
                names[name] = Constant(typed(name, constant.type, values))
            elif constant.value is not None:
                names[name] = constant.value
        unsubstituted, formula = formula, substitute(formula, names, file.labels | self._own_labels, self._limits)
        self._origins[id(formula)] = formula, unsubstituted, file, names
        if unset := _names(formula) & file.constants.keys():
            raise missing(sorted(unset), entry.text)
        return formula

    def _file(self, source: str) -> PropertyFile:
        is_file = os.path.exists(source) or _FILE_NAME.fullmatch(source)
        return parse_property_file(
            read_text(source) if is_file else source,
            dialect=self._request.dialect,
            limits=self._limits,
            origin=source if is_file else "the property",
            booleans=self._booleans,
        )

    def _label(self, definition: str) -> tuple[str, Node]:
        name, equals, text = definition.partition("=")
        name = name.strip().strip('"')
        if not equals or not name:
            raise InputError(f"--label takes NAME=EXPRESSION, such as 'error=s=5', but has \"{definition}\".")
        return name, self._expression(text, f'the label "{name}"')

    def _expression(self, text: str, origin: str) -> Node:
        return parse_expression(
            text,
            dialect=self._request.dialect,
            limits=self._limits,
            origin=origin,
            booleans=self._booleans,
            condition=True,
        )

    def _omega(self, language: Literal["ltl", "hoa"], source: str, direction: Direction) -> Entry:
        def query() -> Node:
            return Probability(omega(language, source, self._proposition, self._limits), direction=direction)

        return _attempt(None, f"P{direction}=? [ {source} ]" if direction else source, query)

    def _proposition(self, name: str) -> Node:
        """A label, or else a Boolean variable, or else an expression that Spot's quotes hold."""
        if name in self._labels:
            return substitute(Label(name), {}, self._own_labels, self._limits)
        if name in self._booleans:
            return Name(name)
        if name.isidentifier():
            raise InputError(f'The model has no label "{name}". {nearest_names(name, self._labels)}')
        return self.condition(name, f'the proposition "{name}"')
