"""Writes the text formats: DRN, and PRISM's explicit files."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base import progress
from sgps_storm.base.arrays import Mask, Numbers, mask_of
from sgps_storm.base.errors import InputError
from sgps_storm.formats._print import Printer, table
from sgps_storm.formats.drn import OUR_EXPORT, UNUSED_LABELS
from sgps_storm.model.model import NO_REWARD_ORDER, Model
from sgps_storm.model.rows import sorted_rows
from sgps_storm.model.valuations import distinguished

Fragment = bytes | NDArray[Any] | tuple[Sequence[bytes], NDArray[Any]]
"""A part of each line of a table: a fixed text, a number, or one of several texts."""

_EDGES_A_PIECE = 1 << 15


def write_drn(file: BinaryIO, model: Model) -> None:
    """Write DRN at full precision: exact fractions, or the shortest decimals that read back as the same doubles."""
    file.writelines(drn_pieces(model))
    file.flush()


def drn_pieces(model: Model) -> Iterator[bytes]:
    chain = sorted_rows(model)
    labels = _labels(chain)
    rewards = model.reward_names
    for name in rewards:
        if re.search(r"\s|//|^@", name):
            raise InputError(f"DRN cannot hold a reward model with the name {name!r}. UMB can.")
    unused = [f'"{name}"' for name, mask in labels.items() if name != "deadlock" and not mask.any()]
    header = [
        OUR_EXPORT,
        *[f"// {NO_REWARD_ORDER}"] * model.lacks_reward_order,
        *([" ".join([UNUSED_LABELS, *unused])] if unused else []),
        "@type: " + ("Markov Automaton" if model.kind == "ma" else model.kind.upper()),
        "@parameters\n",
        "@reward_models\n" + "".join(f"{name} " for name in rewards),
        f"@nr_states\n{chain.states}\n@nr_choices\n{chain.rows}\n@model\n",
    ]
    yield "\n".join(header).encode()
    on_states, on_rows = (
        joined([[kind.get(name, b"0")] for name in rewards], b" [", b", ", b"]")
        for kind in (model.state_rewards, model.action_rewards)
    )
    values: list[list[Fragment]] = [
        [([b"!", b""], column), name.encode()] if column.dtype == np.bool_ else [f"{name}=".encode(), column]
        for name, column in _variables(model).items()
    ]
    # Storm takes the word after "action" for a name only if it is asked to, but there must be one.
    action = _action_names(chain, b"", b"__NOLABEL__") if chain.actions else _choice_numbers(chain)
    printer = Printer(
        chain,
        chain.rates(),
        [((name if re.fullmatch(r"\w+", name) else f'"{name}"').encode(), mask) for name, mask in labels.items()],
        on_states if model.exit_rates is None else [b" !", model.exit_rates, *on_states],
        joined(values, b"\n//[", b" & ", b"]"),
        [b"\n\taction ", action, *on_rows],
    )
    yield from _in_pieces(chain, printer.drn)


def explicit_pieces(model: Model, on_edges: Mapping[str, Numbers]) -> dict[str, Iterator[bytes]]:
    """PRISM's files, by what follows the stem in their names."""
    if model.kind == "ma":
        raise InputError("A Markov automaton is written as DRN or UMB, not as .tra.")
    model, rewards = sorted_rows(model), model.reward_names
    # Older versions of PRISM allow no comment here, and only a CTMC needs one.
    comment = "" if model.exit_rates is None else "# Transitions (CTMC)\n"
    files = {".tra": _edge_pieces(model, comment, None), ".lab": _label_pieces(model)}
    if variables := distinguished(_variables(model)):
        parts = joined([[value_part(column)] for column in variables.values()], b":(", b",", b")\n")
        files[".sta"] = table_pieces(f"({','.join(variables)})\n", [np.arange(model.states), *parts], model.states)
    for position, name in enumerate(rewards, 1):
        if re.search(r'["\r\n]', name):
            raise InputError(f"This format cannot hold a reward structure with the name {name!r}. UMB can.")
        number, title = str(position) * (len(rewards) > 1), "# Reward structure" + f' "{name}"' * bool(name)
        title = f"# {NO_REWARD_ORDER}\n" * model.lacks_reward_order + title
        if name in model.state_rewards:
            states = np.flatnonzero(values := model.state_rewards[name])
            header = f"{title}\n# State rewards\n{model.states} {len(states)}\n"
            files[f"{number}.srew"] = table_pieces(header, [states, b" ", values[states], b"\n"], len(states))
        if name in model.action_rewards:
            header = f"{title}\n# Transition rewards\n"
            files[f"{number}.trew"] = _edge_pieces(
                model, header, on_edges[name] if name in on_edges else model.action_rewards[name][model.sources()]
            )
    return files


