"""Rank the constants by their effect on a value, or find where a constant makes a requirement fail."""

import argparse
import re
from typing import Any

from sgps_storm.base.assignments import name_and_value
from sgps_storm.base.crossing import Point
from sgps_storm.base.errors import InputError
from sgps_storm.base.memory import prepare_heap
from sgps_storm.cli import printing
from sgps_storm.cli.answers import Answer, answer_each
from sgps_storm.cli.evaluators import evaluator_for
from sgps_storm.cli.failures import warn
from sgps_storm.cli.options import add_check_arguments, options_of, request_of
from sgps_storm.cli.supervisor import supervised
from sgps_storm.formats.showing import aligned
from sgps_storm.language import Property
from sgps_storm.source.loading.constants import parse_constants, parse_value
from sgps_storm.source.loading.load import Loader, load
from sgps_storm.whatif.derivatives import derivatives_of
from sgps_storm.whatif.finding import Finder, for_crossings
from sgps_storm.whatif.problem import Derivatives

EXAMPLES = """examples:
  sgps-storm whatif link.prism --constants RETRIES=3 --prop 'P=? [ F "failed" ]'
  sgps-storm whatif link.prism --constants RETRIES=3 --prop 'P<0.001 [ F "failed" ]' --find loss=0.01:0.5
  sgps-storm whatif link.prism --prop 'P<0.001 [ F "failed" ]' --find RETRIES=1:100"""

_NEGLIGIBLE = 1e-7
"""An elasticity that may be called 0."""
_SIDES = ("left", "right")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_check_arguments(parser)
    parser.add_argument("--find", metavar="NAME=LOW:HIGH", help="find where the verdict changes in this range")
    parser.add_argument("--json", action="store_true", help="print only JSON on standard output")


def run(arguments: argparse.Namespace) -> int:
    return supervised(lambda: (_rank if arguments.find is None else _find)(arguments), arguments.timeout)


def _rank(arguments: argparse.Namespace) -> int:
    prepare_heap()
    options = options_of(arguments)
    loaded = load(request_of(arguments), options, warn)

    def answer(query: Property) -> Answer:
        evaluator = evaluator_for(loaded, arguments, options)
        found, traits = derivatives_of(evaluator, query.formula, loaded.written(query)), evaluator.traits
        names = found.ranked()
        slopes = {name: printing.value_fields(found.slopes[name], traits.is_exact) for name in names}
        fields = {
            **printing.value_fields(found.value, traits.is_exact),
            **printing.bound_fields(found.bounds),
            "derivatives": {name: each["value"] for name, each in slopes.items()},
            **(
                {"exact_derivatives": {name: each.get("exact") for name, each in slopes.items()}}
                if traits.is_exact
                else {}
            ),
            "one_sided": {
                name: {
                    side: printing.value_fields(each, traits.is_exact)["value"]
                    for side, each in zip(_SIDES, found.kinks[name], strict=True)
                }
                for name in names
                if name in found.kinks
            },
            **(
                {
                    "exact_one_sided": {
                        name: dict(zip(_SIDES, map(str, pair), strict=True)) for name, pair in found.kinks.items()
                    }
                }
                if traits.is_exact
                else {}
            ),
            "elasticities": {name: found.elasticity(name) for name in names},
            "errors": {name: printing.value_fields(float(found.errors[name]), False)["value"] for name in names},
            "shaping": found.shaping,
            **({"policy": "fixed"} if traits.kind == "mdp" else {}),
        }
        record = printing.record(query, evaluator.context.stats, **fields)
        return record, [f"  value    {printing.value_text(record)}", *_ranking(found, traits.kind == "mdp")]

    return answer_each(loaded.queries, answer, arguments.json)


def _ranking(found: Derivatives, is_mdp: bool) -> list[str]:
    rows = [("constant", "at", "derivative", "elasticity", "")]
    for name in found.ranked():
        if name in found.kinks:
            left, right = found.kinks[name]
            rows += [_row(found, name, right, "right"), _row(found, name, left, "left")]
        else:
            rows.append(_row(found, name, found.slopes[name]))
    lines = aligned(rows, "<>>><") if found.slopes else []
    if not found.slopes:
        lines.append(
            "  An infinite value has no derivatives."
            if abs(found.value) == float("inf")
            else "  No real constant has a derivative."
        )
    if found.shaping:
        lines.append(f"  Without a derivative, as they shape the graph or the property: {', '.join(found.shaping)}.")
    if found.kinks:
        lines.append(f"  The value has a kink, so the derivatives are one-sided for: {', '.join(found.kinks)}.")
    return lines + ["  The optimal policy is held fixed. With other constants, another may be better."] * (
        is_mdp and not found.kinks
    )


def _row(found: Derivatives, name: str, derivative: Any, side: str = "") -> tuple[str, str, str, str, str]:
    slope, elasticity, error = float(derivative), found.elasticity(name, derivative), found.errors[name]
    is_known = abs(slope) > 2 * error or not error or not (slope or name in found.doubtful(0, _NEGLIGIBLE))
    sign, change = (-1, "less") if side == "left" else (1, "more")
    if not is_known:
        reading = "has too small an effect to measure"
    elif not slope:
        reading = f"{change} {name} gives the same" if side else "has no effect"
        reading = "is at a stationary point" if name in found.moving and not side else reading
    elif not elasticity:
        reading = f"{change} {name} gives {'more' if sign * slope > 0 else 'less'}"
    else:
        # For a negative constant, 1% more of it lies to the left.
        sign, change = (-sign, "more" if sign < 0 else "less") if side and found.constants[name] < 0 else (sign, change)
        reading = f"1% {change} {name} gives {abs(elasticity):.2g}% {'more' if sign * elasticity > 0 else 'less'}"
    shown = (f"{slope:.6g}", "-" if elasticity is None else f"{elasticity + 0.0:.3g}") if is_known else ("~0", "~0")
    return f"{name} ({side})" if side else name, f"{float(found.constants[name]):.6g}", *shown, reading


def _find(arguments: argparse.Namespace) -> int:
    name, ends = _range_of(arguments.find)
    options, given = for_crossings(options_of(arguments)), parse_constants(arguments.constants)
    finder = Finder(Loader(request_of(arguments), options, warn), given, name, ends, warn)

    def answer(query: Property) -> Answer:
        found = finder.crossing(query)
        fields: dict[str, Any] = {"verdicts": list(found.verdicts), "crossing": None}
        if found.between:
            fields |= {"crossing": {name: found.at}, "between": list(found.between)}
        lines = [f"  {line}" for line in found.lines()]
        return printing.record(query, found.stats, **fields, checks=found.checks), lines

    return answer_each(finder.queries, answer, arguments.json)


def _range_of(text: str) -> tuple[str, list[Point]]:
    name, span = name_and_value(text)
    if not name or not (match := re.fullmatch(r"([^:,]+):([^:,]+)", span)):
        raise InputError(f'--find takes NAME=LOW:HIGH, but has "{text}".')
    ends = [parse_value(name, end, "--find") for end in match.groups()]
    if any(isinstance(end, bool) for end in ends) or not ends[0] < ends[1]:
        raise InputError(f'--find needs two numbers, the lower one first, but has "{text}".')
    return name, list(ends)
