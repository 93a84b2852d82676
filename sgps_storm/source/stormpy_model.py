"""A model that stormpy has built."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from numpy.typing import NDArray

from sgps_storm.base.arrays import MAX_STATES, Mask, States
from sgps_storm.base.errors import InputError, nearest_names
from sgps_storm.base.kept import Kept
from sgps_storm.base.lazy import lazy_attribute
from sgps_storm.model.model import Model
from sgps_storm.model.validation import validated
from sgps_storm.plan.facts import Traits
from sgps_storm.source.explored import Explored
from sgps_storm.storm import checker, extract

_MOST_COPIED = 1 << 20
"""Transitions. Up to so many, a copy is quicker to read than Storm's wider entries are."""

_traits = Kept[Traits]()


def _traits_of(built: Any, *, is_callers: bool) -> Traits:
    """Unless only Storm can check a model, they follow from its class."""
    key = type(built), is_callers
    if (traits := _traits.get(key)) and built.nr_states <= MAX_STATES:
        return traits
    traits = Traits(
        storm_only=extract.why_storm_only(built),
        kind=built.model_type.name.lower(),
        is_exact=built.is_exact,
        is_explicit=built.is_sparse_model,
        is_numeric=built.is_sparse_model and extract.is_numeric(built),
        is_callers=is_callers,
    )
    return traits if traits.storm_only else _traits.keep(key, traits)


class StormpyModel(Explored):
    is_detached = False
    """Whether Storm must get our arrays, which are the model as it was checked, and not the owner's object."""

    def __init__(self, built: Any, where: str | None = None) -> None:
        """`where` names the file from which we have had it built."""
        self.storm, self._where = built, where or "The model"
        self.traits = _traits_of(built, is_callers=where is None)
        self.storm_rewards = {name: name for name in built.reward_models}
        """What Storm calls each reward structure."""
        self.own_variables: dict[str, str] = {}
        """What users call each variable of Storm's, where that differs."""

    @lazy_attribute
    def model(self) -> Model:
        return validated(self._raw, self._where)

    @lazy_attribute
    def _raw(self) -> Model:
        return extract.to_model(self.storm, self.initial, self.storm_rewards)

    def borrowed(self) -> Model:
        if self.transitions <= _MOST_COPIED or self.traits.kind != "dtmc" or "model" in vars(self):
            return self.model
        chain = extract.borrowed_chain(self.storm, self.initial)
        return self.model if chain is None else validated(chain, self._where)

    @lazy_attribute
    def is_mended(self) -> bool:
        with suppress(InputError):
            return not self.traits.storm_only and (extract.misleads_storm(self.storm) or self.model is not self._raw)
        return False

    @property
    def states(self) -> int:
        return int(self.storm.nr_states)

    @property
    def transitions(self) -> int:
        return int(self.storm.nr_transitions)

    @lazy_attribute
    def initial(self) -> States:
        return extract.initial_states(self.storm)

    @lazy_attribute
    def labels(self) -> Mapping[str, Mask]:
        return extract.labels(self.storm)

    @lazy_attribute
    def variables(self) -> Mapping[str, NDArray[Any]]:
        return extract.variables(self.storm, self.own_variables)

    @property
    def reward_names(self) -> list[str]:
        return list(self.storm_rewards)

    def variable(self, name: str) -> NDArray[Any]:
        if name in self.variables or not self.traits.is_callers:
            return super().variable(name)
        if self.variables:
            raise InputError(
                f'The model has no variable "{name}". {nearest_names(name, self.variables)} For a constant or a '
                "formula of the program, pass the property as stormpy.parse_properties(text, program) gives it."
            )
        raise InputError(
            f'The built model cannot evaluate "{name}": it has neither the values of its variables nor a label for '
            "this expression. Build it for the property, with stormpy.build_model(program, properties), or with "
            "stormpy.BuilderOptions(build_full=True), which keeps the variables. Or use a label."
        )

    def has_reward_order(self) -> bool:
        """Storm keeps them in a hash table. We know the order only of a program that we have read."""
        return bool(self.builder)

    def for_storm(self, labels: Mapping[str, Mask], rewards: Sequence[str]) -> tuple[Any, dict[str, str]]:
        if self.is_detached or self.is_mended:
            return super().for_storm(labels, rewards)
        added = {name: mask for name, mask in labels.items() if name not in self.labels}
        return checker.with_labels(self.storm, added), self.storm_rewards

    def valuation(self, state: int) -> dict[str, Any]:
        """For a large model, `variables` would take gigabytes."""
        return self._valuation(state)

    @lazy_attribute
    def _valuation(self) -> Callable[[int], dict[str, Any]]:
        return extract.valuation_reader(self.storm, self.own_variables)

    def detach(self) -> None:
        self.is_detached = "model" in vars(self)
