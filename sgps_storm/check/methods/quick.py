"""A simple query in one compiled call. It gives up wherever anything is unusual.

It has the solvers of `reach`, `reward`, `optimum` and `steps`, and reports the sizes that those would. For a short
time bound it has a plain uniformisation.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from sgps_storm.automaton.table import UNDECIDED
from sgps_storm.base.arrays import Mask, Numbers, States
from sgps_storm.base.kept import Kept
from sgps_storm.base.lazy import lazy_attribute
from sgps_storm.base.progress import phase
from sgps_storm.base.records import record
from sgps_storm.check.curves import has_curve
from sgps_storm.check.finishing import enough_for
from sgps_storm.check.repeated import note_for_other_constants
from sgps_storm.check.task import Task
from sgps_storm.graph.components import Components
from sgps_storm.language.syntax import Probability
from sgps_storm.linear.equations import Errors
from sgps_storm.linear.stepping.steps import Steps
from sgps_storm.optimal.equations import solve
from sgps_storm.optimal.problem import Problem
from sgps_storm.plan.planner import quick_form
from sgps_storm.plan.simple import Simple
from sgps_storm.solve import _quick
from sgps_storm.solve.bounded import as_until
from sgps_storm.solve.memory import Known, Pairs
from sgps_storm.solve.product import SINKS, automaton_for
from sgps_storm.solve.question import Context, Estimate, GivenUp, Question
from sgps_storm.solve.rewards import named_rewards

_SPARE_STATES = 4096
"""So many states on cycles are solved though no root reaches them. Erasure finishes any component of this size."""
_MOST_TIMED_WORK = 1 << 18
"""Steps along an edge. So many take less time than the method `uniformised` needs to begin."""
_LARGEST = 1e300
"""A value past this is left to the general way."""

Analyses = list[_quick.PosedChain]
"""Room for one, which a caller passes again with the same question, or with that on other weights."""

_automata = Kept[tuple[int, int]]()


class Values(Estimate):
    """Probabilities or rewards, whose bounds are worked out when they are first read."""

    def __init__(self, values: Numbers, errors: Errors | float, *, are_probabilities: bool) -> None:
        self.values, self._errors, self._are_probabilities = values, errors, are_probabilities  # type: ignore[misc]

    def at(self, states: States) -> "Values":
        errors = self._errors if isinstance(self._errors, float) else self._errors.take(states)
        return Values(self.values.take(states), errors, are_probabilities=self._are_probabilities)

    @lazy_attribute
    def bounded(self) -> Estimate:
        if self._are_probabilities:
            return Estimate.of_probabilities(self.values, self._errors)
        if not (infinite := self.values == np.inf).any():
            return Estimate.of_difference([self.values], self._errors)
        finite = Estimate.of_difference([np.where(infinite, 0, self.values)], self._errors)
        return finite.map(lambda ends: np.where(infinite, np.inf, ends))

    @property
    def lower(self) -> Any:
        return self.bounded.lower

    @property
    def upper(self) -> Any:
        return self.bounded.upper


@record
class Found:
    everywhere: Values
    error: float
    """The largest, relatively."""
    is_whole: bool = True
    """Whether the values hold beyond what the roots reach."""
    known: Known | None = None
    """The solution of the equations, if there were any."""


def value(task: Task) -> Estimate:
    simple = quick_form(task.query, task.evaluator.traits)
    assert simple
    if simple.steps is not None and has_curve(task, "steps"):
        raise GivenUp("a pass for another bound can go on")
    explored = task.explored
    if explored.is_long or not simple.suits(explored.transitions, shares_passes=bool(task.evaluator.cache.curves)):
        raise GivenUp("the model is not small and plain")
    found = solved(simple, task.question, task.context)
    note_for_other_constants(task, simple)
    return found.everywhere.at(task.question.roots).bounded


def solved(simple: Simple, question: Question, context: Context, kept: Analyses | None = None) -> Found:
    """Raises `GivenUp` if the general way might give another answer, a warning or an error."""
    if not (found := attempted(simple, question, context, kept)).error <= context.options.precision:
        raise GivenUp("a value is too large or too stiff")
    return found


def attempted(simple: Simple, question: Question, context: Context, kept: Analyses | None = None) -> Found:
    """As `solved`, but the error may be past the precision."""
    model, path, stay, goal, gains = question.model, simple.path, None, None, None
    if model.states + SINKS > context.options.limits.product_states or not len(question.roots):
        raise GivenUp("the product may be empty, or past its limit")
    if path:
        stay, goal = as_until(path.operator, [question.holds(each) for each in path.operands])
    if not isinstance(simple.operator, Probability):
        in_states, in_rows = named_rewards(model, simple.operator)
        if (gains := _quick.plain_gains(model, in_states, in_rows)) is None:
            raise GivenUp("a reward is negative or not finite")
        gains = in_states if simple.is_instant else gains
    if simple.time:
        with phase("check", context.stats.seconds):
            return _timed(simple, question, stay, goal)
    if simple.steps is not None:
        with phase("check", context.stats.seconds):
            return _stepped(simple, question, stay, goal, gains)
    with phase("erase", context.stats.seconds):
        return _unbounded(simple, question, stay, goal, gains, context, kept)


def hand_over(simple: Simple, question: Question, known: Known, context: Context) -> None:
    """Put a solution into the question's memory, so that the general way makes no attempt a second time."""
    states, initial = question.model.states, 0
    if not (known.parts[0][known.unknown] < _LARGEST).all():
        return
    if simple.path:
        cosafe = not isinstance(simple.operator, Probability)
        initial = automaton_for(question, simple.path, context, cosafe=cosafe)[0].initial
    if simple.path or question.sign:
        known = replace(known, pairs=Pairs(np.arange(states, dtype=np.uint32), np.full(states, initial, np.uint32)))
    question.memory.keep(known)


