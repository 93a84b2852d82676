"""A query on a chain whose numbers are terms, and its derivatives in one kind of arithmetic."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import field, replace
from functools import cache, cached_property
from numbers import Rational
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import Numbers, States, filled, states_in
from sgps_storm.base.errors import InputError, LimitError, UnsupportedError
from sgps_storm.base.options import FINEST_PRECISION
from sgps_storm.base.progress import at_checkpoints
from sgps_storm.base.records import record
from sgps_storm.check import intervals
from sgps_storm.check.evaluate import Evaluator
from sgps_storm.check.filters import aggregate
from sgps_storm.check.task import Task, first_task
from sgps_storm.explore.compiled import Compiled
from sgps_storm.explore.slopes import Slopes, constant_slopes, leaf_slopes
from sgps_storm.explore.weights import Terms, with_values
from sgps_storm.language import children, substitute, to_text, walk
from sgps_storm.language.arithmetic import to_float
from sgps_storm.language.bounds import ends_of
from sgps_storm.language.sorts import EQUALITIES, ORDERINGS
from sgps_storm.language.syntax import Filter, Label, Name, Node, Operation, Probability, QueryOperator, Reward, Time
from sgps_storm.language.tree import split_threshold
from sgps_storm.model.model import Model
from sgps_storm.plan.facts import Goal
from sgps_storm.plan.planner import plan
from sgps_storm.plan.query import Kind, classify, has_query, is_qualitative
from sgps_storm.solve.question import ERASURE_ERROR, Estimate, GivenUp, Question
from sgps_storm.solve.sensitivities import Direction, Sensitivities
from sgps_storm.source.cache import Cache
from sgps_storm.source.explored import Needs
from sgps_storm.source.loading.queries import Written
from sgps_storm.source.program import ProgramSource, ProgramStates
from sgps_storm.whatif.ties import Ties

_MANY_TRANSITIONS = 1 << 17
_USUAL_ERROR = FINEST_PRECISION / 2
"""What iteration may leave. The proven bound on rounding grows with a component, but rounding itself does not."""


@record
class Derivatives:
    value: Any
    slopes: dict[str, Any]
    errors: dict[str, float]
    """For each slope, an estimate of what cancellation may have done to it."""
    constants: dict[str, Any]
    """The value of each constant that has a slope."""
    shaping: list[str]
    """The constants that have none, since they shape the graph or the property."""
    scale: Any
    bounds: Estimate
    moving: frozenset[str]
    """The constants that a weight or a reward on the way reads. If their slope is 0, that may be so only here."""
    kinks: Mapping[str, tuple[Any, Any]] = field(default_factory=dict)
    """The left and the right derivative, where those differ. The steeper one is then in `slopes`."""

    def elasticity(self, name: str, slope: Any = None) -> float | None:
        """The relative change of the value for a relative change of the constant, by default at its own slope."""
        slope = self.slopes[name] if slope is None else slope
        return to_float(slope * self.constants[name] / abs(self.value)) if self.value else None

    def ranked(self) -> list[str]:
        return sorted(
            self.slopes, key=lambda name: (-abs(self.slopes[name] * self.constants[name]), -abs(self.slopes[name]))
        )

    def doubtful(self, relative: float, of_value: float = 0) -> list[str]:
        """The constants whose slope is known neither to a `relative` error, nor to this elasticity."""
        return [
            name
            for name, error in self.errors.items()
            if not (
                error <= relative * abs(self.slopes[name]) < math.inf
                or error * abs(self.constants[name] or 1) <= of_value * self.scale < math.inf
            )
        ]


@record
class QueriedChain:
    """The model, or the chain that a policy induces in it, with the states whose value is asked for."""

    question: Question
    structure: Model
    """Its numbers are terms."""
    weights: NDArray[np.integer]
    """Of the roots, in a mean of their values."""
    model: Model | None = None


class Differentiation:
    """A model whose numbers are terms, and a query on it."""

    def __init__(self, asker: Evaluator, formula: Node, written: Written) -> None:
        query, self._filter = _query_of(asker, formula)
        assert isinstance(asker.source, ProgramSource)
        # Compiled anew, since the table notes which constants have shaped the rewards of earlier properties.
        own = asker.source.compiled
        is_timed = classify(query, asker.traits).kind in (Kind.TIME_PROBABILITY, Kind.TIME_REWARD)
        if is_timed and isinstance(query, Probability):
            from sgps_storm.check.methods.uniformised import timed_operator

            timed_operator(query.path)
        definitions = {name: each.value for name, each in written.constants.items() if each.value and not is_timed}
        named = substitute(written.formula, definitions, {}, asker.context.options.limits)
        self._compiled = own.anew(own.exact, written.constants if is_timed else {})
        self._compiled.is_differentiated = True
        self.constants = list(self._compiled.program.constants)
        start, end = ends_of(named) if is_timed else (None, None)
        # An interval that starts at 0 is another kind of query than one that starts just after.
        self._ends = start if start and self._compiled.table.constant(start) else None, end
        cache = Cache(replace(asker.source, compiled=self._compiled))
        evaluator = Evaluator(cache, asker.context.options, needs=Needs([formula], terms=True))
        evaluator.context = asker.context
        # Differences of the values need all their digits.
        self._context = replace(asker.context, options=replace(asker.context.options, precision=FINEST_PRECISION))
        if self._filter is None and len(evaluator.initial) > 1:
            raise InputError(
                f"The model has {len(evaluator.initial)} initial states, but a derivative is of one value. "
                f'Ask for filter(avg, {to_text(query)}, "init"), or for its min or max.'
            )
        roots = evaluator.initial if self._filter is None else _roots(evaluator, query, self._filter)
        self.combination = self._filter.operator if self._filter else "sum"
        """What is made of the values of the roots. For "min" and "max", the roots are the states that tie."""
        self._jumps = _has_tied_threshold(evaluator, [query, *([self._filter.states] if self._filter else [])])
        self._task = first_task(evaluator, query, Goal.DERIVE, roots)
        with at_checkpoints(_refusing_endless(self._task)):
            self._question, self._query, explored = self._task.question, self._task.operator, self._task.explored
        self._task.context, self.roots = self._context, self._question.roots
        self._shaping = {*self._compiled.shaping, *_constants_in(self._compiled, formula, named, self._ends)}
        assert isinstance(explored, ProgramStates)
        space = explored.space
        assert space.terms is not None
        self._terms: Terms = space.terms
        self._structure: Model = space.structure
        self._slopes: dict[tuple[int, bool], list[tuple[Any, Slopes]]] = {}

    def chain(self, roots: States, weights: NDArray[np.integer]) -> tuple[QueriedChain, Ties | None]:
        """Of an MDP, that of one optimal policy, and all those policies."""
        question = replace(self._question, roots=roots)
        if not question.sign:
            return QueriedChain(question, self._structure, weights, question.model), None
        ties = Ties(question, self._query, self._structure, self._terms.values(), self._context)
        return self.under(ties, ties.rows, weights), ties

    def under(self, ties: Ties, rows: States, weights: NDArray[np.integer]) -> QueriedChain:
        found = ties.chain(rows)
        atoms = [atom[found.model_states] for atom in self._question.atoms]
        return QueriedChain(Question(found.chain, atoms, found.roots), found.chain, weights)

    @cached_property
    def has_corners(self) -> bool:
        """Whether a weight or a reward has other slopes to the left than to the right."""
        sides = (self._leaf_slopes(side, self._compiled.exact) for side in (-1, 1))
        pairs = zip(*sides, strict=True)
        return self._end_slopes(-1) != self._end_slopes(1) or any(
            np.any(slope != right[name]) for (_, left), (_, right) in pairs for name, slope in left.items()
        )

    def _end_slopes(self, side: int) -> list[dict[str, float]]:
        table = self._compiled.table
        return [constant_slopes(table, table.entry(end), self._shaping, side) if end else {} for end in self._ends]

    def _directions(self, side: int) -> Iterator[Direction]:
        starts, ends = self._end_slopes(side)
        read = {*starts, *ends}.union(*(by_name for _, by_name in self._leaf_slopes(side, self._compiled.exact)))
        for name in (name for name in self.constants if name in read and name not in self._shaping):
            yield Direction(name, self.term_slopes(name, side), starts.get(name, 0), ends.get(name, 0))

    def term_slopes(self, name: str, side: int) -> Numbers:
        values = self._terms.values()
        slopes = filled(len(values), 0, self._compiled.exact)
        for leaves, by_name in self._leaf_slopes(side, self._compiled.exact):
            slopes[leaves] += by_name.get(name, 0)
        return self._terms.passed_up(values, slopes)

    def _leaf_slopes(self, side: int, exact: bool) -> list[tuple[Any, Slopes]]:
        if (side, exact) not in self._slopes:
            self._slopes[side, exact] = list(leaf_slopes(self._terms, exact, self._shaping, side))
        return self._slopes[side, exact]

    def solved(self, chain: QueriedChain, side: int, exact: bool, bits: int | None = None) -> Derivatives:
        """To the right (`side` 1) or to the left (-1). In doubles, in rationals, or in floats of so many bits."""
        terms, slopes, table = self._terms, self._leaf_slopes(side, exact), self._compiled.table
        values = terms.values(exact=exact)
        if bits:
            from gmpy2 import mpfr

            values = values * mpfr(1)
        varies = np.zeros(len(values), dtype=np.bool_)
        for leaves, by_name in slopes:
            varies[leaves] = bool(by_name)
        effects = Sensitivities(chain.structure, values, terms.reading(varies))
        effects.directions = self._directions(side)
        model = chain.model if chain.model and not bits else with_values(chain.structure, values)
        total = 1 if self.combination == "sum" else int(chain.weights.sum())
        weights = filled(len(chain.weights), 1, exact) * chain.weights / total
        with np.errstate(all="ignore"):
            try:
                task = self._task.about(replace(chain.question, model=model), self._query, Goal.DERIVE)
                found = task.run(weights, effects)
            except GivenUp as reason:
                raise LimitError(f"No derivative can be found: {reason}.") from None
            shaping = self._shaping | {name for name, (slope, _) in effects.totals.items() if not math.isfinite(slope)}
            totals, sizes = terms.passed_down(values, effects.effects), terms.passed_down(abs(values), effects.sizes)
            undefined = terms.passed_down(np.ones(len(values)), effects.undefined + terms.missing_edges()) > 0
            constants = {
                name: value
                for name, each in self._compiled.program.constants.items()
                if each.type == "double" and (value := table.values[table.entry(Name(name))]) is not None
            }
            zero = filled(1, 0, exact)[0]
            sums = {name: [zero, zero] for name in constants}
            moving = {name for name, (_, error) in effects.totals.items() if error}
            shaping |= moving if self._jumps else set()
            for leaves, by_name in slopes:
                moving.update(by_name if np.any(sizes[leaves] != 0) else ())
                for name, slope in by_name.items():
                    moves = np.broadcast_to(slope != 0, leaves.shape)
                    shaping.update([name] * bool((undefined[leaves[moves]] | self._jumps).any()))
                    sums[name][0] += (totals[leaves] * slope)[moves].sum()
                    sums[name][1] += (sizes[leaves] * abs(slope))[moves].sum()
        names = [name for name in constants if name not in shaping and abs(found.value) != math.inf]
        if exact and not all(isinstance(sums[name][0], Rational) for name in names) and not bits:
            raise UnsupportedError("A derivative has a logarithm in it, so --exact cannot give it.")
        error = _error_of(found.error, exact, bits)
        rough = {name: effects.totals.get(name) or (sums[name][0], sums[name][1] * error) for name in names}
        return Derivatives(
            found.value,
            {name: rough[name][0] for name in names},
            {name: rough[name][1] for name in names},
            {name: zero + (constants[name] if exact else to_float(constants[name])) for name in names},
            [name for name in self._compiled.program.constants if name in shaping],
            found.scale,
            Estimate.certain(found.value) if exact else bounded(found.value, found.scale, found.error),
            frozenset(moving),
        )


def _refusing_endless(task: Task) -> Callable[[int], None]:
    """For the checkpoints of an exploration. It looks for a proof once, when that has become large."""

    @cache
    def look(is_large: bool) -> None:
        if is_large and not task.evaluator.traits.has_ranges:
            from sgps_storm.whatif.endless import refuse_if_endless

            refuse_if_endless(task)

    return lambda transitions: look(transitions > _MANY_TRANSITIONS)


def bounded(value: float, scale: float, error: float) -> Estimate:
    slack = max(abs(value), scale) * max(error, ERASURE_ERROR) if scale else 0
    return Estimate(value, value - slack, value + slack)


def _error_of(proven: float, exact: bool, bits: int | None) -> Any:
    if exact:
        from gmpy2 import exp2

        return exp2(40 - bits) if bits else 0
    return max(min(proven, _USUAL_ERROR), 2.0**-50)


def _query_of(evaluator: Evaluator, formula: Node) -> tuple[QueryOperator, Filter | None]:
    """The query without its threshold, and the filter around it. Refuses one that has no derivative."""
    around = (
        formula
        if isinstance(formula, Filter) and formula.operator in ("min", "max", "avg", "sum", "first", "state", "values")
        else None
    )
    inner = formula if around is None else around.operand
    around = None if around and around.states == Label("init") and len(evaluator.initial) == 1 else around
    query = classify(formula if around and around.operator == "values" else inner, evaluator.traits)
    plan(query, evaluator.facts(None), evaluator.context.options, Goal.DERIVE)
    assert isinstance(query.operator, QueryOperator)
    return query.operator, around


def _constants_in(compiled: Compiled, formula: Node, written: Node, ends: Sequence[Node | None]) -> list[str]:
    """Those on which the atoms and the bounds of a query depend. Of a time bound's `ends`, only integers count."""
    table, uses = compiled.table, 0
    has_threshold = split_threshold(formula)[1] is not None
    parts = Counter[Node](
        part for part in walk(children(written)[0] if has_threshold else written) if isinstance(part, Name | Label)
    )
    integers = sum(bit for name, bit in table.bits.items() if compiled.program.constants[name].type != "double")
    for end in filter(None, ends):
        parts -= Counter(walk(end))
        uses |= table.uses[table.entry(end)] & integers
    for part in parts.keys() - {Label("deadlock")}:
        uses |= table.uses[table.entry(part)]
    return table.names_in(uses | table.pinned)


