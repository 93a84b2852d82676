"""The probability of a path formula on a chain, as that of reaching the accepting part of the product."""

from typing import TYPE_CHECKING

import numpy as np

from sgps_storm.base.arrays import Mask, Numbers, distinct
from sgps_storm.base.progress import phase
from sgps_storm.check.finishing import finished
from sgps_storm.check.task import Task
from sgps_storm.solve.probability import certainties, erase_product
from sgps_storm.solve.product import MAYBE, PROB0, PROB1, prob01, product_for
from sgps_storm.solve.question import Estimate
from sgps_storm.solve.remainder import Reduced, remainder

if TYPE_CHECKING:
    from sgps_storm.solve.sensitivities import Derived, Sensitivities


def value(task: Task) -> Estimate:
    question, context = task.question, task.context
    product = product_for(question, task.operator.path, context)
    return certainties(product, context) if question.qualitative else finished(erase_product(product, context), context)


def reduce(task: Task, keep: Mask | None) -> Reduced:
    from sgps_storm.solve.keeping import remainder_around

    # A kept state may lie beyond the automaton's verdict.
    product, context = (
        product_for(task.question, task.operator.path, task.context, stop_early=keep is None),
        task.context,
    )
    erasure = erase_product(product, context) if keep is None else None
    with phase("product", context.stats.seconds):
        reduced, kept = remainder(erasure) if erasure else remainder_around(product, np.asarray(keep))
    context.stats.erased_states = context.stats.states - len(distinct(product.model_states[kept]))
    return reduced


def derive(task: Task, weights: Numbers, sensitivities: "Sensitivities") -> "Derived":
    from sgps_storm.solve.sensitivities import Derived, indicator, values_and_visits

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
