"""Reads DRN, Storm's text format for explicit models."""

import re
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base._constants import ROW_SUM_TOLERANCE
from sgps_storm.base.arrays import MAX_STATES, Numbers, filled, offsets_of
from sgps_storm.base.errors import InputError, UnansweredModel, unanswered
from sgps_storm.base.lazy import Deferred, LazyValues
from sgps_storm.formats._scan import Extra, Layout
from sgps_storm.formats.assembly import assemble, with_a_row_each, with_choices
from sgps_storm.formats.files import PathLike
from sgps_storm.formats.numerals import HAS_INTERVALS, NotNumbers
from sgps_storm.formats.scanning import Scan, Text, variables_of
from sgps_storm.model.model import NO_REWARD_ORDER, Model
from sgps_storm.model.rows import grouped, row_sums

OUR_EXPORT = "// Exported by sgps-storm"
UNUSED_LABELS = "// Labels that hold in no state:"
"""The start of the comment that lists the labels of no state. DRN declares no labels, so they would be lost."""

_SECTIONS = ("type", "value_type", "parameters", "placeholders", "reward_models", "nr_states", "nr_choices")
_UNANSWERED_TYPES = ("pomdp", "smg", "s2pg")
_INTERVAL_TYPES = ("idtmc", "imdp", "ipomdp")
_NO_LABEL = re.compile(r"[\[:#].*|!\.?\d.*|[-+]?\d*[.,]\d.*|[eE][-+]\d+")
"""What is not taken for a label without quotes.

That is rewards, an exit rate or a transition out of place, a comment in another style, or a part of a number.
"""


@dataclass
class _Header:
    """What a DRN file says before `@model`."""

    body: int = 0
    """The offset where the states begin."""
    kind: str | None = None
    states: int | None = None
    choices: int | None = None
    reward_names: str = ""
    placeholders: dict[str, str] = field(default_factory=dict)
    unused_labels: list[str] = field(default_factory=list)
    comments: list[str] = field(default_factory=list)
    given: set[str] = field(default_factory=set)
    """The sections that have had a value."""

    @property
    def exported(self) -> bool:
        return any(comment.startswith("// Exported by") for comment in self.comments)

    def has_reward_order(self) -> bool:
        """Whether the reward structures are in their author's order.

        Storm writes its reward models in the order of a hash table, and PRISM writes them backwards.
        """
        return OUR_EXPORT in self.comments and f"// {NO_REWARD_ORDER}" not in self.comments


def read_drn(path: PathLike, exact: bool = False) -> Model:
    """Read a model. Raises `UnsupportedError` for other types, and for parameters and intervals."""
    text = Text(path)
    header = _read_header(text)
    state_limit = MAX_STATES if header.states is None else header.states
    layout = Layout.DRN_CHOICES if header.kind in ("mdp", "ma") else Layout.DRN_STATES
    scan = text.scan(header.body, layout, state_limit, exact, header.placeholders)
    states = len(scan.sources)
    _check_complete(text, header, scan)
    matrix = _matrix(text, header, scan)
    if header.kind == "ma":
        rates, given = filled(states, 0, exact), scan.extra_kinds == Extra.EXIT_RATE
        rates[scan.extra_states[given]] = scan.extras[given]
        matrix = replace(matrix, exit_rates=rates, kind="ma")
    else:
        _check_exit_rates(text, header, scan, matrix)
    for word, offset in scan.words.items():
        if _NO_LABEL.fullmatch(word) and text.data[offset - 1] != ord('"'):
            raise text.error(offset, f"{word!r} stands among the labels. If it is one, put it in double quotes")
    labels = dict.fromkeys(header.unused_labels, lambda: np.zeros(states, dtype=np.bool_)) | scan.label_makers(states)
    found = replace(
        matrix,
        state_rewards=Deferred(partial(_rewards, text, header, scan, matrix, Extra.STATE_REWARD)),
        action_rewards=Deferred(partial(_rewards, text, header, scan, matrix, Extra.ACTION_REWARD)),
        has_reward_order=header.has_reward_order,
        variables=Deferred(partial(_variables, text, header.body, states)),
    )
    return assemble(found, labels, text.where, weights_are_rates=header.kind == "ctmc")


