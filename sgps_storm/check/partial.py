"""What the methods share that answer a query from a part of the model, between a lower and an upper bound."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NoReturn

import numpy as np

from sgps_storm.base.arrays import MAX_STATES, Mask, States
from sgps_storm.base.options import FINEST_PRECISION
from sgps_storm.base.progress import Allowance, within
from sgps_storm.check.doubts import is_lone_query
from sgps_storm.check.task import Task
from sgps_storm.explore.compiled import TIME
from sgps_storm.explore.frontier.region import Region, RegionModel
from sgps_storm.explore.observer import Observer
from sgps_storm.explore.space import Search
from sgps_storm.language import constant_value, to_text
from sgps_storm.language.arithmetic import to_float
from sgps_storm.language.syntax import Instant, Node, Time
from sgps_storm.plan.facts import Goal
from sgps_storm.solve.memory import Memory
from sgps_storm.solve.question import Context, Estimate, GivenUp, Question, strictly_inside

_LEAST_POLLS, _TRANSITIONS_A_POLL = 256, 512
"""In a turn, the solvers may take so many polls of 2¹⁸ steps, or one for so many transitions explored plainly."""


class Crawling(Exception):
    """A part is so hard to solve that it would hold up the plain exploration."""


class Bounding:
    """Solves a task's query on parts of its model, and says when two bounds answer it."""

    def __init__(self, task: Task, observer: Observer | None) -> None:
        evaluator, query, options = task.evaluator, task.query, task.context.options
        self.task, self._needs = task, replace(task.needs, observer=observer)
        # A reduced model needs the value, and not only the verdict.
        threshold = query.threshold if task.goal is Goal.VALUE else None
        self.threshold = np.nan if threshold is None else to_float(constant_value(threshold))
        is_lone = len(evaluator.initial) == 1 and all(map(is_lone_query, evaluator.needs.formulas))
        self.precision = options.precision if is_lone else FINEST_PRECISION
        """The relative gap that may remain. A value that is compared or computed with gets all the digits."""
        finest = options.precision if threshold else self.precision
        limits = replace(options.limits, product_states=MAX_STATES)
        self.options = replace(options, precision=max(finest / 8, FINEST_PRECISION), limits=limits)
        self._memory = Memory()
        self.allowance = Allowance(math.inf, Crawling())

    def allow(self, transitions: float) -> None:
        """Begins a turn beside a plain exploration of so many transitions. `solved` raises `Crawling` at its end."""
        polls = math.inf if self.task.race.is_up_to_rivals else max(_LEAST_POLLS, transitions / _TRANSITIONS_A_POLL)
        self.allowance = Allowance(polls, Crawling())

    def search(self, *, merges: bool = True) -> Search:
        """What a region for the query explores: representatives if it `merges` and that pays, or else real states."""
        task, needs = self.task, self._needs if merges else replace(self._needs, merges_for=None)
        search = task.evaluator.cache.search(needs, task.context.options, {})
        return replace(search, rewards=[TIME]) if isinstance(task.query.operator, Time) else search

    def region(self, *, merges: bool = True) -> Region:
        """A region of that search, in which rewards of both signs may be added up."""
        is_instant = isinstance(getattr(self.task.query.operator, "measure", None), Instant)
        return Region(self.search(merges=merges), by_sign=not is_instant)

    def solved(self, part: RegionModel, operator: Node, atoms: Sequence[Mask], roots: States) -> Estimate:
        """The values of an operator over numbered atoms, with the direction of the task's own."""
        model, context = part.space.model, self.task.context
        memory = Memory()
        memory.translations = self._memory.translations
        question = Question(model, atoms, roots, sign=self.task.sign_on(model), memory=memory)
        inner = self.task.about(question, operator)
        # Where polls measure the work, they must not depend on the threads.
        options = replace(self.options, threads=1) if self.allowance.polls < math.inf else self.options
        inner.context = Context(options, replace(context.stats, seconds={}), _give_up)
        with within(self.allowance):
            estimate: Estimate = inner.run()
        return estimate

    def answer(self, part: RegionModel, low: Estimate, high: Estimate) -> Estimate | None:
        """The values of the initial states, if those with the frontier lost and won are near enough to each other."""
        task, query = self.task, self.task.query
        lower, upper = float(low.lower.min()), float(high.upper.max())
        if lower > 0 or upper < (np.inf if query.is_reward else 1):
            task.race.report(to_text(query.operator), lower, upper)
        are_equal = low.values == high.values
        gap = np.subtract(high.values, low.values, out=np.zeros(len(are_equal)), where=~are_equal)
        if query.is_qualitative and task.goal is Goal.VALUE:
            is_known = are_equal | (high.values < 1 if self.threshold else low.values > 0)
        else:
            # The threshold has been rounded to a double.
            margin = abs(self.threshold) * 2.0**-51 + np.finfo(np.float64).tiny
            is_apart = (low.lower > self.threshold + margin) | (high.upper < self.threshold - margin)
            is_known = are_equal | is_apart | (gap <= self.precision * abs(low.values))
        if not is_known.all():
            return None
        values = np.where(np.isfinite(gap), low.values + gap / 2, low.values)
        values = values if query.is_reward else strictly_inside(values, ~are_equal)
        return Estimate(values, low.lower, high.upper)

    def accept(self, part: RegionModel) -> None:
        """Reports what the answer has been found from."""
        context, model = self.task.context, part.space.model
        stats, frontier = context.stats, int(np.count_nonzero(part.frontier)) + part.closed
        stats.states, stats.transitions = max(model.states - frontier, 1), model.transitions - frontier
        stats.erased_states, stats.product_states, stats.product_transitions = stats.states, 0, 0
        stats.frontier_states = frontier
        search = part.space.search
        stats.merged = tuple(search.merging.descriptions) if search.merging else ()
        self.task.evaluator.cache.warn_of_deadlocks(part.space.deadlocks, search, context.warn)


def _give_up(warning: str) -> NoReturn:
    """A solver warns before it does what may never end."""
    raise GivenUp("the explored part is too stiff")
