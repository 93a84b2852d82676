"""Reads a PRISM model. The grammar is that of PRISM's parser, with Storm's additions."""

import re
from collections.abc import Callable

from sgps_storm.base.errors import InputError, LimitError, UnansweredModel, UnsupportedError, nearest_names, unanswered
from sgps_storm.language.programs.composition import Composition, by_shared_actions
from sgps_storm.language.programs.prism_expressions import ExpressionReader
from sgps_storm.language.programs.renaming import Body, Renaming, written_out
from sgps_storm.language.programs.tree import (
    ONE,
    Assignment,
    Command,
    Definition,
    Module,
    Program,
    RewardItem,
    Rewards,
    Update,
    Variable,
)
from sgps_storm.language.reader import Dialect
from sgps_storm.language.statements import CONSTANT_TYPES
from sgps_storm.language.syntax import Constant, Node
from sgps_storm.language.tokens import Rejected, is_quoted, is_word

_KINDS = {
    **{kind: kind for kind in ("dtmc", "ctmc", "mdp", "ma")},
    **{"probabilistic": "dtmc", "stochastic": "ctmc", "nondeterministic": "mdp"},
}
_UNANSWERED = {
    **{kind: kind for kind in ("pomdp", "pta", "popta", "lts", "ctmdp", "idtmc", "imdp", "ipomdp")},
    **{kind: kind for kind in ("smg", "csg", "tsg", "stpg", "tptg")},
    **{"observables": "pomdp", "observable": "pomdp", "player": "smg"},
}
"""The keywords that only other types of model have."""


def read_prism(
    text: str,
    where: str,
    dialect: Dialect | None = None,
    warn: Callable[[str], None] | None = None,
    *,
    printed: bool = False,
) -> Program:
    """Parse a PRISM model.

    With `printed`, the text is a program as Storm prints it, in which `%` keeps the sign and `1/2` is one number.
    """
    if printed:
        text = re.sub(r"(?<![\w.])\d+/\d+", r"(\g<0>)", text)
    reader = _ProgramReader(text, where, dialect)
    reader.remainder = "%" if printed else "mod"
    try:
        reader.statements()
    except Rejected as rejection:
        raise reader.program.error(reader.line(rejection.position), rejection.reason) from None
    except LimitError:
        raise LimitError(f"{where}, line {reader.line()}: an expression has too many levels of nesting.") from None
    if reader.differing and dialect is None and warn:
        warn(
            f"{where}, line {reader.differing}: '=>' is read as in PRISM, where it binds less tightly than in Storm. "
            "Add parentheses, or choose with --dialect prism|storm."
        )
    return reader.program


