"""Sorts a set of states into blocks of bisimilar ones, by their signatures (Wimmer et al., 2006)."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

from sgps_storm.symbolic._diagrams import ZERO, Algebra, Diagram
from sgps_storm.symbolic.encoding import Encoding
from sgps_storm.symbolic.leaves import LOOP, Leaves, reward_column

_BLOCK_STEPS = 40


class Signature(NamedTuple):
    """What tells a state from others, given the blocks of its successors."""

    tag: Any
    """What the query sees of the state itself."""
    rows: frozenset[int] = frozenset()


class Rows(NamedTuple):
    """At most one row for each state."""

    weights: Diagram
    """A number for each edge."""
    gains: Diagram
    """For each state, the columns of its row that are for rewards."""


class System(NamedTuple):
    """What is to be partitioned."""

    states: Diagram
    live: Diagram
    """The others have no rows."""
    tags: Diagram
    """For each state, a `Signature` without rows."""
    rows: Sequence[Rows]
    moves: Diagram
    """The edges that are not loops."""
    has_rates: bool
    silent_tag: Any = None
    """The query cannot see a step from a state with this tag, if that earns nothing."""


class Partition:
    """The blocks of some states that no edge leaves. After `Exhausted`, `finish` can go on.

    A state from which no cycle but a loop can be reached gets its block once, when its successors have theirs, as in
    Dovier, Piazza and Policriti (2004). If all its rows lead silently to one block, it joins that block. The blocks of
    the other states are split until none can be.
    """

    def __init__(self, encoding: Encoding, system: System) -> None:
        self._encoding, self._system = encoding, system
        with_row = partial(_with_row, encoding.leaves, system.has_rates)
        self._insert = encoding.diagrams.define(Algebra.LIKE_SUM, with_row)
        self.signatures: list[Signature] = []
        """For each block."""
        self.blocks = self._unit(LOOP)
        """For each state, the row with a 1 in the column of its block."""
        self._open = self._candidates = system.states
        self._numbers: dict[int, int] = {}
        self._is_split = False

    def finish(self) -> None:
        while self._candidates:
            self._settle()
        if self._open and not self._is_split:
            self.blocks = self._open.choose((self._open & self._system.tags).replace(self._first_block), self.blocks)
            self._is_split = True
        while self._open:
            self._split()

    def _settle(self) -> None:
        """Give their blocks to the states whose successors all have one."""
        moves, candidates = self._system.moves, self._candidates
        ready = candidates - self._open.preimage(moves, candidates & self._system.live)
        blocks = ready.choose(self._signed(ready, self._system.tags).replace(self._block), self.blocks)
        rest = self._open - ready
        self.blocks, self._open, self._candidates = blocks, rest, ready.preimage(moves, rest)

    def _block(self, leaf: int) -> Diagram:
        if leaf == ZERO:
            return self._encoding.nothing
        if leaf not in self._numbers:
            values = self._encoding.leaves.values
            tag, rows = values[leaf]
            columns = {column for row in rows for column, _ in values[row]} if tag == self._system.silent_tag else ()
            if len(columns) == 1 and min(columns) > LOOP:
                self._numbers[leaf] = min(columns)
            else:
                self._numbers[leaf] = len(self.signatures)
                self.signatures.append(values[leaf])
        return self._unit(self._numbers[leaf])

    def _first_block(self, leaf: int) -> Diagram:
        """A block for the open states with one tag. Until it is split, it has rows that no settled block can have."""
        leaves = self._encoding.leaves
        unknown = frozenset([leaves.column(LOOP), leaves.column(reward_column(0))])
        return self._block(leaf and leaves.of(leaves.values[leaf]._replace(rows=unknown)))

    def _split(self) -> None:
        """One round for the open states. The first part of a block keeps its number, so most diagrams stay."""
        encoding, leaves = self._encoding, self._encoding.leaves
        signatures, taken = list(self.signatures), set[int]()

        def tagged(leaf: int) -> Diagram:
            return encoding.diagrams.leaf(leaf and leaves.of(Signature(leaves.values[leaf][0][0])))

        def part(leaf: int) -> Diagram:
            if leaf == ZERO:
                return encoding.nothing
            block, rows = leaves.values[leaf]
            signature = Signature(signatures[block].tag, rows)
            if block in taken:
                block = len(signatures)
                signatures.append(signature)
            signatures[block] = signature
            taken.add(block)
            return self._unit(block)

        signed = self._signed(self._open, (self._open & self.blocks).replace(tagged))
        self.blocks = self._open.choose(signed.replace(part), self.blocks)
        if len(signatures) == len(self.signatures):
            self._open = encoding.nothing
        self.signatures = signatures

    def _signed(self, states: Diagram, tags: Diagram) -> Diagram:
        signed, states = states & tags, states & self._system.live
        for weights, gains in self._system.rows:
            rows = weights.multiply(self.blocks, states)
            signed = signed.apply(self._insert, self._encoding.add_rows(rows, states & gains))
        return signed

    def _unit(self, block: int) -> Diagram:
        self._encoding.diagrams.spend(_BLOCK_STEPS)
        return self._encoding.diagrams.leaf(self._encoding.leaves.column(block))


def _with_row(leaves: Leaves, has_rates: bool, signature: int, row: int) -> int:
    tag, rows = leaves.values[signature]
    return leaves.of(Signature(tag, rows | {row if has_rates else leaves.normalised(row)}))
