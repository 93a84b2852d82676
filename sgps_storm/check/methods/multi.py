"""Several objectives on an MDP or a Markov automaton: whether thresholds can be met, an optimum, or a front."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from sgps_storm.base.errors import InputError, LimitError, Pareto, ParetoAnswer, UnsupportedError
from sgps_storm.base.progress import phase
from sgps_storm.check.task import Task
from sgps_storm.language import step_range, to_text
from sgps_storm.language.arithmetic import to_float
from sgps_storm.language.syntax import LongRun, Probability
from sgps_storm.plan.objectives import MOST_COUNTED_EDGES, Criterion, criteria_of
from sgps_storm.plan.query import Kind, classify
from sgps_storm.solve.multi.front import Front, front_of
from sgps_storm.solve.multi.mixing import Best, Mix, Mixer
from sgps_storm.solve.multi.stopping import counted_steps, stopping_mdp
from sgps_storm.solve.multi.weighing import Weigher
from sgps_storm.solve.policy import Controller
from sgps_storm.solve.question import ERASURE_ERROR, UNDERFLOW_ERROR, Estimate

_FEW_EDGES = 2**12
"""With no more, a constrained optimum is sought to all its digits, whatever the precision."""


class _Found(NamedTuple):
    criteria: Sequence[Criterion]
    mixer: Mixer | None
    answer: Mix | Best | Front | None
    """A witness, an optimum or a front; or None if no policy with finite values meets the constraints."""


def value(task: Task) -> Estimate:
    """The optimum, or a truth value. It is false if the constraints cannot be met. A front is raised."""
    criteria, mixer, answer = _found(task)
    asked, is_proven = [each for each in criteria if each.is_asked], mixer is None or mixer.is_proven
    if answer is None and not all(each.is_probability or each.is_average for each in asked):
        # The constraints may still be met, by policies under which a reward is infinite.
        constraints = [each for each in criteria if not each.is_asked]
        rest = _solved(task, constraints) if constraints else None
        is_proven &= not (rest and rest.mixer) or rest.mixer.is_proven
        if not rest or rest.answer is not None:
            if len(asked) > 1:
                raise InputError("There is no Pareto front: under each policy that counts, some reward is infinite.")
            if is_proven:
                return Estimate.certain(np.array([-asked[0].sign * np.inf], dtype=task.question.model.weights.dtype))
    if isinstance(answer, Front):
        front = _pareto(answer, criteria, task.question.model.exact, is_proven)
        if not is_proven:
            _warn_of_tie(task)
        elif front.gap is not None and front.gap > max(2 * task.context.options.precision, 10 * ERASURE_ERROR):
            task.context.warn(f"The Pareto front is proven only to within {front.gap:.1e}. --exact gives it all.")
        raise ParetoAnswer(front)
    estimate, is_wide = Estimate.certain(np.array([answer is not None])), False
    if isinstance(answer, Best):
        estimate = _estimate(answer, asked[0], task.question.model.exact)
        allowed = max(2 * task.context.options.precision, 10 * ERASURE_ERROR) * abs(answer.value)
        is_wide = answer.upper - answer.lower > allowed + 10 * UNDERFLOW_ERROR
    if is_proven and not is_wide:
        return estimate
    evaluator = task.evaluator
    if len(asked) < 2 and (settled := evaluator.settler.exactly(evaluator, task.query.formula, task.states)):
        return settled
    if is_proven:
        task.context.warn(f"{to_text(task.query.formula)} misses the precision in floating point. Use --exact.")
        return estimate
    _warn_of_tie(task)
    return Estimate(estimate.values, *([np.array([False]), np.array([True])] if estimate.is_truth else []))


def policy(task: Task) -> Controller:
    """A policy that meets the constraints and is optimal under them; or one for each corner of the front."""
    from sgps_storm.solve.multi.plans import controller_of

    criteria, mixer, answer = _found(task)
    if mixer is None or answer is None:
        raise InputError("There is no policy: none meets the constraints and keeps the rewards finite.")
    answer = answer.mix if isinstance(answer, Best) else answer
    mixes = _corners(answer, criteria) if isinstance(answer, Front) else [answer]
    with phase("product", task.context.stats.seconds):
        return controller_of(mixer.weigher.stopping, mixes, task.explored.labelled_model())


def _refuse_what_no_product_holds(task: Task, criteria: Sequence[Criterion]) -> None:
    """The product counts each step of a bound, and has no clock."""
    model, limits = task.question.model, task.context.options.limits
    for criterion in criteria:
        query = classify(criterion.operator, task.evaluator.traits)
        if query.kind in (Kind.TIME_PROBABILITY, Kind.TIME_REWARD):
            raise UnsupportedError(f"{criterion.text} has a time bound, which an objective of multi(...) may not have.")
        if query.kind is Kind.LONG_RUN and model.exit_rates is not None:
            from sgps_storm.solve.automata import refuse_timelocks

            refuse_timelocks(model, query.kind.value)
        steps = counted_steps(criterion) or 0
        if query.kind is Kind.STEP_PROBABILITY:
            steps = max(each or 0 for each in step_range(query.path.bound))  # type: ignore[union-attr]
        if steps > (most := min(limits.automaton_states - 2, MOST_COUNTED_EDGES // model.transitions)):
            raise LimitError(
                f"The step bound of {criterion.text} is too large. A policy for several objectives must count the "
                f"steps, and on this model it can count {most:,}."
            )


def _found(task: Task) -> _Found:
    criteria = criteria_of(task.query.operator, task.operator)  # type: ignore[arg-type]
    if len(task.question.roots) != 1:
        raise UnsupportedError(
            f"{to_text(task.query.formula)} is answered for one state at a time, such as the only initial one."
        )
    _refuse_what_no_product_holds(task, criteria)
    if task.states is not task.evaluator.initial:
        return _solved(task, criteria)
    return task.question.memory.once(lambda: _solved(task, criteria))


def _solved(task: Task, criteria: Sequence[Criterion]) -> _Found:
    question, context = replace(task.question, sign=0), task.context
    if (stopping := stopping_mdp(question, criteria, context)) is None:
        return _Found(criteria, None, None)
    asked = [number for number, each in enumerate(criteria) if each.is_asked]
    precision = 0 if question.model.exact else context.options.precision / 2
    is_fine = len(asked) > 1 or stopping.mdp.product.transitions <= _FEW_EDGES
    mixer = Mixer(Weigher(stopping, criteria, context, thorough=is_fine), 0 if is_fine else precision)
    if (witness := mixer.witness()) is None or not asked:
        return _Found(criteria, mixer, witness)
    if len(asked) > 1:
        return _Found(criteria, mixer, front_of(mixer, asked, precision))
    return _Found(criteria, mixer, mixer.optimum(tuple(int(each.is_asked) for each in criteria)))


def _warn_of_tie(task: Task) -> None:
    task.context.stats.undecided = True
    task.context.warn(
        f"Whether the constraints of {to_text(task.query.formula)} can be met is too close to call in floating point. "
        "The answer is marked as undecided. --exact settles it."
    )


def _estimate(best: Best, criterion: Criterion, exact: bool) -> Estimate:
    value, lower, upper = (criterion.sign * each for each in (best.value, best.lower, best.upper))
    if exact or lower == upper == to_float(value):
        return Estimate.certain(np.array([value if exact else to_float(value)], dtype=object if exact else np.float64))
    ends = np.array([to_float(value), *_outwards(lower, upper)])
    return Estimate(*(ends.clip(0, 1) if isinstance(criterion.operator, Probability | LongRun) else ends)[:, None])


def _outwards(one: Any, other: Any) -> list[float]:
    """The nearest doubles that enclose two rationals."""
    ends = zip(sorted((one, other)), (-1, 1), strict=True)
    return [near if (near := to_float(end)) == end else math.nextafter(near, side * math.inf) for end, side in ends]


def _corners(front: Front, criteria: Sequence[Criterion]) -> list[Mix]:
    """In the order of their values."""

    def values(mix: Mix) -> list[Any]:
        return [each.sign * own for each, own in zip(criteria, mix.mean(), strict=True) if each.is_asked]

    return sorted(front.corners, key=values)


def _pareto(front: Front, criteria: Sequence[Criterion], exact: bool, is_proven: bool) -> Pareto:
    signs = {number: each.sign for number, each in enumerate(criteria) if each.is_asked}

    def number(value: Any) -> Any:
        return Fraction(int(value.numerator), int(value.denominator)) if exact else to_float(value)

    corners = [[mix.mean(side) for side in ("values", "lower", "upper")] for mix in _corners(front, criteria)]
    points = [[number(sign * values[i]) for i, sign in signs.items()] for values, _, _ in corners]
    bounds = [[_outwards(sign * low[i], sign * high[i]) for i, sign in signs.items()] for _, low, high in corners]
    names = [criteria[i].text for i in signs]
    gap = _outwards(front.gap, front.gap)[1] if is_proven else None
    return Pareto(points, names, bounds, gap)
