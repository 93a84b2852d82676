"""One attempt at one query: what a method is given."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from sgps_storm.base.arrays import Mask, States
from sgps_storm.base.errors import InputError
from sgps_storm.base.progress import phase
from sgps_storm.check.escalation import Race
from sgps_storm.check.observing import observer_for
from sgps_storm.explore.observer import Observer
from sgps_storm.explore.sharing import TooLargeToShare
from sgps_storm.language import to_text
from sgps_storm.language.syntax import Node, Probability, QueryOperator
from sgps_storm.model.model import Model
from sgps_storm.plan.atoms import split_atoms
from sgps_storm.plan.facts import Facts, Goal, Traits
from sgps_storm.plan.planner import Attempt, Scope, plan, rivals_of
from sgps_storm.plan.query import Kind, Query, classify
from sgps_storm.plan.table import STORM
from sgps_storm.solve.memory import Memory
from sgps_storm.solve.question import Estimate, GivenUp, Question
from sgps_storm.source.explored import Explored, Needs

if TYPE_CHECKING:
    from sgps_storm.check.curves import Curve
    from sgps_storm.check.evaluate import Evaluator


class Task:
    """A query, a goal and an attempt. The model is explored and the atoms are evaluated when a method first asks."""

    def __init__(
        self,
        evaluator: "Evaluator",
        query: Query,
        goal: Goal,
        states: States | None,
        attempt: Attempt,
        memory: Memory,
        observer: Observer | None = None,
    ) -> None:
        self.evaluator, self.context, self._memory = evaluator, evaluator.context, memory
        self.query, self.goal, self.attempt = query, goal, attempt
        self.states = states
        """Those whose values are wanted, or None for all."""
        self.observer = None if attempt.scope is Scope.WHOLE else observer
        self.race = Race(())
        """The rivals of its exploration."""
        self._curves = evaluator.cache.curves if goal is Goal.VALUE and self.context.environment is None else None

    def run(self, *arguments: Any) -> Any:
        """Calls the method's function for the goal."""
        method = import_module(f"sgps_storm.check.methods.{self.attempt.method}")
        return getattr(method, self.goal.value)(self, *arguments)

    def on_curve(self, make: Callable[["Task"], "Curve"]) -> Estimate:
        """The values, from the curve that `make` has given for a query that differs only in its bound, or gives now."""
        from sgps_storm.check.curves import on_curve

        # A second run of one task is on another form of the model.
        curves, self._curves = self._curves, None
        return on_curve(self, curves, make) if curves else make(self)(self)

    @property
    def needs(self) -> Needs:
        """What an exploration for this query alone must keep."""
        formula = self.query.formula
        merges_for = formula if self.attempt.merges else None
        return replace(
            self.evaluator.needs,
            formulas=[formula],
            observer=self.observer,
            merges_for=merges_for,
            may_plan_again=self.goal is Goal.VALUE,
        )

    @cached_property
    def explored(self) -> Explored:
        if self.observer:
            return self.evaluator.explored(self.needs)
        return (self.attempt.merges and self.evaluator.merged(self.query.formula)) or self.evaluator.whole()

    @property
    def roots(self) -> States | None:
        """The states of `explored` that stand for `states`."""
        return self.explored.representatives if self.attempt.merges and self.explored.merged else self.states

    def truths(self, formula: Node) -> Mask:
        """Where a state formula holds, among the states of `explored`."""
        return self._of_explored.truths(formula)

    @property
    def operator(self) -> Any:
        """The query's operator, with numbered atoms in place of its state formulas. For a quantile, that in it."""
        return self._split[0]

    @cached_property
    def question(self) -> Question:
        """The model, the values of the atoms and the wanted states, as arrays."""
        explored, masks = self.explored, list(map(self.truths, self._split[1]))
        with phase("extract", self.context.stats.seconds):
            model = explored.model
            roots = np.arange(model.states, dtype=np.uint32) if self.roots is None else self.roots
            is_qualitative = self.query.is_qualitative and self.goal is Goal.VALUE
            # The automaton of an unbounded U is small for all letters, so that one serves the whole model too.
            watch = self.observer and self.attempt.watch
            all_letters = bool(watch and watch.is_until and watch.is_the_query)
            self._memory.move_to(explored.numbering, model.states, masks, all_letters=all_letters)
            return Question(model, masks, roots, is_qualitative, self.sign_on(model), self._memory)

    def sign_on(self, model: Model) -> int:
        """1 if the query asks for the greatest value on this model, -1 for the least, and 0 on a chain."""
        return sign_on(self.operator, model)

    def about(self, question: Question, operator: Node, goal: Goal = Goal.VALUE) -> "Task":
        """The first attempt at another operator over the same numbered atoms, or on another model."""
        traits = Traits(question.model.kind, is_exact=question.model.exact, is_program=True)
        query = classify(operator, traits)
        attempt = plan(query, Facts(traits), self.context.options, goal)[0]
        memory = question.memory.about(operator)
        task = Task(self.evaluator, query, goal, question.roots, attempt, memory)
        task.question, task._split, task.context = replace(question, memory=memory), (operator, []), self.context
        task._curves = None
        return task

    @cached_property
    def _split(self) -> tuple[Node, list[Node]]:
        is_papers = self.context.options.strategy != "auto" and isinstance(self.query.operator, Probability)
        is_papers &= self.query.kind not in (Kind.COST_BOUNDED, Kind.TIME_PROBABILITY)
        return split_atoms(
            self.query.sought.operator if self.query.sought else self.query.operator, merge=not is_papers
        )

    @cached_property
    def _of_explored(self) -> "Evaluator":
        return self.evaluator.on(self.explored) if self.observer or self.explored.merged else self.evaluator


