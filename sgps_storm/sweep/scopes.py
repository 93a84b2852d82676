"""Which constants each job of a sweep gets. `check` refuses one that neither its model nor its properties know."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path

from sgps_storm.base.errors import SgpsError
from sgps_storm.formats.files import kind_of, read_text


def foreign_constants(
    names: Collection[str], sources: Collection[str], labels: Sequence[str], model: Path
) -> dict[str, set[str]]:
    """For each text of properties in `sources`, the `names` that only the other texts know."""
    # The parser takes longer to import than a small sweep takes to run, so it reads only what has one of the words.
    known = {source: _of_properties(source, names) if len(sources) > 1 else set() for source in sources}
    private = set[str]().union(*known.values()) - set.intersection(*known.values())
    for label in labels:
        private -= _of_properties(label.partition("=")[2], private)
    if private:
        private -= _of_model(model, private)
    return {source: private - known[source] for source in sources}


def _of_properties(text: str, names: Collection[str]) -> set[str]:
    """The `names` that a text declares as constants or uses. The T of `T=?`, a label or a comment is no use."""
    if not (words := _words(text, names)):
        return words
    from sgps_storm.language import Property, parse_property_file, walk
    from sgps_storm.language.syntax import Name

    try:
        # Where the dialects group a text differently, its names are the same.
        file = parse_property_file(text, dialect="prism")
    except SgpsError:
        return words
    if not (formulas := [entry.formula for entry in file.entries if isinstance(entry, Property)]):
        # Its jobs fail in any case, and their constants must not fail the others.
        return words
    used = {part.name for formula in formulas for part in walk(formula) if isinstance(part, Name)}
    return words & {*file.constants, *used - file.formulas.keys()}


def _of_model(model: Path, names: Collection[str]) -> set[str]:
    """The `names` that a model declares. If it cannot be read, the row of each job says so."""
    with suppress(SgpsError):
        if (kind := kind_of(model)) in ("prism", "jani") and _words(text := read_text(model), names):
            from sgps_storm.language.programs.jani import JaniFile
            from sgps_storm.language.programs.prism import read_prism

            program = JaniFile(text, model.name).header if kind == "jani" else read_prism(text, model.name)
            return {*program.constants, *program.formulas, *(each.name for each in program.variables)} & {*names}
    return set()


def _words(text: str, names: Collection[str]) -> set[str]:
    return {name for name in names if re.search(rf"(?<![A-Za-z_]){re.escape(name)}(?!\w)", text)}
