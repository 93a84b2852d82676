"""A model as a program: variables, and modules of guarded commands. Its expressions are those of properties."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from sgps_storm.base.errors import InputError
from sgps_storm.base.limits import Limits
from sgps_storm.language.constants import constant_value
from sgps_storm.language.nesting import DEEPEST, allow_depth
from sgps_storm.language.syntax import Constant, Label, Name, Node, Operation

Place = int | str
"""A line of the file or, for JANI, a description."""

LIMITS = Limits(formula_depth=DEEPEST)
MOST_COMMANDS = 5_000_000
"""The most commands in a program, after renaming and synchronisation are written out."""

ZERO, ONE = Constant(0), Constant(1)


class Definition(NamedTuple):
    """The definition of a constant, a formula or a label."""

    type: str | None
    """"int", "double" or "bool". A formula has none."""
    value: Node | None
    place: Place


class Variable(NamedTuple):
    name: str
    type: str
    """"int" or "bool"."""
    low: Node | None
    high: Node | None
    initial: Node | None
    """The initial value. None leaves it to the program's `initial`."""
    module: str | None
    place: Place


class Assignment(NamedTuple):
    variable: str
    value: Node
    level: int = 0
    """JANI's index of the assignment. Those of one level see the results of the lower ones."""
    condition: Node | None = None
    """Where it is made, if not everywhere: an index can select this element of an array, or another."""


class Update(NamedTuple):
    """One outcome of a command: its probability or rate, and its assignments."""

    weight: Node
    assignments: tuple[Assignment, ...]


class Command(NamedTuple):
    """A guarded command of PRISM, or an edge of JANI."""

    action: str
    guard: Node
    updates: tuple[Update, ...]
    place: Place
    has_rates: bool = False
    """Whether its weights are rates, which need not sum to 1."""
    rate: Node | None = None
    """The rate of a JANI edge. It multiplies the weights, which in JANI are always probabilities."""


class Module(NamedTuple):
    name: str
    commands: tuple[Command, ...]
    slots: tuple[tuple[int, int], ...] = ()
    """For each edge of a JANI file, the numbers of its location and its action, by which Storm sorts it."""


class Synchronisation(NamedTuple):
    """Modules, by number, that move together, each with a command of one of its own actions."""

    action: str
    """The action of the joint move, which rewards and users see."""
    parts: tuple[tuple[int, str], ...]


class RewardItem(NamedTuple):
    """One line of a reward structure."""

    action: str | None
    """The action of a transition reward, or None for a state reward."""
    guard: Node
    value: Node
    place: Place


class Rewards(NamedTuple):
    """A reward structure."""

    items: tuple[RewardItem, ...]
    on_steps: Node | None = None
    """JANI's reward for a step, which is evaluated after all assignments of the step."""


@dataclass(eq=False)
class Program:
    """A PRISM or JANI model, before its constants have values."""

    where: str
    kind: str
    """"dtmc", "ctmc", "mdp" or "ma"."""
    constants: dict[str, Definition] = field(default_factory=dict)
    formulas: dict[str, Definition] = field(default_factory=dict)
    labels: dict[str, Definition] = field(default_factory=dict)
    variables: list[Variable] = field(default_factory=list)
    modules: list[Module] = field(default_factory=list)
    synchronisations: list[Synchronisation] = field(default_factory=list)
    """Every way to move, in the order in which Storm's builder tries them. One with no action is of one module."""
    rewards: dict[str, Rewards] = field(default_factory=dict)
    initial: Definition | None = None
    transients: dict[str, Node] = field(default_factory=dict)
    """JANI's variables that last for one step, each with its value where the step assigns none."""
    is_jani: bool = False
    storms_meaning: bool = False
    """Whether a real is cut off where an integer is needed, as in Storm, and a deadlock has no reward."""
    lines: Sequence[str] = ()

    @property
    def deadlocks_earn(self) -> bool:
        """Whether a deadlock has its state reward. In JANI no step is taken there, but continuous time still passes."""
        return not self.storms_meaning and (not self.is_jani or self.kind in ("ctmc", "ma"))

    def error(self, place: Place, reason: str, kind: type[InputError] = InputError) -> InputError:
        """An error at a place in the program. It quotes the line, if the place is one."""
        if isinstance(place, str):
            return kind(f"{self.where}, {place}: {reason}" if place else f"{self.where}: {reason}", is_located=True)
        quoted = self.lines[place - 1].strip()[:300] if 0 < place <= len(self.lines) else ""
        return kind(f"{self.where}, line {place}: {reason}" + f"\n  {quoted}" * bool(quoted), is_located=True)


def combined(operator: str, operands: Sequence[Node]) -> Node:
    """A conjunction, a disjunction, a sum or a product of any number of operands."""
    if len(operands) > 1:
        return Operation(operator, tuple(operands))
    return operands[0] if operands else Constant({"&": True, "|": False, "+": 0, "*": 1}[operator])


def selected(cases: Sequence[tuple[Node | None, Node]], otherwise: Node, check: str | None) -> Node:
    """The value of the case whose condition holds; None always does. Where several hold, `check` is the fault."""
    value = otherwise
    for condition, new in cases:
        value = new if condition is None else Operation("?:", (condition, new, value))
    if check is None or len(cases) < 2:
        return value
    alone = Operation("atMostOneOf", tuple([condition or Constant(True) for condition, _ in cases]))
    return Operation("?:", (Operation(check, (alone,)), value, otherwise))


def bounded(value: Node, low: Node | None, high: Node | None, result: Node) -> Node:
    """`result`, which is a fault wherever it is evaluated and `value` lies outside these bounds."""
    if low is None and high is None:
        return result
    within = combined(
        "&", [Operation("<=", (left, right)) for left, right in ((low, value), (value, high)) if left and right]
    )
    if not names_in([within]):
        with suppress(InputError):
            if constant_value(within):
                return result
    return Operation("?:", (Operation("inBounds", (within,)), result, ZERO))


def names_in(nodes: Iterable[Node]) -> set[str]:
    """The names in some expressions. A subtree that several share is visited once."""
    pending, seen, names = list(nodes), set(), set()
    while pending:
        if isinstance(node := pending.pop(), Name):
            names.add(node.name)
        elif isinstance(node, Operation) and id(node) not in seen:
            seen.add(id(node))
            pending += node.operands
    return names


def replacer(
    leaf: Callable[[Name | Label], Node], operators: Mapping[str, str] | None = None
) -> Callable[[Node], Node]:
    """A function that replaces the names in expressions. A subtree that several share stays shared."""
    done: dict[int, tuple[Node, Node]] = {}
    depth = 0

    def replace(node: Node) -> Node:
        nonlocal depth
        if isinstance(node, Constant):
            return node
        if id(node) not in done:
            depth += 1
            allow_depth(depth, LIMITS)
            if isinstance(node, Operation):
                operator = operators.get(node.operator, node.operator) if operators else node.operator
                done[id(node)] = node, Operation(operator, tuple([replace(operand) for operand in node.operands]))
            else:
                done[id(node)] = node, leaf(node) if isinstance(node, Name | Label) else node
            depth -= 1
        return done[id(node)][1]

    return replace
