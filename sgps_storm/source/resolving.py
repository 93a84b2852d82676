"""Fits a property to a program: its constants and formulas are written out, and its names are checked."""

from sgps_storm.base.limits import Limits
from sgps_storm.explore.compiled import Compiled, missing
from sgps_storm.explore.table import Table
from sgps_storm.language import canonical, has_names, is_expression, rebuild, substitute, walk
from sgps_storm.language.programs.tree import ONE, ZERO
from sgps_storm.language.reals import abridged
from sgps_storm.language.syntax import Constant, Filter, Label, Name, Node, Operation, Quantile
from sgps_storm.plan.atoms import is_condition
from sgps_storm.source.loading.bounds import with_plain_bounds


def resolved(formula: Node, compiled: Compiled, limits: Limits) -> tuple[Node, list[str]]:
    """The formula with no names but those of variables, and the constants that have been written out in it."""
    program, table = compiled.program, compiled.table
    formulas = {name: each.value for name, each in program.formulas.items() if each.value}
    own = {name for part in walk(formula) if isinstance(part, Quantile) for name in part.variables}
    formula = substitute(formula, {name: value for name, value in formulas.items() if name not in own}, {}, limits)
    constants, written = {}, 0
    for part in walk(formula):
        if isinstance(part, Label) or (isinstance(part, Name) and part.name not in own):
            if unset := table.unset_in(uses := table.uses[table.entry(part)]):
                raise missing(unset, program.where)
            if isinstance(part, Name) and part.name in program.constants:
                constants[part.name], written = _written_out(part, table), written | uses
    formula = _grouped(substitute(formula, constants, {}, limits), compiled)
    return with_plain_bounds(formula, continuous=program.kind in ("ctmc", "ma")), table.names_in(written)


def condition_entry(node: Node, compiled: Compiled) -> int | None:
    """The table's entry for `node`, if that is a truth value of variables and labels alone."""
    if not is_condition(node):
        return None
    entry = compiled.table.entry(node)
    return entry if compiled.table.types[entry] == "bool" else None


def _written_out(constant: Name, table: Table) -> Node:
    value = table.values[table.entry(constant)]
    if not isinstance(value, float):
        return Constant(abridged(table.constant(constant)))
    return Operation("/", (Constant((value > 0) - (value < 0)), ZERO))


def _grouped(node: Node, compiled: Compiled) -> Node:
    if is_expression(node):
        return node if has_names(node) else canonical(node)
    if isinstance(node, Filter) and node.operator == "first" and not compiled.program.is_jani:
        node = Filter("first", node.operand, _least(node.states, compiled))
    if isinstance(node, Operation) and node.operator in ("&", "|"):
        # Storm makes one atom of neighbouring expressions, and the paper's counts depend on the atoms.
        expressions = tuple(filter(is_expression, node.operands))
        if len(expressions) > 1:
            others = [operand for operand in node.operands if not is_expression(operand)]
            node = Operation(node.operator, (Operation(node.operator, expressions), *others))
    return rebuild(node, lambda child: _grouped(child, compiled))


def _least(states: Node, compiled: Compiled) -> Node:
    """The first of `states` in PRISM's order, which is by the values of the variables."""
    for variable in sorted(compiled.program.variables, key=lambda variable: variable.module is not None):
        name = Name(variable.name)
        states = Filter("argmin", Operation("?:", (name, ONE, ZERO)) if variable.type == "bool" else name, states)
    return states
