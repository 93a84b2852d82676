"""The chains that Storm gets in place of one that would mislead it."""

from dataclasses import replace

from sgps_storm.language.syntax import Node, Probability, Reward, Time
from sgps_storm.language.tree import split_threshold
from sgps_storm.model.model import Model
from sgps_storm.plan.atoms import rewards_in
from sgps_storm.solve.rewards import by_sign, rewards_of
from sgps_storm.source.explored import Explored


def stand_ins(node: Node, explored: Explored) -> list[Explored]:
    """The value of `node` is that on the first, less that on the second if there is one."""
    query = split_threshold(node)[0]
    if explored.traits.storm_only or explored.traits.has_choices or not isinstance(query, Probability | Reward | Time):
        return [explored]
    model = explored.model
    models = _by_sign(model, node) if isinstance(node, Reward) else [model]
    return [explored] if models[0] is explored.model else list(map(Explored, models))


def _by_sign(model: Model, query: Reward) -> list[Model]:
    """Storm's sound solvers are wrong for negative rewards."""
    in_states, in_rows = map(by_sign, rewards_of(model, query))
    if len(in_states) == len(in_rows) == 1 or len(rewards_in(query)) > 1:
        return [model]
    name = str(query.structure)
    return [
        replace(model, state_rewards={name: state_part}, action_rewards={name: row_part})
        for state_part, row_part in zip([*in_states, 0 * in_states[0]][:2], [*in_rows, 0 * in_rows[0]][:2], strict=True)
    ]