class _ProgramReader(ExpressionReader):
    def __init__(self, text: str, where: str, dialect: Dialect | None) -> None:
        super().__init__(text, dialect)
        self.program = Program(where, "", storms_meaning=self.storms_meaning, lines=text.split("\n"))
        self._modules: dict[str, Body | Renaming] = {}
        self._system: int | None = None
        self._rewards: list[tuple[str, Rewards]] = []

    def statements(self) -> None:
        program = self.program
        while self.words[self.at]:
            self._statement(self.words[self.at])
        if not self._modules:
            raise program.error("", "a PRISM model needs a module, but this file has none.")
        program.kind = program.kind or "mdp"
        for name, body in written_out(self._modules, program).items():
            program.variables += body.variables
            if program.kind in ("dtmc", "mdp") and (timed := [each for each in body.commands if each.has_rates]):
                raise program.error(timed[0].place, "only a Markov automaton or a CTMC can have a command <...>.")
            commands = (
                [each._replace(has_rates=True) for each in body.commands] if program.kind == "ctmc" else body.commands
            )
            program.modules.append(Module(name, tuple(commands)))
        if program.initial is None:
            program.variables = list(map(_with_default, program.variables))
        elif given := [variable for variable in program.variables if variable.initial is not None]:
            raise program.error(given[0].place, f"{given[0].name} has an initial value, but so does init ... endinit.")
        names = {name for name, _ in self._rewards}
        for number, (name, rewards) in enumerate(self._rewards):
            while not name or name in program.rewards:
                name = f"rew{number}" + "_" * (f"rew{number}" in names) * len(max(names, key=len))
            program.rewards[name] = rewards
        actions = {command.action for module in program.modules for command in module.commands}
        if self._system is None:
            copies = {name for name, module in self._modules.items() if isinstance(module, Renaming)}
            program.synchronisations = by_shared_actions(program.modules, copies)
        else:
            self.at = self._system
            program.synchronisations = Composition(self, program.modules, actions).read()
        for item in (item for rewards in program.rewards.values() for item in rewards.items):
            if item.action and item.action not in actions:
                known = nearest_names(item.action, actions - {""})
                raise program.error(
                    item.place, f'a reward is for the action "{item.action}", which no command has. {known}'
                )

    def _statement(self, word: str) -> None:
        program, line = self.program, self.line()
        if word in _KINDS:
            if program.kind:
                raise self.rejected("the type of the model is given twice.")
            program.kind = _KINDS[self.take()]
        elif word in _UNANSWERED:
            raise program.error(line, f"{unanswered(_UNANSWERED[word])}.", UnansweredModel)
        elif word in ("const", "rate", "prob"):
            self._constant()
        elif word in ("formula", "label"):
            self.at += 1
            known = program.labels if word == "label" else program.formulas
            name = self._new(
                self.quoted() if word == "label" and is_quoted(self.peek(0)) else self.name(), known, word == "label"
            )
            self.expect("=")
            known[name] = Definition("bool" if word == "label" else None, self.expression(), line)
            self.expect(";")
        elif self.accept("global"):
            program.variables.append(self._variable(None))
        elif self.accept("module"):
            self._module()
        elif self.accept("rewards"):
            self._rewards_block()
        elif word == "init" and program.initial is None:
            self.at += 1
            program.initial = Definition("bool", self.expression(), line)
            self.expect("endinit")
        elif word == "system" and self._system is None:
            self._system = self.at + 1
            while self.words[self.at] not in ("endsystem", ""):
                if is_quoted(self.words[self.at]):
                    raise self._unsupported("named systems")
                self.at += 1
            self.expect("endsystem")
        elif word == "system" and is_quoted(self.peek()):
            raise self._unsupported("named systems")
        elif word in ("init", "system"):
            raise self.rejected(f"a model can have only one {word} ... end{word}.")
        else:
            raise self.expected("a declaration such as 'const', 'module' or 'label'")

    def _unsupported(self, what: str) -> InputError:
        return self.program.error(self.line(), f"neither this tool nor Storm's builder takes {what}.", UnsupportedError)

    def _new(self, name: str, known: dict[str, Definition], is_label: bool = False) -> str:
        if name in known or (is_label and name in ("init", "deadlock")):
            raise Rejected(self.at - 1, f'"{name}" is already defined.')
        return name

    def _constant(self) -> None:
        line = self.line()
        self.accept("const")
        kind = CONSTANT_TYPES[self.take()] if self.words[self.at] in CONSTANT_TYPES and is_word(self.peek()) else "int"
        name = self._new(self.name(), self.program.constants)
        self.program.constants[name] = Definition(kind, self.expression() if self.accept("=") else None, line)
        self.expect(";")

    def _variable(self, module: str | None) -> Variable:
        line, name = self.line(), self.name("a variable, a command or 'endmodule'" if module else "a name")
        self.expect(":")
        low = high = None
        if self.accept("["):
            kind, low = "int", self.expression()
            self.expect("..")
            high = self.expression()
            self.expect("]")
        elif self.words[self.at] in ("int", "bool"):
            kind = self.take()
        elif self.words[self.at] == "clock":
            raise self._unsupported("clocks")
        else:
            raise self.expected("a range such as [0..5], 'int' or 'bool'")
        initial = self.expression() if self.accept("init") else None
        self.expect(";")
        return Variable(name, kind, low, high, initial, module, line)

    def _module(self) -> None:
        line, name = self.line(), self.name()
        if name in self._modules:
            raise Rejected(self.at - 1, f"there is already a module {name}.")
        if self.accept("="):
            base = self.name()
            self.expect("[")
            pairs = self.several(self._renamed_pair)
            if len(dict(pairs)) < len(pairs):
                raise self.rejected("a name is renamed twice.")
            self.expect("]")
            self._modules[name] = Renaming(base, dict(pairs), line)
        else:
            body = self._modules[name] = Body([], [])
            while (word := self.words[self.at]) != "endmodule":
                if word in ("[", "<"):
                    body.commands.append(self._command())
                elif word == "invariant" and self.peek() != ":":
                    raise self._unsupported("the invariants of timed automata")
                else:
                    body.variables.append(self._variable(name))
        self.expect("endmodule")

    def _renamed_pair(self) -> tuple[str, str]:
        old = self.name()
        self.expect("=")
        return old, self.name()

    def _action(self) -> str:
        closer = "]" if self.take() == "[" else ">"
        action = "" if self.words[self.at] == closer else self.name("an action")
        self.expect(closer)
        return action

    def _command(self) -> Command:
        line, markovian = self.line(), self.words[self.at] == "<"
        action, guard = self._action(), self.expression()
        self.expect("->")
        updates = [self._update()]
        while self.accept("+"):
            updates.append(self._update())
        self.expect(";")
        return Command(action, guard, tuple(updates), line, markovian)

    def _update(self) -> Update:
        words, at = self.words, self.at
        if (words[at] == "(" and words[at + 2] == "'") or (words[at] == "true" and words[at + 1] in (";", "+")):
            weight: Node = ONE
        elif words[at] == "[" and words[at + 1] != "]" and words[at + 2] != "]":
            raise self._unsupported("intervals")
        elif words[at] in ("[", "<", ";", "endmodule", ""):
            raise Rejected(at - 1, f"an update such as (x'=1), or 'true', is missing after '{words[at - 1]}'.")
        else:
            weight = self.expression()
            self.expect(":")
        assignments = []
        while not self.accept("true"):
            at = self.at
            if words[at] != "(" or words[at + 2] != "'" or words[at + 3] != "=":
                raise self.expected("an update such as (x'=1), or 'true'")
            self.at += 4
            assignments.append(Assignment(words[at + 1], self.expression()))
            self.expect(")")
            if not self.accept("&"):
                break
        return Update(weight, tuple(assignments))

    def _rewards_block(self) -> None:
        name, items = self.quoted() if is_quoted(self.words[self.at]) else "", []
        if name and any(name == other for other, _ in self._rewards):
            raise Rejected(self.at - 1, f'there is already a reward structure "{name}".')
        while not self.accept("endrewards"):
            line, action = self.line(), self._action() if self.words[self.at] == "[" else None
            guard = self.expression()
            self.expect(":")
            items.append(RewardItem(action, guard, self.expression(), line))
            self.expect(";")
        self._rewards.append((name, Rewards(tuple(items))))


def _with_default(variable: Variable) -> Variable:
    default = variable.low or Constant(False if variable.type == "bool" else 0)
    return variable if variable.initial is not None else variable._replace(initial=default)
