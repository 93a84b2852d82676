"""The smaller CTMC that Storm gets for a query with a time bound."""

import math

import numpy as np

from sgps_storm.base.arrays import Mask, Numbers, States, distinct, lengths_of, states_in
from sgps_storm.graph.components import find_components, reaching
from sgps_storm.language.syntax import Bound, Instant, Reward, Time
from sgps_storm.model.model import Model
from sgps_storm.model.rows import grouped, sorted_rows, with_jumps
from sgps_storm.solve.question import Question
from sgps_storm.solve.remainder import Reduced
from sgps_storm.solve.timed import interval_of, time_of, timed_rewards
from sgps_storm.transient.chain import part_of
from sgps_storm.transient.lumping import bisimulation

_MOST_PASSES, _LEAST_WORK = 200, 1e8
"""Lumping may read each edge so often, and so many more."""
_MOST_DEVIATION = 1e-13
"""Rates that differ by more than rounding stay apart."""


def lumped_until(question: Question, operands: tuple[Mask, Mask], is_negated: bool, bound: Bound) -> Reduced | None:
    """For `stay U goal` or its negation. None if Storm has no such query, or fails on it."""
    (stay, goal), (start, width), model = operands, interval_of(bound), question.model
    if not start:
        if bound.lower or not 0 < width < math.inf:
            return None
        moving = stay & ~goal & reaching(find_components(model, stay & ~goal), goal)
        # The goal absorbs, so a run has never been there just if it is not there at the end.
        timed = f'F[{width!r},{width!r}] "accept"' if is_negated else f'F<={width!r} "accept"'
        return _lumped(question, moving, {"accept": goal ^ is_negated}, timed)
    goal = goal if width else goal & stay
    moving = stay & reaching(find_components(model, stay), goal)
    if is_negated or not moving[question.roots].any():
        return None
    interval = f">={start!r}" if width == math.inf else f"[{start!r},{start + width!r}]"
    return _lumped(question, moving, {"stay": moving, "accept": goal}, f'"stay" U{interval} "accept"')


def lumped_reward(question: Question, query: Reward | Time) -> Reduced | None:
    """For `C<=t`. None for `I=t`, for the time 0 and for negative rewards, which Storm can get wrong."""
    (rewards, *losses), time = timed_rewards(question.model, query), time_of(query)
    if losses or isinstance(query.measure, Instant) or not time:
        return None
    return _lumped(question, reaching(find_components(question.model), rewards > 0), {}, f"C<={time!r}", rewards)


def _lumped(
    question: Question, moving: Mask, labels: dict[str, Mask], timed: str, rewards: Numbers | None = None
) -> Reduced | None:
    """The quotient of the chain in which all but the `moving` states absorb. None if no root moves."""
    model, everywhere = question.model, np.arange(question.model.states, dtype=np.uint32)
    if not moving[question.roots].any():
        return None
    assert model.exit_rates is not None
    part = part_of(model, np.where(moving, model.exit_rates, 0), everywhere, question.roots)
    members, rates = part.members, part.rates
    columns = [each[members].astype(np.float64) for each in (*labels.values(), *([] if rewards is None else [rewards]))]
    found = bisimulation(rates, columns, _MOST_PASSES * rates.transitions + _LEAST_WORK, rates.states)
    if found and found[1] < _MOST_DEVIATION:
        part = part_of(rates, None, found[0], part.roots)
        members, rates = members[part.members], part.rates
    # Each state needs an edge. A slow self-loop adds nothing to Storm's steps.
    stuck: States = states_in(lengths_of(rates.offsets) == 0)
    weights = np.append(rates.weights, np.full(len(stuck), rates.weights.min(initial=1)))
    rows = grouped(np.append(rates.sources(), stuck), np.append(rates.targets, stuck), weights, rates.states)
    lumped = Model(
        *rows,
        distinct(part.roots),
        {name: holds[members] for name, holds in labels.items()},
        state_rewards={} if rewards is None else {"reward": rewards[members]},
        kind="dtmc",
    )
    return Reduced(with_jumps(sorted_rows(lumped)), part.roots, timed=timed)
