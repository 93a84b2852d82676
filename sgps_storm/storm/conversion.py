"""A whole model as a stormpy model for a user, with all that Storm can hold of it."""

from dataclasses import replace
from typing import Any

from sgps_storm.model.model import Model
from sgps_storm.storm import annotations, origins
from sgps_storm.storm.calls import explained
from sgps_storm.storm.hand_back import to_storm_model


def to_stormpy(model: Model, *, may_be_uneven: bool) -> Any:
    """`may_be_uneven` is whether the edges of a row can differ in a reward, which is costly to find out."""
    parts = {}
    if model.variables:
        with explained("Storm cannot hold the variables"):
            parts["state_valuations"] = annotations.valuations_of_columns(model.variables, model.states)
    if model.choices is not None and model.actions:
        names, numbers = model.row_actions()
        masks = ((name, numbers == place) for place, name in enumerate(names))
        parts["choice_labeling"] = annotations.choice_labeling(model.rows, masks)
    # Storm refuses some queries on a structure that has rewards for actions, even if they are 0.
    in_steps = {
        name: each for name, each in model.action_rewards.items() if name not in model.state_rewards or each.any()
    }
    built = to_storm_model(replace(model, action_rewards=in_steps), parts=parts)
    if may_be_uneven:
        origins.note_explored(built, model)
    return built
