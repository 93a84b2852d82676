"""Reads a JANI model (https://jani-spec.org). Locations become variables, edges commands, and arrays their elements."""

import json
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from fractions import Fraction
from functools import cache
from typing import Any

from sgps_storm.base.errors import InputError, LimitError, UnansweredModel, UnsupportedError, nearest_names, unanswered
from sgps_storm.language.nesting import DEEPEST
from sgps_storm.language.programs.jani_expressions import Namespace, Value, checked, flat
from sgps_storm.language.programs.jani_schema import Json, base_type, by_name, check_dialect, flag, is_array, known
from sgps_storm.language.programs.tree import (
    ONE,
    ZERO,
    Assignment,
    Command,
    Definition,
    Module,
    Program,
    RewardItem,
    Rewards,
    Synchronisation,
    Update,
    Variable,
    combined,
    names_in,
    selected,
)
from sgps_storm.language.syntax import Constant, Name, Node, Operation
from sgps_storm.language.tree import TRUE

_LONGEST_EXPONENT = 1000


class JaniFile:
    """A JANI document.

    Its constants are read at once. The rest waits for their values, which the lengths of arrays may need.
    """

    def __init__(self, text: str, where: str, *, printed: bool = False) -> None:
        """With `printed`, the text is what Storm prints of a model.

        There `%` keeps the sign, and `trc` only marks a power of integers, which Storm's builder does not truncate.
        """
        if printed:
            text = text.replace('"op": "%"', '"op": "% of Storm"').replace('"op": "trc"', '"op": "trc of Storm"')
        self._document = _document(text, where)
        self.header = Program(where, "", is_jani=True, storms_meaning=printed)
        with self.at("the model"):
            kind = self.header.kind = self._document["type"]
            if kind not in ("dtmc", "ctmc", "mdp", "ma", "lts"):
                raise UnansweredModel(f"{unanswered(kind)}.")
            check_dialect(self._document)
            self.properties = list(by_name(self._document.get("properties", []), "property").values())
            self._constants = by_name(self._document.get("constants", []), "constant")
            self.bounds: dict[str, list[Node | None]] = {}
            """The least and the greatest value of each constant, where its type has them."""
            scope = self._global_scope(_no_value)
            for name, constant in self._constants.items():
                with self.at(place := f"constant {name}"):
                    if not is_array(constant["type"]):
                        value = scope.scalar(constant["value"]) if "value" in constant else None
                        self.header.constants[name] = Definition(base_type(constant["type"]), value, place)
                        self.bounds[name] = scope.ends(constant["type"])

    @contextmanager
    def at(self, place: str) -> Iterator[None]:
        """Give every failure in this block its place. What breaks on JSON of the wrong shape is the file's fault."""
        try:
            yield
        except (InputError, LimitError) as error:
            if error.is_located:
                raise
            located = error.reworded(f"{self.header.where}, {place}: {error}")
            located.is_located = True
            raise located from None
        except KeyError as error:
            raise self.header.error(place, f"{error} is missing, or is not declared.") from None
        except (TypeError, ValueError, AttributeError, IndexError):
            raise self.header.error(place, "this is not valid JANI.") from None

    def read(self, value_of: Callable[[Node], Any]) -> tuple[Program, Namespace]:
        """The program, and the scope of its properties."""
        kind = "mdp" if self.header.kind == "lts" else self.header.kind
        program = Program(self.header.where, kind, dict(self.header.constants), is_jani=True)
        program.storms_meaning = self.header.storms_meaning
        with self.at("the model"):
            scope = self._global_scope(value_of)
            _Reader(self, program, self._document).read(scope)
        return program, scope

    def _global_scope(self, value_of: Callable[[Node], Any]) -> Namespace:
        scope = Namespace(value_of)
        scope.declare(self._document.get("functions", []))
        scope.constants.update(self._constants)
        scope.names.update({name: Name(name) for name in self._constants})
        for name, constant in self._constants.items():
            with self.at(f"constant {name}"), suppress(_NoValue):
                if is_array(constant["type"]):
                    scope.names[name] = scope.typed(scope.read(constant["value"]), constant["type"])
        return scope


