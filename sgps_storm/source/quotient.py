"""The quotient of a program for one formula, as a model that has been built."""

from collections.abc import Sequence
from dataclasses import replace

from sgps_storm.base.arrays import Mask
from sgps_storm.base.records import record
from sgps_storm.language import children
from sgps_storm.language.syntax import Node, Probability, Time
from sgps_storm.plan.atoms import rewards_in
from sgps_storm.plan.query import Kind, classify, watch_for
from sgps_storm.source.explored import Explored, atoms_in
from sgps_storm.source.program import ProgramSource
from sgps_storm.source.resolving import condition_entry
from sgps_storm.source.source import BuiltSource
from sgps_storm.symbolic.blocks import Quotient
from sgps_storm.symbolic.encoding import Unsuited
from sgps_storm.symbolic.quotient import Observed, QuotientSearch

_SIGNS = {"max": 1, "min": -1, None: 0}


class Blocks(Explored):
    """Its states are blocks of the program's. The initial ones are those that have an initial state."""

    builder = "sgps-storm"

    def __init__(self, quotient: Quotient, atoms: Sequence[Node], exact: bool) -> None:
        model, truths = quotient.model(exact)
        super().__init__(model)
        self.quotient, self.atoms, self._truths = quotient, atoms, dict(zip(atoms, truths, strict=True))
        self.merged = (f"{quotient.states:,} states into {model.states:,}, on decision diagrams",)

    def condition(self, node: Node) -> Mask | None:
        return self._truths.get(node)


@record
class QuotientSource(BuiltSource):
    explored: Blocks

    def in_rationals(self) -> "QuotientSource":
        return replace(self, explored=Blocks(self.explored.quotient, self.explored.atoms, exact=True))


class Quotienting:
    """The search for a quotient on which a formula has the values that it has in the program's initial states.

    Raises `Unsuited` once it is clear that there is none to be found.
    """

    def __init__(self, source: ProgramSource, formula: Node) -> None:
        query, self._exact = classify(formula, source.traits), source.traits.is_exact
        watch = watch_for(query, source.traits) if query.kind is not Kind.OTHER else None
        until = list(children(watch.path)) if watch and watch.is_until else []
        is_until = bool(watch and until and watch.is_the_query and not isinstance(query.operator, Time))
        self._atoms = until if is_until else list(dict.fromkeys(atoms_in(formula)))
        view = Observed(_entries(source, self._atoms), rewards_in(formula), _entries(source, until), not is_until)
        # A tie with any other threshold is settled by other formulas, which need the true values of the atoms.
        is_plain = is_until and (query.is_qualitative or not query.threshold)
        if is_plain and isinstance(operator := query.operator, Probability):
            view = replace(view, sign=_SIGNS[operator.direction], is_qualitative=query.is_qualitative)
        if source.traits.has_choices and getattr(query.operator, "direction", "") is None:
            raise Unsuited("the query names no direction")
        self._search = QuotientSearch(source.compiled, view)

    def within(self, least: float, most: float, per_state: float) -> QuotientSource | None:
        """The budget is that of `QuotientSearch.within`."""
        quotient = self._search.within(least, most, per_state)
        return None if quotient is None else QuotientSource(Blocks(quotient, self._atoms, self._exact))


def _entries(source: ProgramSource, atoms: Sequence[Node]) -> list[int]:
    entries = [entry for atom in atoms if (entry := condition_entry(atom, source.compiled)) is not None]
    if len(entries) < len(atoms):
        raise Unsuited("the property reads a number of the state")
    return entries
