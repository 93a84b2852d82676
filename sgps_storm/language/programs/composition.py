"""Which modules of a PRISM model move together: by default, or as `system ... endsystem` says."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from sgps_storm.base.errors import nearest_names
from sgps_storm.language.programs.prism_expressions import ExpressionReader
from sgps_storm.language.programs.tree import Module, Synchronisation
from sgps_storm.language.tokens import Rejected

_MOST_MOVES = 100_000


def by_shared_actions(modules: Sequence[Module], copies: Collection[str]) -> list[Synchronisation]:
    """PRISM's default parallel composition, in which modules synchronise on their common actions.

    Storm numbers the actions as it meets them, and meets those of renamed modules last.
    """
    users: dict[str, dict[int, None]] = {}
    for number, module in sorted(enumerate(modules), key=lambda pair: pair[1].name in copies):
        for command in module.commands:
            users.setdefault(command.action, {})[number] = None
    alone = [Synchronisation("", ((number, ""),)) for number in users.pop("", ())]
    return alone + [Synchronisation(action, tuple((each, action) for each in users[action])) for action in users]


class _Process(NamedTuple):
    """A process-algebraic term: its alphabet of actions, and the ways in which it can move."""

    alphabet: frozenset[str]
    moves: list[Synchronisation]


class Composition:
    """A parser for `system ... endsystem`.

    As in PRISM's, `|[a]|` binds tightest, and what follows `|||` is a system of its own.
    """

    def __init__(self, reader: ExpressionReader, modules: Sequence[Module], actions: set[str]) -> None:
        """`actions` are those of the modules. It gains those that the system's renamings bring in."""
        self._reader, self._modules, self._actions = reader, modules, actions
        self._mentions: list[int] = []
        """The position of each action that the system synchronises, hides or renames."""
        self._unused = {module.name: number for number, module in enumerate(modules)}

    def read(self) -> list[Synchronisation]:
        process = self._system()
        if self._reader.words[self._reader.at] != "endsystem":
            raise self._reader.expected("'||', '|||', '|[...]|' or 'endsystem'")
        if self._unused:
            raise self._reader.rejected(f"a system must name each module once, but lacks {next(iter(self._unused))}.")
        for at in self._mentions:
            if (action := self._reader.words[at]) not in self._actions:
                known = nearest_names(action, self._actions - {""})
                raise Rejected(at, f'the system names the action "{action}", which no command has. {known}')
        return process.moves

    def _action(self) -> str:
        self._mentions.append(self._reader.at)
        return self._reader.name("an action")

    def _system(self) -> _Process:
        reader, process = self._reader, self._restricted()
        while self._sign() == "|||":
            reader.at += 2
            process = self._parallel(process, reader.deeper(self._system), frozenset())
        while self._sign() == "||":
            reader.at += 1
            other = self._restricted()
            process = self._parallel(process, other, process.alphabet & other.alphabet)
        if self._sign() == "|||":
            raise reader.rejected("put parentheses around the operands of this '|||'.")
        return process

    def _sign(self) -> str:
        word = self._reader.words[self._reader.at]
        return "|||" if word == "||" and self._reader.peek() == "|" else word

    def _restricted(self) -> _Process:
        reader, process = self._reader, self._operand()
        while reader.accept("|"):
            reader.expect("[")
            shared = frozenset(reader.several(self._action))
            reader.expect("]")
            reader.expect("|")
            process = self._parallel(process, self._operand(), shared)
        return process

    def _operand(self) -> _Process:
        reader = self._reader
        if reader.words[reader.at] == "(":
            process = reader.inside("(", self._system)
        elif reader.words[reader.at] not in self._unused:
            raise reader.expected("a module that has not been named yet, since a system names each module once")
        else:
            number = self._unused.pop(reader.take())
            actions = dict.fromkeys(command.action for command in self._modules[number].commands)
            process = _Process(
                frozenset(actions) - {""}, [Synchronisation(each, ((number, each),)) for each in actions]
            )
        while reader.words[reader.at] in ("/", "{"):
            hides = reader.accept("/")
            reader.expect("{")
            pairs = [(each, "") for each in reader.several(self._action)] if hides else reader.several(self._renamed)
            if len(names := dict(pairs)) < len(set(pairs)):
                raise reader.rejected("an action is renamed twice.")
            self._actions.update(names.values())
            reader.expect("}")
            process = _Process(
                frozenset(names.get(action, action) for action in process.alphabet) - {""},
                [move._replace(action=names.get(move.action, move.action)) for move in process.moves],
            )
        return process

    def _renamed(self) -> tuple[str, str]:
        old = self._action()
        self._reader.expect("<")
        self._reader.expect("-")
        return old, self._reader.name()

    def _parallel(self, left: _Process, right: _Process, shared: frozenset[str]) -> _Process:
        moves = [move for move in left.moves + right.moves if move.action not in shared]
        for one in (move for move in left.moves if move.action in shared):
            moves += [
                one._replace(parts=one.parts + other.parts) for other in right.moves if other.action == one.action
            ]
            if len(moves) > _MOST_MOVES:
                raise self._reader.rejected(f"this system has more than {_MOST_MOVES:,} ways to synchronise.")
        return _Process(left.alphabet | right.alphabet, moves)
