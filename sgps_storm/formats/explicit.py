"""Reads explicit models: a .tra file and its companions, in Storm's or PRISM's dialect, or a .pexp file."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import MAX_STATES, Mask, mask_of
from sgps_storm.base.errors import InputError, UnansweredModel, UnsupportedError, unanswered
from sgps_storm.base.lazy import Deferred
from sgps_storm.formats._scan import Layout
from sgps_storm.formats.assembly import LabelMakers, assemble, with_choices
from sgps_storm.formats.files import PathLike, split_name
from sgps_storm.formats.headers import Header, check_count, header_of, is_in_rows, with_integers
from sgps_storm.formats.numerals import HAS_INTERVALS, NotNumbers
from sgps_storm.formats.parts import Parts, parts_of
from sgps_storm.formats.reward_files import RewardFiles
from sgps_storm.formats.scanning import Scan, Text, variables_of
from sgps_storm.model.model import Model
from sgps_storm.model.rows import grouped, repeats
from sgps_storm.model.validation import NotStochastic

_UNMENTIONED_STATES = 100_000
"""How many states a file may have beyond those that its transitions could name. Nothing else bounds their memory."""

_KINDS = {"dtmc": "a DTMC", "ctmc": "a CTMC", "mdp": "an MDP"}


def read_explicit(
    tra_path: PathLike, exact: bool = False, labels_path: PathLike | None = None, continuous: bool | None = None
) -> Model:
    """Read a DTMC, CTMC or MDP. `continuous` says whether a chain is a CTMC, for a file that does not."""
    parts = parts_of(tra_path)
    text = parts.transitions
    header = header_of(text)
    declared = _declared_kind(text, header)
    if declared and continuous is not None and continuous != (declared == "ctmc"):
        raise text.error(header.start, f"the file says that it holds {_KINDS[declared]}")
    is_storms, rates = not header.counts, declared == "ctmc" or bool(continuous)
    matrix, row_keys, scan = _matrix(text, header, declared == "mdp", exact)
    warnings = _checked_actions(text, scan, declared == "mdp" or not is_storms, rates)
    actions = set(scan.action_names)
    del scan
    if label_text := Text(labels_path) if labels_path else parts.find(".lab"):
        labels = _labels(label_text, matrix.states)
    elif not is_storms:
        labels = {"init": partial(mask_of, np.zeros(1, dtype=np.intp), matrix.states)}
        lack = "section '# Labels'" if split_name(tra_path)[1] == ".pexp" else ".lab file beside it"
        warnings += (f"{text.where} has no {lack}. The initial state is 0, and there are no labels.",)
    else:
        raise InputError(f"{split_name(tra_path)[0]}.lab: no such file. It gives the initial state and the labels.")
    try:
        model = assemble(replace(matrix, warnings=warnings), labels, text.where, weights_are_rates=rates)
    except NotStochastic as error:
        if declared is None and continuous is None:
            raise InputError(f"{error} If these are the rates of a CTMC, give --ctmc.") from None
        raise
    model = replace(model, variables=Deferred(partial(_variables, parts, matrix.states)))
    exactly = partial(read_explicit, tra_path, True, labels_path, continuous)
    return RewardFiles(parts, model, row_keys, actions, is_storms, exactly).rewarded()


def _declared_kind(text: Text, header: Header) -> str | None:
    comment = re.search(r"^#\s*Transitions\s*\((\w+)\)", header.comments, re.MULTILINE | re.IGNORECASE)
    counts = header.counts
    kind = (comment[1] if comment else ("mdp" if counts["choices"] else "") if counts else header.line).lower()
    if kind in _KINDS or not kind:
        return kind or None
    if kind in ("idtmc", "imdp", "ipomdp"):
        raise text.error(bytes(text.data[: header.start]).rfind(b"("), HAS_INTERVALS, NotNumbers)
    # PRISM gives a partially observable model a fourth count.
    if not comment and re.fullmatch(r"[1-9]\d*(\s+\d+){3}", header.line):
        kind = "pomdp"
    if kind == "ma":
        raise text.error(header.start, "a Markov automaton is read from DRN or UMB, not from .tra", UnsupportedError)
    if comment or kind in ("pomdp", "smg"):
        raise text.error(header.start, unanswered(kind), UnansweredModel)
    raise text.error(header.start, "expected 'dtmc', 'ctmc', 'mdp', or the numbers of states and transitions")


def _matrix(text: Text, header: Header, is_mdp: bool, exact: bool) -> tuple[Model, NDArray[np.uint64], Scan]:
    """The transition matrix and the scan of a .tra file.

    For an MDP, also each row's state and number in the file, as `edge_keys`.
    """
    counts = header.counts
    if bool(counts["choices"]) != is_mdp if counts else header.line.lower() not in _KINDS:
        raise text.error(header.start, f"expected the numbers of states{', choices' * is_mdp} and transitions")
    if counts and not 0 < int(counts["states"]) <= MAX_STATES:
        raise text.error(header.start, f"the number of states must be between 1 and {MAX_STATES}")
    in_rows = is_in_rows(text, header.end)
    layout = ((Layout.TRIPLES, Layout.ROWS), (Layout.QUADRUPLES, Layout.CHOICE_ROWS))[is_mdp][in_rows]
    scan = text.scan(header.end, layout, int(counts["states"]) if counts else MAX_STATES, exact)
    sources, found = np.repeat(scan.sources, scan.lengths) if in_rows else scan.sources, len(scan.targets)
    if counts and counts["items"] != "?":
        check_count(text, int(counts["items"]), found, "transitions")
    elif not (found or counts):
        raise InputError(f"{text.where}: there is no transition. The file is truncated.")
    states = int(counts["states"]) if counts else int(max(sources.max(), scan.targets.max())) + 1
    if states > 2 * found + _UNMENTIONED_STATES:
        raise InputError(f"{text.where}: the file claims {states} states, but has only {found} transitions.")
    if not is_mdp:
        return (
            Model(*grouped(sources, scan.targets, scan.weights, states), sources[:0], kind="dtmc"),
            np.empty(0, np.uint64),
            scan,
        )
    numbers = np.repeat(repeats(scan.sources), scan.lengths) if in_rows else scan.choices
    matrix, keys = with_choices(scan, sources, numbers, states)
    if counts:
        check_count(text, int(counts["choices"]), matrix.rows, "choices")
    return matrix, keys, scan


def _checked_actions(text: Text, scan: Scan, allowed: bool, rates: bool) -> tuple[str, ...]:
    """Refuses a word after a number unless it can be an action. Returns a warning if it could be an exponent too."""
    warnings: tuple[str, ...] = ()
    for name, offset in zip(scan.action_names, scan.action_offsets, strict=True):
        if name and not (allowed and all(map(str.isidentifier, re.split(r"[-.]", name)))):
            reason = "is no name of an action" if allowed else "a chain in Storm's dialect has no actions"
            raise text.error(offset, f"{name!r} follows the number, but {reason}")
        if rates and not warnings and re.fullmatch(r"[eE]\d+", name):
            warnings = (str(text.error(offset, f"{name!r} is read as an action, not as the exponent of the rate")),)
    return warnings


def _labels(text: Text, states: int) -> LabelMakers:
    header = header_of(text, "#DECLARATION")
    names, body = _storm_labels(text, header) if header.line.startswith("#") else _prism_labels(text, header)
    scan = text.scan(body, Layout.LABELS, states)
    words = [word if word in names else with_integers(word) for word in scan.words]
    used: dict[str, Callable[[], Mask]] = {}
    for word, offset, maker in zip(words, scan.words.values(), scan.label_makers(states).values(), strict=True):
        if word not in names or used.setdefault(word, maker) is not maker:
            fault = "is written in two ways" if word in names else "is not declared"
            raise text.error(offset, f"the label {word!r} {fault}")
    labels = {name: used.get(word, lambda: np.zeros(states, dtype=np.bool_)) for word, name in names.items()}
    if len(labels) < len(names):
        raise text.error(header.start, "a label is declared twice")
    return labels


def _storm_labels(text: Text, header: Header) -> tuple[dict[str, str], int]:
    """The name that each word of the body stands for, and where the body starts."""
    names: dict[str, str] = {}
    for line, start, end in text.lines():
        if start > header.start and not line.lstrip().startswith("//"):
            words = line.split("//")[0].split()
            for place, word in enumerate(words, 1):
                if word.upper() == "#END":
                    if place < len(words):
                        raise text.error(start, "unexpected text at the end of the line")
                    return names, end
                if word.startswith("#"):
                    break
                names[word] = word
    raise InputError(f"{text.where}: '#DECLARATION' has no '#END'. The file is truncated.")


def _prism_labels(text: Text, header: Header) -> tuple[dict[str, str], int]:
    declaration = r'\b(\d+)\s*=\s*"([^"]+)"\s*'
    pairs = re.findall(declaration, header.line)
    if re.sub(declaration, "", header.line) or len(dict(pairs)) < len(pairs):
        raise text.error(header.start, "expected '#DECLARATION', or numbered labels as in '0=\"init\" 1=\"goal\"'")
    return dict(pairs), header.end


def _variables(parts: Parts, states: int) -> dict[str, NDArray[Any]]:
    if not (text := parts.find(".sta")):
        return {}
    header = header_of(text)
    if not re.fullmatch(r"\(.+\)", header.line):
        raise text.error(header.start, "expected the names of the variables, as in '(x,y)'")
    names = [name.strip() for name in header.line[1:-1].split(",")]
    if len(set(names)) < len(names):
        raise text.error(header.start, "a variable is named twice")
    scan = text.scan(header.end, Layout.VALUATIONS, states)
    check_count(text, states, len(scan.sources), "states")
    wrong = scan.sources[scan.lengths != len(names)]
    if len(wrong):
        raise InputError(f"{text.where}: state {wrong[0]} does not have {len(names)} values.")
    if not (given := mask_of(scan.sources, states)).all():
        raise InputError(f"{text.where}: state {given.argmin()} is missing.")
    return variables_of(scan, names)
