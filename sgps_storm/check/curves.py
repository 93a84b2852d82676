"""Lets queries that differ only in a bound on steps, time or cost share one pass over the model.

A method sets up a curve for the first of them, which can be asked for one bound after another, in any order. The later
ones find it in the cache, and neither explore nor set anything up. No query waits for the bound of another.
"""

from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

from sgps_storm.base.errors import SgpsError
from sgps_storm.language.bounds import with_open_end
from sgps_storm.language.syntax import Name
from sgps_storm.solve.question import Estimate, GivenUp
from sgps_storm.source.curves import Curves, KeptCurve

if TYPE_CHECKING:
    from sgps_storm.check.task import Task

Curve = Callable[["Task"], Estimate]
"""Gives the values for a task like the one that it was made for. It reads only that task's `operator` and `context`."""

_ALWAYS_REPORTED = ("states", "transitions", "builder", "builder_reason", "merged")


def on_curve(task: "Task", curves: Curves, make: Callable[["Task"], Curve]) -> Estimate:
    """The task's values, from a kept curve or a new one. Only a new one can fail, so that errors are the task's own."""
    cache, context, key = task.evaluator.cache, task.context, _key(task)
    if kept := curves.take(key):
        with suppress(SgpsError, GivenUp, MemoryError):
            vars(context.stats).update(kept.stats)
            estimate: Estimate = kept.at(task)
            for message in () if kept.told is cache else kept.warnings:
                context.warn(message)
            curves.keep(key, kept._replace(told=cache))
            return estimate
        del kept
    cache.forget_curves()
    before, warned = vars(replace(context.stats)), len(context.warnings)
    curve = make(task)
    estimate, stats = curve(task), context.stats
    reported = {name: value for name, value in vars(stats).items() if name in _ALWAYS_REPORTED or value != before[name]}
    curves.keep(key, KeptCurve(curve, stats.states + stats.transitions, reported, context.warnings[warned:], cache))
    return estimate


def keep_curve(task: "Task", curve: Curve) -> None:
    """For a method that has answered in place of the task's own. Its curve reports sizes and warnings itself."""
    cache, stats = task.evaluator.cache, task.context.stats
    if cache.curves:
        cache.curves.keep(_key(task), KeptCurve(curve, stats.states + stats.transitions, {}, [], cache))


def has_curve(task: "Task", method: str) -> bool:
    """Whether that method has kept a curve for the task's query."""
    curves = task.evaluator.cache.curves
    return curves is not None and _key(task, method) in curves


def _key(task: "Task", method: str | None = None) -> Hashable:
    """Everything that the values depend on, but for the bound."""
    evaluator, states = task.evaluator, task.states
    wanted = None if states is evaluator.initial else (task.explored.numbering, states is None or states.tobytes())
    query = with_open_end(task.query.operator, Name("")), task.query.is_qualitative
    return method or task.attempt.method, query, wanted, task.context.options, *evaluator.source.parameters.items()
