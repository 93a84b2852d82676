"""UMB, the unified Markov binary format: a tar archive of raw arrays (https://github.com/pmc-tools/umb)."""

import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import pairwise
from types import MappingProxyType
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base import memory
from sgps_storm.base.arrays import (
    MAX_STATES,
    Mask,
    Numbers,
    Offsets,
    States,
    distinct,
    filled,
    lengths_of,
    mask_of,
    offsets_of,
)
from sgps_storm.base.errors import InputError, SgpsError, UnansweredModel, UnsupportedError, unanswered
from sgps_storm.base.lazy import LazyValues
from sgps_storm.base.records import value_record
from sgps_storm.formats import archive, umb_values
from sgps_storm.formats.assembly import LabelMakers, assemble, with_a_row_each
from sgps_storm.formats.files import PathLike, read_bytes
from sgps_storm.formats.numerals import HAS_INTERVALS, NotNumbers
from sgps_storm.formats.umb_values import Json
from sgps_storm.model.actions import Actions
from sgps_storm.model.balance import row_means
from sgps_storm.model.costs import Costs, summed
from sgps_storm.model.model import NO_REWARD_ORDER, Model, kind_of
from sgps_storm.model.rows import sorted_rows
from sgps_storm.model.valuations import distinguished

_VERSION = 1
_TOOL = "sgps-storm"
_ITEMS_A_PIECE = 1 << 17
_INITIAL = "state-is-initial.bin"
_EXIT_RATES = "state-to-exit-rate.bin"
_MARKOVIAN = "state-is-markovian.bin"
_URGENT = "urgent-stochastic"
_CHOICES = "state-to-choices.bin"
_OFFSETS = "choice-to-branches.bin"
_TARGETS = "branch-to-target.bin"
_VALUATIONS = "valuations/states/valuations.bin"
_WEIGHTS = "branch-to-probability.bin"


def read_umb(path: PathLike, exact: bool = False) -> Model:
    """Read a model, or raise `UnsupportedError`. The arrays of an uncompressed file are views of it."""
    source = _source(path, exact)
    try:
        found, labels = _contents(source, source.index())
    except SgpsError:
        raise
    except KeyError as error:
        raise InputError(f"{path}: index.json lacks the entry {error}.") from None
    except (ValueError, TypeError, AttributeError, IndexError, ArithmeticError, RecursionError) as error:
        raise InputError(f"{path}: index.json is damaged or does not fit the archive: {error}.") from None
    return assemble(found, labels, source.where)


def read_rows(path: PathLike) -> tuple[Offsets, States, Numbers]:
    """The rows of an archive that Storm has just written, as they are: neither validated nor mended."""
    source = _source(path, exact=False)
    matrix = _matrix(source, source.index()["transition-system"])
    return matrix.offsets, matrix.targets, matrix.weights