def _roots(evaluator: Evaluator, query: QueryOperator, around: Filter) -> States:
    """The states whose values make up that of a filter."""
    roots = evaluator.states_of(around.states)
    if not len(roots):
        raise InputError("No state satisfies the condition of the filter.")
    if around.operator in ("min", "max"):
        return states_in(evaluator.arrays(Filter(f"arg{around.operator}", query, around.states), None).upper)
    if around.operator in ("first", "state"):
        return np.array([aggregate(around.operator, roots)], dtype=np.uint32)
    return roots


def _has_tied_threshold(evaluator: Evaluator, formulas: list[Node]) -> bool:
    """Whether a nested comparison has equal sides in some state. The least change may then turn its verdict."""
    for part in (part for formula in formulas for part in walk(formula)):
        if isinstance(part, Operation) and part.operator in ORDERINGS | EQUALITIES and has_query(part):
            if is_qualitative(*split_threshold(part)):
                continue
            sides = [evaluator.arrays(each, None) for each in part.operands]
            values, has_reward = sides[0].values, any(isinstance(each, Reward | Time) for each in walk(part))
            by_graph = (values == 0) | (abs(values) == math.inf) | ((values == 1) & (not has_reward))
            if np.any(intervals.apply("=", sides, evaluator.exact).upper & ~by_graph):
                return True
    return False
