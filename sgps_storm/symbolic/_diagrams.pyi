from collections.abc import Callable
from enum import IntEnum

ZERO: int
ONE: int
FAULT: int
"""The numbers of the first leaves."""

_OnLeaves = Callable[[int, int], int]

class Algebra(IntEnum):
    ANY_FUNCTION = ...
    LIKE_SUM = ...
    """With `ZERO` as one operand, it gives the other."""
    LIKE_PRODUCT = ...
    """With `ZERO` as one operand, it gives that, and with `ONE` the other."""

class Exhausted(Exception):
    """The diagrams have taken more steps or nodes than they may."""

class Diagrams:
    """The nodes that some diagrams share. `add` and `multiply` are for `Diagram.multiply`."""

    def __init__(self, bits: int, most_nodes: int, add: _OnLeaves, multiply: _OnLeaves) -> None: ...
    @property
    def is_full(self) -> bool: ...
    @property
    def sum(self) -> int:
        """The operation `add`."""

    def allow(self, budget: int) -> None: ...
    def spend(self, steps: int) -> None: ...
    def define(self, algebra: Algebra, on_leaves: _OnLeaves) -> int:
        """An operation for `Diagram.apply`. `on_leaves` is asked once for each pair, and must make no diagram."""

    def leaf(self, number: int) -> Diagram: ...
    def node(self, level: int, low: Diagram, high: Diagram) -> Diagram:
        """The children test only later levels."""

class Diagram:
    """A function from states, or from edges, to leaves. A set has the leaves `ZERO` and `ONE`."""

    def __bool__(self) -> bool:
        """Whether it has a leaf other than `ZERO`."""

    def __and__(self, other: Diagram) -> Diagram:
        """Any function within this set, and `ZERO` elsewhere."""

    def __or__(self, other: Diagram) -> Diagram: ...
    def __invert__(self) -> Diagram: ...
    def __sub__(self, other: Diagram) -> Diagram:
        """This function outside a set, and `ZERO` within it."""

    @property
    def has_fault(self) -> bool: ...
    def choose(self, yes: Diagram, no: Diagram) -> Diagram: ...
    def apply(self, operation: int, other: Diagram) -> Diagram: ...
    def image(self, edges: Diagram) -> Diagram: ...
    def preimage(self, edges: Diagram, within: Diagram) -> Diagram: ...
    def multiply(self, values: Diagram, within: Diagram) -> Diagram: ...
    def leaves(self) -> list[int]: ...
    def replace(self, other: Callable[[int], Diagram]) -> Diagram:
        """With `other(leaf)` in the place of each leaf. It is called in the order of `leaves`."""

    def count(self) -> float:
        """The number of states whose leaf is not `ZERO`."""