def _matrix(text: Text, header: _Header, scan: Scan) -> Model:
    states = len(scan.sources)
    in_order = scan.sources[-1] == states - 1 and (scan.sources[1:] > scan.sources[:-1]).all()
    if not in_order:
        _check_each_once(text, scan)
    if header.kind not in ("mdp", "ma"):
        if in_order:
            return Model(offsets_of(scan.lengths), scan.targets, scan.weights, scan.targets[:0], kind="dtmc")
        rows = grouped(np.repeat(scan.sources, scan.lengths), scan.targets, scan.weights, states)
        return Model(*rows, scan.targets[:0], kind="dtmc")
    # Storm writes the number of a choice, or a word of its own, where an action has no name.
    names = ["" if name.isdigit() or name == "__NOLABEL__" else name for name in scan.action_names]
    scan = replace(scan, action_names=names)
    matrix = with_a_row_each(with_choices(scan, np.repeat(scan.sources, scan.lengths), scan.choices, states)[0])
    if matrix.rows < (header.choices or 0):
        raise InputError(
            f"{text.where}: the header promises {header.choices} choices, but there are {matrix.rows}. "
            "The file is truncated, or the header is wrong."
        )
    return matrix


def _read_header(text: Text) -> _Header:
    header, section = _Header(), ""
    _refuse_other_values(text)
    for line, start, end in text.lines():
        content = line.strip()
        if content.startswith("//"):
            header.comments.append(content)
            if content.startswith(UNUSED_LABELS):
                header.unused_labels += re.findall(r'"([^"]+)"', content)
            continue
        if keyword := re.match(r"@(\w*)\s*:?\s*", content):
            section, line = keyword[1].lower(), content[keyword.end() :]
            if section == "model" and header.kind:
                if line.split("//")[0].strip():
                    raise text.error(start, "unexpected text at the end of the line")
                header.body = end
                return header
        try:
            _note(header, section, line.split("//")[0])
        except InputError as error:
            raise text.error(start, str(error), type(error)) from None
    raise InputError(f"{text.where}: there is no line '@model'. The file is truncated, or is not a DRN file.")


def _refuse_other_values(text: Text) -> None:
    """Refuse intervals and parameters.

    This comes first, since a file of another type goes to Storm, which cannot name this cause.
    """
    section = ""
    for line, start, _ in text.lines():
        value = line.split("//")[0].strip().lower()
        if keyword := re.match(r"@(\w*)\s*:?\s*", value):
            section, value = keyword[1], value[keyword.end() :]
        if section == "model" or (value and not section):
            return
        if value and section in ("type", "value_type") and ("interval" in value or value in _INTERVAL_TYPES):
            raise text.error(start, HAS_INTERVALS, NotNumbers)
        if value and (section == "parameters" or (section, value) == ("value_type", "parametric")):
            raise text.error(
                start, "the model has parameters, and only models with plain numbers can be checked", NotNumbers
            )


def _note(header: _Header, section: str, line: str) -> None:
    value = line.strip().lower()
    if section not in _SECTIONS:
        raise InputError("unknown section" if header.kind else "expected '@type:' and DTMC, CTMC or MDP")
    if not value:
        return
    if section in header.given and section != "placeholders":
        raise InputError(f"'@{section}' has a second value")
    header.given.add(section)
    if section == "type":
        if value in _UNANSWERED_TYPES:
            raise UnansweredModel(unanswered(value))
        header.kind = "ma" if value == "markov automaton" else value
        if header.kind not in ("dtmc", "ctmc", "mdp", "ma"):
            raise InputError("the model is no DTMC, CTMC or MDP, and no Markov automaton")
    elif section == "value_type" and value not in ("double", "rational", "exact"):
        raise InputError("expected 'double' or 'rational'")
    elif section == "placeholders":
        name, colon, number = line.partition(":")
        if not (colon and value.startswith("$")) or name.strip() in header.placeholders:
            raise InputError("expected a new placeholder, as in '$0 : 1/3'")
        header.placeholders[name.strip()] = re.sub(r"\s*([/()])\s*", r"\1", number.strip())
    elif section == "reward_models":
        header.reward_names = line
    elif section in ("nr_states", "nr_choices"):
        if not re.fullmatch(r"[0-9]{1,30}", value) or int(value) > MAX_STATES:
            raise InputError(f"expected a count of at most {MAX_STATES}")
        setattr(header, section.removeprefix("nr_"), int(value))


