"""The paper's pipeline for a chain: the published pass shortcuts it, and Storm checks the product."""

from dataclasses import replace

import numpy as np

from sgps_storm.base.arrays import Mask
from sgps_storm.base.progress import phase
from sgps_storm.check.finishing import ready_for_storm
from sgps_storm.check.task import Task
from sgps_storm.published.labelled import labelled_product
from sgps_storm.published.pipeline import is_stiff, published_product
from sgps_storm.solve.equations import reachability
from sgps_storm.solve.keeping import first_states, with_keep_label
from sgps_storm.solve.product import MAYBE, prob01
from sgps_storm.solve.question import STORM_ERROR, Estimate, strictly_inside
from sgps_storm.solve.remainder import Reduced
from sgps_storm.storm.reduced import solved_by_storm


def value(task: Task) -> Estimate:
    """Storm's probability on the product of the shortcut chain."""
    product, context = published_product(task.question, task.operator.path, task.context), task.context
    with phase("product", context.stats.seconds):
        components, partition = prob01(product)
        undecided = partition[product.roots] == MAYBE
        own = None
        if is_stiff(components, partition, context):
            own = reachability(components, partition, product.roots).solved(context)
        right = own.estimate() if own and own.is_finished else None
        reduced = labelled_product(product)
    del product, components, partition, own
    values = strictly_inside(solved_by_storm(ready_for_storm(reduced, context), context), undecided)
    estimate = Estimate.of_probabilities(values, STORM_ERROR) if context.environment is None else Estimate(values)
    # Where Storm does finish a stiff product, that can be because the way out of a cycle has underflowed.
    return right or estimate


def reduce(task: Task, keep: Mask | None) -> Reduced:
    """The product of the shortcut chain, labelled with the acceptance sets."""
    product, context = published_product(task.question, task.operator.path, task.context, keep), task.context
    is_stiff(*prob01(product), context)
    with phase("product", context.stats.seconds):
        starts, others = np.split(product.roots, [len(task.evaluator.initial)])
        reduced = labelled_product(replace(product, roots=np.concatenate((starts, first_states(product, others)))))
        return reduced if keep is None else replace(reduced, model=with_keep_label(reduced.model, product, keep))
