"""Finds where a constant changes the verdict of a property."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from sgps_storm.base.crossing import TOLERANCE, Point, find_crossing
from sgps_storm.base.errors import InputError
from sgps_storm.base.options import PRECISION, Options
from sgps_storm.base.stats import Stats
from sgps_storm.check.doubts import TOO_CLOSE
from sgps_storm.formats.showing import Shown, View
from sgps_storm.language import Property
from sgps_storm.language.arithmetic import to_float
from sgps_storm.language.tree import split_threshold
from sgps_storm.source.loading.constants import Value
from sgps_storm.source.loading.load import Loader
from sgps_storm.whatif.probing import Prober, point_text

_PRECISION = 1e-11


@dataclass(frozen=True, repr=False)
class Crossing(Shown):
    """Where a constant changes a verdict, as `find_crossing` returns it. `float(crossing)` is `at`."""

    name: str
    """The name of the constant."""
    at: float | int | None
    """Where the verdict changes, or None if it is the same at both ends. For an integer, the first with the new one."""
    between: tuple[float, float] | tuple[int, int] | None
    """The nearest values that surely have the verdicts of the lower and of the upper end."""
    ends: tuple[Point, Point]
    """The range that was searched."""
    verdicts: tuple[bool, bool]
    """The verdicts at the lower and at the upper end."""
    checks: int
    """How many checks the search took."""
    stats: Stats
    """The sizes of the last check, and the times of all."""

    def __float__(self) -> float:
        if self.at is None:
            raise InputError(f"There is no crossing. {' '.join(self.lines())}")
        return float(self.at)

    def lines(self) -> list[str]:
        """What was found, in two lines of text."""
        (first, last), name, at = (str(each).lower() for each in self.verdicts), self.name, self.at
        if at is None:
            low, high = map(point_text, self.ends)
            return [f"It is {first} at both ends, {name}={low} and {name}={high}.", "It may still change in between."]
        is_whole = isinstance(at, int)
        sides = f"{first} at {at - 1}, {last} at {at}" if is_whole else f"{first} just below, {last} just above"
        return [f"crossing {name}={point_text(at, 10)} ({sides})", "There may be other crossings in the range."]

    def _view(self) -> View:
        title, remark = self.lines()
        return View(title, {"note": remark})


def for_crossings(options: Options) -> Options:
    """The options for finding a crossing: a finer precision, unless the user has chosen one."""
    return replace(options, precision=_PRECISION) if options.precision == PRECISION else options


class Finder:
    """Searches one range of a constant, for any of the properties that a loader reads."""

    def __init__(
        self, loader: Loader, given: Mapping[str, Value], name: str, ends: Sequence[Point], warn: Callable[[str], None]
    ) -> None:
        self._loader, self._given, self._name, self._ends, self._warn = loader, given, name, ends, warn
        first = loader.load({**given, name: ends[0]})
        self.queries, self._declared = first.queries, first.types.get(name)
        self._is_free_integer = (
            self._declared is None
            and not first.cache.source.traits.is_continuous
            and all(isinstance(end, int) for end in ends)
        )
        self._others = loader.load({**given, name: ends[1]}).queries if self._is_free_integer else first.queries

    def crossing(self, query: Property, tell: Callable[[Point], None] = lambda _: None) -> Crossing:
        """`query` is one of `queries`. `tell` gets each point before it is checked."""
        name, place = self._name, [each is query for each in self.queries].index(True)
        other, search = self._others[place], Prober(self._loader, self._given, name, place, self._warn, tell)
        is_threshold = (
            isinstance(other, Property) and split_threshold(other.formula)[1] != split_threshold(query.formula)[1]
        )
        whole = self._declared == "int" or (self._is_free_integer and not is_threshold)
        low, high = map(search.probe, self._ends)
        at, between = None, None
        if low.verdict == high.verdict:
            for end in (low, high):
                if not end.is_sure:
                    self._warn(f"the verdict at {name}={point_text(end.at)} {TOO_CLOSE}")
        else:
            found = find_crossing(search.probe, low, high, whole=whole)
            number = int if whole else to_float
            at, between = number(found.at), (number(found.before), number(found.after))
            if found.after - found.before > (1 if whole else 2 * TOLERANCE * abs(found.at)) and found.at:
                before, after = map(point_text, (found.before, found.after))
                self._warn(f"the verdict is sure only up to {name}={before} and from {name}={after}.")
        verdicts = bool(low.verdict), bool(high.verdict)
        return Crossing(name, at, between, (low.at, high.at), verdicts, search.checks, search.stats)
