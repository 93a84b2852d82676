"""The optimum of `I=t` or `C<=t` on a Markov automaton, as the expected worth of the state at a time."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sgps_storm.base.arrays import Numbers, lengths_of
from sgps_storm.base.errors import LimitError
from sgps_storm.base.options import Options
from sgps_storm.instants.cycles import earning, greatest_gains
from sgps_storm.instants.erasure import TIMELOCK, Erased
from sgps_storm.solve.automata import UNDERFLOW, optimal_worths
from sgps_storm.solve.question import Estimate, GivenUp, Question
from sgps_storm.transient.chain import ROUNDING

_SPARE_STEPS = 1024
"""More than the series of one interval can take. So no term of it is worth more than 1."""
_MOST_REFINEMENT = 1 / 256
"""Where the two signs cancel, the precision is made finer by at most this factor."""


def reward_at(question: Question, left: Erased, rewards: Numbers, time: float, options: Options) -> Estimate:
    """`question` is on what is left, and `rewards` are those of its timed states. No run can enter `TIMELOCK`."""
    rewards = np.append(0, rewards[1:])
    if rewards.max() <= 0 > rewards.min():
        return _negated(reward_at(replace(question, sign=-question.sign), left, -rewards, time, options))
    shift, worths = -float(rewards.min()), np.zeros(left.matrix.states)
    unit = _unit(float(rewards.max()) + shift)
    worths[: left.timed] = (rewards + shift) / unit
    # A reward that is tiny beside the greatest must not become 0.
    worths[: left.timed][(worths[: left.timed] == 0) & (rewards > -shift)] = UNDERFLOW / 4
    slack = 4 * ROUNDING * unit * (shift > 0)
    return _shifted(lambda own: _scaled(question, left, worths, unit, time, own), shift, slack, options)


def reward_until(question: Question, left: Erased, rewards: Numbers, time: float, options: Options) -> Estimate:
    """The same for all that is earned up to the time, in states and by the `gains` of the rows."""
    rates, parts = left.exit_rates, left.gains.T.copy()
    # On average, a state earns as much as if each jump from it earned for a mean stay.
    with np.errstate(over="ignore"):
        stays = np.divide(rewards, rates, out=np.zeros(left.timed), where=rates > 0)
        parts[:, : left.timed] += np.maximum([stays, -stays], 0)
    if ((stays == 0) & (rewards != 0) & (rates > 0)).any():
        raise GivenUp("a reward is too small beside its state's exit rate")
    earned, paid = parts
    if not earned.any():
        return _negated(_total(replace(question, sign=-question.sign), left, paid, time, options))
    if not paid.any():
        return _total(question, left, earned, time, options)
    # Gains become positive if each state is lent what it may have to pay at once, and each unit of time earns more.
    matrix, lent = left.matrix, greatest_gains(left, paid)
    if left.has_cycles and lent.any():
        raise GivenUp("rewards have both signs, and a cycle that takes no time has too many choices")
    own, handed_on = lent[matrix.row_states()], matrix.means(lent)
    gains, sizes = earned - paid + own - handed_on, earned + paid + own + handed_on
    rate = float(np.max(-gains[: left.timed] * rates))
    added = np.divide(rate, rates, out=np.zeros(left.timed), where=rates > 0)
    gains[: left.timed] += added
    sizes[: left.timed] += added
    shift = lent[question.roots] + rate * time
    rounding = ROUNDING * (int(lengths_of(matrix.offsets).max()) + 8) + left.error
    slack = rounding * (_most(left, sizes, float(rates.max()) * time + 1) + shift)
    return _shifted(lambda own: _total(question, left, np.maximum(gains, 0), time, own), shift, slack, options)


def _total(question: Question, left: Erased, gains: Numbers, time: float, options: Options) -> Estimate:
    """Of gains that are not negative."""
    unit, worths = (
        _unit(_most(left, gains, float(left.exit_rates.max()) * time + _SPARE_STEPS)),
        np.zeros(left.matrix.states),
    )
    worths[TIMELOCK] = 1
    scaled = np.where(gains > 0, np.maximum(gains / unit, np.finfo(float).tiny), 0)
    return _scaled(question, earning(left, scaled), worths, unit, time, options)


def _most(left: Erased, gains: Numbers, steps: float) -> float:
    """A bound on the expected sum of the gains, in so many jumps on average."""
    return (float(gains[: left.timed].max()) + float(greatest_gains(left, gains).max())) * steps


def _unit(most: float) -> float:
    """A power of two that is more than twice as large."""
    if not most < 1e300:
        raise LimitError("With choices, a reward up to a time must stay below 1e300.")
    return math.ldexp(1, math.frexp(most)[1] + 1)


def _scaled(question: Question, left: Erased, worths: Numbers, unit: float, time: float, options: Options) -> Estimate:
    moving = np.append(left.exit_rates > 0, np.ones(left.matrix.states - left.timed, np.bool_))
    values, errors = optimal_worths(replace(question, qualitative=False), left, moving, worths, time, options)
    slack = np.where(values > 0, values * (errors + 2 * ROUNDING) + UNDERFLOW, 0)
    upper = np.where(values > 0, np.nextafter((values + slack) * unit, np.inf), 0)
    return Estimate(values * unit, np.nextafter(np.maximum(values - slack, 0) * unit, 0), upper)


def _shifted(
    solve: Callable[[Options], Estimate], shift: Numbers | float, slack: Numbers | float, options: Options
) -> Estimate:
    """What `solve` gives, less the shift. `slack` is an absolute error."""
    found = solve(options)
    allowed, widths = options.precision * abs(found.values - shift), (found.upper - found.lower) / 2
    if np.any(shift) and (widths > allowed).any():
        share = float(np.min(abs(found.values - shift) / np.maximum(found.values, shift), where=widths > 0, initial=1))
        found = solve(replace(options, precision=options.precision * max(share / 2, _MOST_REFINEMENT)))
    return Estimate(found.values - shift, found.lower - shift - slack, found.upper - shift + slack)


def _negated(estimate: Estimate) -> Estimate:
    return Estimate(0 - estimate.values, 0 - estimate.upper, 0 - estimate.lower)
