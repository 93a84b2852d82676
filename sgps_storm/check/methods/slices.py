"""A probability or an expected reward of a chain, found slice by slice while its program is explored."""

from dataclasses import replace

import numpy as np

from sgps_storm.base.errors import LimitError
from sgps_storm.base.progress import phase
from sgps_storm.check.task import Task
from sgps_storm.explore.compiled import TIME
from sgps_storm.explore.slices import Totals, erase_slices
from sgps_storm.explore.space import Search
from sgps_storm.language.syntax import Time
from sgps_storm.plan.merging import plain_slices, prefers_slices
from sgps_storm.solve.question import Estimate, GivenUp, strictly_inside
from sgps_storm.source.program import ProgramSource

_SMALLEST_REWARD = 1e-80
"""A probability that has underflowed on the way to a slice of many visits can be missing from a smaller value."""


def value(task: Task) -> Estimate:
    """The value of the one initial state. No state is kept, so it gives up if a slice cannot be solved alone."""
    context = task.context
    search, totals = _erased(task)
    estimate = totals and (_reward if task.query.is_reward else _probability)(totals)
    if not (totals and estimate):
        raise GivenUp("the program has no progress measure with slices that doubles can solve well")
    task.evaluator.cache.warn_of_deadlocks(totals.deadlocks, search, context.warn)
    context.stats.merged = tuple(search.merging.descriptions) if search.merging else ()
    context.stats.states = context.stats.erased_states = context.stats.product_states = totals.states
    context.stats.transitions = context.stats.product_transitions = totals.transitions
    return estimate


def _erased(task: Task) -> tuple[Search, Totals | None]:
    """Tries real states, as long as they are few. Then it starts again, with representatives if merging pays."""
    source, context, needs = task.evaluator.source, task.context, task.needs
    assert isinstance(source, ProgramSource)
    options, plain = context.options, source.search(needs, context.options)

    def erased(search: Search) -> tuple[Search, Totals | None]:
        search = replace(search, rewards=[TIME]) if isinstance(task.operator, Time) else search
        with phase("build", context.stats.seconds):
            return search, erase_slices(search, context.effort())

    few = plain_slices(source.compiled.size, options)
    if not task.attempt.merges:
        return erased(plain)
    try:
        limits = replace(options.limits, product_states=min(few, options.limits.product_states))
        return erased(replace(plain, options=replace(options, limits=limits)))
    except LimitError as error:
        if error.limit != "product_states":
            raise
    search, totals = erased(task.evaluator.cache.search(needs, options, context.stats.seconds))
    if totals is None and search.merging and prefers_slices(search.merging.share):
        return erased(plain)
    return search, totals


def _probability(totals: Totals) -> Estimate:
    """The accepted mass, divided by the sum of both. That takes out what rounding has done to them alike."""
    (rejected, accepted), undecided = totals.masses, all(totals.reached)
    value = accepted / (accepted + rejected) if undecided else float(totals.reached[1])
    return Estimate.of_probabilities(strictly_inside(np.array([value]), np.array([undecided])), 2 * totals.error)


def _reward(totals: Totals) -> Estimate | None:
    """The expected reward, or None if it is beyond the range of doubles."""
    if totals.reached[0]:
        return Estimate.certain(np.array([np.inf]))
    if not all(
        _SMALLEST_REWARD < gain < np.inf for gain, earned in zip(totals.gains, totals.earned, strict=True) if earned
    ):
        return None
    return Estimate.of_difference([np.array([gain]) for gain in totals.gains[: 1 + totals.earned[1]]], 2 * totals.error)
