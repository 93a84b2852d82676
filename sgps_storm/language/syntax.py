"""The syntax tree of properties. Expressions, state formulas and path formulas share one tree."""

from __future__ import annotations

from fractions import Fraction
from typing import Literal

from sgps_storm.base.records import value_record

Direction = Literal["min", "max"] | None
OPPOSITE: dict[Direction, Direction] = {"min": "max", "max": "min", None: None}


@value_record
class Constant:
    value: bool | int | Fraction


@value_record
class Name:
    """A variable, constant or formula of the model."""

    name: str


@value_record
class Label:
    name: str


@value_record
class Atom:
    """Stands for a state formula, by number, in a path formula on its way to an automaton."""

    index: int


@value_record
class Operation:
    """`! & | => <=> ?:`, `= != < <= > >=`, `+ - * / ^ %`, or a function such as `min`. `&` and `|` are n-ary.

    So are `+` and `*`, which work from left to right. `mod` is never negative; `%` has the sign of its dividend.
    """

    operator: str
    operands: tuple[Node, ...]


@value_record
class Bound:
    """The steps (or, in continuous time, the time) to which a temporal operator is confined."""

    lower: Node | None = None
    upper: Node | None = None
    lower_strict: bool = False
    upper_strict: bool = False
    counts_steps: bool = False
    """Storm's `F steps<=3`, which counts steps in continuous time too."""
    reward: str | None = None
    """Storm's `F{"fuel"}<=3`, which counts this reward. "" is the only one, for `Frew<=3`."""


@value_record
class Metered(Bound):
    """A bound on costs in whole units, on its way to an automaton."""

    prices: tuple[tuple[int, int], ...] = ()
    """Atoms by number, each with what a step costs that enters a state in which it holds. Other steps are free."""


@value_record
class Temporal:
    """A temporal operator of LTL, perhaps with a bound on steps or time."""

    operator: Literal["X", "F", "G", "U", "W", "R"]
    operands: tuple[Node, ...]
    bound: Bound | None = None


@value_record
class Omega:
    """A path property that Spot reads itself. `operands[i]` is the state formula for `propositions[i]`."""

    language: Literal["ltl", "hoa"]
    text: str
    propositions: tuple[str, ...]
    operands: tuple[Node, ...]


@value_record
class Probability:
    """`P=? [path]` or `P=? [path || condition]`. `P>=0.9 [path]` is the `Operation` `>=` on it and 0.9."""

    path: Node
    condition: Node | None = None
    direction: Direction = None


@value_record
class Reward:
    """`R=? [ measure ]`. The measure is a path formula, a `Cumulative`, an `Instant` or an `Average`."""

    measure: Node
    structure: str | Node | None = None
    """A name, a position from 1, or None for the first."""
    condition: Node | None = None
    direction: Direction = None


@value_record
class Time:
    """`T=? [ path ]`: the reward of 1 for each step or unit of time."""

    measure: Node
    condition: Node | None = None
    direction: Direction = None


@value_record
class Cumulative:
    """`C<=k`, or without a bound the total reward `C`."""

    bounds: tuple[Bound, ...] = ()
    discount: Node | None = None


@value_record
class Instant:
    """`I=k`."""

    time: Node


@value_record
class Average:
    """The `S` of `R=? [ S ]`: reward for each step or unit of time, in the long run."""


@value_record
class LongRun:
    """`S=? [ operand ]`: the share of the time in which it holds."""

    operand: Node
    direction: Direction = None


@value_record
class CostUntil:
    """Storm's `U` with a bound on a reward, or with several bounds."""

    operands: tuple[Node, ...]
    bounds: tuple[Bound, ...]


@value_record
class AutomatonFile:
    """`HOA: { "path", "proposition" -> operand, ... }`."""

    path: str
    propositions: tuple[str, ...]
    operands: tuple[Node, ...]


@value_record
class Multi:
    """Storm's `multi(...)`: several objectives or, inside a query, several path formulas."""

    operands: tuple[Node, ...]
    of_paths: bool = False


@value_record
class Quantile:
    """Storm's `quantile(...)`: the least or greatest bounds `variables` with which `operand` holds."""

    variables: tuple[str, ...]
    operand: Node
    direction: Direction = None
    """Which of the two is asked for, if there is one variable and the text says so."""


@value_record
class Filter:
    """`filter(operator, operand, states)`."""

    operator: str
    operand: Node
    states: Node


@value_record
class Quantified:
    """`E [path]` (some path satisfies it) or `A [path]` (every path does), whatever the path's probability."""

    quantifier: Literal["E", "A"]
    path: Node


QueryOperator = Probability | Reward | Time | LongRun
"""The operators that are written with `=?` or a threshold."""
Measure = Cumulative | Instant | Average
StormOnly = CostUntil | AutomatonFile | Multi | Quantile
Node = (
    Constant
    | Name
    | Label
    | Atom
    | Operation
    | Temporal
    | Omega
    | QueryOperator
    | Measure
    | StormOnly
    | Filter
    | Quantified
)