def write_umb(
    file: BinaryIO, model: Model, *, named: bool = False, on_edges: Mapping[str, Numbers] = MappingProxyType({})
) -> None:
    """Write an uncompressed archive, with rationals for an exact model.

    `named` is for a user's file, which PRISM may read too. It adds variables and actions. `on_edges` is as in
    `write_model`.
    """
    chain = sorted_rows(model)
    arrays: dict[str, tuple[NDArray[Any], str]] = {
        _INITIAL: (_packed(mask_of(chain.initial, chain.states)), "u1"),
        _OFFSETS: (chain.offsets, "<u8"),
        _TARGETS: (chain.targets, "<u8"),
    }
    system: Json = {
        "time": {"ctmc": "stochastic", "ma": _URGENT}.get(model.kind, "discrete"),
        "#players": int(chain.choices is not None),
        **dict.fromkeys(("#choice-actions", "#branch-actions", "#observations"), 0),
        "#states": chain.states,
        "#initial-states": len(distinct(chain.initial)),
        "#choices": chain.rows,
        "#branches": chain.transitions,
        "branch-probability-type": _add_numbers(arrays, {_WEIGHTS: chain.weights}),
    }
    if chain.choices is not None:
        arrays[_CHOICES] = chain.choices, "<u8"
    if model.exit_rates is not None:
        system["exit-rate-type"] = _add_numbers(arrays, {_EXIT_RATES: model.exit_rates})
        if model.choices is not None:
            arrays[_MARKOVIAN] = _packed(model.exit_rates != 0), "u1"
    index = {"format-version": _VERSION, "format-revision": 0, "file-data": {"tool": _TOOL}}
    index["transition-system"] = system
    if named and model.lacks_reward_order:
        index["model-data"] = {"comment": NO_REWARD_ORDER}
    if annotations := _add_annotations(arrays, chain, on_edges, on_branches=named and chain.choices is None):
        index["annotations"] = annotations
    if named and chain.actions:
        system["#choice-actions"] = _add_actions(arrays, chain.actions.at(chain.offsets[:-1]))
    if named and model.variables:
        fields, packed = umb_values.encode_valuations(distinguished(model.variables), model.states)
        index["valuations"] = {"states": {"unique": True, "classes": [{"variables": fields}]}}
        arrays[_VALUATIONS] = packed, "u1"
    text = json.dumps(index).encode()
    archive.write_member(file, "index.json", len(text), [text])
    for name, (values, dtype) in arrays.items():
        archive.write_member(file, name, len(values) * np.dtype(dtype).itemsize, _pieces(values, dtype))
    file.write(archive.END)
    file.flush()


