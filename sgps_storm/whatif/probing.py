"""Checks one property at the points of a curve, or at those that the search for a crossing asks for."""

from collections.abc import Callable, Mapping

from sgps_storm.base.crossing import Point, Probe
from sgps_storm.base.errors import InputError
from sgps_storm.check.evaluate import Evaluator
from sgps_storm.check.summary import in_all, reported
from sgps_storm.language import Property
from sgps_storm.language.arithmetic import to_float
from sgps_storm.language.syntax import Node
from sgps_storm.solve.question import Estimate
from sgps_storm.source.loading.constants import Value
from sgps_storm.source.loading.load import Loader


class Prober:
    def __init__(
        self,
        loader: Loader,
        given: Mapping[str, Value],
        name: str,
        place: int,
        warn: Callable[[str], None],
        tell: Callable[[Point], None],
    ) -> None:
        """`place` is that of the property among those that `loader` reads. `tell` gets each point in advance."""
        self._loader, self._given, self._name, self._place, self._warn = loader, given, name, place, warn
        self._seconds: dict[str, float] = {}
        self.checks, self._tell = 0, tell

    def at(self, point: Point, answer: Callable[[Evaluator, Node], Estimate]) -> tuple[Estimate, Evaluator, Property]:
        """The answer at a point, with the evaluator that has found it, and the property as it reads there."""
        self._tell(point)
        try:
            loaded = self._loader.load({**self._given, self._name: point})
            if not isinstance(query := loaded.queries[self._place], Property):
                raise query.error
            evaluator = Evaluator(loaded.cache, self._loader.options, warn=self._warn)
            self.stats = evaluator.context.stats
            self.stats.seconds = self._seconds
            for phase, seconds in loaded.seconds.items():
                self._seconds[phase] = self._seconds.get(phase, 0) + seconds
            estimate = answer(evaluator, query.formula)
        except InputError as error:
            raise error.reworded(f"At {self._name}={point_text(point)}: {error}") from None
        self.checks += 1
        return estimate, evaluator, query

    def probe(self, point: Point) -> Probe:
        estimate, evaluator, query = self.at(point, _verdict)
        if estimate.values.dtype != bool:
            raise InputError(
                f"A crossing needs a property with a threshold, such as P<0.01 [ ... ], but {query.text} is a number."
            )
        verdict = in_all(estimate)
        return Probe(point, verdict.values, evaluator.margin, verdict.is_certain)


def _verdict(evaluator: Evaluator, formula: Node) -> Estimate:
    """A search asks for more digits than the user has, and says itself how far its verdicts are sure."""
    evaluator.context.warns_of_rounding = False
    return reported(evaluator, formula)


def point_text(point: Point, digits: int = 13) -> str:
    return str(point) if isinstance(point, int) else f"{to_float(point):.{digits}g}"
