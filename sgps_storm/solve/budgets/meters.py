"""What a bound counts on each edge, and the ends of the bound, as whole multiples of one unit."""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from sgps_storm.base.arrays import Mask, Numbers, States, lengths_of
from sgps_storm.base.errors import InputError, UnsupportedError
from sgps_storm.base.records import record
from sgps_storm.language import constant_value, step_range, to_text
from sgps_storm.language.arithmetic import to_float
from sgps_storm.language.reals import computed
from sgps_storm.language.syntax import Bound, Node
from sgps_storm.model.costs import Costs
from sgps_storm.model.model import Model


class Window(NamedTuple):
    """The least and the most that may have been spent. None is no most; a most below the least allows nothing."""

    lower: int
    upper: int | None

    @property
    def extent(self) -> int:
        """The amount from which on more spending changes nothing."""
        return self.lower if self.upper is None else max(self.upper + 1, 0)


@record
class Meter:
    """Edge e costs `costs[classes[e]]` units. The unit is the greatest common divisor of the costs."""

    reward: str | None
    """None for steps."""
    classes: States
    costs: Sequence[int]
    unit: Fraction

    def window(self, bounds: Iterable[Bound]) -> Window:
        """What all of these bounds allow, of those that count this meter's reward."""
        ranges = [self._range(each) for each in bounds if each.reward == self.reward]
        uppers = [upper for _, upper in ranges if upper is not None]
        return Window(max(lower for lower, _ in ranges), min(uppers, default=None))

    def _range(self, bound: Bound) -> tuple[int, int | None]:
        if self.reward is None:
            return step_range(bound)

        def units(end: Node, rounding: str) -> int:
            return int(computed(rounding, [computed("/", [budget_of(end), self.unit])]))

        lower, upper = 0, None
        if bound.lower:
            lower = units(bound.lower, "floor") + 1 if bound.lower_strict else units(bound.lower, "ceil")
        if bound.upper:
            upper = units(bound.upper, "ceil") - 1 if bound.upper_strict else units(bound.upper, "floor")
        return lower, upper


def budget_of(end: Node) -> int | Fraction:
    value = constant_value(end)
    if isinstance(value, bool) or value < 0:
        raise InputError(f"A bound on a reward must be a number, 0 or more, but it is {to_text(end)}.")
    return value


def meter_of(model: Model, reward: str | None, counted: Mask) -> Meter:
    """The costs of the edges in whole units. Only those from the `counted` states cost anything."""
    costs = Costs.constant(Fraction(1), model.transitions) if reward is None else step_costs(model, reward)
    costs = costs.only(counted.repeat(lengths_of(model.state_offsets)))
    if (least := min(costs.values)) < 0:
        raise negative_cost(str(reward), least)
    numerators, denominators = zip(*(each.as_integer_ratio() for each in costs.values), strict=True)
    unit = Fraction(math.gcd(*numerators) or 1, math.lcm(*denominators))
    return Meter(reward, costs.numbers, [int(each / unit) for each in costs.values], unit)


def meters_of(model: Model, bounds: Iterable[Bound], counted: Mask) -> list[Meter]:
    """One for each reward that these bounds count, and one for steps."""
    return [meter_of(model, reward, counted) for reward in dict.fromkeys(each.reward for each in bounds)]


def negative_cost(reward: str, value: Fraction) -> UnsupportedError:
    return UnsupportedError(f'A bound cannot count the rewards "{reward}", as one is negative: {to_float(value):g}.')


def step_costs(model: Model, name: str) -> Costs:
    """What a step along each edge earns: the reward of its source, and its own."""
    costs = edge_costs(model, name)
    if name not in model.state_rewards:
        return costs
    in_states = model.state_costs[name] if name in model.state_costs else Costs.of(model.state_rewards[name])
    if not any(in_states.values):
        return costs
    return costs.plus(Costs(in_states.values, in_states.numbers.repeat(lengths_of(model.state_offsets))))


def edge_costs(model: Model, name: str) -> Costs:
    if name in model.edge_costs:
        return model.edge_costs[name]
    if name in model.action_rewards:
        return Costs.of(model.action_rewards[name]).at(model.sources())
    return Costs.constant(Fraction(0), model.transitions)


def as_numbers(values: Sequence[Fraction], exact: bool) -> Numbers:
    if not exact:
        return np.array(list(map(to_float, values)), dtype=np.float64)
    from gmpy2 import mpq

    return np.array(list(map(mpq, values)), dtype=object)
