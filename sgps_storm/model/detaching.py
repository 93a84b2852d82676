"""A model that stands alone, so that it can be pickled."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NoReturn

from sgps_storm.base.errors import SgpsError
from sgps_storm.base.lazy import LazyValues
from sgps_storm.model.actions import Actions
from sgps_storm.model.model import Model

_MAPPINGS = ("labels", "variables", "state_rewards", "action_rewards", "state_costs", "edge_costs")


def detached(model: Model) -> Model:
    """With all that it computes on first use computed now. A part that has a fault keeps its error for its reader."""
    actions, is_ordered = model.actions, model.has_reward_order()
    mappings: dict[str, Any] = {name: _computed(getattr(model, name)) for name in _MAPPINGS}
    return replace(
        model,
        actions=actions and Actions(_outcome(lambda: (actions.names, actions.numbers))),
        has_reward_order=partial(_given, is_ordered),
        **mappings,
    )


def _computed(parts: Mapping[str, Any]) -> Mapping[str, Any]:
    return LazyValues({name: _outcome(partial(parts.__getitem__, name)) for name in parts})


def _outcome(make: Callable[[], Any]) -> Callable[[], Any]:
    try:
        return partial(_given, make())
    except SgpsError as error:
        return partial(_fail, error)


def _given(value: Any) -> Any:
    return value


def _fail(error: SgpsError) -> NoReturn:
    raise error.reworded(str(error))
