"""A compiled program as PRISM text that Storm reads as we mean it, and builds in the order of the original.

Constants are folded and formulas written out, and every name is new, so none of Storm's keywords or rules of
precedence has a say.
"""

import re
import sys
from collections.abc import Mapping, Sequence
from fractions import Fraction
from itertools import product

from sgps_storm.base.errors import LimitError, UnsupportedError
from sgps_storm.explore.compiled import ABSENT, Compiled, Step
from sgps_storm.language.reals import bits_of, is_extreme, nearest_double
from sgps_storm.language.sorts import DIVISIONS, REAL_FUNCTIONS
from sgps_storm.language.syntax import Label
from sgps_storm.language.writing import literal

_LONGEST_TEXT = 200_000_000
_QUOTIENT = "(1.0 * {0}) / max({1}, -{1})"
_NEAR_ZERO = literal(Fraction(1, 2**500))
_FORMS = {
    "!": "(!{0})",
    # Storm's builder takes `pow(-x, 2)` for `-pow(x, 2)`.
    "negate": "(0 - {0})",
    "?:": "({0} ? {1} : {2})",
    "/": "((1.0 * {0}) / {1})",
    "^": "pow({0}, {1})",
    "mod": "({0} - max({1}, -{1}) * floor(" + _QUOTIENT + "))",
    "%": "({0} - max({1}, -{1}) * ({0} < 0 ? ceil(" + _QUOTIENT + ") : floor(" + _QUOTIENT + ")))",
    "whole": "round({0})",
    "truncate": "({0} < 0 ? ceil({0}) : floor({0}))",
    "index": "{0}",
}


class StormCannotBuild(UnsupportedError):
    """The program has something that Storm cannot be told, or that its doubles get wrong."""


def variable_names(compiled: Compiled) -> list[str]:
    return [
        f"v{number}_{re.sub('[^A-Za-z0-9]', '_', each.name)}" for number, each in enumerate(compiled.program.variables)
    ]


def program_text(compiled: Compiled, labels: Mapping[str, int], rewards: Sequence[str]) -> str:
    """The program in the PRISM language.

    The labels are entries of the table. The reward structures are called r0, r1 and so on.
    """
    return _Printer(compiled, rewards).text(labels)


