"""JANI's expressions (https://jani-spec.org). Calls are written out, and an array is a list of expressions."""

from collections import ChainMap
from collections.abc import Callable, Iterator, MutableMapping
from contextlib import contextmanager
from fractions import Fraction
from typing import Any

from sgps_storm.base.errors import InputError, LimitError, UnsupportedError, nearest_names
from sgps_storm.language.constants import constant_value
from sgps_storm.language.nesting import allow_depth
from sgps_storm.language.programs.jani_schema import ENDS, Json, base_type, by_name, is_array, known
from sgps_storm.language.programs.tree import LIMITS, ONE, ZERO, bounded, combined, names_in
from sgps_storm.language.reals import named_number
from sgps_storm.language.sorts import REAL_FUNCTIONS
from sgps_storm.language.syntax import Constant, Node, Operation

Value = Node | list[Any]

_BINARY = {
    **{sign: sign for sign in ("=", "<", ">", "-", "/", "min", "max", "log")},
    **{"≠": "!=", "≤": "<=", "≥": ">=", "⇒": "=>", "%": "mod", "% of Storm": "%", "pow": "^"},
}
_CHAINS = {"∧": "&", "\N{LOGICAL OR}": "|", "+": "+", "*": "*"}
_UNARY = {"¬": "!", **{name: name for name in ("floor", "ceil", *REAL_FUNCTIONS)}}
_DERIVED = ("abs", "sgn", "trc", "trc of Storm", "exp", "ln")
_FORMS = dict.fromkeys([*_BINARY, *_CHAINS], "binary operator") | dict.fromkeys([*_UNARY, *_DERIVED], "unary operator")
_LONGEST_ARRAY, _MOST_NODES = 100_000, 20_000_000


class Namespace:
    """What the names and functions of one automaton, or of the whole model, stand for."""

    def __init__(self, value_of: Callable[[Node], Any], outer: "Namespace | None" = None) -> None:
        self.value_of = value_of
        """Gives the value of an expression over constants."""
        self.names: MutableMapping[str, Value] = ChainMap({}, outer.names) if outer else {}
        self._declared = self.names
        self.constants: set[str] = outer.constants if outer else set()
        self._functions: dict[str, tuple[Json, Namespace]] = dict(outer._functions) if outer else {}
        """Each with the scope that declares it, in which its body is read."""
        self.other: Callable[[Json], Node] | None = None
        """Reads the operators of properties."""
        self._depth = self._nodes = self._calls = self._recursions = 0
        self._open: set[int] = set()
        """The functions whose bodies are being read."""

    def declare(self, functions: list[Json]) -> None:
        self._functions |= {name: (function, self) for name, function in by_name(functions, "function").items()}

    def typed(self, value: Value, kind: Json) -> Value:
        """`value`, which is a fault wherever it is evaluated and lies outside the bounds of its type."""
        if is_array(kind) != isinstance(value, list):
            raise InputError("an array, and only an array, must have an array as its value.")
        if isinstance(value, list):
            return [self.typed(element, kind["base"]) for element in value]
        low, high = self.ends(kind)
        return bounded(value, low, high, value)

    def ends(self, kind: Json) -> list[Node | None]:
        """The least and the greatest value of a type that is no array."""
        base_type(kind)
        return [self.scalar(kind[end]) if isinstance(kind, dict) and end in kind else None for end in ENDS]

    def scalar(self, json: Json) -> Node:
        return _scalar(self.read(json))

    def read(self, json: Json) -> Value:
        if isinstance(json, str):
            if json not in self.names:
                raise InputError(f'there is no variable or constant "{json}". {nearest_names(json, self.names)}')
            return self.names[json]
        if isinstance(json, int | Fraction):
            return Constant(json)
        if "constant" in json:
            return Constant(named_number(json["constant"]))
        self._depth, self._nodes = self._depth + 1, self._nodes + 1
        try:
            allow_depth(self._depth, LIMITS)
            if self._nodes > _MOST_NODES:
                raise UnsupportedError("the expressions grow too large when their calls are written out.")
            operator = json["op"]
            return self._operation(operator, known(json, _FORMS.get(operator, operator)))
        finally:
            self._depth -= 1

    def _operation(self, operator: str, json: Json) -> Value:
        if operator in _CHAINS:
            operands = []
            while isinstance(json, dict) and json.get("op") == operator:
                operands.append(known(json, "binary operator")["right"])
                json = json["left"]
            return Operation(_CHAINS[operator], tuple([self.scalar(each) for each in (json, *reversed(operands))]))
        if operator in _BINARY:
            left, right = self.read(json["left"]), self.read(json["right"])
            if operator in "=≠" and isinstance(left, list) and isinstance(right, list):
                same = [Operation("=", pair) for pair in zip(flat(left), flat(right), strict=True)]
                return combined("&", same) if operator == "=" else Operation("!", (combined("&", same),))
            return Operation(_BINARY[operator], (_scalar(left), _scalar(right)))
        if operator in _UNARY:
            return Operation(_UNARY[operator], (self.scalar(json["exp"]),))
        if operator in _DERIVED:
            return _derived(operator, self.scalar(json["exp"]))
        if operator == "ite":
            condition = self.scalar(json["if"])
            if (decided := self._decided(condition)) is not None:
                return self.read(json["then" if decided else "else"])
            return chosen(condition, self.read(json["then"]), self.read(json["else"]))
        if operator == "call":
            return self._call(json["function"], [self.read(each) for each in json["args"]])
        if operator == "av":
            return [self.read(element) for element in json["elements"]]
        if operator == "ac":
            if not 0 <= (length := self.value_of(self.scalar(json["length"]))) <= _LONGEST_ARRAY or length % 1:
                raise InputError(f"an array cannot have the length {length}.")
            elements = []
            for at in range(int(length)):
                with self._within(ChainMap({json["var"]: Constant(at)}, self.names), self._functions):
                    elements.append(self.read(json["exp"]))
            return elements
        if operator == "aa":
            return _element(self.read(json["exp"]), self.scalar(json["index"]))
        if self.other is None:
            raise UnsupportedError(f'the operator "{operator}" is not one that this tool or Storm\'s builder has.')
        return self.other(json)

    def _call(self, name: str, arguments: list[Value]) -> Value:
        """The body of a function with the arguments substituted.

        A body sees neither the parameters of its callers, nor the locals of an automaton that did not declare it.
        """
        if name not in self._functions:
            raise InputError(f'there is no function "{name}". {nearest_names(name, self._functions)}')
        function, home = self._functions[name]
        if len(parameters := by_name(function["parameters"], "parameter")) != len(arguments):
            raise InputError(f'the function "{name}" takes {len(parameters)} arguments, but has {len(arguments)}.')
        given: dict[str, Value] = {}
        is_recursive = id(function) in self._open
        self._open.add(id(function))
        try:
            with self._within(ChainMap(given, home._declared), home._functions, is_recursive):
                pairs = zip(parameters.items(), arguments, strict=True)
                given |= {own: self.typed(value, parameter["type"]) for (own, parameter), value in pairs}
                return self.typed(self.read(function["body"]), function["type"])
        except LimitError:
            if not is_recursive:
                raise
            raise UnsupportedError(
                f'the function "{name}" calls itself, and constants do not end the recursion soon enough.'
            ) from None
        finally:
            if not is_recursive:
                self._open.remove(id(function))

    def _decided(self, condition: Node) -> bool | None:
        """The truth value of a condition inside a call, if literals settle it.

        Inside a recursion, constants count too.
        """
        if not self._calls:
            return None
        if self._recursions and (names := names_in([condition])):
            return bool(self.value_of(condition)) if names <= self.constants else None
        try:
            return bool(constant_value(condition))
        except InputError:
            return None

    @contextmanager
    def _within(
        self,
        names: MutableMapping[str, Value],
        functions: dict[str, tuple[Json, "Namespace"]],
        is_recursive: bool = False,
    ) -> Iterator[None]:
        outer = self.names, self._functions, self._calls, self._recursions
        self.names, self._functions = names, functions
        self._calls, self._recursions = self._calls + 1, self._recursions + is_recursive
        try:
            yield
        finally:
            self.names, self._functions, self._calls, self._recursions = outer


