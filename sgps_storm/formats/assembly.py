"""From the arrays that a reader found to a validated model."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import Mask, Numbers, States, filled, mask_of, offsets_of, states_in
from sgps_storm.base.errors import InputError
from sgps_storm.base.lazy import LazyValues
from sgps_storm.model.actions import Actions
from sgps_storm.model.costs import each_changed
from sgps_storm.model.model import Model
from sgps_storm.model.rows import edge_keys, with_jumps, with_maximal_progress, without_zeros
from sgps_storm.model.validation import validated

if TYPE_CHECKING:
    from sgps_storm.formats.scanning import Scan

LabelMakers = Mapping[str, Callable[[], Mask]]


def assemble(found: Model, labels: LabelMakers, where: str, *, weights_are_rates: bool = False) -> Model:
    """Mend deadlocks, embed a continuous-time chain, and validate.

    The offsets of `found` ascend; nothing else is checked yet. The label "init" gives the initial states.
    """
    model = without_zeros(found) if weights_are_rates else found
    stuck = model.state_offsets[1:] == model.state_offsets[:-1]
    given = labels.get("deadlock", lambda: stuck)
    masks = LazyValues({**labels, "deadlock": lambda: given() | stuck})
    if "init" not in masks or not masks["init"].any():
        raise InputError(f'{where}: the model has no initial state. Give one the label "init".')
    exit_rates, warnings = model.exit_rates, model.warnings
    if stuck.any():
        model, warnings = _with_self_loops(model, stuck), (*warnings, _deadlock_warning(stuck, where))
        exit_rates = None if exit_rates is None else np.where(stuck, filled(1, 1, model.exact), exit_rates)
    with np.errstate(all="ignore"):
        if weights_are_rates:
            model = with_jumps(model)
            exit_rates = model.exit_rates
        if exit_rates is not None:
            _check_exit_rates(exit_rates, where, may_be_zero=model.choices is not None)
        model = replace(model, initial=states_in(masks["init"]), labels=masks, exit_rates=exit_rates, warnings=warnings)
        model = validated(model, where)
    return with_maximal_progress(model) if model.kind == "ma" else model


def with_choices(scan: "Scan", sources: States, numbers: States, states: int) -> tuple[Model, NDArray[np.uint64]]:
    """The MDP whose edges have these sources and numbers of choices, and those two for each row, as `edge_keys`."""
    keys, targets, weights = edge_keys(sources, numbers), scan.targets, scan.weights
    actions = Actions(lambda: (scan.action_names, scan.actions))
    if (keys[1:] < keys[:-1]).any():
        order = np.argsort(keys, kind="stable")
        keys, targets, weights, actions = keys[order], targets[order], weights[order], actions.at(order)
    firsts = np.flatnonzero(np.append(len(keys) > 0, keys[1:] != keys[:-1]))
    offsets, keys = np.append(firsts, len(keys)).astype(np.uint64), keys[firsts]
    choices = offsets_of(np.bincount((keys >> np.uint64(32)).astype(np.intp), minlength=states))
    return Model(offsets, targets, weights, targets[:0], actions=actions, choices=choices, kind="mdp"), keys


def with_a_row_each(model: Model) -> Model:
    """The MDP with an empty row for each state that has no choice."""
    assert model.choices is not None
    lacking = model.choices[1:] == model.choices[:-1]
    if not lacking.any():
        return model
    places, rewards = model.choices[:-1][lacking].astype(np.intp), model.action_rewards

    def padded(name: str) -> Numbers:
        return np.insert(rewards[name], places, filled(1, 0, model.exact))

    return replace(
        model,
        offsets=np.insert(model.offsets, places, model.offsets[places]),
        choices=model.choices + offsets_of(lacking),
        action_rewards=LazyValues({name: partial(padded, name) for name in rewards}),
    )


def _with_self_loops(model: Model, stuck: Mask) -> Model:
    rows = states = np.flatnonzero(stuck)
    if model.choices is not None:
        model = with_a_row_each(model)
        rows = np.asarray(model.choices)[states].astype(np.intp)
    places = model.offsets[rows].astype(np.intp)
    return replace(
        model,
        offsets=model.offsets + offsets_of(mask_of(rows, model.rows)),
        targets=np.insert(model.targets, places, states.astype(np.uint32)),
        weights=np.insert(model.weights, places, filled(1, 1, model.exact)),
        actions=model.actions and model.actions.with_unnamed(places),
        edge_costs=each_changed(model.edge_costs, lambda costs: costs.with_zeros(places)),
    )


def _deadlock_warning(stuck: Mask, where: str) -> str:
    first, count = stuck.argmax(), np.count_nonzero(stuck)
    which = f"state {first} has" if count == 1 else f"{count} states (the first is {first}) have"
    return f'{where}: {which} no transition. A deadlock gets a self-loop and the label "deadlock".'


def _check_exit_rates(rates: Numbers, where: str, *, may_be_zero: bool) -> None:
    wrong = np.flatnonzero(~((rates >= 0 if may_be_zero else rates > 0) & (rates < np.inf)))
    if len(wrong):
        raise InputError(f"{where}: state {wrong[0]} has the exit rate {rates[wrong[0]]}, not a positive number.")
