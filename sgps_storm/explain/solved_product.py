"""The whole product, and all that is known of its states before any is chosen for the picture."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sgps_storm.automaton.table import UNDECIDED
from sgps_storm.base.arrays import Mask, Numbers
from sgps_storm.base.errors import LimitError
from sgps_storm.explain._paths import PathFinder
from sgps_storm.explain.numbers import doubles_and_costs
from sgps_storm.explain.picture import Outcome
from sgps_storm.graph.components import Components
from sgps_storm.language.syntax import Node
from sgps_storm.linear.equations import solve
from sgps_storm.model.rows import edge_keys
from sgps_storm.published.pipeline import published_product
from sgps_storm.solve.keeping import first_states, kept_in, with_weights
from sgps_storm.solve.product import MAYBE, PROB0, PROB1, Partition, Product, prob01, product_for
from sgps_storm.solve.question import Context, Question, strictly_inside

OUTCOMES: dict[int, Outcome] = {PROB1: "satisfied", PROB0: "violated"}
OVER_BUDGET = (
    "Cannot explain: a strongly connected part of the product is too large and dense to erase, and a picture takes "
    "no numbers from Storm's solver. Try smaller constants. The command check does answer the property."
)


@dataclass(frozen=True, eq=False)
class SolvedProduct:
    """The product of model and automaton, with its components and each state's probability of each outcome."""

    product: Product
    """The product without shortcuts, so that its paths are the model's."""
    whole: Components
    partition: Partition
    eligible: Mask
    """The states that the strategy leaves to choose from."""
    kept: Mask
    doubles: NDArray[np.float64]
    """The probability of each edge, like `accepting` and `rejecting` only good for choosing."""
    accepting: NDArray[np.float64]
    rejecting: NDArray[np.float64]
    paths: PathFinder
    rewards: Numbers | None
    """For a reward until a condition holds, what is expected from each state."""


def solved_product(
    question: Question, path: Node, keep: Mask | None, context: Context, to_come: Numbers | None
) -> SolvedProduct:
    """Build the product for `path`, and solve it. `to_come` is the reward that is expected from each model state."""
    survivors = None
    if context.options.strategy in ("paper", "literal"):
        survivors = _pairs(published_product(question, path, context, keep))
        context = replace(context, options=replace(context.options, strategy="none"))
    if context.options.strategy == "none":
        product = published_product(question, path, context)
    else:
        # A picture may follow a run past the automaton's verdict.
        product = product_for(question, path, context, stop_early=False)
    eligible = np.ones(product.states, dtype=np.bool_) if survivors is None else np.isin(_pairs(product), survivors)
    kept = np.zeros_like(eligible) if keep is None else kept_in(product, keep)
    whole, partition = prob01(product)
    whole = with_weights(whole)
    doubles, costs = doubles_and_costs(whole.matrix.weights)
    accepting, rejecting = _both_outcomes(
        replace(whole, matrix=replace(whole.matrix, weights=doubles)), partition, context
    )
    if to_come is not None:
        states = product.model_states.copy()
        states[product.roots] = states[first_states(product, product.roots)]
        to_come = to_come[states] * (product.automaton.verdicts == UNDECIDED)[product.automaton_states]
    return SolvedProduct(
        product, whole, partition, eligible, kept, doubles, accepting, rejecting, PathFinder(whole, costs), to_come
    )


def _pairs(product: Product) -> NDArray[np.uint64]:
    return edge_keys(product.model_states, product.automaton_states)


def _both_outcomes(components: Components, partition: Partition, context: Context) -> list[Numbers]:
    """Each state's probability of acceptance, and of rejection.

    Both are solved for, since 1 minus a probability close to 1 has no correct digit.
    """
    sides, undecided = [(partition == block).astype(np.float64) for block in (PROB1, PROB0)], partition == MAYBE
    if np.isinf(solve(components, undecided, sides, context.effort())).any():
        raise LimitError(OVER_BUDGET)
    return [strictly_inside(side, undecided) for side in sides]
