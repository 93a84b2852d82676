"""Reads the .srew and .trew files of an explicit model."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import Numbers, filled, lengths_of, offsets_of
from sgps_storm.base.errors import InputError
from sgps_storm.base.lazy import Deferred, LazyValues
from sgps_storm.base.records import record
from sgps_storm.formats._scan import Layout
from sgps_storm.formats.headers import check_count, header_of, is_in_rows, with_integers
from sgps_storm.formats.parts import Parts, Structures
from sgps_storm.formats.scanning import Scan, Text
from sgps_storm.model.balance import row_means
from sgps_storm.model.costs import Costs
from sgps_storm.model.model import NO_REWARD_ORDER, Model
from sgps_storm.model.rows import edge_keys, repeats

Made = TypeVar("Made")

_NAME = re.compile(r'Reward structure:?\s*"([^"]*)"')


@record
class RewardFiles:
    """The reward files of an explicit model. Each is read when its rewards are first used."""

    parts: Parts
    model: Model
    row_keys: NDArray[np.uint64]
    """For an MDP, each row's state and number in the .tra file, as `edge_keys`."""
    actions: Collection[str]
    """The actions that the .tra file names."""
    is_storms: bool
    """Whether the .tra file is in Storm's dialect, whose reward files have no line of counts."""
    exactly: Callable[[], Model]
    """Reads all files again, in rationals."""

    def rewarded(self) -> Model:
        return replace(
            self.model,
            state_rewards=Deferred(self._state_rewards),
            action_rewards=Deferred(partial(self._of_edges, self._means)),
            has_reward_order=self._has_order,
            edge_costs=Deferred(partial(self._of_edges, lambda _, on_edges: Costs.of(on_edges))),
        )

    @cached_property
    def _numbered(self) -> Structures:
        return self.parts.rewards()

    @cached_property
    def _named(self) -> Structures:
        structures: Structures = {}
        for number, texts in self._numbered.items():
            names = {kind: _NAME.search(header_of(text).comments) for kind, text in texts.items()}
            shared = next((name[1] for name in names.values() if name), number and f"rew{number}")
            for kind, name in names.items():
                if kind in (own := structures.setdefault(name[1] if name else shared, {})):
                    raise InputError(
                        f"{texts[kind].where}: its reward structure has the name of that in {own[kind].where}."
                    )
                own[kind] = texts[kind]
        return structures

    def _has_order(self) -> bool:
        """Whether each structure has a number of its own."""
        texts = [text for own in self._numbered.values() for text in own.values()]
        return (
            "" not in self._numbered
            and list(self._named.values()) == list(self._numbered.values())
            and not any(NO_REWARD_ORDER in header_of(text).comments for text in texts)
        )

    def _state_rewards(self) -> Mapping[str, Numbers]:
        return LazyValues({name: partial(self._on_states, own.get(".srew")) for name, own in self._named.items()})

    def _of_edges(self, make: Callable[[str, Numbers], Made]) -> Mapping[str, Made]:
        """What `make` gives for the name and the rewards of the edges, in each structure that has some."""

        def made(name: str) -> Made:
            return make(name, self._read_edges(self._named[name][".trew"]))

        return LazyValues({name: partial(made, name) for name, own in self._named.items() if ".trew" in own})

    def _means(self, name: str, on_edges: Numbers) -> Numbers:
        return row_means(self.model, on_edges, exactly=lambda: self.exactly().action_rewards[name])

    def _scan(self, text: Text, layout: Layout) -> Scan:
        """The scan of a reward file, with an entry for each reward also if the file is in rows."""
        model, header, has_choices = self.model, header_of(text), layout == Layout.REWARD_QUADRUPLES
        # Counts start with the number of states, which is no state.
        first = with_integers(header.line).split()[0]
        if self.is_storms and first != str(model.states) and "# Reward structure" not in header.comments:
            body = header.end if first.lower() == model.kind else header.start
            return text.scan(body, layout, model.states, model.exact)
        counts = header.counts
        if (
            not counts
            or (int(counts["states"]), bool(counts["choices"])) != (model.states, has_choices)
            or "?" in counts[0]
        ):
            between = " that of choices," * has_choices
            raise text.error(
                header.start, f"expected the number of states, {model.states},{between} and that of rewards"
            )
        in_rows = layout != Layout.REWARD_PAIRS and is_in_rows(text, header.end)
        scan = text.scan(header.end, Layout.REWARD_ROWS if in_rows else layout, model.states, model.exact)
        check_count(text, int(counts["items"]), len(scan.extras), "rewards")
        if in_rows and model.choices is not None:
            lines, choices = np.bincount(scan.sources, minlength=model.states), lengths_of(model.choices)
            if len(wrong := scan.extra_states[(lines != choices)[scan.extra_states]]):
                raise InputError(f"{text.where}: state {wrong[0]} needs a row for each of its choices.")
            scan = replace(scan, choices=np.repeat(repeats(scan.sources), scan.lengths))
        return replace(scan, sources=scan.extra_states)

    def _on_states(self, text: Text | None) -> Numbers:
        rewards = filled(self.model.states, 0, self.model.exact)
        if text:
            scan = self._scan(text, Layout.REWARD_PAIRS)
            if len(twice := np.flatnonzero(np.bincount(scan.sources) > 1)):
                raise InputError(f"{text.where}: state {twice[0]} is given twice.")
            rewards[scan.sources] = scan.extras
        return rewards

    def _read_edges(self, text: Text) -> Numbers:
        """The reward of each edge, from a .trew file."""
        model = self.model
        scan = self._scan(text, Layout.REWARD_TRIPLES if model.choices is None else Layout.REWARD_QUADRUPLES)
        for name, offset in zip(scan.action_names, scan.action_offsets, strict=True):
            if name and name not in self.actions:
                raise text.error(offset, f"{name!r} follows the reward, but is no action of the model")
        rows = scan.sources
        if model.choices is not None:
            wanted = edge_keys(scan.sources, scan.choices)
            own, place, stop = np.searchsorted(
                self.row_keys, [wanted >> np.uint64(32) << np.uint64(32), wanted, wanted + 1]
            )
            if len(lost := np.flatnonzero(place == stop)):
                raise InputError(f"{text.where}: state {scan.sources[lost[0]]} has no choice {scan.choices[lost[0]]}.")
            rows = (model.choices[scan.sources].astype(np.intp) + place - own).astype(np.uint32)
        keys, wanted = edge_keys(model.sources(), model.targets), edge_keys(rows, scan.targets)
        order = np.argsort(keys, kind="stable")
        first, stop = np.searchsorted(keys[order], [wanted, wanted + 1])
        weights, given = model.weights[order], np.bincount(first, minlength=1)[first]
        # PRISM repeats a pair of states for each action, in the same order in both files, but leaves out rewards of 0.
        changes = offsets_of(np.append(weights[1:] != weights[:-1], False))
        is_clear = (given == stop - first) | (
            (given < stop - first) & (changes[first] == changes[np.maximum(stop, 1) - 1])
        )
        if len(unclear := np.flatnonzero(~is_clear)):
            line = unclear[0]
            raise InputError(
                f"{text.where}: the transitions from state {scan.sources[line]} to {scan.targets[line]} are "
                f"{stop[line] - first[line]} in the model, but their rewards are {given[line]}, "
                "so they cannot be matched."
            )
        rewards = filled(model.transitions, 0, model.exact)
        rewards[order[first + repeats(first)]] = scan.extras
        return rewards
