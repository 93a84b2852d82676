"""The greatest odds of winning against losing from all states of an MDP at once, where a run may also do neither.

If a win earns 1 and a loss costs a price, the optimal total is a convex function of the price, whose root is the
greatest odds (Dinkelbach, 1967). One policy is optimal in all states. So each price gives each state a lower bound by
that policy's odds, and with a price on the other side of the root an upper bound by their chord.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from sgps_storm.base.arrays import NONE, Mask, Matrix, Numbers, States, filled, mask_of, offsets_of, states_in
from sgps_storm.base.errors import LimitError
from sgps_storm.base.progress import poll
from sgps_storm.graph._gather import gather
from sgps_storm.graph._greatest import spread_greatest
from sgps_storm.graph.components import bound_to_risk, end_components, find_components, may_reach, reaching, rows_within
from sgps_storm.optimal.problem import Problem, part_of
from sgps_storm.optimal.signed import Proven, Signed
from sgps_storm.solve.exits import with_exits
from sgps_storm.solve.product_mdp import ProductMdp
from sgps_storm.solve.question import ERASURE_ERROR, UNDERFLOW_ERROR, Context, Estimate
from sgps_storm.solve.signed_rewards import estimate_of, proven

_FIRST_PRICE = 761, 1024
"""A fraction that is unlikely to be any state's odds, since a tie is dear to prove."""
_EXTREME = 1e250
_GRACE = 64
"""Past so many prices, it goes on only while each settles two states on average."""


def greatest_odds(mdp: ProductMdp, won: Mask, void: Mask, roots: States, context: Context, *, solves: bool) -> Estimate:
    """The roots' greatest odds of winning against losing, with bounds that may be wide.

    Unless it `solves`, 1 stands for all odds between 0 and infinity.
    A run wins in `won`. From `void`, a policy can surely do neither. Any other end of a run is a loss.
    """
    product, void, live = mdp.product, void & ~won, mdp.rows_of(mdp.undecided & ~won)
    # In `void` the optimal total is 0 past the root, which tells too little. But the best odds are there those of the
    # best way out. So each row that may lead out is copied into a state of its own.
    inner = live & rows_within(product, void)
    ways_out = states_in(live & mdp.rows_of(void) & ~inner)
    game, places = _game(mdp, won, void, live, ways_out)
    copies = places[product.states :]
    wanted = mask_of(np.append(places[roots[~void[roots]]], copies), game.matrix.states)
    odds = _Bounds(game, wanted)
    if solves:
        odds.narrow(context)
    offsets, targets = gather(product, states_in(inner))
    components = find_components(Matrix(offsets[offsets_of(inner)[product.choices]], targets, product.weights))

    def of_roots(own: Numbers) -> Numbers:
        order = np.argsort(own := np.append(filled(1, 0, product.exact), own), kind="stable")
        ranks = np.argsort(order).astype(np.uint32)[1:]
        best = np.where(void, np.uint32(0), ranks[places[: product.states]])
        np.maximum.at(best, mdp.row_states[ways_out], ranks[copies])
        spread_greatest(components, best)
        return np.asarray(own[order[best[roots]]])

    if not solves:
        return Estimate.certain(of_roots(np.where(odds.lower < odds.upper, 1, odds.lower)))
    return Estimate(*map(of_roots, (np.minimum(odds.values, odds.upper), odds.lower, odds.upper)))


def _game(mdp: ProductMdp, won: Mask, void: Mask, live: Mask, copied: States) -> tuple[Signed, Numbers]:
    """The problem for the price 1, without end components; and the place in it of each state, and of each copy."""
    product, fresh = mdp.product, np.zeros(len(copied), dtype=np.bool_)
    assert product.choices is not None
    rows = np.append(np.arange(product.rows, dtype=np.uint32), copied)
    choices = np.append(product.choices, product.choices[-1] + np.arange(1, len(copied) + 1, dtype=np.uint64))
    longer = Matrix(*gather(product, rows), product.weights_of(rows), choices=choices)
    classes = end_components(mdp.components, live)[0]
    ends = won | void | ~mdp.undecided | (classes == np.arange(product.states))
    exits = np.where(np.append(ends, fresh), np.uint32(longer.states), NONE)
    model, origins = with_exits(longer, np.append(live, ~fresh), exits)
    zeros, members = filled(model.states, 0, product.exact), np.arange(longer.states, dtype=np.uint32)
    classes = np.append(classes, np.full(len(copied) + 1, NONE))
    part = part_of(Problem(model, True, mask_of(members, model.states), zeros, classes=classes), members, zeros)
    is_end, one = origins[part.rows] == NONE, filled(1, 1, product.exact)
    sides = (np.where(is_end & np.append(each, fresh)[part.row_states], one, 0 * one) for each in (won, ~(won | void)))
    return Signed(part.problem.matrix, *sides), part.places