def tasks(evaluator: "Evaluator", query: Query, goal: Goal, states: States | None) -> Iterator[Task]:
    """The planner's attempts. It is asked again once the size of an observer is known."""
    context, facts, memory = evaluator.context, evaluator.facts(states), evaluator.memory_of(query.formula)
    attempts, observer = plan(query, facts, context.options, goal), None
    if watch := attempts[0].watch:
        observer = observer_for(watch, query, evaluator.source, memory, context)
        if not (observer and watch.is_until):
            size = observer.undecided if observer else np.inf
            attempts = plan(query, replace(facts, observer_states=size), context.options, goal)
        if attempts[-1].scope is Scope.WHOLE:
            memory.translations = {key: replace(each, is_small=False) for key, each in memory.translations.items()}
    for attempt in attempts:
        yield Task(evaluator, query, goal, states, attempt, memory, observer)


def first_task(evaluator: "Evaluator", formula: Node, goal: Goal, states: States | None) -> Task:
    """The task for a goal at which no method gives up. Raises `UnsupportedError` if none has it."""
    evaluator.expect(formula)
    task = next(tasks(evaluator, classify(formula, evaluator.traits), goal, states))
    task.race = Race(rivals_of(task.query, evaluator.facts(states), task.context.options, goal))
    _tell(task.context.tell, task)
    return task


def answer(evaluator: "Evaluator", query: Query, states: States | None, finish: Callable[[Task], Estimate]) -> Estimate:
    """What `finish` gives for the first attempt that does not give up."""
    failure, race = None, Race(rivals_of(query, evaluator.facts(states), evaluator.context.options, Goal.VALUE))
    for task in tasks(evaluator, query, Goal.VALUE, states):
        task.race = race
        if failure and task.attempt.method == STORM:
            task.attempt = replace(task.attempt, reason=str(failure))
        _tell(task.context.tell, task)
        try:
            return finish(task)
        except GivenUp as given_up:
            failure = given_up.with_traceback(None)
            _tell(task.context.tell, task, f"gave up, as {failure}")
        except TooLargeToShare:
            _tell(task.context.tell, task, "gave up, as the graph is too large to keep for other constants")
            break
    else:
        raise AssertionError("Storm is the last attempt, and does not give up.")
    return answer(evaluator, query, states, finish)


def _tell(tell: Callable[[str], None] | None, task: Task, outcome: str = "") -> None:
    if tell:
        what = f"{task.attempt.method} {outcome}" if outcome else f"{task.goal.value} by {task.attempt}"
        tell(f"{to_text(task.query.formula)}: {what}")


def sign_on(operator: Node, model: Model) -> int:
    if model.choices is None or not isinstance(operator, QueryOperator):
        return 0
    if operator.direction is None and model.rows > model.states:
        kind = "an MDP" if model.exit_rates is None else "a Markov automaton"
        raise InputError(f"On {kind}, the value depends on the policy. Ask for min or max, as in Pmax=? or Rmin=?.")
    return -1 if operator.direction == "min" else 1
