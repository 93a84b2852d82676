"""Where an expected reward is earned: by the items of its structure, by actions, and by what holds in the states."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sgps_storm.base.arrays import Mask, Numbers, filled, mask_of, states_in
from sgps_storm.base.errors import UnsupportedError
from sgps_storm.explain.bounded import occupation
from sgps_storm.explain.conditions import condition_text
from sgps_storm.explain.endings import by_entry, by_label, command_name
from sgps_storm.explain.names import formula_text
from sgps_storm.explain.occupation import (
    Horizon,
    Listed,
    Occupation,
    in_the_long_run,
    solved_occupation,
    sums_by,
    visits_within,
)
from sgps_storm.explain.picture import Breakdown
from sgps_storm.explain.subject import Edges, Subject
from sgps_storm.explain.tally import Tally, overlapping, shared_out
from sgps_storm.explain.variables import plain
from sgps_storm.explain.wording import assignments
from sgps_storm.explore.commands import Origin, item_values, step_rewards
from sgps_storm.graph.components import find_components, reaching
from sgps_storm.language.programs.tree import RewardItem
from sgps_storm.language.syntax import Average, Cumulative, Reward, Temporal, Time
from sgps_storm.language.tree import is_path, is_single_operator, is_timed
from sgps_storm.plan.atoms import split_atoms
from sgps_storm.solve.equations import INFINITE, PLUS_INFINITY
from sgps_storm.solve.product import product_for
from sgps_storm.solve.question import Question
from sgps_storm.solve.rewards import gains_of, rewards_of, total_reward, until_accepted
from sgps_storm.solve.sensitivities import values_for

_MOST_GUARDS, _MOST_VARIABLES = 2, 2
"""So many guards are split into their parts, and so many variables get a breakdown."""
_MOST_VALUES = 12
"""A variable with more values gets none."""
_IN_STATES = "(state rewards)"


class Spent(NamedTuple):
    value: Any
    breakdowns: Sequence[Breakdown] = ()
    to_come: Numbers | None = None
    """For a reward until a condition holds, that from each state."""


def spending(subject: Subject, query: Reward | Time, horizon: Horizon) -> Spent:
    """The value of a query for a reward or a time, with its breakdowns."""
    measure, model = query.measure, subject.model
    counted = np.ones(model.states, dtype=np.bool_)
    if is_path(measure):
        if model.exit_rates is not None and is_timed(measure):
            raise UnsupportedError("A reward cannot be counted until a formula with a time bound holds.")
        if is_single_operator(measure) and measure.operator == "F" and not measure.bound:
            return _until_condition(subject, query, measure)
        return _until_formula(subject, query)
    if isinstance(measure, Average):
        visits = in_the_long_run(subject)
        return _Account(subject, query, visits, visits.visits > 0, horizon).spent()
    if isinstance(measure, Cumulative) and horizon == Horizon():
        equations = total_reward(subject.jumps, subject.roots, gains_of(model, query))
        assert equations.signs is not None
        if (signs := equations.signs[subject.roots] & INFINITE).any():
            return Spent(np.inf if (signs & PLUS_INFINITY).any() else -np.inf)
        counted = equations.unknown & ~equations.components.in_bottom()
    sizes = abs(rewards_of(model, query)[0]) if horizon.is_instant else np.sum(gains_of(model, query), axis=0)
    return _Account(subject, query, occupation(subject, counted, horizon, [sizes]), counted, horizon).spent()


def _until_condition(subject: Subject, query: Reward | Time, path: Temporal) -> Spent:
    goal = subject.holds(path.operands[0])
    going = ~goal[subject.states]
    components = find_components(subject.jumps, going)
    going &= ~(may_miss := reaching(components, ~reaching(components, ~going)))
    if may_miss[subject.roots].any():
        return Spent(np.inf)
    visits = solved_occupation(subject, going, Horizon())
    spent = _Account(subject, query, visits, going, Horizon()).spent()
    gains = [np.where(going, each, filled(1, 0, subject.exact)) for each in gains_of(subject.model, query)]
    earned, *paid = values_for(components, going, gains, subject.context)[0]
    # How a run ends says something about its reward only if it can end in several ways.
    is_told = isinstance(query, Time) or subject.splitter.clauses(path.operands[0])
    endings = by_entry(subject, path.operands[0], goal, going, visits, "") if is_told else []
    found = [*endings, *spent.breakdowns] if isinstance(query, Time) else [*spent.breakdowns, *endings]
    return Spent(spent.value, found, earned - sum(paid))


def _until_formula(subject: Subject, query: Reward | Time) -> Spent:
    numbered, atoms = split_atoms(query, merge=True)
    assert isinstance(numbered, Reward | Time)
    question = Question(subject.jumps, [subject.holds(atom)[subject.states] for atom in atoms], subject.roots)
    product = product_for(question, numbered.measure, subject.context, cosafe=True)
    steps = until_accepted(product, [filled(subject.model.states, 1, subject.exact)])
    assert steps.signs is not None
    if (steps.signs[product.roots] & INFINITE).any():
        return Spent(np.inf)
    start = sums_by(product.roots, subject.start[subject.roots], product.states)
    visits, states = visits_within(subject, product, steps.unknown, start), product.model_states[steps.unknown]
    listed = Listed(sums_by(states, visits[steps.unknown], subject.model.states))
    return _Account(subject, query, listed, mask_of(states, subject.model.states), Horizon()).spent()


class _Account:
    """Splits the reward that runs earn in the `counted` states."""

    def __init__(
        self, subject: Subject, query: Reward | Time, visits: Occupation, counted: Mask, horizon: Horizon
    ) -> None:
        self._subject, self._query, self._visits, self._states = subject, query, visits, states_in(counted)
        self._is_instant = horizon.is_instant
        self._title = "Reward" if isinstance(query, Reward) else "Steps" if subject.model.kind == "dtmc" else "Time"
        self._stays = filled(len(counted), 1, subject.exact) if horizon.is_instant else subject.durations
        in_states, in_rows = rewards_of(subject.model, query)
        self._in_states, self._in_rows = in_states * self._stays, in_rows * (not horizon.is_instant)
        self._items: Sequence[RewardItem] = ()
        if (
            subject.space
            and isinstance(query, Reward)
            and not (program := subject.space.search.compiled.program).is_jani
        ):
            self._items = program.rewards[str(query.structure)].items

    def spent(self) -> Spent:
        earned = self._tally(self._in_states + self._in_rows)
        found = [*self._by_item(), *(actions := self._by_action())]
        if (earned.values > 0).all() or (earned.values < 0).all():
            states = self._subject.states[earned.states]
            guards = list(self._by_guard())
            found += [*guards, *by_label(self._subject, self._title, earned, states)]
            found += self._by_variable(earned) if len(self._items) <= 1 and not (guards or actions) else []
            return Spent(earned.total, found)
        # The parts cancel, so only a check knows how many digits are left.
        evaluator = self._subject.task.evaluator
        values = evaluator.estimate(self._subject.task.query.operator, evaluator.initial).values
        return Spent(values.sum() / len(values), found)

    def _tally(self, values: Numbers) -> Tally:
        """Of a value for each state."""
        states = self._states[values[self._states] != 0]
        return Tally(self._visits, states, values[states])

    def _state_item(self, item: RewardItem) -> Tally:
        subject, states = self._subject, self._states
        assert subject.space
        if not subject.space.search.compiled.program.deadlocks_earn:
            states = states[~subject.whole.label("deadlock")[subject.states[states]]]
        values = item_values(subject.space, item, subject.states[states]) * self._stays[states]
        return Tally(self._visits, states[values != 0], values[values != 0])

    @cached_property
    def _edges(self) -> Edges:
        return self._subject.edges(self._states)

    @cached_property
    def _on_edges(self) -> tuple[dict[int, Any], Numbers]:
        """The amount of each transition item, by its number; and what each edge earns in a visit to its source."""
        subject, edges = self._subject, self._edges
        assert subject.space
        amounts, earned = {}, filled(len(edges.sources), 0, subject.exact)
        for number, item in enumerate(self._items):
            if item.action is not None:
                has_action = np.array([each.action == item.action for each in subject.commands.origins])
                own = np.flatnonzero(has_action[edges.origins])
                values = edges.weights[own] * item_values(subject.space, item, subject.states[edges.sources[own]])
                earned[own] += values
                amounts[number] = Tally(self._visits, edges.sources[own], values).total
        return amounts, earned

    def _by_item(self) -> list[Breakdown]:
        if not self._items:
            totals = [self._tally(each).total for each in (self._in_states, self._in_rows)]
            return shared_out(self._title, "item", [_IN_STATES, "(transition rewards)"], totals) * all(totals)
        if len(self._items) == 1:
            return []
        items = {number: each for number, each in enumerate(self._items) if each.action is None or not self._is_instant}
        amounts = [
            self._state_item(item).total if item.action is None else self._on_edges[0][number]
            for number, item in items.items()
        ]
        return shared_out(self._title, "item", list(map(_item_name, items.values())), amounts)

    def _by_action(self) -> list[Breakdown]:
        subject, in_states = self._subject, self._in_states
        if self._is_instant:
            return []
        if self._title == "Steps":
            earned, in_states = self._edges.weights, 0 * in_states
        elif any(item.action is not None for item in self._items):
            earned = self._on_edges[1]
        elif (self._in_rows != 0).any() and (rewards := self._of_steps()) is not None:
            earned = self._edges.weights * rewards
        else:
            return []
        if not subject.commands.origins:
            return []
        edges, own = self._edges, [_action_name(each) for each in subject.commands.origins]
        places = {name: place for place, name in enumerate(dict.fromkeys(own))}
        groups, count = np.array([places[name] for name in own])[edges.origins], len(places)
        amounts = Tally(self._visits, edges.sources, earned).by(np.where(earned != 0, groups, count), count)
        counts = None
        if self._visits.is_listed and self._title != "Steps":
            counts = [*self._visits.sums(edges.sources, edges.weights, groups, count), 0]
        return shared_out(
            self._title, "action", [*places, _IN_STATES], [*amounts, self._tally(in_states).total], counts
        )

    def _of_steps(self) -> Numbers | None:
        """The reward of each edge's step, where there are no items. None if that is not known."""
        subject, edges, origins = self._subject, self._edges, self._subject.commands.origins
        if subject.space and isinstance(self._query, Reward):
            sources = subject.states[edges.sources]
            return step_rewards(subject.space, str(self._query.structure), origins, edges.origins, sources)
        # A model that came built has the mean reward of each row, which does for a row with one action.
        names = list(map(_action_name, origins)) or [""]
        actions = np.unique(names, return_inverse=True)[1][edges.origins]
        differs = (edges.sources[1:] == edges.sources[:-1]) & (actions[1:] != actions[:-1])
        return None if (self._in_rows[edges.sources[1:][differs]] != 0).any() else self._in_rows[edges.sources]

    def _by_guard(self) -> Iterator[Breakdown]:
        subject = self._subject
        guards = [
            item for item in self._items if item.action is None and len(subject.splitter.parts(item.guard, "|")) > 1
        ]
        for item in guards[:_MOST_GUARDS]:
            tally = self._state_item(item)
            if (tally.values > 0).all() or (tally.values < 0).all():
                masks = {
                    name: mask[subject.states[tally.states]] for name, mask in subject.parts(item.guard, "|").items()
                }
                yield from overlapping(f"Reward of {_item_name(item)}", "part", tally, masks)

    def _by_variable(self, earned: Tally) -> list[Breakdown]:
        """By the values of the variables with few values over which the reward is spread most evenly."""
        subject, found = self._subject, []
        if not (self._visits.is_listed and subject.has_variables and len(earned.states)):
            return []
        for name, column in subject.whole.variables.items():
            own = column[subject.states[earned.states]]
            if own.dtype.kind in "biu" and 0 < (spread := int(own.max()) - (least := int(own.min()))) < _MOST_VALUES:
                values = (np.arange(spread + 1) + least).astype(own.dtype)
                names = [assignments({name: plain(value)})[0] for value in values]
                amounts = earned.by(own.astype(np.intp) - least, spread + 1)
                found += [replace(each, of=name) for each in shared_out(self._title, "variable", names, amounts)]
        found = [each for each in found if len(each.parts) > 1]
        return sorted(found, key=lambda each: round(each.parts[0].share.value, 6))[:_MOST_VARIABLES]


def _item_name(item: RewardItem) -> str:
    action = "" if item.action is None else f"[{item.action}] "
    return f"{action}{condition_text(item.guard)} : {formula_text(item.value)}"


def _action_name(origin: Origin) -> str:
    """A command without an action goes by its place."""
    return command_name(Origin(origin.action) if origin.action else origin)
