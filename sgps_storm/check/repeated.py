"""Keeps the question of a simple query on a program, so that its next check needs neither a plan nor an exploration.

The next check may be on the same model, or on one whose constants give the same graph. No value is kept.
"""

from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

from sgps_storm.base.stats import Stats
from sgps_storm.check.task import Task, tasks
from sgps_storm.explore.sharing import Weighing
from sgps_storm.explore.weights import OtherGraph
from sgps_storm.plan.atoms import rewards_in
from sgps_storm.plan.facts import Goal
from sgps_storm.plan.planner import Scope, is_quick_again
from sgps_storm.plan.query import Query
from sgps_storm.plan.simple import Simple
from sgps_storm.plan.table import QUICK_AGAIN_STATES
from sgps_storm.solve.memory import Memory
from sgps_storm.source.cache import Repeated
from sgps_storm.source.program import ProgramSource, ProgramStates

if TYPE_CHECKING:
    from sgps_storm.check.evaluate import Evaluator


def note_answered(evaluator: "Evaluator", query: Query, stats: Stats) -> None:
    """Remember that the general way has answered a simple query on a small program, in case it comes again."""
    options, repeated = evaluator.context.options, evaluator.cache.repeated
    if is_quick_again(query, evaluator.traits, options.strategy, stats) and (query, options) not in repeated:
        repeated.keep((query, options), Repeated(vars(stats).copy()))


def note_for_other_constants(task: Task, simple: Simple) -> None:
    """Remember a task that the method `quick` has solved on a shared graph."""
    graphs, explored, rewards = task.evaluator.cache.graphs, task.explored, rewards_in(task.query.formula)
    if not (graphs and task.states is task.evaluator.initial and isinstance(explored, ProgramStates)):
        return
    search = explored.space.search
    # A reward that was found later, by exploring again, has no terms.
    if set(rewards) <= set(search.rewards):
        weighing = Weighing(explored.space, [search.compiled.table.entry(each) for each in simple.atoms], rewards)
        repeated = Repeated(vars(task.context.stats).copy(), replace(task.question, memory=Memory()))
        graphs.questions.keep((task.query, task.context.options), (weighing, repeated))


def repeated_for(evaluator: "Evaluator", query: Query) -> Repeated | None:
    """What is kept of this query. From its second check on one model, that has its states up to the verdict."""
    cache, options = evaluator.cache, evaluator.context.options
    if not (repeated := cache.repeated.get((query, options))):
        return _from_other_constants(evaluator, query)
    if repeated.is_new:
        repeated.is_new = False
        if cache.size_within(QUICK_AGAIN_STATES, options):
            evaluator.expect(query.formula)
            every = tasks(evaluator, query, Goal.VALUE, evaluator.initial)
            task = next(each for each in every if each.attempt.scope is not Scope.SLICES)
            repeated.question = None if task.explored.is_long else task.question
    return repeated


def _from_other_constants(evaluator: "Evaluator", query: Query) -> Repeated | None:
    cache, context = evaluator.cache, evaluator.context
    if (graphs := cache.graphs) and (kept := graphs.questions.get(key := (query, context.options))):
        assert isinstance(cache.source, ProgramSource)
        weighing, first = kept
        with suppress(OtherGraph):
            repeated = Repeated(first.stats, replace(first.question, model=weighing.model_under(cache.source.compiled)))
            repeated.analyses = first.analyses
            # The graph may have been explored with the rewards of other queries.
            search = replace(weighing.space.search, rewards=weighing.rewards)
            cache.warn_of_deadlocks(weighing.space.deadlocks, search, context.warn)
            return cache.repeated.keep(key, repeated)
    return None