@value_record
class _Source:
    """An archive's arrays. Each is checked against the size that the index claims, before anything is allocated."""

    where: str
    members: dict[str, memoryview]
    ended: bool
    exact: bool

    def index(self) -> Json:
        index: Json = json.loads(bytes(self.member("index.json")))
        return index

    def lacks(self, name: str) -> bool:
        """Whether its writer has left an array out, which says that all its values are 0."""
        return self.ended and name not in self.members

    def member(self, name: str, size: int | None = None) -> memoryview:
        if name not in self.members:
            raise InputError(f"{self.where}: {name} is missing. The archive is truncated, or is not a UMB file.")
        data = self.members[name]
        if size is not None and len(data) != size:
            raise InputError(f"{self.where}: {name} has {len(data)} bytes, but index.json calls for {size}.")
        return data

    def offsets(self, name: str, rows: int, entries: int) -> Offsets:
        if name not in self.members and rows == entries:
            return np.arange(rows + 1, dtype=np.uint64)
        offsets = np.frombuffer(self.member(name, 8 * (rows + 1)), dtype="<u8")
        if offsets[0] != 0 or offsets[-1] != entries or (offsets[1:] < offsets[:-1]).any():
            raise InputError(f"{self.where}: the offsets in {name} do not ascend from 0 to {entries}.")
        return offsets

    def bits(self, name: str, count: int) -> Callable[[], Mask]:
        if self.lacks(name):
            return lambda: np.zeros(count, dtype=np.bool_)
        # Some writers pad to whole bytes only.
        short = len(self.member(name)) == (count + 7) // 8
        data = np.frombuffer(self.member(name, None if short else (count + 63) // 64 * 8), dtype=np.uint8)
        return lambda: np.unpackbits(data, count=count, bitorder="little").view(np.bool_)

    def integers(self, name: str, size: int, count: int) -> NDArray[Any]:
        if self.lacks(name):
            return np.zeros(count, dtype=f"<u{size}")
        return np.frombuffer(self.member(name, size * count), dtype=f"<u{size}")

    def numbers(self, name: str, kind: Json, count: int) -> Numbers:
        _refuse_intervals(kind, self.where)
        if kind["type"] not in ("double", "rational"):
            raise UnsupportedError(f"{self.where}: {name} holds values of type {kind['type']}, not plain numbers.")
        bits = umb_values.bits_of(kind)
        if bits != 64 if kind["type"] == "double" else bits % 16:
            raise ValueError(f"a {kind['type']} cannot have {bits} bits")
        data = self.member(name, count * bits // 8)
        try:
            if kind["type"] == "double":
                return umb_values.decode_doubles(np.frombuffer(data, dtype="<f8"), self.exact)
            return umb_values.decode_rationals(data, bits // 8, self.exact)
        except (ValueError, ArithmeticError):
            raise InputError(f"{self.where}: {name} holds NaN, infinity, or a number that needs --exact.") from None


def _source(path: PathLike, exact: bool) -> _Source:
    return _Source(str(path), *archive.members(read_bytes(path), str(path)), exact)


def _contents(source: _Source, index: Json) -> tuple[Model, LabelMakers]:
    system = _plain_system(index, source.where)
    if _INITIAL not in source.members:
        raise InputError(f"{source.where}: the model has no initial state, or the archive is truncated.")
    states, annotations = _count(system, "#states"), index.get("annotations", {})
    initial = source.bits(_INITIAL, states)
    matrix = _matrix(source, system)
    labels = {
        str(label.get("alias", key)): source.bits(_values_name("aps", key, "states"), states)
        for key, label in annotations.get("aps", {}).items()
    }
    matrix = _rewarded(source, annotations.get("rewards", {}), matrix)
    rounded, ordered = source.exact and system["branch-probability-type"]["type"] == "double", _has_reward_order(index)
    found = replace(
        matrix,
        has_reward_order=lambda: ordered,
        variables=_variables(source, index, states),
        warnings=(f"{source.where} holds doubles. Each is taken as its shortest decimal.",) if rounded else (),
    )
    if system["#players"]:
        found = replace(found, actions=_actions(source, system, matrix))
    elif matrix.choices is not None:
        found = replace(with_a_row_each(found), choices=None, kind=kind_of(False, found.exit_rates is not None))
    return found, {**labels, "init": initial}


def _matrix(source: _Source, system: Json) -> Model:
    """The transition matrix. A chain has `choices` too, if the archive lists them. A state may then have none."""
    states, choices, branches = (_count(system, key) for key in ("#states", "#choices", "#branches"))
    is_mdp = bool(system["#players"])
    if not 0 < states <= MAX_STATES or choices > (MAX_STATES if is_mdp else states):
        raise ValueError(f"this model cannot have {states} states and {choices} choices")
    memory.require(18 * states, f"reading {source.where}")
    # The weights come first: their size is what shows that the count of branches is true.
    weights = source.numbers(_WEIGHTS, system["branch-probability-type"], branches)
    offsets, first_rows = source.offsets(_OFFSETS, choices, branches), None
    if is_mdp or choices < states or _CHOICES in source.members:
        first_rows = source.offsets(_CHOICES, states, choices)
        if not is_mdp and (np.diff(first_rows) > 1).any():
            raise ValueError("a state has several choices")
    targets = _targets(source, offsets if first_rows is None else offsets[first_rows], branches)
    rates = source.numbers(_EXIT_RATES, system["exit-rate-type"], states) if system["time"] != "discrete" else None
    if rates is not None and is_mdp:
        rates = np.where(source.bits(_MARKOVIAN, states)(), rates, filled(1, 0, source.exact))
    return Model(
        offsets,
        targets,
        weights,
        initial=targets[:0],
        exit_rates=rates,
        choices=first_rows,
        kind=kind_of(first_rows is not None, rates is not None),
    )


def _refuse_intervals(kind: Json, where: str) -> None:
    if "type" in kind and "interval" in str(kind["type"]):
        raise NotNumbers(f"{where}: {HAS_INTERVALS}.")


def _plain_system(index: Json, where: str) -> Json:
    if index["format-version"] != _VERSION:
        raise UnsupportedError(f"{where}: this is version {index['format-version']} of UMB, not {_VERSION}.")
    system: Json = index["transition-system"]
    _refuse_intervals(system.get("branch-probability-type") or {}, where)
    if system.get("#observations") or system["#players"] > 1:
        raise UnansweredModel(f"{where}: {unanswered('smg' if system['#players'] > 1 else 'pomdp')}.")
    if (system["#players"], system["time"]) == (1, "stochastic"):
        raise UnansweredModel(f"{where}: {unanswered('ctmdp')}.")
    is_plain = system["time"] in ("discrete", _URGENT if system["#players"] else "stochastic")
    if not is_plain or (system["#players"] and "branch-probability-type" not in system):
        raise UnsupportedError(f"{where}: the model is no DTMC, CTMC or MDP, and no Markov automaton.")
    return system


def _count(system: Json, key: str) -> int:
    count = system[key]
    if not isinstance(count, int) or count < 0:
        raise ValueError(f"{key} is {count}")
    return count


def _targets(source: _Source, offsets: Offsets, branches: int) -> States:
    wide = source.integers(_TARGETS, 8, branches)
    if branches and wide.max() >= len(offsets) - 1:
        edge = int(wide.argmax())
        state = np.searchsorted(offsets, np.uint64(edge), side="right") - 1
        raise InputError(f"{source.where}: state {state} has the target {wide[edge]}, which is out of range.")
    return wide.view("<u4")[::2]


def _rewarded(source: _Source, described: Json, matrix: Model) -> Model:
    """The model with its rewards. The state rewards have every name, in order."""
    counts = {"states": matrix.states, "choices": matrix.rows, "branches": matrix.transitions}
    on_states: dict[str, Numbers] = {}
    on_steps: dict[str, dict[str, Numbers]] = {}
    for position, (key, reward) in enumerate(described.items()):
        name = str(reward.get("alias", key))
        name = f"rew{position}" if name in on_states else name
        on_states[name] = filled(matrix.states, 0, source.exact)
        for entity in reward["applies-to"]:
            if source.lacks(member := _values_name("rewards", key, entity)):
                continue
            values = source.numbers(member, reward["type"], counts[entity])
            if entity == "states":
                on_states[name] = values
            else:
                on_steps.setdefault(name, {})[entity] = values

    def exactly(name: str) -> Numbers:
        return _contents(replace(source, exact=True), source.index())[0].action_rewards[name]

    def in_rows(name: str) -> Numbers:
        if "branches" not in (parts := on_steps[name]):
            return parts["choices"]
        with np.errstate(all="ignore"):
            return row_means(matrix, parts["branches"], parts.get("choices"), partial(exactly, name))

    def costs(parts: dict[str, Numbers]) -> Costs:
        return summed(*(each[matrix.sources()] if entity == "choices" else each for entity, each in parts.items()))

    on_actions = LazyValues({name: partial(in_rows, name) for name in on_steps})
    on_edges = LazyValues({name: partial(costs, parts) for name, parts in on_steps.items() if "branches" in parts})
    return replace(matrix, state_rewards=on_states, action_rewards=on_actions, edge_costs=on_edges)


def _has_reward_order(index: Json) -> bool:
    """Whether the reward structures are in their author's order.

    PRISM keeps the order of its program. Storm sorts by name, and the format itself promises no order.
    """
    tool = str((index.get("file-data") or {}).get("tool"))
    return tool.startswith((_TOOL, "PRISM")) and (index.get("model-data") or {}).get("comment") != NO_REWARD_ORDER


def _actions(source: _Source, system: Json, matrix: Model) -> Actions | None:
    count, folder = system.get("#choice-actions"), "actions/choices"
    if not count or f"{folder}/strings.bin" not in source.members:
        return None
    text = bytes(source.member(f"{folder}/strings.bin"))
    cuts = source.offsets(f"{folder}/string-mapping.bin", count, len(text)).tolist()
    numbers = source.integers(f"{folder}/values.bin", 4, matrix.rows)
    if numbers.max(initial=0) >= count:
        raise ValueError(f"a choice has the action {numbers.max()}, but there are {count}")
    names = [text[start:stop].decode(errors="replace") for start, stop in pairwise(cuts)]
    return Actions(lambda: (names, np.repeat(numbers, lengths_of(matrix.offsets))))


def _variables(source: _Source, index: Json, states: int) -> Mapping[str, NDArray[Any]]:
    classes = index.get("valuations", {}).get("states", {}).get("classes", [])
    if len(classes) != 1:
        return {}
    data = source.member(_VALUATIONS)
    return umb_values.decode_valuations(classes[0]["variables"], data, states)


def _values_name(group: str, key: str, entity: str) -> str:
    return f"annotations/{group}/{key}/{entity}/values.bin"


def _add_annotations(
    arrays: dict[str, tuple[NDArray[Any], str]], model: Model, on_edges: Mapping[str, Numbers], on_branches: bool
) -> Json:
    """Add the arrays of labels and rewards, and return their part of the index.

    Keys are numbers and names are aliases, since a key is also the name of a folder.

    PRISM looks for a chain's action rewards only on its branches. Storm adds up those on choices and on branches.
    """
    groups: Json = {}
    for number, name in enumerate(name for name in model.labels if name != "init"):
        arrays[_values_name("aps", str(number), "states")] = (_packed(model.labels[name]), "u1")
        kind = {"type": "bool", "size": 1}
        groups.setdefault("aps", {})[number] = {"alias": name, "applies-to": ["states"], "type": kind}
    for number, name in enumerate(model.reward_names):
        given = {"states": model.state_rewards.get(name), "choices": model.action_rewards.get(name)}
        parts = {entity: values for entity, values in given.items() if values is not None}
        if name in on_edges:
            del parts["choices"]
            parts["branches"] = on_edges[name]
        elif on_branches and (on_rows := parts.pop("choices", None)) is not None and (on_rows.any() or not parts):
            parts["branches"] = on_rows[model.sources()]
        kind = _add_numbers(arrays, {_values_name("rewards", str(number), entity): parts[entity] for entity in parts})
        groups.setdefault("rewards", {})[number] = {"alias": name, "applies-to": list(parts), "type": kind}
    return groups


def _add_actions(arrays: dict[str, tuple[NDArray[Any], str]], of_rows: Actions) -> int:
    """Add the arrays of the choices' actions, and return the number of actions."""
    numbers = {name: number for number, name in enumerate(dict.fromkeys(["", *of_rows.names]))}
    texts = [name.encode() for name in numbers]
    arrays["actions/choices/values.bin"] = np.array([numbers[name] for name in of_rows.names])[of_rows.numbers], "<u4"
    arrays["actions/choices/string-mapping.bin"] = offsets_of(np.array(list(map(len, texts)))), "<u8"
    arrays["actions/choices/strings.bin"] = np.frombuffer(b"".join(texts), dtype=np.uint8), "u1"
    return len(numbers)


def _add_numbers(arrays: dict[str, tuple[NDArray[Any], str]], parts: dict[str, Numbers]) -> Json:
    """Add arrays under one type, and return that type."""
    if all(values.dtype != object for values in parts.values()):
        arrays.update({name: (values, "<f8") for name, values in parts.items()})
        return {"type": "double", "size": 64}
    kind, data = umb_values.encode_rationals(np.concatenate(list(parts.values())))
    cuts = np.cumsum([len(values) * kind["size"] // 8 for values in parts.values()])[:-1]
    arrays.update({name: (part, "u1") for name, part in zip(parts, np.split(data, cuts), strict=True)})
    return kind


def _packed(mask: Mask) -> NDArray[np.uint8]:
    packed = np.zeros((len(mask) + 63) // 64 * 8, dtype=np.uint8)
    packed[: (len(mask) + 7) // 8] = np.packbits(mask, bitorder="little")
    return packed


def _pieces(values: NDArray[Any], dtype: str) -> Iterator[memoryview]:
    for start in range(0, len(values), _ITEMS_A_PIECE):
        yield np.ascontiguousarray(values[start : start + _ITEMS_A_PIECE], dtype=dtype).data.cast("B")