class _Bounds:
    """The odds of some states from which every policy may win or lose. At first, they are what the graph tells."""

    def __init__(self, game: Signed, wanted: Mask) -> None:
        matrix, components = game.matrix, find_components(game.matrix)
        wins, is_free = mask_of(game.row_states[game.earned > 0], matrix.states), np.equal(game.paid, 0)
        must_lose = mask_of(game.row_states, matrix.states) & ~mask_of(game.row_states[is_free], matrix.states)
        safe = is_free & rows_within(matrix, ~bound_to_risk(components, must_lose, is_free))
        zeros = filled(matrix.states, 0, matrix.exact)
        self.lower = np.where(may_reach(components, wins, safe), np.inf, zeros)
        self.upper, self.values = np.where(reaching(components, wins), np.inf, zeros), self.lower.copy()
        self._game, self._open = game, states_in(wanted & (self.lower < self.upper))
        # For each state, a price below its root and one above, each with a bound on the total there.
        self._below, self._above = np.array([zeros, zeros + 1]), np.array([zeros + np.inf, zeros])

    def narrow(self, context: Context) -> None:
        """To the precision, as far as that works well."""
        game, exact, rows, total = self._game, self._game.matrix.exact, None, len(self._open)
        precision = 0 if exact else max(context.options.precision, 40 * ERASURE_ERROR)
        finer = replace(context, options=replace(context.options, precision=precision / 4 or context.options.precision))
        price, prices, sought = filled(1, _FIRST_PRICE[0], exact)[0] / _FIRST_PRICE[1], 0, None
        while len(self._open) and prices < _GRACE + (total - len(self._open)) / 2:
            poll(total - len(self._open), total)
            try:
                found = proven(replace(game, paid=game.paid * price), rows, finer)
            except LimitError:
                return
            rows, prices, before = found.rows, prices + 1, (self.lower[sought], self.upper[sought])
            self._learn(price, found)
            lower, upper = self.lower[self._open], self.upper[self._open]
            is_open = upper > lower * (1 + precision)
            if not exact:
                is_open &= (lower < _EXTREME) & (upper > 1 / _EXTREME)
                if sought is not None and before == (self.lower[sought], self.upper[sought]):
                    is_open &= self._open != sought
            self._open = self._open[is_open]
            if len(self._open):
                # The middle one of the lowest interval, so that the next policy is near the last.
                ends = self._above[0, self._open]
                lowest = self._open[ends == ends.min()]
                sought = lowest[np.argsort(self.lower[lowest], kind="stable")[len(lowest) // 2]]
                price = self.lower[sought] * (1 + precision / 2 if precision else 1)
                price = price or max(min(self.upper[sought], price + 1) ** 2 / 256, 0 if exact else 0.5 / _EXTREME)

    def _learn(self, price: Any, found: Proven) -> None:
        states, exact = self._open, self._game.matrix.exact
        error, floor = (0, 0) if exact else (found.error + ERASURE_ERROR, UNDERFLOW_ERROR)
        earned, paid, most = found.earned[states], found.paid[states], estimate_of(found).upper[states]
        with np.errstate(over="ignore"):
            lower = price * ((earned * (1 - error) - floor) / (paid * (1 + error) + floor))
            values = price * (earned / paid)
        is_better = (lower > self.lower[states]) & (values < np.inf)
        self.lower[states[is_better]], self.values[states[is_better]] = lower[is_better], values[is_better]
        for side, is_nearer in (
            (self._below, (most > 0) & (self._below[0, states] <= price)),
            (self._above, (most <= 0) & (self._above[0, states] >= price)),
        ):
            side[0, states[is_nearer]], side[1, states[is_nearer]] = price, abs(most[is_nearer])
        states = states[self._above[0, states] < np.inf]
        (low, gain), (high, loss) = self._below[:, states], self._above[:, states]
        chord = (low * (loss / (gain + loss)) + high * (gain / (gain + loss) + floor)) * (1 + error) + floor
        self.upper[states] = np.minimum(self.upper[states], np.minimum(chord, high))
