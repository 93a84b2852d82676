"""The rewards of `C<=k` and `I=k` on the product that counts steps, which the derivatives of an optimum need."""

import numpy as np

from sgps_storm.base.arrays import Mask, Numbers, filled, mask_of
from sgps_storm.base.progress import poll
from sgps_storm.language.syntax import Instant, Reward, Time
from sgps_storm.model.model import Model
from sgps_storm.optimal.problem import Problem
from sgps_storm.solve.bounded import parts_of, steps_of
from sgps_storm.solve.product_mdp import ProductMdp
from sgps_storm.solve.question import Question

_CLEARLY_WORSE = 1e-9
"""Relative to the sizes of all rewards that two rows lead to."""


def counted_problem(mdp: ProductMdp, question: Question, query: Reward | Time) -> Problem:
    """Equations without a negative reward, which have the same optimal policies.

    Every run takes the same number of steps, so a constant added to the rewards favours no policy. It does cost digits.
    So rows that are clearly worse than another are left out, and the constant makes up only for what can then be lost.
    """
    model, product, is_instant = question.model, mdp.product, isinstance(query.measure, Instant)
    (rewards, *losses), allowed = parts_of(model, query), None
    if losses:
        rewards = rewards - losses[0]
        least = rewards.min()
        if not model.exact:
            start, gains = (rewards, np.zeros(model.rows)) if is_instant else (np.zeros(model.states), rewards)
            good = _good_rows(model, start, gains, steps_of(query), question.sign)
            taken, last = _reached(model, good, mask_of(question.roots, model.states))
            least = rewards[last if is_instant else taken].min(initial=0)
            allowed = good[product.automaton_states[mdp.row_states], mdp.on_rows(np.arange(model.rows))]
        rewards = np.maximum(rewards - least, filled(1, 0, model.exact))
    if is_instant:
        return Problem(product, question.sign > 0, mdp.undecided, rewards[product.model_states], allowed=allowed)
    nothing = filled(product.states, 0, product.exact)
    return Problem(product, question.sign > 0, mdp.undecided, nothing, mdp.on_rows(rewards), allowed)


def _good_rows(model: Model, values: Numbers, gains: Numbers, steps: int, sign: int) -> Mask:
    """For each number of steps taken, the rows that are not clearly worse than another."""
    assert model.choices is not None
    edges, rows, owners = model.offsets[:-1].astype(np.intp), model.choices[:-1].astype(np.intp), model.row_states()
    good, values, sizes = np.ones((steps + 1, model.rows), dtype=np.bool_), sign * values, abs(values)
    for taken in reversed(range(steps)):
        of_rows = sign * gains + np.add.reduceat(model.weights * values[model.targets], edges)
        sizes = abs(gains) + np.add.reduceat(model.weights * sizes[model.targets], edges)
        good[taken] = (
            of_rows + _CLEARLY_WORSE * sizes >= np.maximum.reduceat(of_rows - _CLEARLY_WORSE * sizes, rows)[owners]
        )
        values, sizes = np.maximum.reduceat(of_rows, rows), np.maximum.reduceat(sizes * good[taken], rows)
        poll(steps - taken, steps)
    return good


def _reached(model: Model, good: Mask, states: Mask) -> tuple[Mask, Mask]:
    """The good rows that runs from these states can take, and the states in which they can end."""
    taken, owners, sources = np.zeros(model.rows, dtype=np.bool_), model.row_states(), model.sources()
    for rows in good[:-1]:
        taken |= (now := rows & states[owners])
        states = mask_of(model.targets[now[sources]], model.states)
        poll()
    return taken, states
