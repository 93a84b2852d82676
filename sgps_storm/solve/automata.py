"""Markov automata without their instantaneous states: the CTMC that is left, and time bounds where choices are."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from sgps_storm.base.arrays import LEAST_DOUBLE, Mask, Numbers, States, distinct, lengths_of
from sgps_storm.base.errors import UnsupportedError
from sgps_storm.base.options import Options
from sgps_storm.graph.components import bound_to_risk, end_components, find_components, may_reach
from sgps_storm.instants.erasure import TIMELOCK, Erased, erased
from sgps_storm.instants.intervals import bounds_at
from sgps_storm.model.model import Model
from sgps_storm.solve.question import Estimate, GivenUp, Question, strictly_inside
from sgps_storm.solve.timed import Course, Rounded

UNDERFLOW = 1e-270
"""The absolute error of up to four courses, beside their relative errors."""


def without_instants(question: Question, moving: Mask, roots: States, gains: Numbers | None = None) -> Erased:
    """As `erased`, but it gives up where that fails."""
    assert question.model.exit_rates is not None
    if found := erased(question.model, question.model.exit_rates, moving, roots, gains):
        return found
    raise GivenUp("the steps that take no time have too small a probability")


def on_what_is_left(question: Question, left: Erased) -> Question:
    """The question on the kept states, which are a CTMC unless some take no time. Runs start in its roots."""
    matrix, roots = left.matrix, distinct(left.starts.targets)
    rates = np.pad(np.where(left.exit_rates > 0, left.exit_rates, 1), (0, matrix.states - left.timed))
    choices = matrix.choices if left.has_instants else None
    model = Model(
        matrix.offsets,
        matrix.targets,
        matrix.weights,
        roots,
        exit_rates=rates,
        choices=choices,
        kind="ma" if left.has_instants else "ctmc",
    )
    atoms = [each[left.states] for each in question.atoms]
    return Question(model, atoms, roots, question.qualitative, question.sign * left.has_instants, rate_error=left.error)


def from_starts(left: Erased, values: Numbers) -> Numbers:
    """For each root, the mean of the values of the roots of `on_what_is_left`. Where they agree, nothing is rounded."""
    starts, firsts = left.starts, left.starts.offsets[:-1].astype(np.intp)
    each = values[np.searchsorted(distinct(starts.targets), starts.targets)]
    least, most = np.minimum.reduceat(each, firsts), np.maximum.reduceat(each, firsts)
    means = np.add.reduceat(each * starts.weights, firsts)
    return np.where(least == most, least, means.clip(np.nextafter(least, most), np.nextafter(most, least)))


def estimate_from_starts(left: Erased, estimate: Estimate) -> Estimate:
    """The same, with bounds that allow for the rounding of the mean."""
    found = estimate.map(lambda values: from_starts(left, values))
    if found.lower is None or found.is_certain:
        return found
    sizes = from_starts(left, np.maximum(-estimate.lower, estimate.upper))
    slack = np.where(found.lower < found.upper, _error_of_means(left) * sizes, 0)
    return Estimate(found.values, found.lower - slack, found.upper + slack)


def _error_of_means(left: Erased) -> Numbers:
    """For each root, the relative error that `from_starts` adds."""
    others = lengths_of(left.starts.offsets) - 1
    errors: Numbers = others * 2.0**-50 + (others > 0) * left.error
    return errors


class ChoosingCourse:
    """As a `Course`, with the best choices. The state at a time is one in which time passes, or in which runs stop."""

    def __init__(
        self, question: Question, active: Mask, worths: Numbers, roots: States, options: Options, *, timelocked: float
    ) -> None:
        """`timelocked` is the worth of a run that takes endless steps in no time."""
        self._left, self._options = without_instants(question, active, roots), options
        self._question, self._worths = on_what_is_left(question, self._left), worths[self._left.states]
        self._worths[TIMELOCK] = timelocked
        self._moving = active[self._left.states]
        self._moving[TIMELOCK] = False

    def at(self, time: float) -> Rounded:
        """A value is 0 or 1 just where the graph makes it so."""
        if self._left.has_instants:
            values, errors = optimal_worths(self._question, self._left, self._moving, self._worths, time, self._options)
        else:
            values, errors = self._chain.at(time)
        means = from_starts(self._left, values)
        slack = from_starts(self._left, values * errors)
        return means, slack / np.maximum(means, LEAST_DOUBLE) + _error_of_means(self._left)

    @cached_property
    def _chain(self) -> Course:
        return Course(self._question, self._moving, self._worths, self._question.roots, self._options)


def optimal_worths(
    question: Question, left: Erased, moving: Mask, worths: Numbers, time: float, options: Options
) -> Rounded:
    """The optimal expected worth of the state at a time, for the roots of a question on what is left."""
    is_timed = np.arange(left.matrix.states) < left.timed
    components, allowed = find_components(left.matrix), (moving & (~is_timed | (time > 0)))
    # The optimiser needs some policy to reach a worth, and its opposite must be reached under all.
    searches = (may_reach, bound_to_risk)[:: question.sign]
    is_positive, is_below_one = (
        search(components, is_timed & goal, allowed[left.matrix.row_states()])
        for search, goal in zip(searches, (worths > 0, worths < 1), strict=True)
    )
    is_open, roots = is_positive & is_below_one & allowed, question.roots
    worths = np.where(is_timed, worths, is_positive)
    values, errors, wanted = np.where(is_open, 0.5, worths)[roots], np.zeros(len(roots)), is_open[roots]
    if question.qualitative or not wanted.any():
        return values, errors
    lower, upper = bounds_at(left, is_open, worths, roots[wanted], question.sign, time, options.precision)
    values[wanted] = middle = np.where((lower > 0) | (upper > UNDERFLOW / 4), (lower + upper) / 2, LEAST_DOUBLE)
    errors[wanted] = np.maximum(upper - middle - UNDERFLOW / 4, 0) / middle + 2.0**-51
    return strictly_inside(values, wanted), errors


def with_rewards(question: Question, name: str, earned: Numbers, paid: Numbers) -> Question:
    """The question with a reward structure that has these two parts in each unit of time. They stay apart."""
    model = question.model
    rewards = replace(model, state_rewards={name: earned}, action_rewards={name: -paid / model.exit_rates})
    return replace(question, model=rewards)


def refuse_timelocks(model: Model, what: str) -> None:
    """Raises `UnsupportedError` if no time passes in some end component. `what` names the query."""
    assert model.exit_rates is not None
    if end_components(find_components(model), (model.exit_rates == 0)[model.row_states()])[1].any():
        raise UnsupportedError(f"This Markov automaton can take endless steps in no time, so {what} has no value.")
