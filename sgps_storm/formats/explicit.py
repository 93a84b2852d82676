"""Reads explicit models: a .tra file and its companions, in Storm's or PRISM's dialect, or a .pexp file."""

import re
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import MAX_STATES, Numbers, filled, mask_of, offsets_of
from sgps_storm.base.errors import InputError, UnansweredModel, UnsupportedError, unanswered
from sgps_storm.base.lazy import Deferred, LazyValues
from sgps_storm.base.records import value_record
from sgps_storm.formats._scan import Layout
from sgps_storm.formats.assembly import LabelMakers, assemble, with_choices
from sgps_storm.formats.files import PathLike, split_name
from sgps_storm.formats.numerals import HAS_INTERVALS, NotNumbers
from sgps_storm.formats.parts import Parts, parts_of
from sgps_storm.formats.scanning import Scan, Text, variables_of
from sgps_storm.model.model import Model
from sgps_storm.model.rows import edge_keys, grouped

_UNMENTIONED_STATES = 100_000
"""How many states a file may have beyond those that its transitions could name. Nothing else bounds their memory."""

_COUNTS = re.compile(r"(?P<states>[0-9]{1,30})(\s+(?P<choices>[0-9]{1,30}))?\s+(?P<items>[0-9]{1,30}|\?)")
"""PRISM counts the choices of an MDP too. It has "?" for the transitions of a strategy that it writes as it solves."""
_KINDS = {"dtmc": "a DTMC", "ctmc": "a CTMC", "mdp": "an MDP"}
_REWARD_NAME = re.compile(r'Reward structure:?\s*"([^"]*)"')
_ROW_FORM = re.compile(rb"^[ \t]*\d+[ \t]+[^\s:#]+:\d", re.MULTILINE)


@value_record
class _Header:
    """The first line that is no comment."""

    line: str
    start: int
    end: int
    comments: str


def read_explicit(
    tra_path: PathLike, exact: bool = False, labels_path: PathLike | None = None, continuous: bool | None = None
) -> Model:
    """Read a DTMC, CTMC or MDP. `continuous` says whether a chain is a CTMC, for a file that does not."""
    parts = parts_of(tra_path)
    text = parts.transitions
    header = _header(text)
    declared = _declared_kind(text, header)
    if declared and continuous is not None and continuous != (declared == "ctmc"):
        raise text.error(header.start, f"the file says that it holds {_KINDS[declared]}")
    matrix, row_keys = _matrix(text, header, declared == "mdp", exact)
    warnings: tuple[str, ...] = ()
    if label_text := Text(labels_path) if labels_path else parts.find(".lab"):
        labels = _labels(label_text, matrix.states)
    elif _COUNTS.fullmatch(header.line):
        labels = {"init": partial(mask_of, np.zeros(1, dtype=np.intp), matrix.states)}
        lack = "section '# Labels'" if split_name(tra_path)[1] == ".pexp" else ".lab file beside it"
        warnings = (f"{text.where} has no {lack}. The initial state is 0, and there are no labels.",)
    else:
        raise InputError(f"{split_name(tra_path)[0]}.lab: no such file. It gives the initial state and the labels.")
    rates = declared == "ctmc" or bool(continuous)
    try:
        model = assemble(replace(matrix, warnings=warnings), labels, text.where, weights_are_rates=rates)
    except InputError as error:
        if declared is None and continuous is None and "sum to" in str(error):
            raise InputError(f"{error} If these are the rates of a CTMC, give --ctmc.") from None
        raise
    files = Deferred(partial(_reward_files, parts))
    return replace(
        model,
        state_rewards=Deferred(lambda: LazyValues({name: partial(_on_states, files[name], model) for name in files})),
        action_rewards=Deferred(
            lambda: LazyValues(
                {
                    name: partial(_on_rows, own[".trew"], model, row_keys)
                    for name, own in files.items()
                    if ".trew" in own
                }
            )
        ),
        variables=Deferred(partial(_variables, parts, matrix.states)),
    )


def _header(text: Text, marker: str | None = None) -> _Header:
    """`marker` is a line that looks like a comment and is none."""
    comments: list[str] = []
    for line, start, end in text.lines():
        line = line.strip()
        if not line.startswith(("#", "//")) or line.upper() == marker:
            return _Header(line, start, end, "\n".join(comments))
        comments.append(line)
    raise InputError(f"{text.where}: the file is empty or truncated.")


