"""What `model_checking` returns: Storm's own result where the whole property goes to it, and otherwise ours."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from sgps_storm.base.errors import InputError, SgpsError, UnsupportedError
from sgps_storm.base.float_mode import methods_in_default_mode
from sgps_storm.base.progress import phase
from sgps_storm.base.stats import Stats
from sgps_storm.check.delegation import is_unlabelled, put_to_storm
from sgps_storm.check.evaluate import Evaluator
from sgps_storm.check.intervals import is_undefined
from sgps_storm.check.reading import SpotProperty, read_property
from sgps_storm.check.routes import QUERIES, route
from sgps_storm.check.stand_ins import stand_ins
from sgps_storm.check.storm_subject import StormSubject
from sgps_storm.check.subject import Subject
from sgps_storm.check.workarounds import environment_for, in_storms_terms
from sgps_storm.language import Dialect, walk
from sgps_storm.language.syntax import Asking, Average, LongRun, Node
from sgps_storm.language.tree import split_threshold
from sgps_storm.models import LoadedModel
from sgps_storm.solve.question import Estimate
from sgps_storm.storm import checker
from sgps_storm.storm.result import LazyResult, Result

if TYPE_CHECKING:
    from sgps_storm.check.induced import InducedSubject
    from sgps_storm.policies import Policy


def result_of(evaluator: Evaluator, prop: Any, dialect: Dialect | None, storm_arguments: dict[str, Any]) -> Result:
    subject, is_text = evaluator.subject, isinstance(prop, str | SpotProperty)
    if not (isinstance(subject, StormSubject) and subject.borrowed):
        if reason := _storm_only_argument(storm_arguments):
            return _delegated(
                evaluator,
                reason,
                *put_to_storm(read_property(prop, evaluator, dialect), subject, evaluator.truths),
                storm_arguments,
            )
        return _evaluated(evaluator, read_property(prop, evaluator, dialect))
    reason = subject.obstacle or _storm_only_argument(storm_arguments)
    if reason and not is_text:
        return _delegated(evaluator, reason, subject.storm, prop, storm_arguments)
    try:
        formula = read_property(prop, evaluator, dialect)
    except UnsupportedError as error:
        if is_text:
            raise
        return _delegated(evaluator, str(error), subject.storm, prop, storm_arguments)

    if not (reason and _is_for_storm_alone(subject, storm_arguments)):
        way = route(formula, subject, evaluator.job.options)
        is_ours = not isinstance(way, str) or _needs_our_care(formula, subject)
        reason = _invalid_matrix(evaluator, formula) if is_ours else str(way)
        # The evaluator combines Storm's answers where Storm lacks an operator, and avoids what it gets wrong.
        if not reason or in_storms_terms(formula, subject):
            return _evaluated(evaluator, formula)
        storm_arguments = storm_arguments | {
            "environment": evaluator.job.environment or environment_for(formula, subject)
        }
    if is_text or any(is_unlabelled(part, subject) for part in walk(formula)):
        return _delegated(evaluator, reason, *put_to_storm(formula, subject, evaluator.truths), storm_arguments)
    return _delegated(evaluator, reason, subject.storm, prop, storm_arguments)


def _storm_only_argument(arguments: dict[str, Any]) -> str | None:
    for name in ("extract_scheduler", "hint", "uncertainty_resolution_mode"):
        if arguments.get(name) not in (None, False):
            return f"the argument {name} is Storm's own"
    engine = arguments.get("engine")
    return None if engine is None or engine.name == "SPARSE" else "the engine is not the sparse one"


def _is_for_storm_alone(subject: Subject, arguments: dict[str, Any]) -> bool:
    """Whether not even the parts of a property have values that we could combine."""
    return not subject.numeric or bool(arguments.get("force_fully_observable") or _storm_only_argument(arguments))


def _needs_our_care(formula: Node, subject: Subject) -> bool:
    """Whether Storm's own result for a query could be wrong, or its bounds."""
    query, threshold = split_threshold(formula)
    if subject.obstacle or not isinstance(query, Asking):
        return False
    if subject.kind == "mdp":
        is_long_run = isinstance(query, LongRun) or isinstance(getattr(query, "measure", None), Average)
        return is_long_run and threshold is not None
    if threshold or subject.is_mended or not subject.continuous:
        return True
    with suppress(InputError):
        return stand_ins(formula, subject) != [subject]
    return False


def _invalid_matrix(evaluator: Evaluator, formula: Node) -> str | None:
    """Storm accepts rows that do not sum to 1, and scripts may rely on what it makes of them."""
    if not evaluator.subject.obstacle and any(isinstance(part, QUERIES) for part in walk(formula)):
        try:
            with phase("extract", evaluator.job.stats.seconds):
                _ = evaluator.subject.model
        except InputError as error:
            return str(error)
    return None


def _delegated(evaluator: Evaluator, reason: str, model: Any, prop: Any, storm_arguments: dict[str, Any]) -> Result:
    evaluator.build()
    stats = evaluator.job.stats
    stats.delegated = reason
    with phase("check", stats.seconds):
        result = checker.check(model, prop, **storm_arguments)
    if result is None:
        raise UnsupportedError(f"Storm has no method for this property on this model, and {reason}.")
    return Result(stats, result)


def _evaluated(evaluator: Evaluator, formula: Node) -> Result:
    subject, job = evaluator.subject, evaluator.job

    def everywhere() -> Estimate:
        if subject.was_changed():
            raise SgpsError("The model was changed after this check, so the values of its other states are lost.")
        evaluator.afresh()
        estimate = evaluator.estimate(formula, None)
        stats.undecided |= job.stats.undecided
        return as_in_storm(estimate)

    def as_in_storm(estimate: Estimate) -> Estimate:
        """A script for stormpy knows a state in which the condition is impossible by its infinite value."""
        if not (subject.borrowed and getattr(formula, "condition", None)):
            return estimate
        return estimate.map(lambda values: np.where(values != values, np.inf, values))

    first = evaluator.bounded(formula, subject.initial)
    is_partly_defined = len(subject.initial) > 1 and not np.all(is_undefined(first))
    first = as_in_storm(evaluator.judged(formula, first, listed=is_partly_defined and first.values.dtype != np.bool_))
    # The second run must not overwrite the sizes of the first.
    stats, job.stats = job.stats, replace(job.stats, seconds={})
    return _OwnResult(evaluator, formula, stats, first, everywhere)


@methods_in_default_mode
class _OwnResult(LazyResult):
    def __init__(
        self, evaluator: Evaluator, formula: Node, stats: Stats, first: Estimate, everywhere: Callable[[], Estimate]
    ) -> None:
        super().__init__(stats, evaluator.subject.initial, first, evaluator.subject.exact, everywhere)
        self._evaluator, self._formula = evaluator, formula

    @cached_property
    def policy(self) -> "Policy":
        """On an MDP, an optimal policy from the initial states. It is found on first use."""
        from sgps_storm.policies import Policy

        return Policy(self._induced)

    @cached_property
    def induced(self) -> LoadedModel:
        """The chain that `policy` induces."""
        return LoadedModel(self._induced)

    @cached_property
    def _induced(self) -> "InducedSubject":
        from sgps_storm.check.induced import induced_by

        if self._evaluator.subject.was_changed():
            raise SgpsError("The model was changed after this check, so its policy is lost.")
        return induced_by(self._evaluator, self._formula)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *["induced", "policy"] * (self._evaluator.subject.kind == "mdp")]
