"""The policies of several objectives on the model: deterministic plans, of which a run draws one at its start."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import NONE, Matrix, Numbers, States, lengths_of, offsets_of, states_in
from sgps_storm.base.lazy import LazyValues
from sgps_storm.base.limits import Limits
from sgps_storm.model.lifting import lifted
from sgps_storm.model.model import Model
from sgps_storm.solve.multi.mixing import Mix
from sgps_storm.solve.multi.stopping import Stopping
from sgps_storm.solve.multi.weighing import Point
from sgps_storm.solve.objectives import tour
from sgps_storm.solve.policy import Held, Induced, Rules, completed, in_layers, rows_of, with_chain


def plan_of(stopping: Stopping, point: Point, model: Model) -> Induced:
    """The policy of a point. In place of a stop, it tours that end component, or earns its long-run averages there."""
    mdp, product = stopping.original, stopping.original.product
    taken = point.rows()
    states, origins = stopping.mdp.row_states[taken], stopping.origins[taken]
    first, is_stop = np.full(product.states, NONE), origins >= product.rows
    first[states[~is_stop]] = origins[~is_stop]
    layers, after = [first], [np.zeros(product.states, dtype=np.uint32)]
    for number, stay in enumerate(stopping.stays):
        if not len(stoppers := states[origins == product.rows + number]):
            continue
        if point.lasting is not None:
            layers.append(point.lasting)
            after.append(np.ones_like(after[0]))
            first[stoppers], after[0][stoppers] = point.lasting[stoppers], 1
            continue
        tours = [rows for rows in stay.tours if (rows & stay.staying).any()]
        phases, start = [tour(mdp, stay.classes, stay.staying, rows) for rows in tours or [stay.staying]], len(layers)
        for place, (rows, ends) in enumerate(phases):
            assert ends is not None
            # Where any row that stays will do, the earlier one saves memory.
            same = states_in(first != NONE)[stay.staying[first[first != NONE]] & (not tours)]
            rows[same] = first[same]
            layers.append(rows)
            after.append(start + (ends + np.uint32(place)) % np.uint32(len(phases)))
        first[stoppers], after[0][stoppers] = layers[start][stoppers], after[start][stoppers]
    return in_layers(product, completed(product, layers, 0), after, np.zeros_like(product.roots), model)


class Mixture:
    """A `Controller` whose memory has the plan that a run follows. A front has one draw for each corner."""

    def __init__(self, draws: Sequence[Sequence[tuple[Any, Induced]]]) -> None:
        """Each draw has plans with their chances."""
        self.draws, plans = draws, [plan for draw in draws for _, plan in draw]
        self.mdp, sizes = plans[0].mdp, [plan.chain.states for plan in plans]
        self.chances: Numbers = np.array([chance for draw in draws for chance, _ in draw], self.mdp.weights.dtype)
        firsts = offsets_of(np.array(sizes))[:-1].astype(np.uint32)
        memory = {
            "corner": np.repeat([number + 1 for number, draw in enumerate(draws) for _ in draw], sizes),
            "plan": np.repeat([number + 1 for draw in draws for number in range(len(draw))], sizes),
        }
        for name in dict.fromkeys(name for plan in plans for name in plan.memory):
            memory[name] = np.concatenate([plan.memory.get(name, np.zeros_like(plan.choices)) for plan in plans])
        graph = Matrix(
            offsets_of(np.concatenate([lengths_of(plan.chain.offsets) for plan in plans])),
            np.concatenate([plan.chain.targets + first for plan, first in zip(plans, firsts, strict=True)]),
            self.mdp.weights,
        )
        states = np.concatenate([plan.model_states for plan in plans])
        roots = firsts + np.concatenate([plan.roots for plan in plans])
        self.plans = with_chain(self.mdp, graph, roots, states, np.concatenate([x.choices for x in plans]), memory)
        """All plans side by side, with a root for each."""

    def start(self, states: States) -> Held | None:
        return None

    def choose(self, states: States, memory: Held) -> States:
        return self.plans.choose(states, memory)

    def after(self, states: States, memory: Held, edges: NDArray[Any]) -> Held:
        return self.plans.after(states, memory, edges)

    def rules(self) -> Rules:
        return self.plans.rules()

    def unfolded(self, limits: Limits) -> Induced:
        """The plans' chains, after an initial state for each draw, which mixes the first steps of its plans."""
        plans, count, roots = self.plans, len(self.draws), self.plans.roots
        firsts = offsets_of(np.array(list(map(len, self.draws)))).astype(np.intp)
        own = np.arange(plans.chain.states, dtype=np.uint32)
        rows, copies = np.concatenate((roots, own)), np.concatenate((roots[firsts[:-1]], own))
        lengths = lengths_of(plans.chain.offsets)[rows]
        groups = np.append(firsts[:-1], np.arange(len(roots), len(rows)))
        heads = [plans.chain.targets[plans.chain.offsets[root] : plans.chain.offsets[root + 1]] for root in roots]
        targets = np.concatenate([*heads, plans.chain.targets]) + np.uint32(count)
        graph = Matrix(offsets_of(np.add.reduceat(lengths, groups)), targets, self.mdp.weights)
        initial, states = np.arange(count, dtype=np.uint32), plans.model_states[copies]
        chain = lifted(self.mdp, graph, initial, states, rows_of(self.mdp, plans.model_states, plans.choices)[rows])
        chances = np.append(self.chances, np.ones(plans.chain.states, dtype=self.chances.dtype))

        def mean(name: str) -> Numbers:
            return np.add.reduceat(chain.action_rewards[name] * chances, groups)

        rewards = LazyValues({name: partial(mean, name) for name in chain.action_rewards})
        weights = chain.weights * np.repeat(chances, lengths)
        drawn = replace(chain, weights=weights, action_rewards=rewards, balanced={})
        return Induced(self.mdp, drawn, initial, states, plans.choices[copies], {})


def controller_of(stopping: Stopping, mixes: Sequence[Mix], model: Model) -> Induced | Mixture:
    """The policies of these mixtures. One that draws nothing is an ordinary policy."""
    return drawing(
        [[(chance, plan_of(stopping, point, model)) for chance, point in zip(*mix, strict=True)] for mix in mixes]
    )


def drawing(draws: Sequence[Sequence[tuple[Any, Induced]]]) -> Induced | Mixture:
    return draws[0][0][1] if len(draws) == len(draws[0]) == 1 else Mixture(draws)
