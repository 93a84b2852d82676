"""Choosing between PRISM's and Storm's reading of a text, or refusing to."""

from __future__ import annotations

from collections.abc import Collection

from sgps_storm.base.errors import InputError, LimitError
from sgps_storm.base.limits import Limits
from sgps_storm.base.records import value_record
from sgps_storm.language.equivalence import same_meaning
from sgps_storm.language.prism_reader import PrismReader
from sgps_storm.language.reader import Dialect
from sgps_storm.language.sorts import PATH, Sort, SortError, check_sorts
from sgps_storm.language.storm_reader import StormReader
from sgps_storm.language.syntax import Node
from sgps_storm.language.tokens import Group, Rejected, TextSpan, nest, refuse_long_text
from sgps_storm.language.tree import enforce_limits
from sgps_storm.language.writing import to_text

_LONGEST_QUOTE = 2000


@value_record
class ParserSettings:
    """What reading a formula depends on besides its text."""

    dialect: Dialect | None
    limits: Limits
    booleans: Collection[str] | None = None
    """The model's Boolean variables, constants and formulas, if they are known."""

    def __post_init__(self) -> None:
        if self.dialect not in (None, "prism", "storm"):
            raise InputError(f'The dialect must be "prism" or "storm", not {self.dialect!r}.')


def read_formula(source: TextSpan, settings: ParserSettings, wanted: Sort | None = None) -> Node:
    """The one meaning of `source`, which must be a state formula of the sort `wanted`."""
    try:
        refuse_long_text(source.text, settings.limits)
        group = nest(source.text)
        try:
            return _agreed(group, source, settings, wanted, lenient=False)
        except Rejected as strict:
            return _leniently(group, source, settings, wanted, strict)
    except Rejected as rejection:
        raise source.error(rejection.position, rejection.reason) from None
    except LimitError as error:
        raise error.reworded(f"In {source.place()}: {error}") from None


class _IllTyped(Rejected):
    """A text is in the grammar, but an operand has the wrong sort. This says more than any other rejection."""


def _checked(node: Node, limits: Limits, wanted: Sort | None) -> Node:
    enforce_limits(node, limits)
    try:
        check_sorts(node, wanted)
    except SortError as error:
        raise _IllTyped(0, explain_sort_error(error)) from None
    return node


def explain_sort_error(error: SortError) -> str:
    if error.found == PATH and error.wanted is None:
        return f"the path formula {_quote(error.node)} must stand inside a query, as in P=? [ ... ]."
    wanted = "a truth value" if error.wanted == PATH else error.wanted
    return f"{_quote(error.node)} is {error.found}, but {wanted} is needed."


def _leniently(group: Group, source: TextSpan, settings: ParserSettings, wanted: Sort | None, strict: Rejected) -> Node:
    """Read text that neither tool reads, such as `G ("a" => F "b")`.

    It counts if both ways to extend their grammars agree on it.
    """
    try:
        return _agreed(group, source, settings, wanted, lenient=True)
    except Rejected as lenient:
        raise strict if isinstance(strict, _IllTyped) else lenient from None


def _agreed(group: Group, source: TextSpan, settings: ParserSettings, wanted: Sort | None, *, lenient: bool) -> Node:
    """The reading of the chosen dialect, or else the one on which PRISM and Storm do not differ."""
    reader = PrismReader(group, settings.limits, lenient=lenient)
    reader.chains_untils = settings.dialect == "prism"
    try:
        prism = _checked(reader.read(), settings.limits, wanted)
    except Rejected as rejection:
        if lenient:
            raise
        try:
            return _only(_storm_readings(group, settings, wanted, None, lenient=False), source)
        except Rejected as other:
            raise other if isinstance(other, _IllTyped) else rejection from None
    if settings.dialect == "prism" or not reader.has_conditions:
        return prism
    try:
        readings = _storm_readings(group, settings, wanted, prism, lenient=lenient)
    except Rejected:
        if lenient:
            raise Rejected(0, "neither PRISM nor Storm reads this as it stands. Add parentheses.") from None
        return prism
    if settings.dialect == "storm":
        return _only(readings, source)
    for storm in readings:
        if not same_meaning(prism, storm):
            raise source.error(
                0,
                f"PRISM and Storm {'would ' * lenient}read this differently.\n"
                f"  PRISM: {_quote(prism)}\n  Storm: {_quote(storm)}\n"
                "Add parentheses, or choose with --dialect prism|storm.",
            )
    # Storm's grouping is the one in the labels of a model that Storm built for this text.
    return readings[0]


def _storm_readings(
    group: Group, settings: ParserSettings, wanted: Sort | None, checked: Node | None, *, lenient: bool
) -> list[Node]:
    """Storm's reading, or two of them if it turns on the type of a name and the types are not known."""
    readings: list[Node] = []
    rejections: list[Rejected] = []

    def attempt(booleans: Collection[str]) -> set[str]:
        reader = StormReader(group, settings.limits, lenient=lenient, booleans=booleans)
        try:
            node = reader.read()
            readings.append(node if node == checked else _checked(node, settings.limits, wanted))
        except Rejected as rejection:
            rejections.append(rejection)
        return reader.doubtful

    if (doubtful := attempt(settings.booleans or ())) and settings.booleans is None:
        attempt(doubtful)
    if not readings:
        raise rejections[0]
    return readings


def _only(readings: list[Node], source: TextSpan) -> Node:
    if not same_meaning(readings[0], readings[-1]):
        raise source.error(
            0,
            f"Storm's reading depends on the types of the variables.\n  Numbers: {_quote(readings[0])}\n"
            f"  Truth values: {_quote(readings[1])}\nAdd parentheses after the '!'.",
        )
    return readings[0]


def _quote(node: Node) -> str:
    text = to_text(node)
    return text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + " ..."