def _check_complete(text: Text, header: _Header, scan: Scan) -> None:
    found = len(scan.sources)
    if not found:
        raise InputError(f"{text.where}: no state follows '@model'. The file is truncated.")
    if found < (header.states or 0):
        raise InputError(
            f"{text.where}: the header promises {header.states} states, but the file ends after {found}, "
            f"in state {scan.sources[-1]}. It is truncated, or the header is wrong."
        )
    # A last state without a transition is a deadlock or a cut. Tools give deadlocks self-loops, and end their lines.
    if scan.lengths[-1] == 0 and scan.lengths[:-1].all() and (header.exported or text.data[-1] != ord("\n")):
        raise InputError(
            f"{text.where}: the file seems truncated, since it ends before any transition of state {scan.sources[-1]}. "
            "If that state is a deadlock, give it a self-loop."
        )


def _check_each_once(text: Text, scan: Scan) -> None:
    ascending = np.sort(scan.sources)
    wrong = np.flatnonzero(ascending != np.arange(len(ascending)))
    if len(wrong):
        state = int(wrong[0])
        fault = f"state {state} is missing" if ascending[state] > state else f"state {state - 1} is given twice"
        raise InputError(f"{text.where}: {fault}.")


def _check_exit_rates(text: Text, header: _Header, scan: Scan, matrix: Model) -> None:
    given = scan.extra_kinds == Extra.EXIT_RATE
    if not given.any():
        return
    states, rates = scan.extra_states[given], scan.extras[given]
    if header.kind != "ctmc":
        raise InputError(f"{text.where}: state {states[0]} has an exit rate, but the model is no CTMC.")
    with np.errstate(all="ignore"):
        sums = row_sums(matrix)[states]
        wrong = np.flatnonzero(abs(sums - rates) * round(1 / ROW_SUM_TOLERANCE) > rates)
    if len(wrong):
        raise InputError(
            f"{text.where}: the rates of state {states[wrong[0]]} sum to {sums[wrong[0]]}, "
            f"not to its exit rate {rates[wrong[0]]}. The file may be truncated."
        )


def _rewards(text: Text, header: _Header, scan: Scan, matrix: Model, kind: Extra) -> LazyValues[Numbers]:
    names = header.reward_names.split()
    count = int(scan.widths.max()) if len(scan.widths) else len(names)
    if len(names) < count:
        # A reward model without a name shows only by its position. Storm ends each name with a space, PRISM does not.
        spaced = [header.reward_names.removesuffix(" ").split(" ")]
        spaced += [(header.reward_names or " " * (count - 1)).split(" ")] * ("// Exported by prism" in header.comments)
        names = next((each for each in spaced if len(each) == count), names)
    if len(wrong := scan.widths[scan.widths != len(names)]):
        raise InputError(
            f"{text.where}: a list of rewards has the length {wrong[0]}, but '@reward_models' names {len(names)}."
        )
    columns: dict[str, int] = {}
    for column, name in enumerate(names):
        columns[f"rew{column}" if name in columns else name] = column
    return LazyValues({name: partial(_reward, scan, matrix, kind, column) for name, column in columns.items()})


def _reward(scan: Scan, matrix: Model, kind: Extra, column: int) -> Numbers:
    chosen = scan.extra_kinds == kind + 2 * column
    places = scan.extra_states[chosen]
    if kind == Extra.ACTION_REWARD and matrix.choices is not None:
        places = matrix.choices[places] + scan.extra_choices[chosen]
    rewards = filled(matrix.rows if kind == Extra.ACTION_REWARD else matrix.states, 0, matrix.exact)
    rewards[places] = scan.extras[chosen]
    return rewards


def _variables(text: Text, body: int, states: int) -> dict[str, NDArray[Any]]:
    """The valuations in comments, if every state has one and they agree on the variables."""
    scan = text.scan(body, Layout.DRN_VALUATIONS, states)
    if len(scan.lengths) != states or (scan.lengths != scan.lengths[0]).any():
        return {}
    words = list(scan.words)
    columns = [{words[k] for k in np.unique(column)} - {""} for column in scan.label_words.reshape(states, -1).T]
    return variables_of(scan, [names.pop() if len(names) == 1 else "" for names in columns])
