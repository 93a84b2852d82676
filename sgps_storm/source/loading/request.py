"""What a command is asked to load."""

import os
import re
from collections.abc import Sequence
from dataclasses import KW_ONLY

from sgps_storm.base.records import value_record
from sgps_storm.formats.files import kind_of, read_text
from sgps_storm.language import Dialect
from sgps_storm.language.programs.text import ProgramText
from sgps_storm.language.syntax import Direction


@value_record
class Request:
    _: KW_ONLY
    model: str
    text: ProgramText | None = None
    """That of a program, if it is not to be read from the file `model`."""
    constants: Sequence[str] = ()
    """Each as "N=64,MAX=5"."""
    properties: Sequence[str] = ()
    """Each the text of properties or the name of a file of them."""
    names: Sequence[str] = ()
    ltl: Sequence[str] = ()
    hoa: Sequence[str] = ()
    directions: Sequence[Direction] = ("min", "max")
    """What `ltl` and `hoa` ask for on an MDP."""
    labels: Sequence[str] = ()
    """Each as "name=expression"."""
    dialect: Dialect | None = None
    exact: bool = False
    ctmc: bool = False
    label_file: str | None = None
    conditions: Sequence[str] = ()
    """State formulas to evaluate beside the properties."""
    variables: bool = False
    """Whether the values of the model's variables, and the names of its actions, are wanted."""
    is_property_optional: bool = False
    numbered: bool = False
    """Whether users will see the numbers of the initial states, which must then be Storm's."""


def typed_text(given: str) -> ProgramText | None:
    """The program that a caller's string spells out. None if that is the name of a file."""
    if not re.search(r'\n|\bendmodule\b|\A\s*\{\s*"', given) or os.path.exists(given):
        return None
    text = given.removeprefix("\ufeff")
    return ProgramText(text, "the model's text", is_jani=text.lstrip().startswith("{"))


def file_text(path: str) -> ProgramText | None:
    """The program in a file. None if the file lists a model's states."""
    kind = kind_of(path)
    return ProgramText(read_text(path), path, kind == "jani") if kind in ("prism", "jani") else None
