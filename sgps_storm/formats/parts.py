"""The parts of an explicit model: files beside a .tra file, or the sections of PRISM's .pexp file."""

import re
from collections.abc import Callable
from itertools import pairwise

from sgps_storm.base.errors import InputError
from sgps_storm.base.records import record
from sgps_storm.formats.files import PathLike, companion, reward_numbers, split_name
from sgps_storm.formats.scanning import Text

Structures = dict[str, dict[str, Text]]
"""The reward structures by their number, which is "" for a single one, each with its parts by their extension."""

_EXTENSIONS = {
    b"Transitions": ".tra",
    b"States": ".sta",
    b"Labels": ".lab",
    b"State rewards": ".srew",
    b"Transition rewards": ".trew",
}
_REWARDS = (".srew", ".trew")
_HEADING = re.compile(
    rb"#[ \t]*(?:Reward structure(?P<name>[^\n]*)\n\s*#[ \t]*)?(?P<kind>%b)(?:[ \t]*\(\w+\))?[ \t\r]*$"
    % b"|".join(_EXTENSIONS),
    re.MULTILINE,
)


@record
class Parts:
    """The texts of one explicit model."""

    transitions: Text
    find: Callable[[str], Text | None]
    """The part that a file with this extension would hold."""
    rewards: Callable[[], Structures]


def parts_of(path: PathLike) -> Parts:
    text, extension = Text(path), split_name(path)[1]
    headings = [] if extension == ".tra" else list(_HEADING.finditer(text.data))
    if extension == ".pexp" or len(headings) > 1:
        return _sections(text, headings)

    def find(extension: str, number: str = "") -> Text | None:
        beside = companion(path, extension, number)
        return Text(beside) if beside else None

    def rewards() -> Structures:
        return {each: {kind: part for kind in _REWARDS if (part := find(kind, each))} for each in reward_numbers(path)}

    return Parts(text, find, rewards)


def _sections(text: Text, headings: list[re.Match[bytes]]) -> Parts:
    parts: dict[str, Text] = {}
    structures: list[dict[str, Text]] = []
    last_name = None
    cuts = [*(heading.start() for heading in headings), len(text.data)]
    if any(not line.lstrip().startswith(("#", "//")) for line, _, _ in text.part(0, cuts[0]).lines()):
        parts[".tra"] = text.part(0, cuts[0])
    for heading, (start, end) in zip(headings, pairwise(cuts), strict=True):
        kind, name, part = _EXTENSIONS[heading["kind"]], (heading["name"] or b"").strip(), text.part(start, end)
        if kind in parts:
            raise text.error(start, "this section comes twice")
        if kind not in _REWARDS:
            parts[kind] = part
            continue
        # A structure's rewards on transitions follow those on states.
        if kind == ".srew" or name != last_name or kind in structures[-1]:
            structures.append({})
        structures[-1][kind], last_name = part, name
    if ".tra" not in parts:
        raise InputError(f"{text.where}: there is no section '# Transitions'. The file is empty or truncated.")
    numbered = {str(number) if len(structures) > 1 else "": each for number, each in enumerate(structures, 1)}
    return Parts(parts[".tra"], parts.get, lambda: numbered)
