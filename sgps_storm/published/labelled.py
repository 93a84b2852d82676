"""The product as the paper hands it to Storm: a chain whose labels are the automaton's acceptance sets."""

import numpy as np

from sgps_storm.base.arrays import Mask, distinct
from sgps_storm.model.model import Model
from sgps_storm.model.rows import sorted_rows, without_loops
from sgps_storm.solve.product import Product
from sgps_storm.solve.remainder import Reduced

_STIFF_LOOP = 1 - 1e-6


def labelled_product(product: Product) -> Reduced:
    """The product as a DTMC in which the label "set<i>" holds in the states of acceptance set i."""
    automaton = product.automaton
    assert automaton.state_marks is not None, "Storm takes acceptance on states only"
    labels = {}
    for index in sorted(automaton.acceptance.sets()):
        mask = (automaton.state_marks >> np.uint64(index) & np.uint64(1)).astype(np.bool_)[product.automaton_states]
        # DRN cannot declare a label that no state has.
        if mask.any():
            labels[f"set{index}"] = mask
    model = Model(
        product.offsets, product.targets, product.edge_weights(), distinct(product.roots), labels, kind="dtmc"
    )
    return Reduced(sorted_rows(model), product.roots, acceptance=automaton.acceptance)


def without_stiff_loops(chain: Model) -> Model:
    """Divide out each self-loop of nearly 1 that has a way out, which changes no probability of acceptance.

    Shortcuts make such loops, and Storm would divide by 1 - p, which has few correct digits or none.
    """
    if chain.exact:
        return chain
    edges = np.flatnonzero((chain.weights > _STIFF_LOOP) & ~_is_only_edge(chain))
    edges = edges[chain.targets[edges] == np.searchsorted(chain.offsets, edges.astype(np.uint64), side="right") - 1]
    return without_loops(chain, edges) if len(edges) else chain


def _is_only_edge(chain: Model) -> Mask:
    starts = np.zeros(chain.transitions + 1, dtype=np.bool_)
    starts[chain.offsets] = True
    return starts[:-1] & starts[1:]
