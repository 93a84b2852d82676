"""What `model_checking` returns: Storm's own result where the whole property goes to it, and otherwise ours."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from sgps_storm.base.errors import BeyondDoubles, InputError, ParetoAnswer, UnsupportedError
from sgps_storm.base.float_mode import methods_in_default_mode
from sgps_storm.base.options import FINEST_PRECISION
from sgps_storm.base.progress import phase
from sgps_storm.check.at_once import Answer, answer_at_once
from sgps_storm.check.evaluate import Evaluator
from sgps_storm.check.intervals import is_undefined
from sgps_storm.check.reading import SpotProperty, read_property
from sgps_storm.check.repeated import note_answered
from sgps_storm.language import Dialect, walk
from sgps_storm.language.syntax import Multi, Node
from sgps_storm.language.tree import asks_for_front
from sgps_storm.models import LoadedModel
from sgps_storm.plan.facts import Call, Traits
from sgps_storm.plan.planner import has_policy, why_passed_on
from sgps_storm.plan.query import Kind, classify, has_query
from sgps_storm.solve.question import Context, Estimate
from sgps_storm.source.cache import Cache
from sgps_storm.source.explored import Explored
from sgps_storm.storm.result import LazyResult, Result

if TYPE_CHECKING:
    from sgps_storm.check.induced import Optimal
    from sgps_storm.policies import Policy
    from sgps_storm.solve.policy import Controller


def result_of(evaluator: Evaluator, prop: Any, dialect: Dialect | None, storm_arguments: dict[str, Any]) -> Result:
    traits = evaluator.traits
    is_plain = not (traits.storm_only or _storm_argument(storm_arguments))
    may_be_storms = traits.is_callers and not is_plain
    if may_be_storms and (reason := why_passed_on(None, traits, _call_of(prop, traits, storm_arguments))):
        return _passed_on(evaluator, reason, prop, None, storm_arguments)
    try:
        formula = read_property(prop, evaluator, dialect)
    except UnsupportedError as error:
        if isinstance(prop, str | SpotProperty) or not traits.is_callers:
            raise
        return _passed_on(evaluator, str(error), prop, None, storm_arguments)
    query = classify(formula, traits)
    if evaluator.context.environment is not None:
        _meet_precision(evaluator.context, formula, traits)
    if is_plain and (answer := answer_at_once(evaluator, query)):
        return _QuickResult(evaluator, formula, answer)
    call, schedules = _call_of(prop, traits, storm_arguments), _schedules(traits, storm_arguments)
    is_multi = query.kind in (Kind.MULTI, Kind.COST_MULTI)
    if schedules and not (is_multi or (traits.kind == "mdp" and has_policy(query, traits))):
        call = replace(call, storm_argument=_storm_argument(storm_arguments))

    def by_storm(reason: str) -> Result:
        return _passed_on(evaluator, reason, None if call.is_text else prop, formula, storm_arguments)

    if traits.is_callers and not call.storm_argument:
        # The model is looked at only for the fact on which the planner's answer can still turn.
        is_storms = bool(why_passed_on(query, traits, call))
        misleads = is_storms and _misleads_storm(evaluator, formula)
        flaw = _flaw(evaluator, formula) if misleads or not is_storms else None
        call = replace(call, misleads_storm=misleads, flaw=flaw) if misleads or flaw else call
    if reason := why_passed_on(query, traits, call):
        return by_storm(reason)
    result = _of_objectives(evaluator, formula, by_storm) if is_multi else _evaluated(evaluator, formula)
    note_answered(evaluator, query, result.stats)
    if schedules and isinstance(result, _OwnResult):
        result._schedule(by_storm)
    return cast("Result", result)


def _schedules(traits: Traits, arguments: dict[str, Any]) -> bool:
    """Whether a scheduler is wanted that may be ours. On an MDP, the query decides whose it is."""
    return bool(arguments.get("extract_scheduler")) and traits.kind in ("mdp", "ma") and not traits.storm_only


def _call_of(prop: Any, traits: Traits, arguments: dict[str, Any]) -> Call:
    is_text = isinstance(prop, str | SpotProperty)
    if traits.storm_only and arguments.get("force_fully_observable"):
        return Call(is_text, traits.storm_only)
    others = arguments | {"extract_scheduler": False} if _schedules(traits, arguments) else arguments
    return Call(is_text, _storm_argument(others))


def _meet_precision(context: Context, formula: Node, traits: Traits) -> None:
    """Take the precision of the caller's environment, if it is the finer one."""
    from sgps_storm.storm.environments import precision_of

    asked = precision_of(context.environment, is_exact=traits.is_exact, of_front=asks_for_front(formula))
    if asked < context.options.precision:
        context.options = replace(context.options, precision=max(asked, FINEST_PRECISION))


