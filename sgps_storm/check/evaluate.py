"""Evaluates a property from its leaves up. The planner says who answers each query in it."""

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np

from sgps_storm.base.arrays import Mask, States, states_in
from sgps_storm.base.errors import BeyondDoubles, InputError, UnsupportedError
from sgps_storm.base.lazy import lazy_attribute
from sgps_storm.base.options import Options
from sgps_storm.base.progress import checkpoint, phase
from sgps_storm.base.stats import Stats
from sgps_storm.check import filters, intervals
from sgps_storm.check.doubts import DoubtCause, is_lone_query, is_wide, judge, no_value, overflows, refusal
from sgps_storm.check.nesting import Assumed, assumed, with_nested
from sgps_storm.check.settling import Settler
from sgps_storm.check.task import Task, answer
from sgps_storm.language import children, constant_value, to_text
from sgps_storm.language.arithmetic import to_float
from sgps_storm.language.sorts import ORDERINGS, PREDICATES
from sgps_storm.language.syntax import (
    Constant,
    Filter,
    Label,
    LongRun,
    Name,
    Node,
    Operation,
    Probability,
    Quantified,
    QueryOperator,
    Reward,
    Time,
)
from sgps_storm.language.tree import split_threshold
from sgps_storm.plan.facts import Facts, Goal
from sgps_storm.plan.merging import may_merge, reads_all_states
from sgps_storm.plan.planner import Scope
from sgps_storm.plan.query import Kind, Query, classify, has_query
from sgps_storm.plan.table import STORM
from sgps_storm.solve.memory import Memory
from sgps_storm.solve.question import STORM_ERROR, Context, Estimate, GivenUp
from sgps_storm.solve.rewards import gains_of
from sgps_storm.source.cache import Cache, Warn
from sgps_storm.source.explored import Explored, Needs
from sgps_storm.source.source import BuiltSource

_NO_NEEDS = Needs()


