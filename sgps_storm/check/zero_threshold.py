"""Makes a reduced reward that is compared with 0 fit for Storm.

Storm decides that threshold by the graph alone: it takes the reward for positive wherever "accept" does not hold.
"""

from dataclasses import replace
from fractions import Fraction

from sgps_storm.base.arrays import Mask, mask_of
from sgps_storm.check.evaluate import Evaluator
from sgps_storm.check.reducing import roots_of
from sgps_storm.graph.components import find_components, reaching
from sgps_storm.language.syntax import Operation, Reward
from sgps_storm.language.tree import TRUE
from sgps_storm.model.model import Model
from sgps_storm.plan.query import Query
from sgps_storm.solve.rewards import named_rewards


def accepting_zeros(model: Model) -> Model:
    """The model that accepts wherever a run is sure to do so without a reward."""
    components = find_components(model)
    counts = ~reaching(components, model.labels["accept"])
    for name in model.reward_names:
        in_states, in_rows = named_rewards(model, Reward(TRUE, name))
        counts |= (in_states != 0) | mask_of(model.row_states()[in_rows != 0], model.states)
    return replace(model, labels={**model.labels, "accept": model.labels["accept"] | ~reaching(components, counts)})


def moved_threshold(evaluator: Evaluator, query: Query, model: Model, keep: Mask | None) -> Fraction | None:
    """A threshold off 0 that gives each root the same verdict. None if the reduced `model` has no negative reward."""
    assert isinstance(query.formula, Operation)
    if all(each.min() >= 0 for each in (*model.state_rewards.values(), *model.action_rewards.values())):
        return None
    side, level = 1 if query.formula.operator in (">", "<=") else -1, Fraction(1)
    values = side * evaluator.estimate(query.operator, roots_of(evaluator, keep)).values
    least = values[values > 0].min(initial=2)
    while 2 * level > least:
        level /= 10
    return side * level
