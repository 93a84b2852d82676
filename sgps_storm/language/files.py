"""Property files, as PRISM and Storm have them."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

from sgps_storm.base.errors import InputError, SgpsError, nearest_names
from sgps_storm.base.limits import Limits
from sgps_storm.base.records import value_record
from sgps_storm.language.dialects import ParserSettings, explain_sort_error, read_formula
from sgps_storm.language.nesting import DEFAULT_LIMITS
from sgps_storm.language.reader import Dialect
from sgps_storm.language.sorts import NUMBER, TRUTH, Sort, SortError, check_sorts, sort_of
from sgps_storm.language.statements import CONSTANT_TYPES, DECLARATIONS, Word, statements
from sgps_storm.language.syntax import Label, Node
from sgps_storm.language.tokens import TextSpan, is_quoted, is_word, refuse_long_text
from sgps_storm.language.tree import substitute, walk


@value_record
class Property:
    name: str | None
    text: str
    """As it was written, on one line, without its name and its comments."""
    formula: Node


@value_record
class Unreadable:
    """A property that could not be read. Its error is reported only if it is asked for."""

    name: str | None
    text: str
    error: SgpsError


@value_record
class ConstantDefinition:
    type: str
    """"int", "double" or "bool"."""
    value: Node | None


@dataclass
class PropertyFile:
    """The properties and definitions of a file.

    The constants, labels and formulas are not substituted into the queries, since some need values first.
    """

    origin: str
    limits: Limits
    entries: list[Property | Unreadable] = field(default_factory=list)
    constants: dict[str, ConstantDefinition] = field(default_factory=dict)
    labels: dict[str, Node] = field(default_factory=dict)
    formulas: dict[str, Node] = field(default_factory=dict)

    @property
    def queries(self) -> list[Property]:
        return self.select()

    def select(self, names: Iterable[str] = (), model_labels: Collection[str] = ()) -> list[Property]:
        """The properties with these names or numbers (from 1), or else all, as `resolve` gives them."""
        return [self.resolve(entry, model_labels) for entry in [self.find(name) for name in names] or self.entries]

    def find(self, name: str) -> Property | Unreadable:
        found = [entry for entry in self.entries if entry.name == name]
        found = found or [entry for number, entry in enumerate(self.entries, 1) if str(number) == name]
        if len(found) > 1:
            raise InputError(f'{len(found)} properties in {self.origin} are named "{name}". Pick one by its number.')
        if not found:
            known = [entry.name or str(number) for number, entry in enumerate(self.entries, 1)]
            raise InputError(f'There is no property "{name}" in {self.origin}. {nearest_names(name, known)}')
        return found[0]

    def resolve(self, entry: Property | Unreadable, model_labels: Collection[str] = ()) -> Property:
        """`entry` with the properties that it names written out. A label wins over a property of the same name."""
        if isinstance(entry, Unreadable):
            raise entry.error
        named = self._references(entry.formula, model_labels)
        if not named:
            return entry
        # Storm has no references, so in its files a quoted name where no number fits is a label.
        truths = {name: formula for name, formula in named.items() if sort_of(formula) != NUMBER}
        for definitions in (named, truths):
            formula = substitute(entry.formula, {}, definitions, self.limits)
            try:
                check_sorts(formula)
                return replace(entry, formula=formula)
            except SortError as error:
                reason = explain_sort_error(error)
        raise InputError(f"In {self.origin}, in {entry.text}: {reason}")

    @cached_property
    def _names(self) -> set[str | None]:
        return {entry.name for entry in self.entries}

    def _references(self, formula: Node, model_labels: Collection[str]) -> dict[str, Node]:
        settled = {*model_labels, *self.labels, "init", "deadlock"}
        found: dict[str, Node] = {}
        pending = _labels(formula)
        while pending:
            name = pending.pop()
            if name in settled or name not in self._names:
                continue
            settled.add(name)
            entry = self.find(name)
            if isinstance(entry, Unreadable):
                raise entry.error
            # In `"goal": P=? [ F "goal" ]`, "goal" can only be a label.
            if name not in (used := _labels(entry.formula)):
                found[name] = entry.formula
                pending |= used
        return found


def _labels(formula: Node) -> set[str]:
    return {part.name for part in walk(formula) if isinstance(part, Label)}


def parse_property_file(
    text: str,
    *,
    dialect: Dialect | None = None,
    limits: Limits = DEFAULT_LIMITS,
    origin: str = "the properties",
    booleans: Collection[str] | None = None,
) -> PropertyFile:
    text, file = clean(text), PropertyFile(origin, limits)
    settings = ParserSettings(dialect, limits, booleans)
    whole = TextSpan(text, file.origin, 0, len(text))
    refuse_long_text(text, limits)
    for words in statements(text):
        if words[0].text in ("rate", "prob") and len(words) > 1 and is_word(words[1].text):
            words.insert(0, words[0]._replace(text="const"))
        if words[0].text in DECLARATIONS:
            _declare(file, words, whole, settings)
            if booleans is not None:
                own = [name for name, constant in file.constants.items() if constant.type == "bool"]
                settings = replace(settings, booleans={*booleans, *own})
        else:
            file.entries.append(_entry(words, whole, settings))
    return file


def clean(text: str) -> str:
    """The text without a byte-order mark, and with plain line feeds."""
    return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _after(head: int, words: list[Word], whole: TextSpan) -> TextSpan:
    return replace(whole, start=words[head].start if head < len(words) else words[-1].end, end=words[-1].end)


def _entry(words: list[Word], whole: TextSpan, settings: ParserSettings) -> Property | Unreadable:
    head = 2 if len(words) > 1 and is_quoted(words[0].text) and words[1].text == ":" else 0
    name = words[0].text[1:-1] if head else None
    text = "".join(
        " " * (at > head and words[at - 1].end < words[at].start) + words[at].text for at in range(head, len(words))
    )
    try:
        return Property(name, text, read_formula(_after(head, words, whole), settings))
    except SgpsError as error:
        return Unreadable(name, text, error)


def _declare(file: PropertyFile, words: list[Word], whole: TextSpan, settings: ParserSettings) -> None:
    keyword = words[0].text
    padded = [*words, *[Word("", words[-1].end, words[-1].end)] * 3]
    typed = keyword == "const" and padded[1].text in CONSTANT_TYPES and is_word(padded[2].text)
    name, sign = padded[1 + typed], padded[2 + typed]
    if not (is_quoted if keyword == "label" else is_word)(name.text):
        raise whole.error(name.start, f"expected a name{' in double quotes' * (keyword == 'label')} after '{keyword}'.")
    if sign.text != "=" and (sign.text or keyword != "const"):
        raise whole.error(sign.start, f"expected '=' after {name.text}.")
    key = name.text.strip('"')
    if key in file.labels if keyword == "label" else key in file.constants or key in file.formulas:
        raise whole.error(name.start, f"{name.text} is defined twice.")

    def value(wanted: Sort | None) -> Node:
        return read_formula(_after(3 + typed, words, whole), settings, wanted)

    if keyword == "label":
        file.labels[key] = value(TRUTH)
    elif keyword == "formula":
        file.formulas[key] = value(None)
    else:
        kind = CONSTANT_TYPES[padded[1].text] if typed else "int"
        file.constants[key] = ConstantDefinition(
            kind, value(TRUTH if kind == "bool" else NUMBER) if sign.text else None
        )