def _declared_kind(text: Text, header: _Header) -> str | None:
    comment = re.search(r"^#\s*Transitions\s*\((\w+)\)", header.comments, re.MULTILINE | re.IGNORECASE)
    counts = _COUNTS.fullmatch(header.line)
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


def _matrix(text: Text, header: _Header, is_mdp: bool, exact: bool) -> tuple[Model, NDArray[np.uint64]]:
    """For an MDP, also each row's state and number in the file, as `edge_keys`."""
    counts = _COUNTS.fullmatch(header.line)
    if bool(counts["choices"]) != is_mdp if counts else header.line.lower() not in _KINDS:
        raise text.error(header.start, f"expected the numbers of states{', choices' * is_mdp} and transitions")
    if counts and not 0 < int(counts["states"]) <= MAX_STATES:
        raise text.error(header.start, f"the number of states must be between 1 and {MAX_STATES}")
    in_rows = bool(_ROW_FORM.search(text.data, header.end, header.end + 4096))
    layout = ((Layout.TRIPLES, Layout.ROWS), (Layout.QUADRUPLES, Layout.CHOICE_ROWS))[is_mdp][in_rows]
    scan = text.scan(header.end, layout, int(counts["states"]) if counts else MAX_STATES, exact)
    sources, found = np.repeat(scan.sources, scan.lengths) if in_rows else scan.sources, len(scan.targets)
    if counts and counts["items"] != "?":
        _check_count(text, int(counts["items"]), found, "transitions")
    elif not (found or counts):
        raise InputError(f"{text.where}: there is no transition. The file is truncated.")
    states = int(counts["states"]) if counts else int(max(sources.max(), scan.targets.max())) + 1
    if states > 2 * found + _UNMENTIONED_STATES:
        raise InputError(f"{text.where}: the file claims {states} states, but has only {found} transitions.")
    if not is_mdp:
        return Model(*grouped(sources, scan.targets, scan.weights, states), sources[:0]), np.empty(0, np.uint64)
    numbers = np.repeat(_repeats(scan.sources), scan.lengths) if in_rows else scan.choices
    matrix, keys = with_choices(scan, sources, numbers, states)
    if counts:
        _check_count(text, int(counts["choices"]), matrix.rows, "choices")
    return matrix, keys


