"""The edge labels of one of Spot's automata, copied out of its BDD library, and read as guards."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgps_storm.automaton.budget import TranslationBudget
from sgps_storm.automaton.library import buddy


class BddTable:
    """A table of BDD nodes.

    Nodes 0 and 1 are false and true. Every other node is a variable, a low and a high node, and follows those.
    """

    def __init__(self) -> None:
        self._numbers = {buddy.bddfalse.id(): 0, buddy.bddtrue.id(): 1}
        self._nodes = [(-1, 0, 0), (-1, 1, 1)]

    def add(self, bdd: Any) -> int:
        """The node of a BDD, which the caller must keep alive."""
        key = bdd.id()
        if key not in self._numbers:
            node = buddy.bdd_var(bdd), self.add(buddy.bdd_low(bdd)), self.add(buddy.bdd_high(bdd))
            self._numbers[key] = len(self._nodes)
            self._nodes.append(node)
        return self._numbers[key]

    def guards(self, variables: Mapping[int, int], everything: int) -> list[int]:
        """The guard of each node, given that of each variable."""
        guards = [0, everything]
        for variable, low, high in self._nodes[2:]:
            guards.append(variables[variable] & guards[high] | ~variables[variable] & guards[low])
        return guards

    def examples(self, roots: Iterable[int], variables: list[int], budget: TranslationBudget) -> NDArray[np.bool_]:
        """One valuation of the variables for each class of valuations that the roots tell apart.

        The classes are refined one variable at a time, in the diagrams' order. A class is known by the nodes that its
        valuations reach from the roots, so the work follows the number of classes and not that of all valuations.
        """
        tested, low, high = np.array(self._nodes, dtype=np.int32).T
        classes = {np.array(sorted(set(roots)), dtype=np.int32).tobytes(): [False] * len(variables)}
        # Spot never reorders its variables.
        for column in sorted(range(len(variables)), key=variables.__getitem__):
            moves = [
                np.where(tested == variables[column], side, np.arange(len(side), dtype=np.int32))
                for side in (low, high)
            ]
            refined: dict[bytes, list[bool]] = {}
            for reached, example in classes.items():
                budget.check()
                for value, move in zip((False, True), moves, strict=True):
                    key = move[np.frombuffer(reached, dtype=np.int32)].tobytes()
                    refined.setdefault(key, [*example[:column], value, *example[column + 1 :]])
            classes = refined
        return np.array(sorted(classes.values()), dtype=np.bool_)