class _Reader:
    """Fills a `Program` with the variables, automata and system of a JANI document."""

    def __init__(self, file: JaniFile, program: Program, document: Json) -> None:
        self._at, self._program, self._document = file.at, program, document
        self._actions = {name: rank for rank, name in enumerate(by_name(document.get("actions", []), "action"), 1)}
        automata, elements = by_name(document["automata"], "automaton"), known(document["system"], "system")["elements"]
        if any(known(element, "element").get("input-enable") for element in elements):
            raise UnsupportedError("neither this tool nor Storm's builder takes input-enable.")
        self._elements = [automata[element["automaton"]] for element in elements]
        declared = [document.get("constants", []), *(each.get("variables", []) for each in (document, *self._elements))]
        self._uses = Counter(variable["name"] for group in declared for variable in group)
        self._taken = set(self._uses)
        """The names of the file, and those that have been made up."""
        self._restrictions: list[Node] = []
        self._types: dict[str, Json] = {}
        """The type of each transient variable."""
        self._located: dict[str, list[tuple[Node | None, Node]]] = {}
        """For each transient variable, where a location gives it a value, and that value."""
        self._givers: dict[str, set[object]] = {}
        """For each transient variable, the sources of those values. Two of them can give one at the same time."""
        self._aliases: dict[str, list[Definition]] = {}
        """Storm's names for variables, which properties may use too: `automaton_x`, and `row_at_0`."""

    def read(self, scope: Namespace) -> None:
        program, document = self._program, self._document
        self._declare(document, scope, None)
        instances = Counter(automaton["name"] for automaton in self._elements)
        names = set(instances)
        for number, automaton in enumerate(self._elements):
            own = automaton["name"]
            name = _new(f"{own}_{number}", names) if instances[own] > 1 else own
            with self._at(f"automaton {name}"):
                self._automaton(automaton, name, Namespace(scope.value_of, scope))
        self._synchronise(document["system"])
        if self._restrictions or any(variable.initial is None for variable in program.variables):
            program.initial = Definition("bool", combined("&", self._restrictions), "the initial states")
        for name in program.transients:
            self._define(name)
        taken = {*program.constants, *program.formulas, *(variable.name for variable in program.variables)}
        program.formulas |= {
            name: alias for name, (alias, *others) in self._aliases.items() if name not in taken and not others
        }
        if program.storms_meaning:
            _refuse_where_storm_differs(program)

    def _define(self, name: str) -> None:
        """Define a transient variable's value in states as a formula, and as a label or a reward too."""
        program, cases, place = self._program, self._located.get(name, []), f"variable {name}"
        if sum(condition == TRUE for condition, _ in cases) > 1:
            raise program.error(place, "two locations give it a value in every state.")
        value = selected(
            cases, program.transients[name], "oneLocation" if len(self._givers.get(name, ())) > 1 else None
        )
        program.formulas[name] = definition = Definition(None, value, place)
        if self._types[name] != "bool":
            program.rewards[name] = Rewards((RewardItem(None, TRUE, value, place),), Name(name))
        elif name not in ("init", "deadlock"):
            program.labels[name] = definition._replace(type="bool")

    def _declare(self, owner: Json, scope: Namespace, module: str | None) -> None:
        for own, variable in by_name(owner.get("variables", []), "variable").items():
            with self._at(place := f"variable {own}"):
                if not module and own in scope.constants:
                    raise InputError("a constant has this name too.")
                name = _new(f"{module}_{own}", self._taken) if module and self._uses[own] > 1 else own
                initial = scope.read(variable["initial-value"]) if "initial-value" in variable else None
                alias, transient = f"{module}_" * bool(module) + own, flag(variable, "transient")
                scope.names[own] = self._variable(name, alias, variable["type"], initial, scope, place, transient)
        if (restriction := _optional(owner, "restrict-initial", scope) or TRUE) != TRUE:
            self._restrictions.append(restriction)

    def _variable(
        self, name: str, alias: str, kind: Json, initial: Value | None, scope: Namespace, place: str, transient: bool
    ) -> Value:
        if is_array(kind) != isinstance(initial, list):
            raise InputError("an array, and only an array, must have an array as its initial value.")
        if isinstance(initial, list):
            names = [(_new(f"{name}[{at}]", self._taken), f"{alias}_at_{at}") for at in range(len(initial))]
            return [
                self._variable(*pair, kind["base"], element, scope, place, transient)
                for pair, element in zip(names, initial, strict=True)
            ]
        if transient and initial is not None:
            if not names_in([initial]) <= scope.constants:
                raise InputError("an initial value must be constant.")
            (self._program.transients[name],), self._types[name] = flat(scope.typed(initial, kind)), kind
        elif transient or base_type(kind) == "double":
            raise UnsupportedError("a variable must be a Boolean or an integer, or transient with an initial value.")
        else:
            low, high = scope.ends(kind)
            self._program.variables.append(Variable(name, base_type(kind), low, high, initial, None, place))
        self._aliases.setdefault(alias, []).append(Definition(None, Name(name), place))
        return Name(name)

    def _automaton(self, automaton: Json, name: str, scope: Namespace) -> None:
        scope.declare(automaton.get("functions", []))
        locations = by_name(automaton["locations"], "location")
        numbers = {location: Constant(number) for number, location in enumerate(locations)}
        variable = _new(f"_loc_{name}", self._taken) if len(numbers) > 1 else None
        tests: dict[str, list[Node]] = {
            location: [Operation("=", (Name(variable), number))] if variable else []
            for location, number in numbers.items()
        }
        first, *others = starts = [numbers[start] for start in automaton["initial-locations"]]
        if variable:
            initial = None if others else first
            self._program.variables.append(
                Variable(variable, "int", ZERO, Constant(len(numbers) - 1), initial, None, name)
            )
            self._restrictions += [combined("|", [Operation("=", (Name(variable), at)) for at in starts])] * bool(
                others
            )
        self._declare(automaton, scope, name)
        for own, location in locations.items():
            with self._at(f"automaton {name}, location {own}"):
                self._locate(location.get("transient-values", []), tests[own], name, scope)
        commands = []
        for number, edge in enumerate(automaton["edges"], 1):
            with self._at(place := f"automaton {name}, edge {number}"):
                shared, updates = self._assignments(known(edge, "edge").get("assignments", []), scope), []
                for destination in edge["destinations"]:
                    own_assignments = self._assignments(known(destination, "destination").get("assignments", []), scope)
                    assignments, target = _once_each(shared + own_assignments), numbers[destination["location"]]
                    if variable and target is not numbers[edge["location"]]:
                        assignments.append(Assignment(variable, target))
                    updates.append(Update(_optional(destination, "probability", scope) or ONE, tuple(assignments)))
                if not updates:
                    raise InputError("an edge must have a destination.")
                guard = combined("&", [*tests[edge["location"]], _optional(edge, "guard", scope) or TRUE])
                action, rate = self._action(edge.get("action")), _optional(edge, "rate", scope)
                _check_rate(self._program.kind, action, rate)
                commands.append(Command(action, guard, tuple(updates), place, False, rate))
        slots = [
            (int(numbers[edge["location"]].value), self._actions.get(edge.get("action"), 0))
            for edge in automaton["edges"]
        ]
        self._program.modules.append(
            Module(name, tuple(commands), () if self._program.storms_meaning else tuple(slots))
        )

    def _locate(self, given: list[Json], test: list[Node], module: str, scope: Namespace) -> None:
        """Notes the values that a location gives to transient variables."""
        transients = self._program.transients.keys()
        assignments = _once_each(self._assignments([known(each, "transient value") for each in given], scope))
        for name, value, _, condition in assignments:
            if name not in transients:
                raise InputError(f"{name} is not transient, so a location cannot give it a value.")
            if not transients.isdisjoint(names_in([value, condition or TRUE])):
                raise InputError(f"the value of {name} in a location cannot depend on a transient variable.")
            self._located.setdefault(name, []).append((combined("&", [*test, *filter(None, [condition])]), value))
            self._givers.setdefault(name, set()).add(id(condition) if condition else module)

    def _assignments(self, given: list[Json], scope: Namespace) -> list[Assignment]:
        found = []
        for each in given:
            value, level = scope.read(known(each, "assignment")["value"]), each.get("index", 0)
            if level % 1:
                raise InputError("the index of an assignment must be an integer.")
            for conditions, target in self._targets(each["ref"], scope):
                condition = combined("&", conditions) if conditions else None
                for variable, new in _paired(target, value):
                    if isinstance(kind := self._types.get(variable), dict):
                        (new,) = flat(scope.typed(new, kind))
                    found.append(Assignment(variable, new, int(level), condition))
        return found

    def _targets(self, reference: Json, scope: Namespace) -> list[tuple[list[Node], Value]]:
        """What a reference may stand for, and under which conditions."""
        if isinstance(reference, str):
            return [([], scope.read(reference))]
        if reference["op"] != "aa":
            raise UnsupportedError(f'an assignment must be to a variable or an element, not to "{reference["op"]}".')
        index, found = scope.scalar(known(reference, "aa")["index"]), []
        for conditions, array in self._targets(reference["exp"], scope):
            if not isinstance(array, list) or not array:
                raise InputError("only an array with elements can be indexed.")
            if isinstance(index, Constant) and index.value in range(len(array)):
                found.append((conditions, array[int(index.value)]))
            else:
                safe = checked(index, len(array))
                found += [([*conditions, Operation("=", (safe, Constant(at)))], each) for at, each in enumerate(array)]
        return found

    def _action(self, name: Json) -> str:
        if name is not None and name not in self._actions:
            raise InputError(f'there is no action "{name}". {nearest_names(name, self._actions)}')
        return name or ""

    def _synchronise(self, system: Json) -> None:
        program = self._program
        program.synchronisations = [Synchronisation("", ((number, ""),)) for number in range(len(program.modules))]
        for vector in system.get("syncs") or []:
            actions = list(map(self._action, known(vector, "synchronisation vector")["synchronise"]))
            if len(actions) != len(program.modules):
                raise InputError("a synchronisation vector must have one entry for each element of the system.")
            if parts := tuple((number, action) for number, action in enumerate(actions) if action):
                program.synchronisations.append(Synchronisation(self._action(vector.get("result")), parts))
        if len(program.modules) == 1 and "syncs" not in system:
            # Storm takes a lone automaton without vectors to be the whole system.
            if program.storms_meaning and any(command.action for command in program.modules[0].commands):
                raise UnsupportedError("Storm prints an empty list of vectors as it does a missing one.")
            program.synchronisations += [Synchronisation(action, ((0, action),)) for action in self._actions]


