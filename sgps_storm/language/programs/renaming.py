"""Writes out `module b = a [ x=y ] endmodule`."""

from collections.abc import Mapping
from typing import NamedTuple

from sgps_storm.base.errors import LimitError, nearest_names
from sgps_storm.language.programs.tree import MOST_COMMANDS, Assignment, Command, Program, Update, Variable, replacer
from sgps_storm.language.reader import FUNCTIONS
from sgps_storm.language.syntax import Label, Name, Node


class Body(NamedTuple):
    """The variables and commands of a module."""

    variables: list[Variable]
    commands: list[Command]


class Renaming(NamedTuple):
    """A module that is defined by renaming the module `base`."""

    base: str
    names: Mapping[str, str]
    line: int


def written_out(modules: Mapping[str, Body | Renaming], program: Program) -> dict[str, Body]:
    """The body of each module, with every renaming carried out."""
    bodies = {name: module for name, module in modules.items() if isinstance(module, Body)}
    size = 0
    for name in modules:
        chain = [name]
        while isinstance(renaming := modules[chain[-1]], Renaming) and chain[-1] not in bodies:
            if renaming.base not in modules:
                known = nearest_names(renaming.base, modules)
                raise program.error(renaming.line, f'there is no module "{renaming.base}". {known}')
            if renaming.base in chain:
                raise program.error(renaming.line, f"the module {name} is a copy of itself.")
            chain.append(renaming.base)
        for copy in reversed(chain[:-1]):
            renaming = modules[copy]
            assert isinstance(renaming, Renaming)
            if (size := size + len(bodies[renaming.base].commands)) > MOST_COMMANDS:
                raise LimitError(f"{program.where}: renaming makes more than {MOST_COMMANDS:,} commands.")
            bodies[copy] = _copy(copy, bodies[renaming.base], renaming, program)
    return {name: bodies[name] for name in modules}


def _copy(module: str, body: Body, renaming: Renaming, program: Program) -> Body:
    """The body of a renamed module.

    As in PRISM, formulas are written out first, labels stay as they are, and functions can be renamed too.
    """
    names, opened = renaming.names, set()

    def leaf(node: Name | Label) -> Node:
        if isinstance(node, Label):
            return node
        if (formula := program.formulas.get(node.name)) is None or formula.value is None:
            return Name(names[node.name]) if node.name in names else node
        if node.name in opened:
            raise program.error(formula.place, f"{node.name} is defined in terms of itself.")
        opened.add(node.name)
        value = rename(formula.value)
        opened.remove(node.name)
        return value

    def optional(node: Node | None) -> Node | None:
        return node and rename(node)

    def update(old: Update) -> Update:
        changes = [Assignment(names.get(each.variable, each.variable), rename(each.value)) for each in old.assignments]
        return Update(rename(old.weight), tuple(changes))

    functions = {old: new for old, new in names.items() if old in FUNCTIONS and FUNCTIONS[old] == FUNCTIONS.get(new)}
    rename = replacer(leaf, {_operator(old): _operator(new) for old, new in functions.items()})
    for name in names.keys() & program.formulas.keys():
        raise program.error(renaming.line, f"the formula {name} cannot be renamed, as formulas are written out first.")
    if kept := [variable.name for variable in body.variables if variable.name not in names]:
        raise program.error(renaming.line, f"the module {module} must rename the variable {kept[0]}.")
    return Body(
        [
            Variable(names[name], kind, optional(low), optional(high), optional(initial), module, renaming.line)
            for name, kind, low, high, initial, _, _ in body.variables
        ],
        [
            old._replace(
                action=names.get(old.action, old.action),
                guard=rename(old.guard),
                updates=tuple(map(update, old.updates)),
            )
            for old in body.commands
        ],
    )


def _operator(function: str) -> str:
    return "^" if function == "pow" else function
