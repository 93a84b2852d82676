"""Reading one property, one state formula, or one formula that Storm printed."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import lru_cache

from sgps_storm.base.errors import InputError, UnsupportedError
from sgps_storm.base.limits import Limits
from sgps_storm.language.dialects import ParserSettings, read_formula
from sgps_storm.language.files import Property, PropertyFile, clean, parse_property_file
from sgps_storm.language.nesting import DEFAULT_LIMITS
from sgps_storm.language.reader import Dialect
from sgps_storm.language.sorts import TRUTH
from sgps_storm.language.storm_reader import PrintedReader
from sgps_storm.language.syntax import Node
from sgps_storm.language.tokens import Rejected, TextSpan, nest
from sgps_storm.language.tree import enforce_limits, substitute

_FILE_SYNTAX = re.compile(r'[;\r\n\ufeff]|/[/*]|^\s*(?:"[^"]*"\s*:|const\b|(?:rate|prob)\s+\w|label\b|formula\b)')


def parse_property(
    text: str,
    *,
    dialect: Dialect | None = None,
    limits: Limits = DEFAULT_LIMITS,
    origin: str = "the property",
    booleans: Collection[str] | None = None,
    check: Callable[[PropertyFile], None] = lambda _: None,
) -> Property:
    """Read one property, with any name and definitions before it.

    `booleans` names the model's Boolean variables, constants and formulas. Without it, text such as `!x=y & p`,
    which Storm reads by the type of `x`, counts as ambiguous. `check` sees the definitions, and may refuse them.
    """
    if not _FILE_SYNTAX.search(text):
        formula = read_formula(TextSpan(text, origin, 0, len(text)), ParserSettings(dialect, limits, booleans))
        return Property(None, text.strip(), formula)
    file = parse_property_file(text, dialect=dialect, limits=limits, origin=origin, booleans=booleans)
    check(file)
    queries = file.queries
    if len(queries) != 1:
        raise InputError(f"Expected one property, but {origin} has {len(queries)}.")
    values = {name: constant.value for name, constant in file.constants.items() if constant.value is not None}
    return replace(queries[0], formula=substitute(queries[0].formula, values | file.formulas, file.labels, limits))


def parse_expression(
    text: str,
    *,
    dialect: Dialect | None = None,
    limits: Limits = DEFAULT_LIMITS,
    origin: str = "the expression",
    booleans: Collection[str] | None = None,
    condition: bool = False,
) -> Node:
    """Read an expression or a state formula. With `condition`, refuse one that is plainly not a truth value."""
    text = clean(text)
    wanted = TRUTH if condition else None
    return read_formula(TextSpan(text, origin, 0, len(text)), ParserSettings(dialect, limits, booleans), wanted)


@lru_cache(maxsize=256)  # A loop checks one property on many models, and each has labels to read.
def parse_storm_formula(text: str, *, limits: Limits = DEFAULT_LIMITS) -> Node:
    """Read a formula, or the label of an expression, as Storm prints it. `UnsupportedError` if that fails."""
    try:
        node = PrintedReader(nest(text), limits).read()
    except Rejected as rejection:
        raise UnsupportedError(f"Only Storm can read the formula {text[:200]}: {rejection.reason}") from None
    enforce_limits(node, limits)
    return node
