"""A smaller MDP with the same optimum, in which states without a choice are erased."""

from dataclasses import replace

import numpy as np

from sgps_storm.base.arrays import Mask, States, distinct, items_of, lengths_of, mask_of, offsets_of, owners
from sgps_storm.model.model import Model
from sgps_storm.model.rows import sorted_rows
from sgps_storm.solve.product import SINKS
from sgps_storm.solve.remainder import Reduced, normalised

_SMALLEST = 1e-140
"""A product of two smaller weights could underflow."""
_SCRAMBLE = np.uint32(2654435761)


def without_single_choices(reduced: Reduced) -> Reduced:
    """Erases states that have one row, in rounds, as long as that adds no edges to speak of. Roots stay."""
    model, roots = reduced.model, reduced.roots
    while np.count_nonzero(erased := _erasable(model, roots)) > model.states // 200:
        model, numbers = _substituted(model, erased)
        roots = numbers[roots]
    labels = {"accept": np.arange(model.states) == 1}
    return replace(reduced, model=replace(model, initial=distinct(roots), labels=labels), roots=roots)


def _erasable(model: Model, roots: States) -> Mask:
    """States with one row and few edges. No two are neighbours, so one substitution removes them all."""
    assert model.choices is not None
    entering, leaving = np.bincount(model.targets, minlength=model.states), lengths_of(model.state_offsets)
    found: Mask = (lengths_of(model.choices) == 1) & (entering * leaving <= entering + leaving + 2)
    found[roots] = found[:SINKS] = False
    sources, targets = owners(model.state_offsets), model.targets
    if not model.exact:
        found[sources[model.weights < _SMALLEST]] = found[targets[model.weights < _SMALLEST]] = False
    both = found[sources] & found[targets]
    sources, targets = sources[both], targets[both]
    # By their plain numbers, a path would lose only one state a round.
    return found & ~mask_of(np.where(sources * _SCRAMBLE < targets * _SCRAMBLE, sources, targets), model.states)


def _substituted(model: Model, erased: Mask) -> tuple[Model, States]:
    """Each edge into an erased state becomes that state's row. Also returns the new numbers of the others."""
    assert model.choices is not None
    row_states, numbers = model.row_states(), (np.cumsum(~erased) - 1).astype(np.uint32)
    rows = np.flatnonzero(~erased[row_states])
    offsets, edges = items_of(model.offsets, rows)
    through = erased[model.targets[edges]]
    skipped = model.choices[model.targets[edges[through]]]
    inner_offsets, onward = items_of(model.offsets, skipped)
    lengths = np.ones(len(edges), dtype=np.intp)
    lengths[through] = lengths_of(inner_offsets)
    targets, weights, is_new = (
        np.repeat(each, lengths) for each in (model.targets[edges], model.weights[edges], through)
    )
    targets[is_new] = model.targets[onward]
    weights[is_new] = weights[is_new] * model.weights[onward]
    rewards = {name: each[rows] for name, each in model.action_rewards.items()}
    for name, each in rewards.items():
        np.add.at(each, owners(offsets)[through], model.weights[edges[through]] * model.action_rewards[name][skipped])
    offsets, states = offsets_of(lengths)[offsets], row_states[rows]
    # Under a policy that has no memory, a run repeats its row until it leaves. A row that never does is no use.
    stays = (targets == states[owners(offsets)]) & (targets >= SINKS)
    offsets = offsets_of(~stays)[offsets]
    useful = offsets[1:] > offsets[:-1]
    smaller = Model(
        np.append(offsets[:-1][useful], offsets[-1]),
        numbers[targets[~stays]],
        weights[~stays],
        model.initial,
        action_rewards={name: each[useful] for name, each in rewards.items()},
        choices=offsets_of(np.bincount(numbers[states[useful]])),
        kind="mdp",
    )
    return normalised(sorted_rows(smaller)), numbers