def flat(value: Value) -> list[Node]:
    return [node for element in value for node in flat(element)] if isinstance(value, list) else [value]


def chosen(condition: Node, then: Value, otherwise: Value) -> Value:
    if isinstance(then, list) and isinstance(otherwise, list):
        return [chosen(condition, *pair) for pair in zip(then, otherwise, strict=True)]
    return Operation("?:", (condition, _scalar(then), _scalar(otherwise)))


def checked(index: Node, length: int) -> Node:
    """`index`, which is a fault wherever it is evaluated and lies outside an array of this length."""
    return Operation("index", (index, Constant(length)))


def _scalar(value: Value) -> Node:
    if isinstance(value, list):
        raise InputError("an array stands where a single value is needed.")
    return value


def _element(array: Value, index: Node) -> Value:
    if not isinstance(array, list) or not array:
        raise InputError("only an array with elements can be indexed.")
    if isinstance(index, Constant) and index.value in range(len(array)):
        return array[int(index.value)]  # type: ignore[no-any-return]
    index = checked(index, len(array))

    def among(first: int, stop: int) -> Value:
        if stop == first + 1:
            return array[first]  # type: ignore[no-any-return]
        middle = (first + stop) // 2
        return chosen(Operation("<", (index, Constant(middle))), among(first, middle), among(middle, stop))

    return among(0, len(array)) if len(array) > 1 else chosen(Operation("=", (index, ZERO)), array[0], array[0])


def _derived(operator: str, value: Node) -> Node:
    negative = Operation("<", (value, ZERO))
    match operator:
        case "abs":
            return Operation("max", (value, Operation("-", (value,))))
        case "sgn":
            return Operation(
                "?:", (negative, Constant(-1), Operation("?:", (Operation(">", (value, ZERO)), ONE, ZERO)))
            )
        case "trc of Storm":
            return value
        case "trc":
            return Operation("?:", (negative, Operation("ceil", (value,)), Operation("floor", (value,))))
    base = Constant(named_number("e"))
    return Operation("^", (base, value)) if operator == "exp" else Operation("log", (value, base))