def _stepped(simple: Simple, question: Question, stay: Mask | None, goal: Mask | None, gains: Numbers | None) -> Found:
    model, path = question.model, simple.path
    if path:
        assert stay is not None
        assert goal is not None
        active, start = stay & ~goal, (~goal if simple.is_negated else goal).astype(np.float64)
    else:
        active, start = np.ones(model.states, np.bool_), np.zeros(model.states)
        if simple.is_instant:
            assert gains is not None
            start, gains = gains, None
    # For so little work, starting threads and meeting them after each step costs more than they save.
    steps = Steps(model, active, gains, bool(path), sign=question.sign)
    values, error = steps.take_at_once(start, simple.steps or 0)
    worst = error if path or values.max() < _LARGEST else np.inf
    return Found(Values(values, error, are_probabilities=bool(path)), worst)


def _timed(simple: Simple, question: Question, stay: Mask | None, goal: Mask | None) -> Found:
    assert stay is not None
    assert goal is not None
    values, error = _quick.within_time(question.model, stay, goal, simple.is_negated, simple.time, _MOST_TIMED_WORK)
    return Found(Values(values, error, are_probabilities=True), error)


def _unbounded(
    simple: Simple,
    question: Question,
    stay: Mask | None,
    goal: Mask | None,
    gains: Numbers | None,
    context: Context,
    kept: Analyses | None,
) -> Found:
    model, options, stats, is_whole = question.model, context.options, context.stats, True
    is_negated = simple.is_negated
    automaton_states, undecided = _automaton(simple, question, stay, goal, context)
    solutions: list[Known] = []

    def optimum(
        unknown: Mask, known: Numbers, allowed: Mask | None, classes: States, arrays: tuple[States, States, States]
    ) -> tuple[Numbers, Errors]:
        problem = Problem(model, question.sign > 0, unknown, known, gains, allowed, classes)
        components, thorough = Components(model, *arrays), simple.level is not None
        solution = solve(problem, components, context.effort(), options.precision / 2, _too_stiff, thorough=thorough)
        solutions.append(Known(None, unknown, [solution.values], solution.errors, solution.policy, model.choices))
        return solution.values, solution.errors

    if question.sign:
        solver = None if question.qualitative else optimum
        values, errors, worst = _quick.on_mdp(model, stay, goal, is_negated, gains, question.sign > 0, solver)
        sizes = model.states, model.transitions
    else:
        effort = None if question.qualitative else context.effort(enough=enough_for(options, gains is None))
        chain = (
            kept[0] if kept else _quick.posed_chain(model, stay, goal, is_negated, gains, question.roots, _SPARE_STATES)
        )
        if chain is None:
            raise GivenUp("the states are numbered in no useful order")
        values, unknown, is_whole, (states, edges) = chain.values, chain.unknown, chain.is_whole, chain.reached
        # Which rewards are 0 is no part of the graph.
        if kept is not None and gains is None:
            kept[:], values = [chain], values.copy()
        errors, worst = chain.solve(model.weights, values, effort, context.last_effort)
        if effort:
            solutions.append(Known(None, unknown, [values], errors, is_final=True))
        sizes = (0, 0) if goal is None else (states + SINKS, edges)
    if worst <= options.precision:
        stats.automaton_states, stats.erased_states = automaton_states, 0 if question.qualitative else stats.states
        stats.product_states, stats.product_transitions = sizes if undecided else (SINKS, 0)
    return Found(Values(values, errors, are_probabilities=gains is None), worst, is_whole, *solutions)


def _automaton(
    simple: Simple, question: Question, stay: Mask | None, goal: Mask | None, context: Context
) -> tuple[int, int]:
    """The states of the automaton that the general way would make, and how many of them have no verdict."""
    if simple.path is None or stay is None or goal is None:
        return 0, 1
    key = simple, _quick.letters(stay, goal), context.options.limits, question.memory.wants_all_letters
    if (sizes := _automata.get(key)) is None:
        cosafe = not isinstance(simple.operator, Probability)
        automaton = automaton_for(question, simple.path, context, cosafe=cosafe)[0]
        sizes = _automata.keep(key, (automaton.states, int(np.count_nonzero(automaton.verdicts == UNDECIDED))))
    return sizes


def _too_stiff(_: int) -> None:
    raise GivenUp("a component needs long numbers")
