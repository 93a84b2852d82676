"""Which states are most worth drawing."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgps_storm.automaton.table import UNDECIDED
from sgps_storm.base.arrays import Mask, States, mask_of
from sgps_storm.explain._weigh import add_information, log_visits
from sgps_storm.explain.solved_product import SolvedProduct
from sgps_storm.explain.witnesses import Runs
from sgps_storm.solve.product import MAYBE, PROB0, PROB1

_FAINT = np.log(1e-3)
"""A state that matters this much less than the one that matters most is not worth its room."""
_PLAIN_STATES = 4
"""How many states are drawn at most where no choice matters."""
_OFTEN = np.log(100)
"""A state that runs visit this often is a hub."""
_WIDEST_HUB = 3
_ROUNDS = 20
"""From so many like rounds on, just the first is drawn."""
_NOISE = 1e-9


def candidates(solved: SolvedProduct, roots: States, runs: Runs, required: Mask, room: int) -> States:
    """Up to twice `room` states, the most wanted first."""
    whole, product = solved.whole, solved.product
    visits = log_visits(whole, solved.doubles, roots)
    free = solved.eligible & ~required & (visits > -np.inf)
    chances = {PROB1: solved.accepting[roots].sum(), PROB0: solved.rejecting[roots].sum()}
    rarer = runs[min(runs, key=chances.__getitem__)]
    on_run = mask_of(np.concatenate([walk.states(solved) for walk in rarer]), product.states)
    information = np.zeros(product.states)
    for values in (solved.accepting, solved.rejecting):
        add_information(whole.matrix, solved.doubles, values, information)
    if solved.rewards is not None:
        information = _variances(solved, solved.rewards.astype(np.float64))
    if (free & (information > 0)).any():
        if len(first := _first_round(solved, runs, free, visits, information, room)):
            return first
        hub, best = _hub(solved, free, visits), _best(free, visits, information, on_run, room)
        return _followed_by(hub, best)[: 2 * room]
    # No step but the first changes the chances, so show where runs branch, or failing that where they pass.
    starts = whole.matrix.offsets[:-1].astype(np.intp)
    branching = 1 - np.maximum.reduceat(solved.doubles, starts)
    unsettled = (product.automaton.verdicts == UNDECIDED)[product.automaton_states]
    absorbing = (branching <= 0) & (product.targets[starts] == np.arange(product.states))
    free &= ~absorbing
    free = free & unsettled if (free & unsettled).any() else free
    if (free & (branching > 0)).any():
        return _best(free, visits, branching, on_run, room)
    return _best(free, visits, np.ones(product.states), on_run, room)[: min(room, _PLAIN_STATES)]


def _variances(solved: SolvedProduct, rewards: NDArray[np.float64]) -> NDArray[np.float64]:
    """For each state, how much its next step changes the expected reward. These times the visits sum to a variance."""
    matrix, rewards = solved.whole.matrix, rewards / (abs(rewards).max() or 1)
    sources, after = matrix.sources(), rewards[matrix.targets]
    changes = after - np.bincount(sources, solved.doubles * after, matrix.states)[sources]
    squares = solved.doubles * changes**2 * (abs(changes) > _NOISE * abs(after))
    return np.bincount(sources, squares, matrix.states).astype(np.float64)


def _first_round(
    solved: SolvedProduct, runs: Runs, free: Mask, visits: NDArray[np.float64], merit: NDArray[np.float64], room: int
) -> States:
    """If runs take the same small risk in round after round: the start of the second, and the risk in the first.

    One outcome is then a few steps away and the other very many, and no few states have much of the score. The
    best scores are those of the last rounds, which few runs see.
    """
    short, long = (pick((walk for walk, _ in runs.values()), key=lambda walk: len(walk.edges)) for pick in (min, max))
    none = np.empty(0, dtype=np.uint32)
    if not room or len(long.edges) < _ROUNDS * (len(short.edges) + 1):
        return none
    scores = visits[free & (merit > 0)] + np.log(merit[free & (merit > 0)])
    if (shares := np.exp(scores - scores.max())).sum() < _ROUNDS * shares.max():
        return none
    risk, onward = mask_of(short.states(solved), len(free)), long.states(solved)[: _ROUNDS * len(short.edges)]
    # Most runs come through the state in which a round starts.
    onward = onward[free[onward] & ~risk[onward]]
    gate = onward[np.argsort(-visits[onward].round(6), kind="stable")[:1]]
    return np.concatenate((gate, _best(free & risk, visits, merit, risk, room)))[: 2 * room]


def _hub(solved: SolvedProduct, free: Mask, visits: NDArray[np.float64]) -> States:
    """The state to which runs keep returning, and its successors.

    A choice that is made again and again changes the chances very little each time. Yet it sets the odds, which the
    loop of a drawn state would hide.
    """
    undecided, product = solved.partition == MAYBE, solved.product
    hub = int(np.where(undecided, visits, -np.inf).round(6).argmax())
    targets = product.targets[product.offsets[hub] : product.offsets[hub + 1]]
    states = np.concatenate(([hub], np.setdiff1d(targets, [hub]))).astype(np.uint32)
    is_hub = visits[hub] > _OFTEN and len(states) <= 1 + _WIDEST_HUB
    return np.compress(free[states] & undecided[states] & is_hub, states)


def _best(free: Mask, visits: NDArray[np.float64], merit: NDArray[np.float64], on_run: Mask, room: int) -> States:
    """The states with the most visits times merit.

    Those of the best run to the rarer outcome come first: they follow one another, so they tell a story.
    """
    states = np.flatnonzero(free & (merit > 0))
    # Rounding lets the state's number settle what only noise would tell apart.
    scores = np.round(visits[states] + np.log(merit[states]), 6)
    if not len(states) or not room:
        return np.empty(0, dtype=np.uint32)
    worthy = scores >= scores.max() + _FAINT
    states, scores = states[worthy], scores[worthy]
    first = _top(states[on_run[states]], scores[on_run[states]], room // 2)
    others = _top(states, scores, 2 * room)
    return _followed_by(first, others)[: 2 * room].astype(np.uint32)


def _followed_by(first: NDArray[Any], others: NDArray[Any]) -> NDArray[Any]:
    """The `first` states, and then those of the `others` that are not among them."""
    return np.concatenate((first, others[~np.isin(others, first)]))


def _top(states: NDArray[np.intp], scores: NDArray[np.float64], count: int) -> NDArray[np.intp]:
    if len(states) > count:
        high = scores >= np.partition(scores, -count)[-count]
        states, scores = states[high], scores[high]
    return states[np.argsort(-scores, kind="stable")[:count]]
