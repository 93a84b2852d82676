"""The probability of a path formula on a chain, as that of reaching the accepting part of the product."""

from typing import TYPE_CHECKING

import numpy as np

from sgps_storm.base.arrays import Mask, Numbers, distinct
from sgps_storm.base.progress import phase
from sgps_storm.check.finishing import finished
from sgps_storm.check.task import Task
from sgps_storm.solve.equations import indicator, reachability
from sgps_storm.solve.product import MAYBE, PROB0, PROB1, prob01, product_for
from sgps_storm.solve.question import Estimate
from sgps_storm.solve.remainder import Reduced, chain_remainder

if TYPE_CHECKING:
    from sgps_storm.solve.sensitivities import Derived, Sensitivities


def value(task: Task) -> Estimate:
    """Build the product, find its states of probability 0 and 1, and solve for the others."""
    question, context = task.question, task.context
    product = product_for(question, task.operator.path, context)
    with phase("erase", context.stats.seconds):
        components, partition = prob01(product)
    if question.qualitative:
        return Estimate.certain(np.where(partition[product.roots] == MAYBE, 0.5, partition[product.roots] == PROB1))
    return finished(reachability(components, partition, product.roots), question.memory, context)


def reduce(task: Task, keep: Mask | None) -> Reduced:
    """A chain of the roots, two sinks, and the states that are kept or unsolved."""
    from sgps_storm.solve.keeping import remainder_around

    context = task.context
    # A kept state may lie beyond the automaton's verdict.
    product = product_for(task.question, task.operator.path, context, stop_early=keep is None)
    with phase("erase", context.stats.seconds):
        if keep is None:
            equations = reachability(*prob01(product), product.roots)
            reduced, kept = chain_remainder(equations, equations.solved(context))
        else:
            reduced, kept = remainder_around(product, keep, context)
    context.stats.erased_states = context.stats.states - len(distinct(product.model_states[kept]))
    return reduced


def derive(task: Task, weights: Numbers, sensitivities: "Sensitivities") -> "Derived":
    """The effect of an edge is the expected visits to its source times the change of value along it."""
    from sgps_storm.solve.sensitivities import Derived, values_and_visits

    question, query, context = task.question, task.operator, task.context
    product = product_for(question, query.path, context)
    components, partition = prob01(product)
    unknown, sides = partition == MAYBE, [indicator(partition == block, product.exact) for block in (PROB1, PROB0)]
    values, visits, error = values_and_visits(components, unknown, sides, product.roots, weights, context)
    accepted, rejected = ((weights * each[product.roots]).sum() for each in values)
    # Differences of the smaller probability cancel less.
    smaller = (1, values[0]) if accepted <= rejected else (-1, values[1])
    sensitivities.of_edges(product, product.model_states, visits, [smaller])
    return Derived(accepted, min(accepted, rejected), error)