class Evaluator:
    """Evaluates one property. Its methods take the states whose values are wanted, or None for all."""

    def __init__(
        self,
        cache: Cache,
        options: Options,
        environment: object = None,
        warn: Warn | None = None,
        needs: Needs | None = None,
    ) -> None:
        """`needs` are those of the caller, beyond what the property itself needs."""
        self.cache, self.source, self.traits, self.needs = cache, cache.source, cache.source.traits, needs or _NO_NEEDS
        stats = Stats(states=0, transitions=0, strategy=options.strategy)
        if self.traits.is_program:
            stats.builder = "sgps-storm"
        self.context = Context(options, stats, warn, environment)
        self.exact = self.traits.is_exact
        """Whether expressions are computed in rationals."""
        self.guesses = self.traits.is_callers
        """Whether the caller is a script for stormpy, which gets an answer at any tie."""
        self._whole: Explored | None = None
        self.settler = Settler()
        self._nested: dict[Node, Estimate] = {}
        self._memories: dict[Node, Memory] | None = None
        self.margin: float | None = None
        """The difference of the two numbers that were compared last."""
        self.from_storm: dict[Node, Callable[[States | None], Estimate]] | None = {} if self.guesses else None
        """Storm's answers for all states, if the model's owner may change it before we look again."""

    def afresh(self) -> None:
        """Forget what earlier evaluations have left open, and what they have spent on it."""
        self.settler, self._nested = Settler(), {}

    def remember(self) -> None:
        """From now on, keep what is solved for each query, since a policy or the values of more states may follow."""
        self._memories = self._memories or {}

    def memory_of(self, formula: Node) -> Memory:
        return Memory() if self._memories is None else self._memories.setdefault(formula, Memory(keeps_values=True))

    def for_rationals(self) -> "Evaluator":
        """Another one, on the same model in exact arithmetic."""
        options = replace(self.context.options, strategy="auto", threads=1)
        twin = Evaluator(Cache(self.source.in_rationals()), options, warn=lambda _: None)
        twin.guesses = self.guesses
        return twin

    def on(self, states: Explored | BuiltSource) -> "Evaluator":
        """Another one, on some part or some quotient of the model."""
        source = states if isinstance(states, BuiltSource) else BuiltSource(states)
        part = Evaluator(Cache(source), self.context.options)
        part.context, part._whole = self.context, source.explored
        return part

    @lazy_attribute
    def initial(self) -> States:
        """Its methods know these states by the identity of this array, and then explore only what they need."""
        return self.cache.initial(self.context.options, self.context.stats.seconds)

    def facts(self, states: States | None) -> Facts:
        return Facts(
            self.traits,
            initial_states=len(self.initial) if states is not None and states is self.initial else None,
            is_explored=self._whole is not None,
            shows_states=self.needs.valuations or self.needs.actions or self.needs.terms,
            recurs=self.cache.graphs is not None,
        )

    def expect(self, formula: Node) -> None:
        """Note that the whole model, if it is needed, must keep the atoms and rewards of this formula."""
        if self.traits.is_program and not any(formula is known for known in self.needs.formulas):
            self.needs = replace(self.needs, formulas=[*self.needs.formulas, formula])

    def whole(self) -> Explored:
        """All reachable states. The numbers of states that users see are these."""
        if self._whole is None or (self._whole.keeps and not self._whole.keeps.covers(self.needs)):
            self._whole = None
            self._whole = self.explored(self.needs)
        else:
            self._note(self._whole)
        return self._whole

    def merged(self, formula: Node) -> Explored | None:
        """Representatives of all reachable states, for this formula alone. None if merging does not pay."""
        explored = self.explored(replace(self.needs, merges_for=formula))
        return explored if explored.merged else None

    def explored(self, needs: Needs) -> Explored:
        explored = self.cache.explored(needs, self.context.options, self.context.warn, self.context.stats.seconds)
        # Rivals get the same turns whether or not it was kept from another property.
        checkpoint(explored.transitions)
        self._note(explored)
        return explored

    def _note(self, explored: Explored) -> None:
        stats = self.context.stats
        stats.states, stats.transitions = explored.states, explored.transitions
        stats.builder, stats.builder_reason = explored.builder, explored.builder_reason
        stats.merged = explored.merged

    def estimate(self, node: Node, states: States | None) -> Estimate:
        """Numbers or truth values, as arrays. Refuses those that rounding may have made up."""
        return self.judged(node, self.bounded(node, states), listed=states is None)

    def bounded(self, node: Node, states: States | None) -> Estimate:
        """Numbers or truth values, as arrays, with bounds that are as narrow as the budget allows, and may be wide."""
        if overflows(estimate := self._narrowed(node, states)):
            raise InputError(f"A value of {to_text(node)} is finite, but too large for floating point. Use --exact.")
        return estimate

    def _narrowed(self, node: Node, states: States | None) -> Estimate:
        try:
            estimate, precision = self.arrays(node, states), self.context.options.precision
        except BeyondDoubles:
            if not (settled := self.settler.exactly(self, node, states)):
                raise
            return settled
        if isinstance(node, Probability | LongRun) and not self.settler.doubts:
            return estimate
        if is_lone_query(node):
            # It is as precise as its method, unless rewards of both signs cancel.
            precision = 10 * max(precision, STORM_ERROR)
        if not estimate.is_truth and np.any(is_wide(estimate, precision)):
            return self.settler.exactly(self, node, states) or estimate
        return estimate

    def judged(self, node: Node, estimate: Estimate, *, listed: bool = False) -> Estimate:
        """What the user gets of these values of `node`."""
        judge(node, estimate, self.settler.doubts, self.context, guesses=self.guesses, listed=listed)
        return estimate if self.context.has_bounds or estimate.is_truth else Estimate(estimate.values)

    def truths(self, node: Node) -> Mask:
        """For work that needs to know where a state formula holds, and cannot go on with bounds."""
        estimate = self._condition(node)
        if not (estimate.is_certain or self.guesses):
            raise refusal(self.settler.doubts)
        mask: Mask = self.judged(node, estimate).values
        return mask

    def states_of(self, node: Node) -> States:
        return self.initial if node == Label("init") else states_in(self.truths(node))

    def arrays(self, node: Node, states: States | None) -> Estimate:
        """As `bounded`, but with no attempt to narrow the bounds of a number."""
        self.expect(node)
        estimate = self._value(node, states)
        if states is None or not self.context.stats.states:
            self.whole()
        if intervals.has_rounded(estimate.values):
            estimate = intervals.enclosed(estimate)
        if np.ndim(estimate.values):
            return estimate
        if not (self.exact or isinstance(estimate.values, int)):
            estimate = intervals.enclosed(estimate)
        dtype = object if self.exact and estimate.is_certain and isinstance(estimate.values, float) else None
        return estimate.map(lambda value: np.full(self.whole().states if states is None else len(states), value, dtype))

    def _condition(self, node: Node) -> Estimate:
        estimate = self.arrays(node, None)
        if not estimate.is_truth:
            raise InputError(f"{to_text(node)} is a number, but stands where a truth value is needed.")
        return estimate

    def _value(self, node: Node, states: States | None) -> Estimate:
        """Of arrays, or of one value for all states."""
        if states is None and self._nested and node in self._nested:
            return self._nested[node]
        if states is not None and reads_all_states(node) and (estimate := self._on_representatives(node, states)):
            return estimate
        if (query := classify(node, self.traits)).kind is not Kind.OTHER:
            return self._query(query, states)
        if isinstance(node, Label | Name | Operation) and not has_query(node):
            whole = self.whole()
            with phase("extract", self.context.stats.seconds):
                if (mask := whole.condition(node)) is not None:
                    return Estimate.certain(mask if states is None else mask[states])
        match node:
            case Constant(value):
                return intervals.constant(value, self.exact)
            case Label(name) | Name(name):
                with phase("extract", self.context.stats.seconds):
                    values = whole.label(name) if isinstance(node, Label) else whole.variable(name)
                return Estimate.certain(values if states is None else values[states])
            case Operation("&" | "|", (operand,)):
                return self._value(operand, states)
            case Operation(_, operands):
                return self._operation(node, [self._value(operand, states) for operand in operands], states)
            case Assumed(operand=operand, sign=sign):
                known = self.arrays(operand, states)
                return Estimate.certain((known.values, known.upper, known.lower)[sign])
            case Filter():
                return self._filter(node, states)
        raise UnsupportedError(f"{to_text(node)} is not a property that this tool or Storm checks.")

    def _on_representatives(self, node: Node, states: States) -> Estimate | None:
        """The values of a formula with all its parts evaluated on merged states. None if that leaves anything open."""
        if not may_merge(node, self.facts(states), self.context.options, Goal.VALUE):
            return None
        if (merged := self.merged(node)) is None:
            return None
        part = self.on(merged)
        # Exact arithmetic needs the program, which only this evaluator has.
        part.settler = Settler(is_idle=True)
        estimate = part._value(node, merged.representatives)
        if part.settler.doubts:
            return None
        return estimate

    def _query(self, asked: Query, states: States | None) -> Estimate:
        """Where a nested formula is left open, the bounds are those of the query with it false and with it true."""
        node, query, polarities = asked.formula, split_threshold(asked.formula)[0], list[int]()

        def evaluated(formula: Node, polarity: int) -> Node:
            self._nested[formula] = self._condition(formula)
            polarities.extend([polarity] * (not self._nested[formula].is_certain))
            return formula

        def assuming(sign: int) -> Estimate:
            assert isinstance(query, QueryOperator | Quantified)
            changed = with_nested(query, lambda formula, polarity: assumed(formula, sign * polarity))
            whole = replace(node, operands=(changed, node.operands[1])) if isinstance(node, Operation) else changed
            return answer(self, classify(whole, self.traits), states, self._answer)

        is_nested = isinstance(query, QueryOperator | Quantified) and any(map(has_query, children(query)))
        if is_nested and not self.traits.storm_only:
            assert isinstance(query, QueryOperator | Quantified)
            with_nested(query, evaluated)
        if not polarities:
            return answer(self, asked, states, self._answer)
        guess = assuming(0)
        if all(polarities) and not (isinstance(query, Reward) and len(gains_of(self.whole().model, query)) > 1):
            return intervals.hull(guess, [assuming(-1), assuming(1)])
        ends = (False, True) if guess.is_truth else (-np.inf, np.inf) if isinstance(query, Reward | Time) else (0, 1)
        return intervals.hull(guess, list(map(Estimate.certain, ends)))

    def _answer(self, task: Task) -> Estimate:
        """The values that a method gives, compared with the threshold if there is one."""
        node, query, threshold, states = task.query.formula, task.query.operator, task.query.threshold, task.states
        estimate = task.race.run(task, lambda: self._run(task))
        if threshold and estimate.is_truth:
            return estimate
        if task.attempt.method == STORM and not estimate.is_certain:
            self.context.has_bounds = False
        if estimate.lower is None:
            # Under the user's own settings for Storm's solver, its usual error is only an assumption.
            self.context.has_bounds, slack = False, np.where(np.isfinite(estimate.values), abs(estimate.values), 0)
            estimate = Estimate(estimate.values, *(estimate.values + sign * STORM_ERROR * slack for sign in (-1, 1)))
        if getattr(query, "condition", None) and np.any(intervals.is_undefined(estimate)):
            # A script for stormpy gets Storm's verdict, which is that on an infinite value, as a guess.
            is_guessed = self.guesses and threshold is not None and states is None
            doubt = no_value(query, "the condition has probability 0")
            self.settler.doubts.append(doubt._replace(cause=DoubtCause.CONVENTION) if is_guessed else doubt)
        if threshold is None or not isinstance(node, Operation):
            return estimate
        # A probability is 0 or 1 just where the graph makes it so.
        estimate = Estimate.certain(estimate.values) if task.query.is_qualitative else estimate
        node = replace(node, operands=(query, threshold))
        verdict = self._operation(node, [estimate, intervals.constant(constant_value(threshold), self.exact)], states)
        if verdict.is_certain or not (self.guesses and node.operator in (">", ">=")):
            return verdict
        return replace(verdict, values=verdict.values | intervals.is_undefined(estimate))

    def _run(self, task: Task) -> Estimate:
        try:
            estimate: Estimate = task.run()
        except BeyondDoubles:
            if task.attempt.scope is Scope.SLICES:
                raise GivenUp("a number is beyond the range of doubles") from None
            if not task.explored.is_long:
                raise
            from sgps_storm.check.long_floats import value_in_long_floats

            return value_in_long_floats(task)
        return estimate

    def _operation(self, node: Operation, operands: list[Estimate], states: States | None) -> Estimate:
        estimate = intervals.apply(node.operator, operands, self.exact)
        if node.operator in ORDERINGS and all(np.size(each.values) == 1 for each in operands):
            left, right = (to_float(np.ravel(each.values).tolist()[0]) for each in operands)
            self.margin = left - right
        if operands[0].is_truth:
            return estimate
        undefined = reduce(np.logical_or, map(intervals.is_undefined, operands))
        if np.any(intervals.is_undefined(estimate) & ~undefined):
            self.settler.doubts.append(no_value(node, "it is of a form such as 0/0, inf-inf or log(-1,2)"))
        if estimate.is_certain:
            return estimate
        if node.operator == "-" and np.any(wide := is_wide(estimate, self.context.options.precision)):
            return self.settler.by_complements(self, node, estimate, operands, states, wide)
        if node.operator in PREDICATES and np.any(undefined) and not has_query(node):
            # In a condition on variables, NaN compares as in PRISM.
            estimate = intervals.apply("?:", [Estimate.certain(undefined), Estimate.certain(estimate.values), estimate])
        if node.operator in PREDICATES or node.operator in intervals.JUMPS:
            return self.settler.decided(self, node, estimate, operands, states, ~undefined)
        return estimate

    def _filter(self, node: Filter, states: States | None) -> Estimate:
        if node.operator in filters.LISTING:
            if node.operator == "range":
                raise UnsupportedError(
                    "filter(range, ...) gives two values. Use filter(min, ...) and filter(max, ...)."
                )
            return self._value(node.operand, states)
        if node.states == Label("init"):
            chosen = self.initial
            members = Estimate.certain(np.ones(len(chosen), dtype=np.bool_))
        else:
            members = self._condition(node.states)
            chosen = states_in(members.upper)
            members = members.map(lambda mask: mask[chosen])
        estimate = self.arrays(node.operand, chosen) if len(chosen) else Estimate.certain(np.empty(0))
        if node.operator not in filters.SELECTING:
            if self.exact and estimate.values.dtype.kind in "iu":
                estimate = estimate.map(lambda values: values * np.array(Fraction(1)))
            return filters.aggregated(node.operator, estimate, members)

        def spread(values: Any) -> Any:
            everywhere = np.zeros(self.whole().states, dtype=values.dtype)
            everywhere[chosen] = values
            return everywhere if states is None else everywhere[states]

        selected = filters.select(node.operator, estimate, members).map(spread)
        if selected.is_certain or np.any(intervals.is_undefined(estimate)):
            return selected
        return self.settler.decided(self, node, selected, [estimate.map(spread)], states)
