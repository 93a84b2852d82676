"""The errors that users are meant to see. Each message names the cause and the place."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Self


class SgpsError(RuntimeError):
    """Base of all errors raised by sgps-storm. It is a `RuntimeError`, as what Storm raises through stormpy is."""

    exit_status = 1

    def __init__(self, *args: object, is_located: bool = False) -> None:
        super().__init__(*args)
        self.is_located = is_located
        """Whether it is an error in a program whose message already names the file, and the place if it has one."""

    def reworded(self, message: str) -> Self:
        """An error of the same type and with the same fields, but with another message."""
        error = type(self).__new__(type(self), message)
        vars(error).update(vars(self))
        return error


class InputError(SgpsError, ValueError):
    """A model, property or option is wrong."""

    exit_status = 2


class UnsupportedError(InputError):
    """The input is valid, but no method does what is asked for this kind of model or property."""


class UnansweredModel(UnsupportedError):
    """A model on which Storm answers no query either, so it is not passed on."""


def unanswered(kind: str) -> str:
    """Why a type of model is refused. `kind` is its keyword in PRISM, JANI or DRN."""
    games = dict.fromkeys(("smg", "csg", "tsg", "stpg", "s2pg", "tptg"), "game")
    gloss = {"pomdp": "POMDP", "popta": "POPTA", "ctmdp": "CTMDP", **games}.get(kind)
    name = f"a {gloss} (type {kind})" if gloss else f"of the type {kind}"
    return f"the model is {name}, and only DTMCs, CTMCs, MDPs and Markov automata can be checked"


OVERFLOW = "A value is finite, but too large for floating point. Use --exact."


class BeyondDoubles(InputError):
    """A number of the model is too small, too large or too fine for floating point. Exact arithmetic can take it."""


class Pareto(NamedTuple):
    """The corners of a Pareto front. One that Storm has found has only their points."""

    points: list[list[Any]]
    """For each corner, the value of each objective that is asked for: doubles, or fractions."""
    objectives: list[str] | None = None
    bounds: list[list[list[float]]] | None = None
    """For each of those values, two between which that of the corner's policy lies."""
    gap: float | None = None
    """A proven bound on how much better any policy is than the mixtures of the corners, relatively."""

    def lines(self) -> list[str]:
        points = [f"{'':11}({', '.join(map(_coordinate, point))})" for point in self.points]
        return [f"{len(points)} Pareto-optimal point{'s' * (len(points) != 1)}", *points]


def _coordinate(value: Any) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)


class ParetoAnswer(UnsupportedError):
    """The answer is a curve, where a value for each state is needed."""

    def __init__(self, front: Pareto) -> None:
        points = ", ".join(line.strip() for line in front.lines()[1:])
        super().__init__(f"The answer is a Pareto curve, which cannot stand for a number. Its points are {points}.")
        self.front = front


class Bounds(NamedTuple):
    """What was proven of a query when a limit ended its check. The upper bound may be infinite."""

    query: str
    lower: float
    upper: float

    def __str__(self) -> str:
        from decimal import ROUND_CEILING, ROUND_FLOOR, Context

        lower, upper = (
            f"{float(Context(9, rounding).create_decimal(end)):.9g}"
            for end, rounding in ((self.lower, ROUND_FLOOR), (self.upper, ROUND_CEILING))
        )
        where = f"is at least {lower}" if upper == "inf" else f"lies between {lower} and {upper}"
        return f"There is no value, but it is proven so far that {self.query} {where}."


class LimitError(SgpsError):
    """The work would pass a limit on size, memory or time."""

    exit_status = 3

    def __init__(self, *args: object, limit: str | None = None, is_located: bool = False) -> None:
        super().__init__(*args, is_located=is_located)
        self.limit = limit
        """The field of `Limits` that was passed, if it was one of those."""
        self.bounds: Bounds | None = None
        """What was proven by then: a `query` with a `lower` and an `upper` bound. None if nothing was."""

    def with_bounds(self, bounds: Bounds | None) -> Self:
        """The same error, with these bounds in its fields and its message."""
        error = self.reworded(f"{self} {bounds}" if bounds else str(self))
        error.bounds = bounds or self.bounds
        return error


class OutOfMemory(LimitError):
    """The work needs more memory than the process can get."""


def nearest_names(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the known names closest to a misspelt one."""
    from difflib import get_close_matches

    names = sorted(known)
    if not names:
        return "There are none."
    by_lower_case = {candidate.lower(): candidate for candidate in names}
    close = [by_lower_case[match] for match in get_close_matches(name.lower(), by_lower_case, n=3, cutoff=0.5)]
    if close:
        return "Did you mean " + " or ".join(f'"{candidate}"' for candidate in close) + "?"
    return "Known: " + ", ".join(f'"{candidate}"' for candidate in names[:12]) + (", ..." if len(names) > 12 else ".")
