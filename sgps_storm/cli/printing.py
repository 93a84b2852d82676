"""Results as text and as JSON."""

import json
import math
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict
from fractions import Fraction
from numbers import Rational
from typing import Any

from sgps_storm.base.errors import Pareto
from sgps_storm.base.stats import Stats
from sgps_storm.cli.failures import show
from sgps_storm.language import Property, Unreadable
from sgps_storm.language.arithmetic import to_float
from sgps_storm.solve.question import STORM_ERROR, Estimate

Record = dict[str, Any]
Size = Callable[[int], tuple[int, int] | None]
"""Given the most states that a property has explored, perhaps the states and transitions of the whole model."""


def heading(query: Property | Unreadable) -> Record:
    return {"property": query.text, **({} if query.name is None else {"name": query.name})}


def title(result: Record) -> str:
    return (f'"{result["name"]}": ' if "name" in result else "") + str(result["property"])


def record(query: Property, stats: Stats, **fields: Any) -> Record:
    return {**heading(query), **fields, "stats": asdict(stats)}


def value_fields(value: Any, exact: bool) -> Record:
    """The fields "value" and "exact" for a value, or for a range given as a list."""
    if isinstance(value, list):
        ends = [value_fields(end, exact) for end in value]
        return {key: [end.get(key, end["value"]) for end in ends] for key in ends[0] | ends[1]}
    if isinstance(value, bool):
        return {"value": value}
    if isinstance(value, Rational) and exact:
        return {
            "value": value if isinstance(value, int) else value_fields(to_float(value), False)["value"],
            "exact": str(value),
        }
    # JSON has no infinity, which an expected reward can be.
    return {"value": value if isinstance(value, int) else float(value) if math.isfinite(value) else str(float(value))}


def bound_fields(estimate: Estimate) -> Record:
    """A truth value has them only if it is undecided."""
    if estimate.lower is None or (isinstance(estimate.values, bool) and estimate.lower == estimate.upper):
        return {}
    ends = [estimate.lower, estimate.upper]
    if isinstance(estimate.lower, Rational) and not isinstance(estimate.lower, int):
        # The doubles on either side of a fraction.
        nearest = list(map(to_float, ends))
        ends = [
            near if math.isfinite(near) and Fraction(near) == end else math.nextafter(near, outward)
            for near, end, outward in zip(nearest, ends, (-math.inf, math.inf), strict=True)
        ]
    return {"bounds": [value_fields(end, False)["value"] for end in ends]}


def front_fields(front: Pareto) -> Record:
    """The field "pareto" has the corners. Others follow if they are exact, and if anything is proven of them."""
    fields: Record = {"value": None, "pareto": [list(map(to_float, point)) for point in front.points]}
    if any(isinstance(each, Rational) for point in front.points for each in point):
        fields["pareto_exact"] = [list(map(str, point)) for point in front.points]
    proven = {"pareto_bounds": front.bounds, "pareto_gap": front.gap}
    return fields | {name: each for name, each in proven.items() if each is not None}


def print_json(records: list[Record]) -> None:
    show(json.dumps({"results": records}))


def work_lines(results: list[Record], size: Size | None = None) -> list[str]:
    """The sizes and times of all results, once."""
    answered = [result for result in results if "stats" in result]
    stats = max((result["stats"] for result in answered), key=lambda stats: stats["states"])
    whole = size(stats["states"]) if size and not stats["frontier_states"] else None
    states, transitions = whole or (stats["states"], stats["transitions"])
    frontier = stats["frontier_states"]
    part = f" (only a part: a frontier of {frontier:,} state{'s' * (frontier != 1)} was left unexplored)"
    lines = [f"  model    {states:,} states, {transitions:,} transitions" + part * bool(frontier)]
    merged = dict.fromkeys(text for result in answered for text in result["stats"].get("merged", ()))
    lines += [f"  {'' if place else 'merged':9}{text}" for place, text in enumerate(merged)]
    is_used = stats["strategy"] != "auto" or "hand_back" in stats["seconds"] or "output" in answered[0]
    if len(answered) == 1 and stats["product_states"] and is_used:
        erased = f" ({stats['erased_states']:,} states erased)" * (0 < stats["erased_states"] < stats["states"])
        lines.append(
            f"  product  {stats['product_states']:,} states, {stats['product_transitions']:,} transitions{erased}"
        )
    seconds = Counter[str]()
    for result in answered:
        seconds.update(result["stats"]["seconds"])
        if reason := result["stats"]["delegated"]:
            lines.append(f"  Storm    checked {title(result) if len(results) > 1 else 'it'}, as {reason}")
    phases = ", ".join(f"{name} {time:.3f}" for name, time in seconds.items() if time >= 0.0005)
    return [*lines, f"  time     {sum(seconds.values()):.3f} s" + (f" ({phases})" if phases else "")]


def value_text(result: Record) -> str:
    """A result's value as text, with the digits that its bounds support."""
    value, bounds = result["value"], result.get("bounds")
    if isinstance(value, bool) and bounds:
        return f"undecided (guess: {json.dumps(value)})"
    if "exact" in result:
        return f"{json.dumps(value)} = {json.dumps(result['exact'])}".replace('"', "")
    if not isinstance(value, list):
        return _number_text(value, bounds)
    # Each end of a range has the bound on its own side.
    ends = [
        _number_text(end, bounds and ([end] * 2 if isinstance(end, str) else [bound, 2 * end - float(bound)]))
        for end, bound in zip(value, bounds or value, strict=True)
    ]
    return f"[{ends[0]}, {ends[1]}]"


def _number_text(value: Any, bounds: list[Any] | None) -> str:
    if not isinstance(value, float):
        return json.dumps(value).strip('"')
    slack = abs(value) * STORM_ERROR if bounds is None else max(abs(float(end) - value) for end in bounds)
    if not slack:
        return repr(value).removesuffix(".0")
    if not slack < abs(value) / 10:
        return f"{value:.2g} +- {slack:.1e}"
    digits = min(int(math.log10(abs(value) / slack) + 0.01), 15)
    text = f"{value:.{digits}g}"
    # A plain 1 is a probability that the graph has decided.
    return f"{value:#.{digits}g}" if text == "1" else text