class _Printer:
    def __init__(self, compiled: Compiled, rewards: Sequence[str]) -> None:
        self._compiled, self._program, self._table = compiled, compiled.program, compiled.table
        self._names, self._texts, self._size = variable_names(compiled), dict[int, str](), 0
        self._state_rewards = list(map(compiled.state_reward, rewards))
        self._by_step = list(zip(*map(compiled.action_rewards, rewards), strict=True)) or [()] * len(compiled.steps)
        self._commands: list[list[tuple[int, str]]] = [[] for _ in self._program.modules]
        self._actions: dict[str, list[tuple[int, ...]]] = {}
        """For each action of the text, the rewards of each of its parts."""
        self._ordered: dict[str, None] = {}
        """The shared actions, in order.

        Storm tries them in the order in which it meets them, so a first module names them all.
        """

    def text(self, labels: Mapping[str, int]) -> str:
        compiled, program = self._compiled, self._program
        self._add_commands()
        joint = any(len(move.modules) > len(move.parts) for move in compiled.moves)
        declarations: dict[str | None, list[str]] = {}
        for number, variable in enumerate(program.variables):
            declarations.setdefault(None if joint else variable.module, []).append(self._declaration(number))
        lines = [program.kind, *(f"global {line}" for line in declarations.get(None, []))]
        if self._ordered:
            lines += ["module order", *(f"[{name}] true -> true;" for name in self._ordered), "endmodule"]
        modules = list(enumerate(zip(program.modules, self._commands, strict=True)))
        for number, (module, commands) in reversed(modules) if program.is_jani and self._ordered else modules:
            own = declarations.get(module.name, [])
            lines += [
                f"module m{number}",
                *own,
                *(line for _, line in sorted(commands, key=lambda pair: pair[0])),
                "endmodule",
            ]
        if self._state_rewards and program.deadlocks_earn:
            # Storm gives its own self-loops no state reward.
            lines.append(f"module stuck [stuck] {self._text(self._table.entry(Label('deadlock')))} -> true; endmodule")
        if program.initial:
            fixed = [
                f"{name} = {literal(low)}"
                for name, (low, high) in zip(self._names, compiled.ranges, strict=True)
                if low == high
            ]
            lines.append(f"init {' & '.join([self._text(compiled.initial), *fixed])} endinit")
        lines += [f'label "{name}" = {self._text(entry)};' for name, entry in labels.items()]
        for number, in_states in enumerate(self._state_rewards):
            lines += [f'rewards "r{number}"', f"true : {self._text(in_states)};"]
            for name, parts in self._actions.items():
                lines += [f"[{name}] true : {self._text(part[number])};" for part in parts if part[number] != ABSENT]
            lines.append("endrewards")
        return "\n".join([*lines, ""])

    def _declaration(self, number: int) -> str:
        variable, (low, high) = self._program.variables[number], self._compiled.ranges[number]
        # Storm's builder corrupts a variable that has a single value.
        kind = "bool" if variable.type == "bool" else f"[{literal(low)}..{literal(max(high, low + 1))}]"
        if self._program.initial or variable.initial is None:
            return f"{self._names[number]} : {kind};"
        return f"{self._names[number]} : {kind} init {literal(self._table.constant(variable.initial, variable.type))};"

    def _add_commands(self) -> None:
        """Write the commands of all modules.

        A move gets an action of its own for each combination of rewards that its commands can bring.
        """
        compiled, program, names = self._compiled, self._program, dict[object, str]()
        groups: list[list[dict[tuple[int, ...], list[Step]]]] = [[{} for _ in move.parts] for move in compiled.moves]
        for step, rewards in zip(compiled.steps, self._by_step, strict=True):
            groups[step.move][step.part].setdefault(rewards, []).append(step)
        modules = [] if program.is_jani else program.modules
        ranks = {id(command): rank for module in modules for rank, command in enumerate(module.commands)}
        for number, (move, parts) in enumerate(zip(compiled.moves, groups, strict=True)):
            in_order = program.is_jani or len(move.modules) > 1
            for rewards in product(*parts):
                key = (
                    number
                    if program.is_jani
                    else (move.action, *move.modules, *(part[0].action for part in move.parts)),
                    rewards,
                )
                silent = not (move.action or program.is_jani or len(move.modules) > 1)
                name = "" if silent else names.setdefault(key, f"a{len(names)}")
                self._actions[name] = list(rewards)
                self._ordered |= {name: None} if in_order else {}
                for module, part, chosen in zip(move.modules, parts, rewards, strict=False):
                    self._commands[module] += [
                        (ranks.get(id(step.command), 0), self._command(name, step)) for step in part[chosen]
                    ]

    def _command(self, action: str, step: Step) -> str:
        updates = []
        for weight, assignments in step.updates:
            weight = weight if step.rate == ABSENT else self._table.operation("*", step.rate, weight)
            changes = " & ".join(f"({self._names[variable]}' = {self._text(value)})" for variable, value in assignments)
            updates.append(f"{self._text(weight)} : {changes or 'true'}")
        # Storm fails on a state in which all rates are 0, unless it sees that as a deadlock.
        guard = self._text(self._compiled.can_move(step))
        return f"[{action}] {guard} -> {' + '.join(updates) or 'true'};"

    def _text(self, entry: int) -> str:
        if entry not in self._texts:
            self._texts[entry] = text = self._written(entry)
            if (size := self._size + len(text)) > _LONGEST_TEXT:
                raise LimitError(
                    f"{self._program.where}: with its formulas written out, the model is too long for Storm."
                )
            self._size = size
        return self._texts[entry]

    def _shortened(self, value: Fraction) -> Fraction:
        """A fraction that Storm can read.

        Storm rounds a numerator and a denominator to doubles, so neither may be beyond their range.
        """
        is_short = self._compiled.exact or bits_of(value) < sys.float_info.max_exp
        return Fraction(value) if is_short else Fraction(nearest_double(value))

    def _written(self, entry: int) -> str:
        table = self._table
        (operator, *operands), value, kind = table.recipes[entry], table.values[entry], table.types[entry]
        if isinstance(value, float) or (kind == "double" and value is not None and is_extreme(value)):
            raise StormCannotBuild(f"{self._program.where}: a constant is beyond what Storm's builder can read.")
        if value is not None:
            return literal(self._shortened(value) if kind == "double" else value)
        if entry in table.failures:
            # Our own explorer has seen that it is never evaluated.
            return "false" if kind == "bool" else "1"
        if operator == "variable":
            return self._names[operands[0]]
        if operator in REAL_FUNCTIONS:
            raise StormCannotBuild(f"{self._program.where}: the PRISM language has no function {operator}.")
        texts = [self._text(operand) for operand in operands]
        if operator in DIVISIONS and not table.values[operands[1]]:
            # Storm crashes where it divides fractions by zero, which it also does to simplify a program.
            texts[1] = f"({texts[1]} = 0 ? {_NEAR_ZERO if operator == '/' else 1} : {texts[1]})"
        if operator == "^" and kind == "double":
            texts[0] = f"(1.0 * {texts[0]})"
        if operator in _FORMS:
            return _FORMS[operator].format(*texts)
        return f"{operator}({', '.join(texts)})" if operator.isalpha() else "(" + f" {operator} ".join(texts) + ")"
