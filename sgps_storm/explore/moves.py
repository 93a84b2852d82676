"""The ways in which a program can move, in the order in which Storm's builder tries them."""

from collections.abc import Iterable, Sequence
from itertools import groupby, product
from math import prod
from operator import attrgetter
from typing import NamedTuple

from sgps_storm.base.errors import LimitError
from sgps_storm.explore._kernel import shuffled
from sgps_storm.language.programs.tree import (
    MOST_COMMANDS,
    ONE,
    ZERO,
    Assignment,
    Command,
    Module,
    Program,
    Rewards,
    Update,
    bounded,
    combined,
    names_in,
    replacer,
    selected,
)
from sgps_storm.language.syntax import Label, Name, Node, Operation

_MOST_SHUFFLED = 1000
"""Finding Storm's order of the edges of one location takes quadratic time."""


class Move(NamedTuple):
    """A way in which modules move together. It takes one enabled command of each part."""

    action: str
    parts: list[list[Command]]
    modules: list[int]


def moves_of(program: Program) -> list[Move]:
    """No two parts of a move assign one variable. All assignments are of one level, and have no condition."""
    by_action: list[dict[str, list[int]]] = [{} for _ in program.modules]
    for found, module in zip(by_action, program.modules, strict=True):
        for place in _in_storms_order(module):
            found.setdefault(module.commands[place].action, []).append(place)
    ranked: list[tuple[tuple[int, ...], Move]] = []
    for number, (action, parts) in enumerate(program.synchronisations):
        # The first part varies slowest. For JANI, Storm has that the other way round.
        places = [(module, by_action[module].get(own, [])) for module, own in sorted(parts, reverse=program.is_jani)]
        if not all(commands for _, commands in places):
            continue
        (first, own), modules = places[0], [module for module, _ in places]
        commands = [[program.modules[module].commands[place] for place in each] for module, each in places]
        if program.is_jani:
            ranked.append(((number,), Move(action, commands, modules)))
        elif len(parts) > 1:
            ranked.append(((1, number), Move(action, commands, modules)))
        else:
            # Commands that move alone are tried in the order of their module, whatever their actions.
            for _, run in groupby(range(len(own)), lambda at, own=own: own[at] - at):  # type: ignore[misc]
                start, *rest = run
                ranked.append(
                    ((0, first, own[start]), Move(action, [commands[0][start : start + len(rest) + 1]], modules))
                )
    ranked.sort(key=lambda pair: pair[0])
    # A step resets the transient variables, so its assignments must not see the values that locations give them.
    located = {name for name, initial in program.transients.items() if program.formulas[name].value is not initial}
    earned = [names_in([rewards.on_steps]) for rewards in program.rewards.values() if rewards.on_steps]
    return [_plain(move, program, located, earned) for _, move in ranked]


def _in_storms_order(module: Module) -> Iterable[int]:
    """The numbers of the states follow from this order."""
    if not module.slots:
        return range(len(module.commands))
    by_location: dict[int, list[int]] = {}
    for place, (location, _) in enumerate(module.slots):
        by_location.setdefault(location, []).append(place)
    actions = [action for _, action in module.slots]
    return [
        place
        for places in by_location.values()
        for place in (places if len(places) > _MOST_SHUFFLED else shuffled([(actions[each], each) for each in places]))
    ]


def action_rewards(moves: Iterable[Move], rewards: Rewards, program: Program) -> list[Node | None]:
    """For each command of each move, what it adds on average to the move's reward."""
    sums = item_sums(rewards)
    return [node for move in moves for node in _rewards_of(move, sums.get(move.action), rewards, program)]


def item_sums(rewards: Rewards) -> dict[str | None, Node]:
    """The reward of each action that has one."""
    items: dict[str | None, list[Node]] = {}
    for item in rewards.items:
        items.setdefault(item.action, []).append(Operation("?:", (item.guard, item.value, ZERO)))
    return {action: combined("+", terms) for action, terms in items.items()}


def reward_after(assignments: Iterable[Assignment], reward: Node, program: Program) -> Node:
    """JANI's reward for a step with these assignments, in terms of the state before it."""
    own = {each.variable: each.value for each in assignments}
    return replacer(lambda leaf: own.get(leaf.name) or program.transients.get(leaf.name) or leaf)(reward)