def _refuse_where_storm_differs(program: Program) -> None:
    """Refuse a model to which Storm's builder gives another meaning.

    Storm's guards see no location's transient values, and its synchronisation loses or scales those of a step.
    """
    commands = [command for module in program.modules for command in module.commands]
    updates = [update for command in commands for update in command.updates]
    assignments = [each for update in updates for each in update.assignments]
    read = [node for command in commands for node in (command.guard, command.rate)]
    read += [update.weight for update in updates] + [
        node for each in assignments for node in (each.value, each.condition)
    ]
    if not names_in(filter(None, read)).isdisjoint(program.transients):
        raise UnsupportedError("an edge reads a transient variable.")
    has_levels = any(each.level for each in assignments)
    for command in (command for command in commands if command.action and (has_levels or command.rate)):
        first, *others = (
            [each for each in update.assignments if each.variable in program.transients] for update in command.updates
        )
        if (first and has_levels) or any(other != first for other in others):
            raise UnsupportedError("an edge that synchronises assigns a transient variable.")


class _NoValue(InputError):
    """A constant's value is needed before any is known."""


def _no_value(node: Node) -> Any:
    if isinstance(node, Constant):
        return node.value
    raise _NoValue("here, the length of an array or the depth of a recursion cannot depend on a constant.")


