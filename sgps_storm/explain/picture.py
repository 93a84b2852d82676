"""What an explanation holds. These classes are also the schema of its JSON."""

from dataclasses import dataclass, field
from typing import Literal

from sgps_storm.explain.numbers import Figure

Values = dict[str, bool | int | float | str]
Outcome = Literal["satisfied", "violated"]
By = Literal["part", "last part", "last command", "last change", "onset", "item", "action", "label", "variable"]


@dataclass(frozen=True)
class PathStep:
    """A transition of the model, into `state`."""

    state: int
    probability: Figure
    changes: Values
    """The variables to which the step gives a new value."""
    action: str
    """The name of its action, or empty. In an MDP, it is what the policy does."""


@dataclass(frozen=True)
class Path:
    """A finite path of the original model."""

    start: int
    variables: Values
    """The valuation of the state `start`."""
    steps: list[PathStep]
    probability: Figure


@dataclass(frozen=True)
class Run:
    """The most probable path to an outcome, in two parts."""

    prefix: Path
    """From an initial state to the first state from which almost all runs have this outcome."""
    continuation: Path
    """From there until the automaton has its verdict, or the run is in a bottom component."""


@dataclass(frozen=True)
class Node:
    """A state of the drawn chain."""

    id: int
    kind: Literal["state", "start", "sink"]
    """A start is a fresh initial state of the paper's. A sink stands for decided states."""
    state: int | None
    """Its state in the model. A sink has one only if all runs enter it at that state."""
    automaton_state: int | None
    variables: Values
    labels: list[str]
    """The atoms of the property that hold in the state."""
    probability: Figure
    """The probability of satisfying the property from here."""
    outcome: Outcome | None
    initial: bool
    kept: bool
    reward: Figure | None = None
    """For a finite reward until a condition holds, what is expected from here on."""


@dataclass(frozen=True)
class Edge:
    """A transition of the drawn chain, with the most probable of the model's paths that it stands for."""

    source: int
    target: int
    probability: Figure
    letters: list[list[str]]
    """The letters of `path` that move the automaton, or else its last. A letter lists the atoms that hold."""
    path: Path
    moves_automaton: bool


@dataclass(frozen=True)
class AutomatonMove:
    """A transition of the automaton."""

    source: int
    target: int
    condition: str
    marks: list[int]


@dataclass(frozen=True)
class AutomatonPart:
    """The automaton, or of a large one the states that the picture has and those close to them."""

    states: int
    initial: int
    acceptance: str
    shown: list[int]
    outcomes: dict[int, Outcome]
    moves: list[AutomatonMove]


@dataclass(frozen=True)
class Cause:
    """What holds, all at once, in the first state from which almost all runs have one outcome."""

    labels: dict[str, bool]
    variables: Values
    share: Figure
    """Its share of the runs with that outcome."""
    probability: Figure | None
    """Its share of all runs. None if that is beyond the range of doubles."""
    is_obvious: bool = False
    """Whether it holds in all runs with that outcome, and is an atom of the formula with what that is made of."""


@dataclass(frozen=True)
class Portion:
    """A row of a breakdown."""

    name: str
    amount: Figure
    """A probability, a share of the time or a reward."""
    share: Figure
    """The size of the amount, over that of the total. With amounts of both signs, over the sum of their sizes."""
    alone: Figure | None = None
    """Where parts overlap, the share in which no other one holds."""
    count: Figure | None = None
    """How often the action is taken, or the command makes the condition true."""
    source: str = ""
    """The command as it is written."""


@dataclass(frozen=True)
class Breakdown:
    """An amount in parts, the largest first."""

    subject: str
    """What is split, such as "Runs that reach down"."""
    by: By
    total: Figure
    parts: list[Portion]
    overlaps: bool = False
    """Whether some parts can hold at once. Their shares may then sum to more than 1."""
    of: str = ""
    """The variable whose values the parts are. In a conjunction, the operand whose parts they are."""
    per: str = ""
    """In the long run, what the counts are for: a "step" or a "unit of time"."""


@dataclass(frozen=True)
class Picture:
    """A value in parts; and a small chain with the property's probability, its paths, its automaton and its causes.

    Where no chain is drawn, there are no nodes, edges, runs or causes, and no automaton.
    """

    property: str
    strategy: str
    exact: bool
    model_states: int
    product_states: int = 0
    notes: list[str] = field(default_factory=list)
    nodes: list[Node] = field(default_factory=list)
    edges: list[Edge] = field(default_factory=list)
    runs: dict[Outcome, Run] = field(default_factory=dict)
    automaton: AutomatonPart | None = None
    formula: str = ""
    """The path formula, by which the outcomes are named."""
    causes: dict[Outcome, list[Cause]] = field(default_factory=dict)
    quantity: str = "probability"
    """What the value is, such as "expected time"."""
    value: Figure | None = None
    """The mean over the initial states. None if it is infinite."""
    breakdowns: list[Breakdown] = field(default_factory=list)