def _storm_argument(arguments: dict[str, Any]) -> str | None:
    for name in ("extract_scheduler", "hint", "uncertainty_resolution_mode"):
        if arguments.get(name) not in (None, False):
            return f"the argument {name} is Storm's own"
    engine = arguments.get("engine")
    return None if engine is None or engine.name == "SPARSE" else "the engine is not the sparse one"


def _misleads_storm(evaluator: Evaluator, formula: Node) -> bool:
    """Whether Storm lacks the operator, or must get another model to be right."""
    from sgps_storm.check.delegation.stand_ins import stand_ins
    from sgps_storm.check.delegation.workarounds import in_storms_terms

    explored = evaluator.whole()
    if evaluator.traits.is_numeric and in_storms_terms(formula, evaluator.traits):
        return True
    with suppress(InputError):
        return evaluator.traits.kind == "ctmc" and (explored.is_mended or stand_ins(formula, explored) != [explored])
    return False


def _flaw(evaluator: Evaluator, formula: Node) -> str | None:
    """What is wrong with the matrix of the caller's model, if the property reads it."""
    if not evaluator.traits.storm_only and has_query(formula):
        try:
            with phase("extract", evaluator.context.stats.seconds):
                _ = evaluator.whole().model
        except BeyondDoubles:
            raise
        except InputError as error:
            return str(error)
    return None


def _passed_on(evaluator: Evaluator, reason: str, prop: Any, formula: Node | None, arguments: dict[str, Any]) -> Result:
    """Storm's own result. It gets the caller's stormpy property as it is, if there is one that it can check."""
    from sgps_storm.check.delegation.asking import is_unlabelled, put_to_storm
    from sgps_storm.check.delegation.costs import refuse_means, refuse_miscounted
    from sgps_storm.check.delegation.workarounds import environment_for
    from sgps_storm.source.stormpy_model import StormpyModel
    from sgps_storm.storm import checker

    if formula is not None:
        evaluator.expect(formula)
        arguments = arguments | {
            "environment": evaluator.context.environment or environment_for(formula, evaluator.traits)
        }
    explored, stats = evaluator.whole(), evaluator.context.stats
    stats.delegated = reason
    is_as_given = isinstance(explored, StormpyModel) and explored.traits.is_callers and not explored.is_detached
    if formula is not None and (
        prop is None or not is_as_given or any(is_unlabelled(part, explored) for part in walk(formula))
    ):
        model, prop = put_to_storm(formula, explored, evaluator.truths)
    else:
        assert isinstance(explored, StormpyModel)
        model = explored.storm
        if formula is not None:
            refuse_miscounted(formula, explored)
        else:
            refuse_means(str(prop), explored)
    with phase("check", stats.seconds):
        result = checker.check(model, prop, **arguments)
    if result is None:
        raise UnsupportedError(f"Storm has no method for this property on this model, and {reason}.")
    own = Result(stats, result)
    own._states = lambda: explored
    return own


def _of_objectives(evaluator: Evaluator, formula: Node, by_storm: Callable[[str], Result]) -> Any:
    """A result for the initial state alone, as Storm's is; or a front."""
    if asks_for_front(formula):
        # The policies must be those of these very corners.
        evaluator.needs = replace(evaluator.needs, actions=True)
    try:
        result = _evaluated(evaluator, formula)
    except ParetoAnswer as answer:
        from sgps_storm.fronts import FrontResult

        optimal = partial(_optimal, evaluator, formula, everywhere=False)

        def storms() -> Result:
            evaluator.source.detach()
            return by_storm("a method of Storm's own result was called")

        return FrontResult(answer.front, evaluator.context.stats, evaluator.source, optimal, storms)
    if evaluator.traits.is_callers:
        result.keep_initial_states(evaluator.whole().states)
    return result


def _evaluated(evaluator: Evaluator, formula: Node) -> "_OwnResult":
    evaluator.remember()
    first = evaluator.bounded(formula, evaluator.initial)
    is_listed = len(evaluator.initial) > 1 and not np.all(is_undefined(first)) and first.values.dtype != np.bool_
    first = _as_in_storm(evaluator, formula, evaluator.judged(formula, first, listed=is_listed))
    result = _OwnResult(evaluator.context.stats, evaluator.initial, first, evaluator.traits.is_exact)
    result._evaluator, result._formula = _for_later(evaluator), formula
    return result


