"""The blocks of a partition as the states of a model."""

from collections.abc import Sequence
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from sgps_storm.base.arrays import Mask, Numbers, offsets_of
from sgps_storm.base.records import record
from sgps_storm.model.balance import with_balances
from sgps_storm.model.model import Model, kind_of
from sgps_storm.symbolic._diagrams import ONE, ZERO
from sgps_storm.symbolic.encoding import Unsuited
from sgps_storm.symbolic.leaves import LOOP, Leaves, reward_column
from sgps_storm.symbolic.partition import Signature

_SMALLEST, _LARGEST = Fraction(1, 10**300), 10**300
"""A number beyond these is left to the explorer, which has floats of a wider range."""


@record
class Quotient:
    """Blocks of states that a query cannot tell apart. A tag has the value of each atom, and then the state rewards."""

    kind: str
    leaves: Leaves
    signatures: Sequence[Signature]
    initial: Sequence[int]
    """The blocks that have an initial state."""
    rewards: Sequence[str]
    states: int
    """How many the program has, up to the verdict. Past 2^53, this and `deadlocks` are rounded."""
    deadlocks: int

    def model(self, exact: bool) -> tuple[Model, list[Mask]]:
        """A model with a state for each block, the initial ones first, and where each atom holds in it."""
        leaves, signatures, rewards = self.leaves, self.signatures, self.rewards
        order = list(dict.fromkeys([*self.initial, *reversed(range(len(signatures)))]))
        numbers = {block: number for number, block in enumerate(order)}
        loop, counts, totals, gains, edges = leaves.column(LOOP), [], [], [], list[list[tuple[int, int]]]()
        for block in order:
            counts.append(len(rows := sorted(signatures[block].rows) or [loop]))
            for row in rows:
                entries = dict(leaves.values[leaves.normalised(row)])
                totals.append(leaves.total(row))
                gains.append([entries.get(reward_column(number), ZERO) for number in range(len(rewards))])
                edges.append(
                    [(numbers[block if to == LOOP else to], weight) for to, weight in entries.items() if to >= LOOP]
                )
        as_numbers = partial(_as_numbers, leaves, exact)
        tags = list(zip(*(signatures[block].tag for block in order), strict=True))
        atoms = len(tags) - len(rewards)
        model = Model(
            offsets_of(np.array(list(map(len, edges)))),
            np.array([target for row in edges for target, _ in row], dtype=np.uint32),
            as_numbers([weight for row in edges for _, weight in row]),
            np.arange(len(self.initial), dtype=np.uint32),
            {"init": np.arange(len(order)) < len(self.initial)},
            exit_rates=as_numbers(totals) if self.kind == "ctmc" else None,
            state_rewards=dict(zip(rewards, map(as_numbers, tags[atoms:]), strict=True)),
            action_rewards=dict(zip(rewards, map(as_numbers, zip(*gains, strict=True)), strict=True)),
            choices=offsets_of(np.array(counts)) if self.kind == "mdp" else None,
            kind=kind_of(self.kind == "mdp", self.kind == "ctmc"),
        )
        model = with_balances(model, lambda: self.model(exact=True)[0])
        return model, [np.array(column) == ONE for column in tags[:atoms]]


def _as_numbers(leaves: Leaves, exact: bool, numbers: Sequence[int]) -> Numbers:
    values: dict[int, Any] = {leaf: leaves.values[leaf] for leaf in set(numbers)}
    if exact:
        from gmpy2 import mpq

        return np.array([mpq(values[leaf]) for leaf in numbers], dtype=object)
    if any(value and not _SMALLEST < abs(value) < _LARGEST for value in values.values()):
        raise Unsuited("a number is beyond the range of doubles")
    doubles = {leaf: float(value) for leaf, value in values.items()}
    return np.array([doubles[leaf] for leaf in numbers], dtype=np.float64)
