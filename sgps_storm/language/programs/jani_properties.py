"""The properties of a JANI file, as the trees of any other property."""

from typing import Any

from sgps_storm.base.errors import InputError, SgpsError, UnsupportedError
from sgps_storm.base.limits import Limits
from sgps_storm.language.dialects import explain_sort_error
from sgps_storm.language.files import Property, Unreadable
from sgps_storm.language.programs.jani import JaniFile
from sgps_storm.language.programs.jani_expressions import Namespace
from sgps_storm.language.programs.jani_schema import Json, flag, known
from sgps_storm.language.programs.tree import ONE, ZERO, Program, RewardItem, Rewards
from sgps_storm.language.sorts import FILTERS, MIRRORED, ORDERINGS, TRUTH, SortError, check_sorts, sort_of
from sgps_storm.language.syntax import (
    Average,
    Bound,
    Constant,
    CostUntil,
    Cumulative,
    Filter,
    Instant,
    Label,
    LongRun,
    Multi,
    Name,
    Node,
    Operation,
    Probability,
    Quantified,
    Reward,
    Temporal,
)
from sgps_storm.language.tree import TRUE, enforce_limits, is_expression
from sgps_storm.language.writing import to_text

_FILTERS = {"∀": "forall", "∃": "exists"}
_GOALS = ("reach", "step-instant", "time-instant", "reward-instants")


def jani_properties(file: JaniFile, program: Program, scope: Namespace, limits: Limits) -> list[Property | Unreadable]:
    """The properties of a file.

    One that cannot be read does not spoil the others. The program gains the rewards that they describe.
    """
    entries: list[Property | Unreadable] = []
    scope.other = _PropertyReader(program, scope).read
    for prop in file.properties:
        try:
            with file.at(f'property "{prop["name"]}"'):
                formula = scope.scalar(prop["expression"])
                enforce_limits(formula, limits)
                try:
                    check_sorts(formula)
                except SortError as error:
                    raise InputError(explain_sort_error(error)) from None
            entries.append(Property(prop["name"], to_text(formula), formula))
        except SgpsError as error:
            entries.append(Unreadable(prop["name"], prop["name"], error))
    return entries


