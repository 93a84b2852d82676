"""The names of a model's actions."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import States


class Actions:
    """The action of each edge of a model: that of edge e is `names[numbers[e]]`.

    They are found on first use, which can take a second exploration.

    An action without a name is called by its place in the program, or "" in a file.
    """

    def __init__(self, find: Callable[[], tuple[Sequence[str], States]]) -> None:
        self._find = find

    @cached_property
    def _found(self) -> tuple[Sequence[str], States]:
        return self._find()

    @property
    def names(self) -> Sequence[str]:
        return self._found[0]

    @property
    def numbers(self) -> States:
        return self._found[1]

    def at(self, edges: NDArray[Any]) -> "Actions":
        """The actions of some edges, given by a mask or by places."""
        return Actions(lambda: (self.names, self.numbers[edges]))

    def with_unnamed(self, places: NDArray[np.intp]) -> "Actions":
        """The actions after an edge without a name has been inserted in front of each of `places`."""
        return Actions(lambda: ([*self.names, ""], np.insert(self.numbers, places, len(self.names))))
