"""Minimising a product with Storm's bisimulation."""

from dataclasses import replace

import numpy as np
import stormpy
from stormpy import transformations

from sgps_storm.base.arrays import States
from sgps_storm.model.model import Model
from sgps_storm.model.rows import grouped
from sgps_storm.model.validation import validated
from sgps_storm.storm import extract
from sgps_storm.storm.calls import silenced
from sgps_storm.storm.hand_back import to_storm_model


def minimised(chain: Model, roots: States) -> tuple[Model, States]:
    """The bisimulation quotient that keeps all labels, and the state of each root in it."""
    if not len(roots):
        return chain, roots
    # Storm does not say where a state went. So each root carries its rank, from 1, in labels that are its bits.
    distinct, ranks = np.unique(roots, return_inverse=True)
    codes = np.zeros(chain.states, dtype=np.int64)
    codes[distinct] = np.arange(1, len(distinct) + 1)
    bits = range(len(distinct).bit_length() if len(distinct) > 1 else 0)
    marked = replace(chain, labels={**chain.labels, **{f"root{bit}": codes >> bit & 1 == 1 for bit in bits}})

    options = transformations.BisimulationOptions()
    # The default merges states whose probabilities are close, and shortcuts make just such edges.
    options.tolerance = 0
    with silenced():
        atoms = [stormpy.parse_property(f'"{name}"') for name in marked.labels] or [stormpy.parse_property("true")]
        # stormpy minimises no model of rationals, but it does minimise one of rational functions.
        model = to_storm_model(marked, parametric=chain.exact)
        quotient = transformations.perform_bisimulation(model, atoms, options=options)

    labels, initial = extract.labels(quotient), extract.initial_states(quotient)
    new_codes = sum((labels[f"root{bit}"][initial].astype(np.int64) << bit for bit in bits), np.zeros(len(initial)))
    result = replace(
        validated(extract.to_model(quotient, initial), "Storm's quotient"),
        labels={name: labels[name] for name in chain.labels},
    )
    return _with_last_entered(result, initial[np.argsort(new_codes)][ranks])


def _with_last_entered(chain: Model, roots: States) -> tuple[Model, States]:
    """The chain and its roots, renumbered so that an edge enters the last state.

    Storm's LTL checker can fail on a chain in which none does.
    """
    order = np.roll(np.arange(chain.states), chain.states - 1 - int(chain.targets.max()))
    numbers = np.argsort(order).astype(np.uint32)
    rows = grouped(numbers[chain.sources()], numbers[chain.targets], chain.weights, chain.states)
    labels = {name: mask[order] for name, mask in chain.labels.items()}
    return Model(*rows, np.sort(numbers[chain.initial]), labels, kind="dtmc"), numbers[roots]
