"""The one answer that the command gives for a property."""

import numpy as np

from sgps_storm.base.arrays import States
from sgps_storm.base.progress import phase
from sgps_storm.check import filters
from sgps_storm.check.evaluate import Evaluator
from sgps_storm.explore.space import initial_states_within
from sgps_storm.language.syntax import Filter, Node
from sgps_storm.plan.quotient import MANY_INITIAL_STATES, of_initial_blocks
from sgps_storm.solve.question import ERASURE_ERROR, Estimate
from sgps_storm.source.program import ProgramSource


def summary(evaluator: Evaluator, formula: Node, everywhere: Estimate | None = None) -> Estimate:
    """The value in the initial states, or in those that a listing filter names. `everywhere` has that of all states.

    Numbers that differ give the list [least, greatest]. A truth value is true if it is in all the states, as in PRISM.
    """
    evaluator = evaluator if everywhere else _for_initial_states(evaluator, formula)
    operator = formula.operator if isinstance(formula, Filter) else ""
    formula, states = _asked(evaluator, formula)
    estimate = everywhere.map(lambda values: values[states]) if everywhere else _bounded(evaluator, formula, states)
    if estimate.values.dtype == np.bool_:
        return evaluator.judged(formula, in_all(estimate))
    known = Estimate.certain(estimate.values) if estimate.lower is None else estimate
    least, greatest = (known.map(lambda values: filters.aggregate(end, values)) for end in ("min", "max"))  # noqa: B023
    evaluator.judged(formula, least)
    has_bounds = evaluator.judged(formula, greatest).lower is not None
    alike = len(states) == 1 or least.values == greatest.values
    if not alike and operator != "range" and least.upper >= greatest.lower:
        # The bounds cannot tell whether the states share their value.
        if exact := evaluator.settler.exactly(evaluator, formula, states):
            least, greatest = exact.map(np.min).map(float), exact.map(np.max).map(float)
            alike = least.values == greatest.values
        else:
            alike = greatest.values - least.values <= ERASURE_ERROR * abs(least.values) and greatest.values != 1
    value = least.values if alike and operator != "range" else [least.values, greatest.values]
    return Estimate(value, least.lower, greatest.upper) if has_bounds else Estimate(value)


def in_all(truths: Estimate) -> Estimate:
    return filters.aggregated("forall", truths, Estimate.certain(True))


def reported(evaluator: Evaluator, formula: Node) -> Estimate:
    """The values that `summary` sums up, whatever their bounds."""
    return _bounded(evaluator, *_asked(evaluator, formula))


def _for_initial_states(evaluator: Evaluator, formula: Node) -> Evaluator:
    """The evaluator itself, unless the initial states are too many to list, and it has one on their blocks."""
    source, options = evaluator.source, evaluator.context.options
    kept = of_initial_blocks(formula, evaluator.facts(None), options)
    if not (kept and isinstance(source, ProgramSource)):
        return evaluator
    with phase("build", evaluator.context.stats.seconds if source.compiled.found.initial_states is None else {}):
        if initial_states_within(source.compiled, options.limits, MANY_INITIAL_STATES) is not None:
            return evaluator
    from sgps_storm.check.methods.symbolic import on_initial_blocks

    return on_initial_blocks(evaluator, kept) or evaluator


def _asked(evaluator: Evaluator, formula: Node) -> tuple[Node, States]:
    if not (isinstance(formula, Filter) and formula.operator in filters.LISTING):
        return formula, evaluator.initial
    # PRISM's print filters show values on the side, and leave the result as it is.
    is_printed = formula.operator.startswith("print")
    return formula.operand, evaluator.initial if is_printed else evaluator.states_of(formula.states)


def _bounded(evaluator: Evaluator, formula: Node, states: States) -> Estimate:
    return evaluator.bounded(formula, states) if len(states) else Estimate.certain(np.empty(0))
