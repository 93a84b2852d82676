"""The distinct weights of an explored model, as terms. One exploration then serves other numbers too."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import Mask, Numbers, States, filled
from sgps_storm.base.errors import InputError, UnsupportedError
from sgps_storm.base.lazy import LazyValues
from sgps_storm.base.records import record
from sgps_storm.explore._terms import complete, pull_back
from sgps_storm.explore.compiled import Compiled
from sgps_storm.explore.table import Table, Value, folded
from sgps_storm.language.arithmetic import apply, to_float
from sgps_storm.model._rows import normalised
from sgps_storm.model.model import ROW_SUM_TOLERANCE, Model
from sgps_storm.model.rows import row_sums

_LEAF, _SUM = 2, 3
_FEW_LEAVES = 5000
_IS_WEIGHT, _SUMS_TO_ONE = 1, 2
_PLAIN_NAMES = {"negate": "-", "loose /": "/", "whole": "round"}


class OtherGraph(Exception):
    """With these numbers, a weight has become or stopped being 0, only the kernel can find it, or there is a fault."""


@record
class Terms:
    """The arrays of terms.hpp."""

    compiled: Compiled
    column: Callable[..., NDArray[Any]]
    kinds: NDArray[np.uint8]
    lefts: States
    rights: States
    demands: NDArray[np.uint8]
    doubles: NDArray[np.float64]
    """As they were when the model was explored."""
    leaf_states: NDArray[np.uint64]

    def values(self, constants: Mapping[str, Value] | None = None, exact: bool | None = None) -> Numbers:
        """The value of each term, perhaps with other values for constants that do not shape the graph."""
        exact = self.compiled.exact if exact is None else exact
        if not (exact or constants):
            return self.doubles
        values = filled(len(self.kinds), 0, exact)
        values[1], table = filled(1, 1, exact)[0], self.compiled.table
        constants = {name: value for name, value in (constants or {}).items() if table.given.get(name) != value}
        changed = sum(table.bits[name] for name in constants)
        for entry, terms, evaluation in self.leaves(constants, exact, changed):
            if not (exact or table.uses[entry] & changed):
                values[terms] = self.doubles[terms]
            elif not exact and table.recipes[entry][0] == "careful" and not evaluation.exact:
                raise OtherGraph
            else:
                found = evaluation.stored(evaluation.value(entry))
                values[terms] = found if exact or not evaluation.exact else found.astype(np.float64)
        complete(self, values)
        weights, sums = self.demands & _IS_WEIGHT != 0, self.demands & _SUMS_TO_ONE != 0
        same = ((values[weights] > 0) == (self.doubles[weights] > 0)).all() and (values[weights] >= 0).all()
        if not (same and (abs(values[sums] - 1) <= ROW_SUM_TOLERANCE).all() and (abs(values) < np.inf).all()):
            raise OtherGraph
        return values

    def passed_down(self, values: Numbers, effects: Numbers) -> Numbers:
        """From each term's own effect on some result, that of each leaf through all terms."""
        effects = effects.copy()
        pull_back(self, values, effects)
        return effects

    def passed_up(self, values: Numbers, slopes: Numbers) -> Numbers:
        """From the slope of each leaf, that of each term. The other entries of `slopes` are 0."""
        # Four terms stand for each: its value, the two summands of its slope, and that slope.
        own, left, right = (4 * each.astype(np.uint32) for each in (np.arange(len(values)), self.lefts, self.rights))
        is_product, leaves = self.kinds > _SUM, np.full_like(self.kinds, _LEAF)
        summands = np.where(is_product, self.kinds, leaves)
        slots: list[list[Any]] = [
            [leaves, summands, summands, np.minimum(self.kinds, _SUM)],
            [own, left + 3, left, np.where(is_product, own + 1, left + 3)],
            [own, right, right + 3, np.where(is_product, own + 2, right + 3)],
            [values, slopes, slopes, slopes],
        ]
        kinds, lefts, rights, numbers = (np.stack(each, axis=1).ravel() for each in slots)
        complete(replace(self, kinds=kinds, lefts=lefts, rights=rights), numbers)
        return numbers[3::4]

    def reading(self, leaves: Mask) -> Mask:
        """The terms that have one of these leaves in them."""
        sums = replace(self, kinds=np.minimum(self.kinds, _SUM))
        complete(sums, counts := leaves.astype(np.float64))
        return counts > 0

    def missing_edges(self) -> Mask:
        """The weights that are 0."""
        return np.asarray((self.demands & _IS_WEIGHT != 0) & (self.doubles == 0))

    def leaves(
        self, constants: Mapping[str, Value], exact: bool, wanted: int
    ) -> Iterator[tuple[int, NDArray[np.intp], "Evaluation"]]:
        """Each expression, with its terms and the states in which they evaluate it.

        One in which doubles could cancel is evaluated in fractions if that is cheap and it uses the constants `wanted`.
        """
        shared: dict[int, Any] = {}
        table = self.compiled.table
        for entry, terms in self._groups:
            column = partial(self.column, states=self.leaf_states[self.rights[terms]])
            evaluation = Evaluation(table, constants, exact, column, shared)
            if (
                not exact
                and table.recipes[entry][0] == "careful"
                and table.uses[entry] & wanted
                and len(terms) <= _FEW_LEAVES
            ):
                with suppress(InputError):
                    fractions = Evaluation(table, constants, True, column, shared)
                    fractions.stored(fractions.value(entry))
                    evaluation = fractions
            yield entry, terms, evaluation

    @cached_property
    def _groups(self) -> list[tuple[int, NDArray[np.intp]]]:
        terms = np.flatnonzero(self.kinds == _LEAF)
        terms = terms[np.argsort(self.lefts[terms], kind="stable")]
        groups = np.split(terms, np.flatnonzero(np.diff(self.lefts[terms])) + 1) if len(terms) else []
        return [(int(self.lefts[group[0]]), group) for group in groups]


