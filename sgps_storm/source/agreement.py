"""Compares the model that Storm's builder has made of a program, in doubles, with the one that the program means."""

from collections.abc import Mapping, Sequence

import numpy as np

from sgps_storm.base.arrays import Numbers, States, lengths_of
from sgps_storm.explore.compiled import Compiled
from sgps_storm.explore.magnitudes import has_long_integers
from sgps_storm.explore.space import Space
from sgps_storm.explore.table import Table
from sgps_storm.model.balance import tied_rows
from sgps_storm.model.model import Model
from sgps_storm.model.rows import edge_keys
from sgps_storm.source.explored import Explored

_TOLERANCE = 1e-14


def doubles_may_mislead(compiled: Compiled) -> bool:
    """Whether some expression compares or rounds reals, may divide by zero, or has a value that doubles may miss."""
    table = compiled.table
    return any(_may_mislead(table, entry) for entry in range(len(table.types))) or has_long_integers(compiled)


def _may_mislead(table: Table, entry: int) -> bool:
    operator, *operands = table.recipes[entry]
    if table.values[entry] is not None or entry in table.failures or operator == "variable":
        return table.risks[entry].is_careful
    if table.types[entry] == "double":
        return table.risks[entry].is_careful or (operator == "/" and not table.values[operands[1]])
    # Each weight is compared with 0 for Storm's sake, and that doubles get right.
    is_harmless = operator == "!=" and table.values[operands[1]] == 0
    return not is_harmless and "double" in (table.types[each] for each in operands)


def agree(space: Space, storms: Explored, labels: Mapping[str, int], rewards: Sequence[str]) -> bool:
    """Whether the states, choices, edges, numbers and labels are the same. `labels` has entries of the table."""
    ours, theirs = space.model, storms.model
    if (ours.states, ours.rows, ours.transitions) != (theirs.states, theirs.rows, theirs.transitions):
        return False
    states = _their_numbers(ours, storms)
    if states is None or not np.array_equal(np.sort(states[ours.initial]), theirs.initial):
        return False
    rows = states
    if ours.choices is not None and theirs.choices is not None:
        counts = lengths_of(ours.choices)
        if not np.array_equal(counts, lengths_of(theirs.choices)[states]):
            return False
        shifts = theirs.choices[states].astype(np.int64) - ours.choices[:-1].astype(np.int64)
        rows = (np.repeat(shifts, counts) + np.arange(ours.rows)).astype(np.uint32)
    keys = edge_keys(rows[ours.sources()], states[ours.targets])
    order = np.argsort(keys, kind="stable")
    pairs = [(ours.state_rewards[name], theirs.state_rewards[name][states]) for name in rewards]
    pairs += [(ours.action_rewards[name], theirs.action_rewards[name][rows]) for name in rewards]
    ties = {} if ours.exact else {name: tied_rows(ours, name) for name in rewards}
    return (
        np.array_equal(keys[order], edge_keys(theirs.sources(), theirs.targets))
        and _are_close(ours.rates()[order], theirs.rates())
        and all(_are_close(*pair) for pair in pairs)
        and all(ours.balanced[name][tied].all() for name, tied in ties.items() if len(tied))
        and all(np.array_equal(space.truths(entry), storms.label(name)[states]) for name, entry in labels.items())
    )


def _their_numbers(ours: Model, storms: Explored) -> States | None:
    """Storm's number for each of our states. It is our own, unless Storm has kept the variables to tell by."""
    states = np.arange(ours.states, dtype=np.uint32)
    if not storms.variables:
        return states
    own, theirs = ([columns[name] for name in ours.variables] for columns in (ours.variables, storms.variables))
    if not all(map(np.array_equal, own, theirs)):
        states[np.lexsort(own)] = np.lexsort(theirs)
    return states if all(np.array_equal(one, other[states]) for one, other in zip(own, theirs, strict=True)) else None


def _are_close(ours: Numbers, theirs: Numbers) -> bool:
    if ours.dtype == object:
        return bool((ours == theirs).all())
    return bool((abs(ours - theirs) <= _TOLERANCE * abs(ours)).all())