def _rewards_of(move: Move, shared: Node | None, rewards: Rewards, program: Program) -> list[Node | None]:
    writers, found = [] if rewards.on_steps is None else _writers(move, names_in([rewards.on_steps])), []
    for number, part in enumerate(move.parts):
        for command in part:
            own = shared if number == 0 else None
            if rewards.on_steps is not None and number == (writers or [0])[0]:
                own = combined("+", [*filter(None, [own]), _expected(command, rewards.on_steps, program)])
            found.append(own)
    return found


def assigned(commands: Iterable[Command]) -> list[Assignment]:
    return [each for command in commands for update in command.updates for each in update.assignments]


def _writers(move: Move, read: set[str]) -> list[int]:
    """The parts that assign one of these variables."""
    return [number for number, part in enumerate(move.parts) if any(each.variable in read for each in assigned(part))]


def _expected(command: Command, reward: Node, program: Program) -> Node:
    values = [reward_after(update.assignments, reward, program) for update in command.updates]
    if all(value is values[0] for value in values) and values:
        return values[0]
    return combined(
        "+", [Operation("*", (each.weight, value)) for each, value in zip(command.updates, values, strict=True)]
    )


def _plain(move: Move, program: Program, located: set[str], earned: list[set[str]]) -> Move:
    """The move in the form that `moves_of` promises. `earned` has the names in each reward for steps."""
    if len(move.parts) == 1 and not program.is_jani:
        return move
    parts = list(map(assigned, move.parts))
    assignments, names = [each for part in parts for each in part], [{each.variable for each in part} for part in parts]
    if (
        any(each.level for each in assignments)
        or sum(map(len, names)) > len(set().union(*names))
        or any(sum(not own.isdisjoint(read) for own in names) > 1 for read in earned)
    ):
        return _written_out(move, program)
    if any(each.condition for each in assignments) or (
        located and located & names_in(each.value for each in assignments)
    ):
        return move._replace(parts=[_written_out(move._replace(parts=[part]), program).parts[0] for part in move.parts])
    return move


def _written_out(move: Move, program: Program) -> Move:
    """The move with one command for each way to pick its commands."""
    if prod(sum(len(command.updates) for command in part) for part in move.parts) > MOST_COMMANDS:
        raise LimitError(
            f"{program.where}: the action {move.action} stands for more than {MOST_COMMANDS:,} updates.",
            is_located=True,
        )
    commands = []
    for picked in product(*move.parts):
        rates = [command.rate for command in picked if command.rate is not None]
        updates = [
            Update(
                combined("*", [update.weight for update in together if update.weight is not ONE]),
                _on_one_level([each for update in together for each in update.assignments], program),
            )
            for together in product(*(command.updates for command in picked))
        ]
        guard, rate = combined("&", [command.guard for command in picked]), combined("*", rates) if rates else None
        commands.append(picked[0]._replace(guard=guard, updates=tuple(updates), rate=rate))
    return Move(move.action, [commands], move.modules)


def _on_one_level(assignments: Sequence[Assignment], program: Program) -> tuple[Assignment, ...]:
    values: dict[str, Node] = {}

    def leaf(node: Name | Label) -> Node:
        return values.get(node.name) or program.transients.get(node.name, node) if isinstance(node, Name) else node

    for _, level in groupby(sorted(assignments, key=attrgetter("level")), attrgetter("level")):
        later = replacer(leaf)
        cases: dict[str, list[tuple[Node | None, Node]]] = {}
        for variable, value, _, condition in level:
            cases.setdefault(variable, []).append((condition and later(condition), later(value)))
        new = {name: selected(own, leaf(Name(name)), "oneAssignment") for name, own in cases.items()}
        if again := new.keys() & values.keys():
            # The explorer sees only the last value of a variable, but the others must lie in its range too.
            for each in (each for each in program.variables if each.name in again):
                new[each.name] = bounded(values[each.name], each.low, each.high, new[each.name])
        values |= new
    return tuple(Assignment(variable, value) for variable, value in values.items())


def may_have_uneven_costs(program: Program) -> bool:
    """Whether the edges of one row can differ in a reward, in discrete time. A DTMC mixes actions in a row."""
    structures = program.rewards.values()
    has_actions = any(item.action is not None for each in structures for item in each.items)
    has_outcomes = any(each.on_steps for each in structures)
    return (program.kind == "dtmc" and has_actions) or (program.kind in ("dtmc", "mdp") and has_outcomes)
