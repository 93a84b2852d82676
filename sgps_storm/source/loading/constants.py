"""The values that `--constants` gives."""

import re
from collections.abc import Collection, Iterable, Mapping
from fractions import Fraction

from sgps_storm.base.assignments import assignments_in, name_and_value
from sgps_storm.base.errors import InputError, nearest_names
from sgps_storm.language import constant_value, parse_expression
from sgps_storm.language.reals import is_whole

Value = bool | int | Fraction

_PLAIN = re.compile(r"[0-9]{1,18}(\.[0-9]{1,20})?")
"""A loop over constants should not wait for the parser."""


def parse_constants(definitions: Iterable[str]) -> dict[str, Value]:
    values: dict[str, Value] = {}
    for definition in (part for text in definitions for part in assignments_in(text)):
        name, text = name_and_value(definition)
        if not name or not text:
            raise InputError(f'--constants takes NAME=VALUE,NAME=VALUE, but has "{definition}".')
        if name in values:
            raise InputError(f"--constants gives {name} twice.")
        values[name] = parse_value(name, text)
    return values


def parse_value(name: str, text: str, flag: str = "--constants") -> Value:
    if _PLAIN.fullmatch(text):
        return Fraction(text) if "." in text else int(text)
    if re.fullmatch(r"[^?:]+(:|\.\.)[^?]+", text):
        raise InputError(f"{flag} gives {name} the range {text}. For several values, use sgps-storm sweep.")
    node = parse_expression(text, origin=f"the value of {name}")
    try:
        return constant_value(node)
    except InputError:
        raise InputError(f'{flag} gives {name} the value "{text}", which is not a number, true or false.') from None


def typed(name: str, kind: str, values: Mapping[str, Value]) -> Value:
    """The value of a constant of the type "bool", "int" or "double"."""
    value = values[name]
    if not has_type(value, kind):
        raise InputError(f"The constant {name} has the type {kind}, but --constants gives it {str(value).lower()}.")
    return int(value) if kind == "int" else value


def has_type(value: Value, kind: str) -> bool:
    return isinstance(value, bool) == (kind == "bool") and (kind != "int" or is_whole(value))


def refuse_unknown(values: Mapping[str, Value], known: Collection[str], where: str) -> None:
    for name in sorted(values.keys() - known):
        raise InputError(f'{where}: there is no constant "{name}". {nearest_names(name, known)}')
