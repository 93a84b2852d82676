"""What an explanation holds. These classes are also the schema of its JSON."""

from dataclasses import dataclass
from typing import Literal

from sgps_storm.explain.numbers import Probability

Values = dict[str, bool | int | float | str]
Outcome = Literal["satisfied", "violated"]


@dataclass(frozen=True)
class Step:
    """A transition of the model, into `state`."""

    state: int
    probability: Probability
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
    steps: list[Step]
    probability: Probability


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
    probability: Probability
    """The probability of satisfying the property from here."""
    outcome: Outcome | None
    initial: bool
    kept: bool


@dataclass(frozen=True)
class Edge:
    """A transition of the drawn chain, with the most probable of the model's paths that it stands for."""

    source: int
    target: int
    probability: Probability
    letters: list[list[str]]
    """The letters of `path` that move the automaton, or else its last. A letter lists the atoms that hold."""
    path: Path
    moves_automaton: bool


@dataclass(frozen=True)
class Move:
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
    moves: list[Move]


@dataclass(frozen=True)
class Cause:
    """What holds, all at once, in the first state from which almost all runs have one outcome."""

    labels: dict[str, bool]
    variables: Values
    share: Probability
    """Its share of the runs with that outcome."""
    probability: Probability | None
    """Its share of all runs. None if that is beyond the range of doubles."""


@dataclass(frozen=True)
class Picture:
    """A small chain that has the property's probability, with its paths, its automaton and its causes."""

    property: str
    strategy: str
    exact: bool
    model_states: int
    product_states: int
    notes: list[str]
    nodes: list[Node]
    edges: list[Edge]
    runs: dict[Outcome, Run]
    automaton: AutomatonPart
    formula: str
    """The path formula, by which the outcomes are named."""
    causes: dict[Outcome, list[Cause]]
