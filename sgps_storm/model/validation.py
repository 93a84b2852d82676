"""The one check in front of every algorithm: that a matrix from outside is that of a model."""

from dataclasses import replace

import numpy as np

from sgps_storm.base._constants import ROW_SUM_ROUNDING, ROW_SUM_TOLERANCE
from sgps_storm.base.arrays import Matrix, Offsets
from sgps_storm.base.errors import InputError
from sgps_storm.model._rows import normalised, survey
from sgps_storm.model.model import Model
from sgps_storm.model.rows import row_sums, without_zeros


class NotStochastic(InputError):
    """A row does not sum to 1."""


def validated(model: Model, where: str) -> Model:
    """The model without its zero entries and with rows that sum to 1, or an `InputError` that names the state.

    The offsets must be monotone. A model that needs no mending is returned as it is.
    """
    if not model.exact:
        worst, sound = survey(model.offsets, model.targets, model.weights, model.states)
        if sound and worst <= ROW_SUM_TOLERANCE:
            return (
                model
                if worst <= ROW_SUM_ROUNDING
                else replace(model, weights=normalised(model.offsets, model.weights)[0])
            )
    _refuse_bad_entries(model, where)
    model = without_zeros(model)
    sums = row_sums(model)
    wrong = np.flatnonzero(abs(sums - 1) > ROW_SUM_TOLERANCE)
    if len(wrong):
        total = "far more than 1" if sums[wrong[0]] > 1e300 else f"{float(sums[wrong[0]]):.12g}, not 1"
        raise NotStochastic(f"{where}: the probabilities of {row_name(model, int(wrong[0]))} sum to {total}.")
    if (sums == 1).all():
        return model
    return replace(model, weights=model.weights / sums[model.sources()])


def row_name(matrix: Matrix, row: int) -> str:
    if matrix.choices is None:
        return f"state {row}"
    state = _owner(matrix.choices, row)
    return f"choice {row - int(matrix.choices[state])} of state {state}"


def _owner(offsets: Offsets, item: int) -> int:
    return int(np.searchsorted(offsets, np.uint64(item), side="right")) - 1


def _refuse_bad_entries(model: Model, where: str) -> None:
    bad = np.flatnonzero((model.targets >= model.states) | ~(model.weights >= 0))
    if not len(bad):
        return
    edge = int(bad[0])
    row = row_name(model, _owner(model.offsets, edge))
    if model.targets[edge] >= model.states:
        raise InputError(f"{where}: {row} moves to {model.targets[edge]}, but the last state is {model.states - 1}.")
    raise InputError(f"{where}: {row} has the probability {model.weights[edge]}, which is not between 0 and 1.")
