"""The optimal expected reward in every state of an MDP that a method has made for itself."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sgps_storm.base.arrays import Mask, Numbers, States, items_of, offsets_of, states_in
from sgps_storm.language.syntax import Atom, Cumulative, Reward, Temporal
from sgps_storm.model.model import Model
from sgps_storm.solve.objectives import objective_of
from sgps_storm.solve.optimum import proven_solution
from sgps_storm.solve.policy import optimal_rows
from sgps_storm.solve.question import Context, Estimate, Question


class Optimum(NamedTuple):
    """For each state, its optimal value and a row that attains it."""

    estimate: Estimate
    rows: States


def optimal_total(mdp: Model, rewards: Numbers, sign: int, context: Context, until: Mask | None = None) -> Optimum:
    """The optimal total of rewards on the rows, or their sum until a goal. None of them may be negative."""
    everywhere, atoms = np.arange(mdp.states, dtype=np.uint32), [] if until is None else [until]
    question = Question(replace(mdp, action_rewards={"": rewards}), atoms, everywhere, sign=sign)
    measure = Cumulative() if until is None else Temporal("F", (Atom(0),))
    # The sizes in the statistics stay those of the user's model.
    context = replace(context, stats=replace(context.stats))
    objective = objective_of(question, Reward(measure, ""), context)
    solution = proven_solution(objective, question.memory, context)
    return Optimum(objective.solved(solution).estimate(), optimal_rows(objective, solution))


def with_rows(mdp: Model, taken: Mask) -> Model:
    """The MDP that has only some of these rows, but one at least for each state."""
    assert mdp.choices is not None
    offsets, edges = items_of(mdp.offsets, states_in(taken))
    return Model(
        offsets, mdp.targets[edges], mdp.weights[edges], mdp.initial, choices=offsets_of(taken)[mdp.choices], kind="mdp"
    )
