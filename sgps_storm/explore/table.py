"""A program's expressions as one numbered table: typed, shared, and with constants folded as in the reals."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from fractions import Fraction
from functools import cache
from typing import Any, cast

from sgps_storm.base.errors import InputError, nearest_names
from sgps_storm.base.progress import poll
from sgps_storm.explore._kernel import OPCODES
from sgps_storm.explore.cases import MANY, searched
from sgps_storm.explore.digits import in_digits, in_doubles
from sgps_storm.explore.rounding import Risk, risk_of, risk_of_leaf
from sgps_storm.language.arithmetic import to_float
from sgps_storm.language.nesting import allow_depth
from sgps_storm.language.programs.tree import LIMITS, ZERO, Definition, Program
from sgps_storm.language.reals import (
    LONG_BITS,
    SHORT_BITS,
    Rounded,
    computed,
    in_full,
    is_whole,
    nearest_double,
    not_finite,
)
from sgps_storm.language.sorts import CHECKS, COUNTS, REAL_FUNCTIONS
from sgps_storm.language.syntax import Constant, Label, Name, Node, Operation

Value = bool | int | Fraction
Recipe = tuple[Any, ...]
"""An operator and the numbers of its operands; or the kind of a leaf, and its details."""

LEAVES = ("constant", "variable", "fail")
_LARGEST_INTEGER = 2**62
_NAMES = {"bool": "a truth value", "int": "a number", "double": "a number"}


class Table:
    """`code` and `reals` are what the kernel reads. The other lists have an item for each entry too."""

    def __init__(self, program: Program, given: Mapping[str, Value], exact: bool) -> None:
        self.program, self.given, self.exact = program, given, exact
        self.types: list[str] = []
        self.values: list[Any] = []
        """None where there is a variable or a fault. After a division by zero, a float that is not finite."""
        self.recipes: list[Recipe] = []
        self.uses: list[int] = []
        """The constants on which it depends, as bits."""
        self.bits = {name: 1 << place for place, name in enumerate(program.constants)}
        self.pinned = 0
        """The constants whose values have decided which branches there are."""
        self.code: list[int] = []
        self.reals: list[float] = []
        self.failures: dict[int, str] = {}
        """What is wrong with each entry that cannot be evaluated."""
        self.needed = 0
        """The constants that have been looked up, directly or through others."""
        self.special_labels: dict[str, Callable[[], int]] = {}
        self.risks: list[Risk] = []
        self._entries: dict[Recipe, int] = {}
        self._ends: list[int] = []
        """Where each entry ends in `code`."""
        self._done: dict[int, int] = {}
        self._alive: list[Node] = []
        self._names: dict[tuple[type, str], int | None] = {}
        self._depth = 0
        self._variables = {
            variable.name: self._add(("variable", place), variable.type, None, 0, "variable", (place, 0, 0))
            for place, variable in enumerate(program.variables)
        }

    def under(self, given: Mapping[str, Value]) -> "Table | None":
        """A copy with the same entries for other values of the same constants. None unless only reals change."""
        changed = self.changed_in(given)
        if given.keys() != self.given.keys() or changed & self.pinned:
            return None
        other = copy(self)
        vars(other).update({name: part.copy() for name, part in vars(self).items() if isinstance(part, list | dict)})
        other.given = given
        affected = [entry for entry, uses in enumerate(self.uses) if uses & changed]
        return other if all(map(other._fold_again, affected)) else None

    def changed_in(self, given: Mapping[str, Value], among: int = -1) -> int:
        """Those of some constants that have other values there, as bits."""
        bits, own = self.bits, self.given
        return sum(bits[name] for name, value in given.items() if bits[name] & among and value != own.get(name))

    def entry(self, node: Node, wanted: str | None = None) -> int:
        self._depth = 0
        return self._as(self._lower(node), wanted)

    def constant(self, node: Node, wanted: str | None = None) -> Value:
        entry = self.entry(node, wanted)
        if (value := self.values[entry]) is None:
            raise InputError(f"{self._failure_of(entry) or 'a variable stands where a constant is needed'}.")
        if isinstance(value, float):
            raise InputError(f"{not_finite(value)}.")
        return cast(Value, value)

    def literal(self, value: Value, kind: str | None = None) -> int:
        kind = kind or ("bool" if isinstance(value, bool) else "int" if isinstance(value, int) else "double")
        return self._constant(("constant", kind, value), kind, value, 0)

    def operation(self, operator: str, *operands: int, searches: bool = True) -> int:
        """Of operands that have the right types."""
        if len(operands) > MANY and searches and operator in ("+", "|"):
            first, *others = searched(self, operator, operands)
            return self.operation(operator, first, *others, searches=False) if others else first
        if operator in ("&", "|"):
            return self._junction(operator, operands)
        if operator == "?:" and (known := self.values[operands[0]]) is not None:
            self.pinned |= self.uses[operands[0]]
            return operands[1 if known else 2]
        recipe = (operator, *operands)
        if (found := self._entries.get(recipe)) is not None:
            return found
        if operator == "!" and self.values[operands[0]] is None and self.recipes[operands[0]][0] in ("!", "|"):
            inner, *parts = self.recipes[operands[0]]
            # Conjunctions are what the index of guards takes apart.
            found = (
                int(parts[0]) if inner == "!" else self._junction("&", [self.operation("!", part) for part in parts])
            )
            return self._entries.setdefault(recipe, found)
        kind, uses, values = self._type(operator, operands), 0, []
        for operand in operands:
            uses |= self.uses[operand]
            values.append(self.values[operand])
        if None in values:
            return self._add(recipe, kind, None, uses, operator, operands)
        try:
            value = self.folded(operator, values)
        except InputError as error:
            return self._fail(recipe, kind, uses, str(error))
        return self._constant(recipe, kind, value, uses)

    def folded(self, operator: str, values: Sequence[Any]) -> Any:
        """The value of an operation on numbers or truth values."""
        first = values[0]
        if operator in ("whole", "truncate"):
            whole = computed("ceil" if first < 0 else "floor", values)
            if operator == "whole" and whole != first:
                raise InputError(f"an integer is needed, but the value is {to_float(first):g}")
            return whole
        if operator == "index" and not 0 <= first < values[1]:
            raise InputError(f"the index {first} lies outside its array")
        return computed("-" if operator == "negate" else operator, values, LONG_BITS if self.exact else SHORT_BITS)

    def value_in(self, entry: int, variables: Sequence[int]) -> Any:
        """The value in one state, with as many digits as it needs."""
        known: dict[int, Any] = {}

        def value(entry: int) -> Any:
            if self.values[entry] is not None:
                return self.values[entry]
            if entry not in known:
                known[entry] = found(entry, *self.recipes[entry])
            return known[entry]

        def found(entry: int, operator: str, *operands: int) -> Any:
            if entry in self.failures:
                raise InputError(self.failures[entry])
            if operator == "variable":
                return (bool if self.types[entry] == "bool" else int)(variables[operands[0]])
            if operator in ("&", "|"):
                return (all if operator == "&" else any)(map(value, operands))
            if operator == "?:":
                return value(operands[1 if value(operands[0]) else 2])
            return self.folded(operator, list(map(value, operands)))

        return value(entry)

    def exact_value(self, entry: int, state: bytes) -> float | None:
        """An entry's value in a state, where the kernel's precision falls short. None if `value_in` raises."""
        poll()
        try:
            value = self.value_in(entry, memoryview(state).cast("q"))
        except InputError:
            return None
        if self.types[entry] == "double":
            return nearest_double(value)
        return int(value) if abs(value) < _LARGEST_INTEGER else None

    def adopted(self, other: "Table", entries: Sequence[int]) -> list[int]:
        """Our entries for those of a table of the same program, whose constants may have other values."""
        # Copies of one table share the very recipes that it had, in the same places.
        if all(entry < len(self.recipes) and self.recipes[entry] is other.recipes[entry] for entry in entries):
            return list(entries)

        @cache
        def own(entry: int) -> int:
            operator, *details = other.recipes[entry]
            if name := other.constant_name(entry):
                return self.entry(Name(name))
            if operator == "variable":
                return entry
            if operator == "constant":
                return self.literal(details[1], details[0])
            if entry in other.failures and not other.uses[entry]:
                return self._fail(("adopted", other.failures[entry]), other.types[entry], 0, other.failures[entry])
            return self.operation(operator, *map(own, details), searches=False)

        return list(map(own, entries))

    def constant_name(self, entry: int) -> str | None:
        operator, name, *_ = self.recipes[entry]
        return name if operator == "constant" and self.uses[entry] & self.bits.get(name, 0) else None

    def forget_needed(self) -> None:
        self.needed = 0
        self._done.clear()

    def unset_in(self, uses: int) -> list[str]:
        """Those of these constants that have no value."""
        constants = self.program.constants
        return [name for name in self.names_in(uses) if constants[name].value is None and name not in self.given]

    def names_in(self, uses: int) -> list[str]:
        return [name for name, bit in self.bits.items() if uses & bit]

    def _lower(self, node: Node) -> int:
        if (found := self._done.get(id(node))) is not None:
            return found
        if isinstance(node, Operation):
            self._depth += 1
            if self._depth > 16:
                allow_depth(self._depth, LIMITS)
            found = self._operation(node.operator, [self._lower(operand) for operand in node.operands])
            self._depth -= 1
        elif isinstance(node, Constant):
            found = self.literal(node.value)
        elif isinstance(node, Name | Label):
            found = self._named(node)
            self.needed |= self.uses[found]
        else:
            raise InputError("only an expression can stand here.")
        self._done[id(node)] = found
        self._alive.append(node)
        return found

    def _named(self, node: Name | Label) -> int:
        name, program = node.name, self.program
        if isinstance(node, Name) and name in self._variables:
            return self._variables[name]
        key = type(node), name
        if key in self._names:
            if (found := self._names[key]) is None:
                del self._names[key]
                raise InputError(f"{name} is defined in terms of itself.")
            return found
        self._names[key] = None
        self._depth += 1
        allow_depth(self._depth, LIMITS)
        try:
            if isinstance(node, Label) and name in self.special_labels:
                found = self.special_labels[name]()
            elif isinstance(node, Name) and name in program.constants:
                found = self._named_constant(name, program.constants[name])
            elif (
                definition := (program.labels if isinstance(node, Label) else program.formulas).get(name)
            ) and definition.value:
                found = self._as(self._lower(definition.value), definition.type)
            else:
                raise self._unknown(node)
        finally:
            self._names.pop(key, None)
        self._names[key] = found
        self._depth -= 1
        return found

    def _unknown(self, node: Name | Label) -> InputError:
        program, name = self.program, node.name
        if isinstance(node, Label):
            return InputError(
                f'The model has no label "{name}". {nearest_names(name, [*program.labels, *self.special_labels])}'
            )
        known = nearest_names(name, [*self._variables, *program.constants, *program.formulas])
        hint = f'For the label, write it in quotes: "{name}".' if name in program.labels else known
        return InputError(f'The model has no variable, constant or formula "{name}". {hint}')

    def _named_constant(self, name: str, definition: Definition) -> int:
        kind = str(definition.type)
        if name in self.given:
            return self._constant(("constant", name, None), kind, self._given(name), self.bits[name])
        if definition.value is None:
            return self._fail(("constant", name, None), kind, self.bits[name], f"the constant {name} has no value")
        inner = self._as(
            self._lower(definition.value), "double" if kind == "int" and self.program.storms_meaning else kind
        )
        uses, value = self.uses[inner] | self.bits[name], self.values[inner]
        if value is not None:
            kind = kind if is_whole(value) else "double"
            return self._constant(("constant", name, inner), kind, int(value) if kind == "int" else value, uses)
        if failure := self._failure_of(inner):
            return self._fail(("constant", name, inner), kind, uses, failure)
        raise InputError(f"the constant {name} depends on a variable.")

    def _given(self, name: str) -> Any:
        return in_full(self.given[name]) if self.exact else self.given[name]

    def _fold_again(self, entry: int) -> bool:
        """Gives an entry its value under `given`. False if that could change which entries there are, or their kind."""
        (operator, *operands), old = self.recipes[entry], self.values[entry]
        if old is None:
            return entry not in self.failures
        if name := self.constant_name(entry):
            value = self._given(name) if operands[1] is None else self.values[operands[1]]
        else:
            try:
                value = self.folded(operator, [self.values[each] for each in operands])
            except InputError:
                return False
        if self.types[entry] != "double" or (name and self.program.constants[name].type != "double"):
            return bool(value == old) and type(value) is type(old)
        # An integer that is too large for the kernel counts as a real.
        is_real = name or self._type(operator, tuple(operands)) == "double"
        if not is_real or float in (type(value), type(old)) or risk_of_leaf(True, value) != self.risks[entry]:
            return False
        self.values[entry] = value
        self.code[self._ends[entry] - 3 : self._ends[entry]] = self._real(value)
        return True

    def _failure_of(self, entry: int) -> str | None:
        """Why an expression without variables has no value."""
        pending, seen, found = [entry], set(), None
        while pending:
            if (entry := pending.pop()) not in seen and self.values[entry] is None:
                seen.add(entry)
                if self.recipes[entry][0] == "variable":
                    return None
                found = found or self.failures.get(entry)
                pending += () if entry in self.failures else self.recipes[entry][1:]
        return found

    def _as(self, entry: int, wanted: str | None) -> int:
        kind = self.types[entry]
        if wanted is not None and (kind == "bool") != (wanted == "bool"):
            raise InputError(f"{_NAMES[kind]} stands where {_NAMES[wanted]} is needed.")
        if wanted == "int" and kind == "double":
            return self.operation("truncate" if self.program.storms_meaning else "whole", entry)
        return entry

    def _operation(self, operator: str, operands: list[int]) -> int:
        """Checks the types, and writes the operator in the kernel's terms."""
        first, last = operands[0], operands[-1]
        if operator in CHECKS:
            fault = self._fail((operator, first), "bool", 0, CHECKS[operator])
            return self.operation("?:", first, self.literal(True), fault)
        if operator in ("=", "!=", "?:"):
            wanted: str | None = "bool" if self.types[last] == "bool" else "double"
            self._as(operands[-2], wanted)
            self._as(first, "bool" if operator == "?:" else wanted)
        else:
            wanted = "bool" if operator in ("!", "&", "|", "=>", "<=>") or operator in COUNTS else "double"
            operands = [self._as(operand, "int" if operator == "index" else wanted) for operand in operands]
        match operator:
            case ">" | ">=":
                return self.operation("<" + operator[1:], last, first)
            case "=>":
                return self.operation("|", self.operation("!", first), last)
            case "<=>":
                return self.operation("=", first, last)
            case "-" if len(operands) == 1:
                return self.operation("negate", first)
            case "floor" | "ceil" | "round" if self.types[first] == "int":
                return first
            case "round":
                return self.operation("floor", self.operation("+", first, self.literal(Fraction(1, 2))))
            case "+" | "*" | "min" | "max" if len(operands) == 1:
                return first
            case "atLeastOneOf" | "atMostOneOf" | "exactlyOneOf":
                zero, one = self.literal(0), self.literal(1)
                count = self.operation("+", zero, *(self.operation("?:", each, one, zero) for each in operands))
                return self.operation(
                    "=" if operator == "exactlyOneOf" else "<=",
                    *((one, count) if "Least" in operator else (count, one)),
                )
        return self.operation(operator, *operands)

    def _junction(self, operator: str, operands: Any) -> int:
        decisive, kept, uses = operator == "|", [], 0
        for operand in operands:
            if (value := self.values[operand]) is None:
                kept.append(operand)
                uses |= self.uses[operand]
                continue
            self.pinned |= self.uses[operand]
            if value == decisive:
                return self.literal(decisive)
        if len(kept) < 2:
            return kept[0] if kept else self.literal(not decisive)
        found = self._entries.get(recipe := (operator, *kept))
        return self._add(recipe, "bool", None, uses, operator, kept) if found is None else found

    def _type(self, operator: str, operands: tuple[int, ...]) -> str:
        if operator in ("!", "=", "!=", "<", "<="):
            return "bool"
        if operator in ("floor", "ceil", "whole", "truncate", "index"):
            return "int"
        if operator in ("/", "log", *REAL_FUNCTIONS):
            return "double"
        if operator == "^" and ((power := self.values[operands[1]]) is None or power < 0):
            return "double"
        kinds = {self.types[operand] for operand in operands[operator == "?:" :]}
        return "double" if "double" in kinds else kinds.pop()

    def _constant(self, recipe: Recipe, kind: str, value: Any, uses: int) -> int:
        if (found := self._entries.get(recipe)) is not None:
            return found
        if kind != "double" and (small := _small(value))[1] == 1:
            return self._add(recipe, kind, value, uses, "constant", (small[0], 0, 0))
        return self._add(recipe, "double", value, uses, "constant", self._real(value))

    def _real(self, value: Any) -> tuple[int, int, int]:
        """Adds a number to `reals`. Returns where it starts, and its numerator and denominator if they are small."""
        start, (top, bottom) = len(self.reals), _small(value)
        self.reals += in_doubles(value) + ([] if bottom else in_digits(value))
        return start, top, bottom

    def _fail(self, recipe: Recipe, kind: str, uses: int, message: str) -> int:
        """An entry that is a fault only where it is evaluated."""
        if (found := self._entries.get(recipe)) is not None:
            return found
        self.failures[len(self.types)] = message
        return self._add(recipe, kind, None, uses, "fail", (len(self.types), 0, 0))

    def _add(self, recipe: Recipe, kind: str, value: Any, uses: int, operator: str, details: Any) -> int:
        entry = self._entries[recipe] = len(self.types)
        self.types.append(kind)
        self.values.append(value)
        self.recipes.append(recipe)
        self.uses.append(uses)
        count = 0 if operator in LEAVES else len(details)
        if count:
            risk = risk_of(operator, kind == "double", [self.risks[each] for each in details])
        else:
            low = self.program.variables[details[0]].low if operator == "variable" and kind == "int" else ZERO
            risk = risk_of_leaf(kind == "double", value or (low.value if isinstance(low, Constant) else -1))
        self.risks.append(risk)
        self.code += (OPCODES[operator], (kind == "double") + risk.is_careful, count, *details)
        self._ends.append(len(self.code))
        return entry


def _small(value: Any) -> tuple[int, int]:
    """The numerator and the denominator if the kernel's integers hold them, and otherwise zeros."""
    top, bottom = (0, 0) if isinstance(value, float | Rounded) else (value.numerator, value.denominator)
    return (top, bottom) if -_LARGEST_INTEGER < top < _LARGEST_INTEGER and bottom < _LARGEST_INTEGER else (0, 0)