def _new(name: str, taken: set[str]) -> str:
    while name in taken:
        name += "_"
    taken.add(name)
    return name


def _optional(owner: Json, key: str, scope: Namespace) -> Node | None:
    return scope.scalar(known(owner[key], key)["exp"]) if owner.get(key) is not None else None


def _check_rate(kind: str, action: str, rate: Node | None) -> None:
    if rate is None:
        if kind == "ctmc":
            raise InputError("each edge of a CTMC must have a rate.")
    elif kind not in ("ctmc", "ma"):
        raise UnsupportedError("only an edge in continuous time can have a rate.")
    elif kind == "ma" and action:
        raise InputError("in a Markov automaton, an edge with a rate cannot have an action.")


def _paired(target: Value, value: Value) -> list[tuple[str, Node]]:
    """Each variable of an assignment, with its new value."""
    if isinstance(target, Name) and not isinstance(value, list):
        return [(target.name, value)]
    if not isinstance(target, list) or not isinstance(value, list):
        raise InputError("an assignment must be to a variable, and of an array only to an array.")
    if len(target) != len(value):
        raise InputError(f"an array of length {len(target)} is assigned one of length {len(value)}.")
    return [pair for pairs in map(_paired, target, value) for pair in pairs]


def _once_each(assignments: list[Assignment]) -> list[Assignment]:
    if len(assignments) > 1:
        sure = [(variable, level) for variable, _, level, condition in assignments if condition is None]
        if len(set(sure)) < len(sure):
            raise InputError(f"{Counter(sure).most_common(1)[0][0][0]} is assigned twice at once.")
    return assignments


def _document(text: str, where: str) -> Json:
    @cache
    def number(digits: str) -> Fraction:
        if abs(int(digits.lower().partition("e")[2] or 0)) > _LONGEST_EXPONENT:
            raise ValueError
        return Fraction(digits)

    sys.setrecursionlimit(max(sys.getrecursionlimit(), 3 * DEEPEST))
    try:
        document = json.loads(text, parse_float=number, parse_constant=number)
    except json.JSONDecodeError as error:
        raise InputError(f"{where}, line {error.lineno}, column {error.colno}: not JSON: {error.msg}.") from None
    except (RecursionError, ValueError):
        raise InputError(f"{where}: the JSON is nested too deeply, or has a number with too many digits.") from None
    if not isinstance(document, dict):
        raise InputError(f"{where}: a JANI file must hold an object.")
    return document
