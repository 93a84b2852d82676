"""The probability of a path formula on a Markov chain, by erasing the states of the product."""

import numpy as np

from sgps_storm.base.arrays import Numbers, filled
from sgps_storm.base.progress import phase
from sgps_storm.graph.components import Components
from sgps_storm.solve.attempts import solved
from sgps_storm.solve.product import MAYBE, PROB1, Partition, Product, prob01
from sgps_storm.solve.question import Context, Estimate
from sgps_storm.solve.remainder import Erasure


def erase_product(product: Product, context: Context) -> Erasure:
    with phase("erase", context.stats.seconds):
        return erase_undecided(product, *prob01(product), context)


def erase_undecided(product: Product, components: Components, partition: Partition, context: Context) -> Erasure:
    accepted, undecided = partition == PROB1, partition == MAYBE

    def sides() -> list[Numbers]:
        return [np.where(accepted, filled(1, 1, True), filled(1, 0, True)) if product.exact else accepted.astype(float)]

    (values,), errors = solved(components, undecided, sides, product.roots, context)
    return Erasure(product, product.roots, undecided, values, errors)


def certainties(product: Product, context: Context) -> Estimate:
    """For each root 0, 1, or 1/2 for anything between. The graph decides that, with no arithmetic."""
    with phase("erase", context.stats.seconds):
        partition = prob01(product)[1][product.roots]
    return Estimate.certain(np.where(partition == MAYBE, 0.5, partition == PROB1))