class Evaluation:
    """The entries of a table in some states. What is the same in all of them is a fraction, and is kept in `shared`."""

    def __init__(
        self,
        table: Table,
        constants: Mapping[str, Value],
        exact: bool,
        column: Callable[[int], NDArray[Any]],
        shared: dict[int, Any],
    ) -> None:
        self.table, self.constants, self.exact, self._column = table, constants, exact, column
        self._shared, self._own = shared, dict[int, Any]()

    def value(self, entry: int) -> Any:
        for known in (self._shared, self._own):
            if entry in known:
                return known[entry]
        value = self._computed(entry)
        (self._own if isinstance(value, np.ndarray) else self._shared)[entry] = value
        return value

    def stored(self, value: Any) -> Any:
        """As doubles, or as gmpy2's rationals."""
        if not self.exact:
            return value.astype(np.float64) if isinstance(value, np.ndarray) else to_float(value)
        from gmpy2 import mpq

        values = np.asarray(value, dtype=object).reshape(-1).tolist()
        if any(isinstance(each, float) for each in values):
            raise UnsupportedError(
                f"{self.table.program.where}: a weight or a reward is no fraction, so --exact cannot take it."
            )
        return np.array([mpq(each) for each in values], dtype=object)

    def _computed(self, entry: int) -> Any:
        table = self.table
        operator, *details = table.recipes[entry]
        if operator == "variable":
            return self._column(details[0])
        if operator == "constant":
            name, inner = details
            if name not in table.bits or not table.uses[entry] & table.bits[name]:
                return table.values[entry]
            if name in self.constants:
                return self.constants[name]
            return table.given.get(name, np.nan) if inner is None else self.value(inner)
        operands = [self.value(operand) for operand in details]
        if operator == "careful":
            return operands[0]
        if self.exact:
            # Beside an array of numpy's own types, a fraction would become a double.
            operands = [each.astype(object) if isinstance(each, np.ndarray) else each for each in operands]
        if operator == "truncate":
            return apply("?:", [apply("<", [operands[0], 0]), apply("ceil", operands), apply("floor", operands)])
        if any(isinstance(operand, np.ndarray | float) for operand in operands):
            return apply(_PLAIN_NAMES.get(operator) or operator, operands)
        try:
            value, rounded = folded(operator, operands)
        except InputError:
            return np.nan
        return to_float(value) if rounded else Fraction(value) if table.types[entry] == "double" else value


def with_values(structure: Model, values: Numbers) -> Model:
    """The model whose terms have these values."""
    raw = replace(structure, weights=values[structure.weights])
    weights, totals = (
        (raw.weights / (sums := row_sums(raw))[raw.sources()], sums)
        if raw.exact
        else normalised(raw.offsets, raw.weights)
    )
    if not raw.exact and not weights.min() > 0:
        raise OtherGraph

    def reward(kind: Mapping[str, Numbers], per_row: bool, name: str) -> Numbers:
        # One that was found later by exploring again has its numbers already.
        if kind[name].dtype != np.uint32:
            return kind[name]
        return values[kind[name]] / totals if per_row else values[kind[name]]

    state_rewards, action_rewards = (
        LazyValues({name: partial(reward, kind, per_row, name) for name in kind})
        for kind, per_row in ((structure.state_rewards, False), (structure.action_rewards, True))
    )
    exit_rates = None if structure.exit_rates is None else totals
    return replace(
        raw, weights=weights, exit_rates=exit_rates, state_rewards=state_rewards, action_rewards=action_rewards
    )
