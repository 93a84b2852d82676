"""An MDP in which some states have one more choice, such as to stop or to start again."""

import numpy as np

from sgps_storm.base.arrays import NONE, Mask, Matrix, Numbers, States, filled, items_of, offsets_of, states_in
from sgps_storm.model.model import Model


def with_exits(mdp: Matrix, kept: Mask, exits: States) -> tuple[Model, States]:
    """The `kept` rows, and for each state a last one to its entry in `exits`, unless that is NONE.

    A sink is added, and a state that is left without a row stays. Also returns each row's original, or NONE.
    """
    owners, old = mdp.row_states(), states_in(kept)
    exits, count = np.append(exits, NONE), mdp.states + 1
    is_bare = (np.bincount(owners[old], minlength=count) == 0) & (exits == NONE)
    exits[is_bare] = states_in(is_bare)
    leaving, (offsets, edges) = states_in(exits != NONE), items_of(mdp.offsets, old)
    owners = np.concatenate((owners[old], leaving))
    order = np.argsort(owners, kind="stable")
    offsets, places = items_of(np.append(offsets, offsets[-1] + np.arange(1, len(leaving) + 1, dtype=np.uint64)), order)
    targets = np.concatenate((mdp.targets[edges], exits[leaving]))[places]
    weights = np.concatenate((mdp.weights_of(old), filled(len(leaving), 1, mdp.exact)))[places]
    model = Model(offsets, targets, weights, leaving[:0], choices=offsets_of(np.bincount(owners)), kind="mdp")
    return model, np.concatenate((old, np.full(len(leaving), NONE)))[order]


def carried_over(on_rows: Numbers, origins: States) -> Numbers:
    """The numbers of the original rows for the new ones. An exit has 0."""
    return np.append(on_rows, filled(1, 0, on_rows.dtype == object))[np.minimum(origins, len(on_rows))]
