"""A program's commands as matrices of decision diagrams."""

from collections.abc import Iterable, Sequence
from functools import reduce
from typing import NamedTuple

from sgps_storm.base._constants import ROW_SUM_TOLERANCE
from sgps_storm.explore.compiled import ABSENT, Compiled, Step
from sgps_storm.symbolic._diagrams import Diagram
from sgps_storm.symbolic.encoding import Encoding

_SURELY_ONE = ROW_SUM_TOLERANCE - 1e-12
"""The explorer's doubles accept any sum of probabilities that is so near to 1."""


class Choice(NamedTuple):
    """At most one row for each state."""

    enabled: Diagram
    weights: Diagram
    """For each edge."""
    total: Diagram
    """For each state, the sum of its weights."""
    gains: Sequence[Diagram]
    """For each reward structure and state, what the row earns times `total`."""


class Transitions:
    """The rows of all states. A chain has them in one `Choice`, and an MDP in as few as a greedy search finds."""

    def __init__(self, encoding: Encoding, compiled: Compiled, rewards: Sequence[str]) -> None:
        self._encoding, self._is_mdp = encoding, compiled.program.kind == "mdp"
        self.faults = encoding.nothing
        """It has each state whose expansion meets a fault, and may have more."""
        earned = [compiled.action_rewards(name) for name in rewards]
        moves: list[list[list[tuple[Step, list[int]]]]] = [[[] for _ in move.parts] for move in compiled.moves]
        for number, step in enumerate(compiled.steps):
            moves[step.move][step.part].append((step, [each[number] for each in earned]))
        variables = range(len(compiled.ranges))
        self.choices = self._gathered(choice for parts in moves for choice in self._move(parts, variables))

    def _move(self, parts: list[list[tuple[Step, list[int]]]], variables: range) -> list[Choice]:
        encoding, options, written = self._encoding, [], set[int]()
        enabled, faults = encoding.everything, encoding.nothing
        for part in parts:
            own = {variable for step, _ in part for _, assignments in step.updates for variable, _ in assignments}
            commands = [self._command(step, rewards, sorted(own)) for step, rewards in part]
            enabled &= reduce(Diagram.__or__, (choice.enabled for choice, _ in commands))
            faults = reduce(Diagram.__or__, (each for _, each in commands), faults)
            options.append(self._gathered(choice for choice, _ in commands))
            written |= own
        self.faults |= enabled & faults
        unchanged = encoding.update({}, [variable for variable in variables if variable not in written])[0]
        joint = options[0]
        for others in options[1:]:
            joint = self._gathered(self._together(one, other) for one in joint for other in others)
        return [choice._replace(weights=unchanged & choice.weights) for choice in joint]

    def _command(self, step: Step, rewards: list[int], variables: list[int]) -> tuple[Choice, Diagram]:
        """Its rows, and the states in which it has a fault if its partners are enabled."""
        encoding = self._encoding
        guard, faults = encoding.split(encoding.expression(step.guard))
        self.faults |= faults
        faults = weights = total = encoding.nothing

        def evaluated(entry: int, within: Diagram, is_weight: bool = True) -> Diagram:
            nonlocal faults
            values, failing = encoding.split(within & encoding.expression(entry))
            negative = encoding.where(values, lambda value: value < 0) if is_weight else encoding.nothing
            faults |= failing | negative
            return values - negative

        rate = guard if step.rate == ABSENT else evaluated(step.rate, guard)
        active = guard if step.rate == ABSENT else encoding.where(rate, bool)
        for entry, assignments in step.updates if guard else ():
            weight = evaluated(entry, active)
            edges, failing = encoding.update(dict(assignments), variables)
            if failing:
                faults |= failing & encoding.where(weight, bool)
            weights, total = encoding.add(weights, edges & weight), encoding.add(total, weight)
        if not step.command.has_rates:
            faults |= active - encoding.where(total, lambda value: abs(value - 1) <= _SURELY_ONE)
        weights, total = encoding.multiply(rate, weights), encoding.multiply(rate, total)
        gains = [
            encoding.nothing if entry == ABSENT else encoding.multiply(total, evaluated(entry, guard, False))
            for entry in rewards
        ]
        return Choice(guard, weights, total, gains), faults

    def _together(self, one: Choice, other: Choice) -> Choice:
        """The rows of two parts that synchronise."""
        add, multiply = self._encoding.add, self._encoding.multiply
        gains = [
            add(multiply(own, other.total), multiply(one.total, theirs))
            for own, theirs in zip(one.gains, other.gains, strict=True)
        ]
        weights = multiply(one.weights, other.weights)
        return Choice(one.enabled & other.enabled, weights, multiply(one.total, other.total), gains)

    def _gathered(self, choices: Iterable[Choice]) -> list[Choice]:
        """Adds up rows: all of a chain's, and of an MDP's those that no state has together."""
        found, add = list[Choice](), self._encoding.add
        for new in (choice for choice in choices if choice.total):
            fitting = (place for place, old in enumerate(found) if not (self._is_mdp and old.enabled & new.enabled))
            if (place := next(fitting, None)) is None:
                found.append(new)
                continue
            old = found[place]
            gains = list(map(add, old.gains, new.gains))
            weights, total = add(old.weights, new.weights), add(old.total, new.total)
            found[place] = Choice(old.enabled | new.enabled, weights, total, gains)
        return found