def _as_in_storm(evaluator: Evaluator, formula: Node, estimate: Estimate) -> Estimate:
    """A script for stormpy knows a state in which the condition is impossible by its infinite value."""
    if not (evaluator.traits.is_callers and getattr(formula, "condition", None)):
        return estimate
    return estimate.map(lambda values: np.where(values != values, np.inf, values))


def _for_later(evaluator: Evaluator) -> Evaluator:
    """The evaluator of a finished check, made ready for the values of other states and for a policy."""
    if evaluator.traits.is_program:
        # On an MDP, whoever asks for the values of all states is likely to ask for the policy too.
        evaluator.needs = replace(evaluator.needs, actions=evaluator.traits.has_choices)
    # The second run must not overwrite the sizes of the first.
    evaluator.context.stats = replace(evaluator.context.stats, seconds={})
    return evaluator


@methods_in_default_mode
class _OwnResult(LazyResult):
    """Our own result. It has the values of the initial states, and finds the others on first use."""

    _evaluator: Evaluator
    _formula: Node

    def _states(self) -> Explored:
        return self._evaluator.whole()

    def _find_everywhere(self) -> Estimate:
        evaluator = self._evaluator
        evaluator.source.detach()
        evaluator.afresh()
        estimate = evaluator.estimate(self._formula, None)
        self.stats.undecided |= evaluator.context.stats.undecided
        return _as_in_storm(evaluator, self._formula, estimate)

    @cached_property
    def _for_all_states(self) -> Callable[[], "Controller"]:
        evaluator, formula = self._evaluator, self._formula
        return cache(lambda: _optimal(evaluator, formula, everywhere=True).controller)

    @cached_property
    def policy(self) -> "Policy":
        """On an MDP, an optimal policy from the initial states. It is found on first use."""
        from sgps_storm.policies import policy_of

        return policy_of(self._optimal.controller, self._for_all_states)

    @cached_property
    def induced(self) -> LoadedModel:
        """The chain that `policy` induces."""
        from sgps_storm.check.induced import InducedSource

        return LoadedModel(Cache(InducedSource(self._evaluator.source, self._optimal.chain)))

    @cached_property
    def _optimal(self) -> "Optimal":
        return _optimal(self._evaluator, self._formula, everywhere=False)

    def _rows(self) -> tuple[Any, Any]:
        return self._foremost()[:2] if isinstance(self._formula, Multi) else super()._rows()

    def _schedule(self, by_storm: Callable[[str], Result]) -> None:
        """Give this result a scheduler: ours, or Storm's if the policy needs a memory, which only Storm can set up."""
        from sgps_storm.solve.countdown import Countdown
        from sgps_storm.storm.scheduler import scheduler_with

        def refuse() -> None:
            raise UnsupportedError("No stormpy scheduler can count down or draw a plan. Use the result's policy.")

        controller = None if isinstance(self._formula, Multi) else self._for_all_states()
        states = np.arange(self._evaluator.whole().states, dtype=np.uint32)
        if controller is None or isinstance(controller, Countdown):
            self.has_scheduler, self.get_scheduler = lambda: False, refuse
        elif controller.start(states[:1]):
            self.stats.delegated = "the scheduler needs a memory"
            theirs = by_storm(self.stats.delegated)
            self.has_scheduler, self.get_scheduler = theirs.has_scheduler, theirs.get_scheduler
        else:
            scheduler = scheduler_with(controller.choose(states, {}), self._evaluator.traits.is_exact)
            self.has_scheduler, self.get_scheduler = lambda: True, lambda: scheduler

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *["induced", "policy"] * (self._evaluator.traits.kind == "mdp")]


class _QuickResult(_OwnResult):
    """A result of the quick method. Few are asked for more than it has found, so its evaluator is made ready late."""

    def __init__(self, evaluator: Evaluator, formula: Node, answer: Answer) -> None:
        self.stats, self._initial, self._exact = evaluator.context.stats, evaluator.initial, False
        self._answer, self._found = answer.initial, answer.everywhere
        self._formula, self._unready, self._hand_over = formula, evaluator, answer.hand_over

    @cached_property
    def _evaluator(self) -> Evaluator:  # type: ignore[override]
        evaluator = _for_later(self._unready)
        evaluator.remember()
        if self._hand_over:
            self._hand_over()
        return evaluator


def _optimal(evaluator: Evaluator, formula: Node, *, everywhere: bool) -> "Optimal":
    from sgps_storm.check.induced import Optimal

    return Optimal(evaluator, formula, everywhere=everywhere)
