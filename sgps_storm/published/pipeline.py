"""The paper's steps up to the chain for Storm: move the labels to the edges, translate, shortcut, multiply."""

import numpy as np

from sgps_storm.automaton import letters
from sgps_storm.base.arrays import Mask
from sgps_storm.base.progress import phase
from sgps_storm.graph.components import Components
from sgps_storm.language.syntax import Node
from sgps_storm.linear.equations import solve
from sgps_storm.published.shortcut import shortcut_as_published
from sgps_storm.solve.product import MAYBE, Partition, Product, automaton_for, build_product
from sgps_storm.solve.question import Context, Question

_STIFF_STAY = 1e7
"""Steps that a run stays in a component, from which on Storm's iteration takes longer than a user will wait."""


def published_product(question: Question, path: Node, context: Context, keep: Mask | None = None) -> Product:
    """The product of the automaton of `path` and the chain, shortcut as the strategy says.

    `keep` has the states that must not be erased.
    """
    automaton, source = automaton_for(question, path, context, state_based=True)
    with phase("shortcut", context.stats.seconds):
        source = letters.on_edges(source, question.roots)
        if context.options.strategy != "none":
            inferred_rules = context.options.strategy == "paper"
            source, erased = shortcut_as_published(
                source, automaton, context.options.bound, inferred_rules=inferred_rules, keep=keep
            )
            context.stats.erased_states = int(np.count_nonzero(erased))
    return build_product(source, automaton, source.chain.initial, context, stop_early=False)


def is_stiff(components: Components, partition: Partition, context: Context) -> bool:
    """Whether Storm's iteration will crawl or underflow in a product. If so, the user is warned."""
    sizes = np.diff(components.bounds)
    if components.matrix.exact or sizes.max() == 1:
        return False
    in_cycle = np.empty(len(partition), dtype=np.bool_)
    in_cycle[components.order] = np.repeat(sizes > 1, sizes)
    in_cycle &= partition == MAYBE
    stays = in_cycle.astype(np.float64)
    solved = np.isfinite(solve(components, in_cycle, [stays], context.effort(tolerance=0.1)))
    longest = min(np.nan_to_num(stays[solved], nan=np.inf).max(initial=0), 1e300)
    if longest > _STIFF_STAY:
        context.warn(
            f"the product is stiff: a run stays {longest:.0e} steps or more in one part of it, so Storm's "
            "floating-point solver may never finish, or lose that part. Use --strategy auto or --exact."
        )
    return bool(longest > _STIFF_STAY)
