"""A set of states, as a Python caller gives it."""

from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np

from sgps_storm.base.arrays import Mask, mask_of
from sgps_storm.base.errors import InputError


def selected_states(given: Any, count: int, where: str) -> Mask:
    """The mask for the number of a state, for several numbers, or for a truth value for each state.

    Refuses what could be either.
    """
    is_collection = isinstance(given, Iterable) and getattr(given, "shape", None) != ()
    items = given if isinstance(given, np.ndarray) and is_collection else list(given) if is_collection else [given]
    try:
        states = np.array(None if isinstance(given, Mapping | bytes) else items)
    except ValueError:
        states = np.array(None)
    if states.dtype == np.bool_ and states.shape == (count,):
        return states
    if states.dtype == object and isinstance(items, np.ndarray) and states.ndim == 1:
        return selected_states(items.tolist(), count, where)
    has_truths = isinstance(items, list) and not {bool, np.bool_}.isdisjoint(map(type, items))
    if states.ndim != 1 or has_truths or (len(states) and states.dtype.kind not in "iu"):
        raise InputError(f"{where} must be the numbers of states, or a truth value for each of the {count} states.")
    # A set, a range and Storm's bit vector can hold only numbers of states.
    may_be_mask = is_collection and not (isinstance(given, Set | range) or hasattr(given, "get_next_set_index"))
    if may_be_mask and np.isin(states, (0, 1)).all() and (len(states) == count or len(states) > len(np.unique(states))):
        raise InputError(
            f"{where} has only 0 and 1, which could be truth values or the numbers of states. Give True or False "
            f"for each of the {count} states, or the numbers as a set, such as {{0}}."
        )
    if len(wrong := states[(states < 0) | (states >= count)]):
        raise InputError(f"{where} has the state {wrong[0]}, but the states are 0 to {count - 1}.")
    return mask_of(states.astype(np.intp), count)