def _repeats(keys: NDArray[Any]) -> NDArray[np.uint32]:
    """How often each key has come before."""
    order, repeats = np.argsort(keys, kind="stable"), np.empty(len(keys), dtype=np.uint32)
    repeats[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return repeats


def _check_count(text: Text, promised: int, found: int, items: str) -> None:
    if found != promised:
        cause = "The file is truncated, or its header is wrong." if found < promised else "The header is wrong."
        raise InputError(f"{text.where}: expected {promised} {items}, but found {found}. {cause}")


def _labels(text: Text, states: int) -> LabelMakers:
    header = _header(text, "#DECLARATION")
    names, body = _storm_labels(text, header) if header.line.startswith("#") else _prism_labels(text, header)
    scan = text.scan(body, Layout.LABELS, states)
    for word, offset in scan.words.items():
        if word not in names:
            raise text.error(offset, f"the label {word!r} is not declared")
    used = scan.label_makers(states)
    labels = {name: used.get(word, lambda: np.zeros(states, dtype=np.bool_)) for word, name in names.items()}
    if len(labels) < len(names):
        raise text.error(header.start, "a label is declared twice")
    return labels


def _storm_labels(text: Text, header: _Header) -> tuple[dict[str, str], int]:
    """The name that each word of the body stands for, and where the body starts."""
    names: dict[str, str] = {}
    for line, start, end in text.lines():
        if start > header.start and not line.lstrip().startswith("//"):
            for word in line.split():
                if word.upper() == "#END":
                    return names, end
                if word.startswith("#"):
                    break
                names[word] = word
    raise InputError(f"{text.where}: '#DECLARATION' has no '#END'. The file is truncated.")


def _prism_labels(text: Text, header: _Header) -> tuple[dict[str, str], int]:
    declaration = r'\b(\d+)\s*=\s*"([^"]+)"\s*'
    pairs = re.findall(declaration, header.line)
    if re.sub(declaration, "", header.line) or len(dict(pairs)) < len(pairs):
        raise text.error(header.start, "expected '#DECLARATION', or numbered labels as in '0=\"init\" 1=\"goal\"'")
    return dict(pairs), header.end


def _variables(parts: Parts, states: int) -> dict[str, NDArray[Any]]:
    if not (text := parts.find(".sta")):
        return {}
    header = _header(text)
    if not re.fullmatch(r"\(.+\)", header.line):
        raise text.error(header.start, "expected the names of the variables, as in '(x,y)'")
    names = [name.strip() for name in header.line[1:-1].split(",")]
    scan = text.scan(header.end, Layout.VALUATIONS, states)
    _check_count(text, states, len(scan.sources), "states")
    wrong = scan.sources[scan.lengths != len(names)]
    if len(wrong):
        raise InputError(f"{text.where}: state {wrong[0]} does not have {len(names)} values.")
    if not (given := mask_of(scan.sources, states)).all():
        raise InputError(f"{text.where}: state {given.argmin()} is missing.")
    return variables_of(scan, names)


def _reward_files(parts: Parts) -> dict[str, dict[str, Text]]:
    """For each reward structure, in order, its files by their extension."""
    structures: dict[str, dict[str, Text]] = {}
    for number, texts in parts.rewards().items():
        names = {kind: _REWARD_NAME.search(_header(text).comments) for kind, text in texts.items()}
        shared = next((name[1] for name in names.values() if name), number and f"rew{number}")
        for kind, name in names.items():
            if kind in (own := structures.setdefault(name[1] if name else shared, {})):
                raise InputError(
                    f"{texts[kind].where}: its reward structure has the name of that in {own[kind].where}."
                )
            own[kind] = texts[kind]
    return structures


def _reward_scan(text: Text, layout: Layout, model: Model) -> Scan:
    header, has_choices = _header(text), layout == Layout.REWARD_QUADRUPLES
    counts = _COUNTS.fullmatch(header.line)
    if (
        not counts
        or (int(counts["states"]), bool(counts["choices"])) != (model.states, has_choices)
        or "?" in counts[0]
    ):
        between = " that of choices," * has_choices
        raise text.error(header.start, f"expected the number of states, {model.states},{between} and that of rewards")
    scan = text.scan(header.end, layout, model.states, model.exact)
    _check_count(text, int(counts["items"]), len(scan.extras), "rewards")
    return scan


def _on_states(texts: dict[str, Text], model: Model) -> Numbers:
    rewards = filled(model.states, 0, model.exact)
    if ".srew" in texts:
        scan = _reward_scan(texts[".srew"], Layout.REWARD_PAIRS, model)
        rewards[scan.sources] = scan.extras
    return rewards


def _on_rows(text: Text, model: Model, row_keys: NDArray[np.uint64]) -> Numbers:
    """A reward on transitions counts by its expectation."""
    scan = _reward_scan(text, Layout.REWARD_TRIPLES if model.choices is None else Layout.REWARD_QUADRUPLES, model)
    rows = scan.sources
    if model.choices is not None:
        wanted = edge_keys(scan.sources, scan.choices)
        own, place, stop = np.searchsorted(row_keys, [wanted >> np.uint64(32) << np.uint64(32), wanted, wanted + 1])
        if len(lost := np.flatnonzero(place == stop)):
            raise InputError(f"{text.where}: state {scan.sources[lost[0]]} has no choice {scan.choices[lost[0]]}.")
        rows = (model.choices[scan.sources].astype(np.intp) + place - own).astype(np.uint32)
    keys, wanted = edge_keys(model.sources(), model.targets), edge_keys(rows, scan.targets)
    order = np.argsort(keys, kind="stable")
    first, stop = np.searchsorted(keys[order], [wanted, wanted + 1])
    weights, given = model.weights[order], np.bincount(first, minlength=1)[first]
    # PRISM repeats a pair of states for each action, in the same order in both files, but leaves out rewards of 0.
    changes = offsets_of(np.append(weights[1:] != weights[:-1], False))
    is_clear = (given == stop - first) | ((given < stop - first) & (changes[first] == changes[np.maximum(stop, 1) - 1]))
    if len(unclear := np.flatnonzero(~is_clear)):
        line = unclear[0]
        raise InputError(
            f"{text.where}: the transitions from state {scan.sources[line]} to {scan.targets[line]} are "
            f"{stop[line] - first[line]} in the model, but their rewards are {given[line]}, so they cannot be matched."
        )
    rewards = filled(model.rows, 0, model.exact)
    np.add.at(rewards, rows, weights[first + _repeats(first)] * scan.extras)
    return rewards
