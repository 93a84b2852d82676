"""What a stormpy `BuilderOptions` asks for."""

from functools import cache
from typing import Any

import stormpy

from sgps_storm.base.errors import UnsupportedError
from sgps_storm.base.records import record
from sgps_storm.storm import checker
from sgps_storm.storm._members import read_options
from sgps_storm.storm.calls import storm_module


@record
class BuilderChoices:
    """A copy, so that later changes to the options do not matter. Expressions are as Storm prints them."""

    labels: list[str] | None
    """None for all. So too for `rewards`."""
    rewards: list[str] | None
    expressions: list[str]
    """Each becomes a label of that name."""
    terminal_labels: list[tuple[str, bool]]
    """A state is not explored if it has this truth value for one of these. So too for `terminal_expressions`."""
    terminal_expressions: list[tuple[str, bool]]
    valuations: bool
    choice_labels: bool
    choice_origins: bool
    is_plain: bool
    """Whether it asks for nothing more."""


def choices_of(options: Any) -> BuilderChoices:
    try:
        if not isinstance(options, stormpy.developer.BuilderOptions):
            raise ValueError("these are no options")
        hidden = read_options(storm_module(), options, _sample())
    except ValueError as error:
        raise UnsupportedError(f"only Storm can read these options: {error}.") from None
    rewards, expressions = ([each.decode() for each in hidden[kind]] for kind in ("rewards", "expressions"))
    terminal_labels, terminal_expressions = (
        [(atom.decode(), value) for atom, value in hidden[kind]] for kind in ("terminal_labels", "terminal_expressions")
    )
    return BuilderChoices(
        None if options.is_build_all_labels_set() else sorted(options.get_label_names()),
        None if options.is_build_all_reward_models_set() else rewards,
        expressions,
        terminal_labels,
        terminal_expressions,
        options.is_build_state_valuations_set(),
        options.is_build_choice_labels_set(),
        options.is_build_choice_origins_set(),
        hidden["is_plain"],
    )


@cache
def _sample() -> Any:
    """Options with one expression, at which the exploration ends."""
    return stormpy.BuilderOptions([checker.parse("P=? [ F 1<2 ]")])
