"""Lists the properties of a file, so that each can be a job with its own limits."""

import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from sgps_storm.base.errors import SgpsError
from sgps_storm.formats.files import read_text


class Selection(NamedTuple):
    """One property of a file, or all that could not be told apart."""

    names: tuple[str, ...]
    """What `check --name` needs to pick it."""
    name: str | None = None
    text: str | None = None


def parts_of_text(text: str, dialect: Any, wanted: Sequence[str]) -> list[Selection]:
    # The parser takes longer to import than a small sweep takes to run.
    if wanted or ";" in text or "\n" in text:
        from sgps_storm.language import parse_property_file

        with suppress(SgpsError):
            return _picked(
                [(each.name, each.text) for each in parse_property_file(text, dialect=dialect).entries], wanted
            )
    return [Selection(tuple(wanted))]


def parts_of_jani(path: Path, wanted: Sequence[str]) -> list[Selection]:
    # A file that cannot be read stays one job, whose row gives the reason.
    with suppress(SgpsError, ValueError, LookupError, TypeError, RecursionError):
        return _picked([(str(each["name"]), None) for each in json.loads(read_text(path))["properties"]], wanted)
    return [Selection(tuple(wanted))]


def _picked(entries: Sequence[tuple[str | None, str | None]], wanted: Sequence[str]) -> list[Selection]:
    """The properties that are `wanted`, or else all.

    Each is picked in one way however it was asked for, so that its job is known again.
    """
    names = [name for name, _ in entries]
    parts = [
        Selection(() if len(entries) == 1 else (name or "" if str(number) in names else str(number),), name, text)
        for number, (name, text) in enumerate(entries, 1)
    ]
    if not wanted:
        # A property has no handle if another bears its number as a name, and its own name is no help.
        has_handles = all(names.count(names[at]) == 1 and names[at] for at in range(len(names)) if str(at + 1) in names)
        return parts if parts and has_handles else [Selection(())]
    by_handle = {str(number): part for number, part in enumerate(parts, 1)}
    by_handle |= {
        part.name: part if names.count(part.name) == 1 else Selection((part.name,), part.name)
        for part in parts
        if part.name
    }
    handles = [each.strip() for text in wanted for each in ([text] if text in names else text.split(","))]
    return [by_handle.get(handle, Selection((handle,), handle)) for handle in handles]