def table_pieces(header: str, parts: Sequence[Fragment], lines: int) -> Iterator[bytes]:
    yield header.encode()
    for first in range(0, lines, _EDGES_A_PIECE):
        progress.poll(first, lines)
        some = slice(first, first + _EDGES_A_PIECE)
        yield table([_at(part, some) for part in parts], min(_EDGES_A_PIECE, lines - first))


def joined(fields: Iterable[Sequence[Fragment]], start: bytes, separator: bytes, end: bytes) -> list[Fragment]:
    """The fields with `separator` between them, and `start` and `end` around them unless there are none."""
    parts = [part for field in fields for part in (separator, *field)]
    return [start, *parts[1:], end] if parts else []


def value_part(column: NDArray[Any]) -> Fragment:
    return ([b"false", b"true"], column) if column.dtype == np.bool_ else column


def _at(part: Fragment, places: slice | NDArray[Any]) -> Fragment:
    return part if isinstance(part, bytes) else (part[0], part[1][places]) if isinstance(part, tuple) else part[places]


def _edge_pieces(model: Model, comment: str, rewards: Numbers | None) -> Iterator[bytes]:
    """A line for each edge with its weight, or for each edge that has one of `rewards` with that."""
    if rewards is None:
        rows, targets, values = model.sources(), model.targets, model.rates()
    else:
        edges = np.flatnonzero(rewards)
        rows, targets, values = model.sources()[edges], model.targets[edges], rewards[edges]
    fields: list[Fragment] = [rows, targets, values]
    if model.choices is not None:
        fields[:1] = model.row_states()[rows], _at(_choice_numbers(model), rows)
    parts = joined([[field] for field in fields], b"", b" ", b"")
    if model.actions and rewards is None:
        parts.append(_at(_action_names(model, b" ", b""), rows))
    counts = [model.states, *[model.rows] * (model.choices is not None), len(rows)]
    yield from table_pieces(f"{comment}{' '.join(map(str, counts))}\n", [*parts, b"\n"], len(rows))


def _choice_numbers(model: Model) -> Fragment:
    return b"0" if model.choices is None else np.arange(model.rows, dtype=np.uint64) - model.choices[model.row_states()]


def _action_names(model: Model, prefix: bytes, unnamed: bytes) -> Fragment:
    """The name of each row's action. The text formats hold only names that are identifiers."""
    assert model.actions
    names = [prefix + name.encode() if _is_identifier(name) else unnamed for name in model.actions.names]
    return names, model.actions.numbers[model.offsets[:-1]]


def _variables(model: Model) -> dict[str, NDArray[Any]]:
    """The variables whose names the text formats can hold."""
    return {name: column for name, column in model.variables.items() if not re.search(r"[\s,=&!\]]|//", name)}


def _is_identifier(name: str) -> bool:
    return name.isascii() and name.isidentifier()


def _label_pieces(chain: Model) -> Iterator[bytes]:
    labels = _labels(chain)
    yield " ".join(f'{number}="{name}"' for number, name in enumerate(labels)).encode() + b"\n"
    numbered = [(b"%d" % number, mask) for number, mask in enumerate(labels.values())]
    yield from _in_pieces(chain, Printer(chain, chain.weights, numbered).labels)


def _labels(chain: Model) -> dict[str, Mask]:
    """All labels, with "init" and "deadlock" first, where PRISM expects them."""
    for name in chain.labels:
        if not re.fullmatch(r'[^"\r\n]+', name):
            raise InputError(f"This format cannot hold a label with the name {name!r}. UMB can.")
    initial = {"init": mask_of(chain.initial, chain.states)}
    return {**initial, "deadlock": np.zeros(chain.states, dtype=np.bool_), **chain.labels, **initial}


def _in_pieces(chain: Model, lines: Callable[[int, int], bytes]) -> Iterator[bytes]:
    cuts = np.searchsorted(chain.state_offsets, np.arange(0, chain.transitions, _EDGES_A_PIECE, dtype=np.uint64))
    for first, stop in pairwise([*cuts.tolist(), chain.states]):
        progress.poll(first, chain.states)
        yield lines(first, stop)