class _PropertyReader:
    """Reads the operators that JANI has only in properties."""

    def __init__(self, program: Program, scope: Namespace) -> None:
        self._program, self._scalar = program, scope.scalar
        self._is_timed = program.kind in ("ctmc", "ma")
        self._in_states = "time" if self._is_timed else "exit"
        """The way to accumulate that PRISM's rewards of states have."""

    def read(self, json: Json) -> Node:
        operator: str = json["op"]
        direction: Any = operator[1:]
        match operator:
            case "filter":
                kind = _FILTERS.get(json["fun"], json["fun"])
                values, states = _threshold_last(self._scalar(json["values"])), self._scalar(json["states"])
                if kind not in FILTERS:
                    raise UnsupportedError(f'there is no filter "{kind}".')
                return values if (kind, states) == ("values", Label("init")) else Filter(kind, values, states)
            case "initial" | "deadlock":
                return Label("init" if operator == "initial" else operator)
            case "Pmin" | "Pmax":
                return Probability(self._scalar(json["exp"]), None, direction)
            case "∀" | "∃":
                return Quantified("A" if operator == "∀" else "E", self._scalar(json["exp"]))
            case "U" | "W" | "R" | "F" | "G" | "X":
                return self._temporal(operator, json)
            case "Smin" | "Smax":
                return self._long_run(json, direction)
            case "Emin" | "Emax":
                return self._expectation(json, direction)
            case "multi":
                return Multi(tuple(_threshold_last(self._scalar(each)) for each in json["properties"]))
        raise UnsupportedError(f'the operator "{operator}" is not one that this tool or Storm checks.')

    def _temporal(self, operator: Any, json: Json) -> Node:
        operands = tuple(self._scalar(json[key]) for key in (("exp",) if operator in "FGX" else ("left", "right")))
        bounds = [self._bound(json["step-bounds"], self._is_timed)] if "step-bounds" in json else []
        bounds += [self._bound(json["time-bounds"])] if "time-bounds" in json else []
        for each in json.get("reward-bounds", []):
            bounds.append(self._bound(each["bounds"], reward=self._accumulated(known(each, "reward bound"))))
        if operator == "U" and operands[0] == TRUE:
            operator, operands = "F", operands[1:]
        if len(bounds) < 2 and not json.get("reward-bounds"):
            return Temporal(operator, operands, bounds[0] if bounds else None)
        if operator not in "FU":
            raise UnsupportedError(f"only F and U can have reward bounds or several bounds, not {operator}.")
        return CostUntil((TRUE, *operands)[-2:], tuple(bounds))

    def _bound(self, json: Json, counts_steps: bool = False, reward: str | None = None) -> Bound:
        lower, upper = (self._scalar(json[end]) if end in json else None for end in ("lower", "upper"))
        strict = flag(known(json, "interval"), "lower-exclusive"), flag(json, "upper-exclusive")
        if (lower is None and strict[0]) or (upper is None and strict[1]) or not (lower or upper):
            raise InputError("an interval must have an end, and only an end that it has can be exclusive.")
        return Bound(lower, upper, *strict, counts_steps, reward)

    def _long_run(self, json: Json, direction: Any) -> Node:
        """The query for `Smin` or `Smax`.

        Without `accumulate`, a condition gives a probability, and a number counts both in states and on steps.
        """
        value, kinds = self._scalar(json["exp"]), json.get("accumulate")
        if self._is_condition(value):
            if kinds in (None, [self._in_states]):
                return LongRun(value, direction)
            value = Operation("?:", (value, ONE, ZERO))
        return Reward(
            Average(), self._rewards(value, [self._in_states, "steps"] if kinds is None else kinds), None, direction
        )

    def _expectation(self, json: Json, direction: Any) -> Node:
        goal, *others = [key for key in _GOALS if key in json] or [""]
        if others:
            raise UnsupportedError(f'an expected value cannot have both "{goal}" and "{others[0]}".')
        steps = goal == "step-instant" and self._is_timed
        if not json.get("accumulate"):
            if goal not in ("step-instant", "time-instant") or steps:
                instant = "time-instant" if self._is_timed else "step-instant"
                raise UnsupportedError(
                    f'without "accumulate", neither this tool nor Storm gives a value but at a "{instant}".'
                )
            rewards = self._rewards(self._scalar(json["exp"]), [self._in_states])
            return Reward(Instant(self._scalar(json[goal])), rewards, None, direction)
        measure: Node = Cumulative()
        if goal == "reach":
            measure = Temporal("F", (self._scalar(json[goal]),))
        elif goal == "reward-instants":
            limits = [known(each, "reward instant") for each in json[goal]]
            measure = Cumulative(
                tuple(Bound(upper=self._scalar(each["instant"]), reward=self._accumulated(each)) for each in limits)
            )
        elif goal:
            measure = Cumulative((Bound(upper=self._scalar(json[goal]), counts_steps=steps),))
        return Reward(measure, self._accumulated(json), None, direction)

    def _accumulated(self, json: Json) -> str:
        return self._rewards(self._scalar(json["exp"]), json["accumulate"])

    def _rewards(self, value: Node, accumulates: list[str]) -> str:
        """The name of a reward structure for this expression."""
        program, kinds = self._program, set(accumulates)
        if not is_expression(value):
            raise UnsupportedError("a reward must be an expression over variables.")
        if not kinds or not kinds <= {"steps", "time", "exit"}:
            raise InputError(f'"accumulate" must list some of "steps", "time" and "exit", but it is {accumulates}.')
        place, items = f"the reward {to_text(value)[:80]}", []
        if self._in_states in kinds:
            items.append(RewardItem(None, TRUE, value, place))
        if self._is_timed and "exit" in kinds:
            actions = dict.fromkeys(move.action for move in program.synchronisations)
            items += [RewardItem(action, TRUE, value, place) for action in actions]
        rewards = Rewards(tuple(items), value if "steps" in kinds else None)
        stem = value.name if isinstance(value, Name) and value.name.isidentifier() else f"reward{len(program.rewards)}"
        name = "_".join([stem, *sorted(kinds)])
        while program.rewards.setdefault(name, rewards) != rewards:
            name += "_"
        return name

    def _is_condition(self, node: Node) -> bool:
        program = self._program
        if isinstance(node, Operation) and node.operator == "?:":
            return self._is_condition(node.operands[1])
        if not isinstance(node, Name):
            return isinstance(node, Label) or sort_of(node) == TRUTH
        if node.name in program.transients:
            return self._is_condition(program.transients[node.name])
        constant = program.constants.get(node.name)
        return any(variable.name == node.name and variable.type == "bool" for variable in program.variables) or (
            constant is not None and constant.type == "bool"
        )


def _threshold_last(node: Node) -> Node:
    """`0.1 < P` as `P > 0.1`, the form in which a threshold is known for one."""
    match node:
        case Operation(sign, (Constant() | Name() as number, query)) if sign in ORDERINGS and not is_expression(query):
            return Operation(MIRRORED[sign], (query, number))
    return node
