"""The distinct weights of an explored model, as terms. One exploration then serves other numbers too."""

import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base._constants import ROW_SUM_TOLERANCE
from sgps_storm.base.arrays import Mask, Numbers, States, filled
from sgps_storm.base.errors import InputError, UnsupportedError
from sgps_storm.base.lazy import LazyValues
from sgps_storm.base.records import record
from sgps_storm.explore._kernel import IS_WEIGHT, LEAF, PRODUCT, SUM, SUMS_TO_ONE, complete, pull_back
from sgps_storm.explore.compiled import Compiled
from sgps_storm.explore.faults import Fault
from sgps_storm.explore.table import Table
from sgps_storm.language.reals import Rounded
from sgps_storm.model._rows import normalised
from sgps_storm.model.balance import have_cancelled
from sgps_storm.model.costs import nearest_doubles
from sgps_storm.model.model import Model
from sgps_storm.model.rows import row_sums


class OtherGraph(Exception):
    """With these numbers, a weight has become or stopped being 0, or there is a fault."""


@record
class Terms:
    """The arithmetic circuit of a model's weights: the arrays of terms.hpp."""

    compiled: Compiled
    column: Callable[..., NDArray[Any]]
    kinds: NDArray[np.uint8]
    lefts: States
    rights: States
    demands: NDArray[np.uint8]
    doubles: NDArray[np.float64]
    """As they were when the model was explored."""
    leaf_states: NDArray[np.uint64]

    def values(self, exact: bool | None = None) -> Numbers:
        """The value of each term."""
        if not (self.compiled.exact if exact is None else exact):
            return self._checked(self._balanced())
        values = self._blank()
        for entry, terms in self.groups:
            values[terms] = self._fractions(self.compiled.table, entry, terms)
        complete(self, values)
        return self._checked(values)

    def values_as(self, convert: Callable[[Iterable[Any]], Numbers], table: Table | None = None) -> Numbers:
        """The same in another type of number, to which `convert` takes the values that the leaves have in the reals.

        `table` may have other values of the constants.
        """
        values, table = self._blank(), table or self.compiled.table
        entries = table.adopted(self.compiled.table, [entry for entry, _ in self.groups])
        for entry, (_, terms) in zip(entries, self.groups, strict=True):
            states = self.states_of(terms)
            columns = [self.column(number, states).tolist() for number in range(len(self.compiled.ranges))]
            rows = zip(*columns, strict=True) if columns else [()]
            values[terms] = convert(table.value_in(entry, row) for row in rows)
        complete(self, values)
        return values

    def values_under(self, other: Compiled) -> Numbers:
        """The same for other values of the constants that do not shape the graph."""
        own, table = self.compiled.table, other.table
        changed = own.changed_in(table.given)
        groups = [(entry, terms) for entry, terms in self.groups if other.exact or own.uses[entry] & changed]
        entries = table.adopted(own, [entry for entry, _ in groups])
        values, kernel = self._blank() if other.exact else self.doubles.copy(), other.kernel()
        try:
            for entry, (_, terms) in zip(entries, groups, strict=True):
                if other.exact:
                    values[terms] = self._fractions(table, entry, terms)
                else:
                    values[terms] = kernel.reals(entry, self.states_of(terms))
        except (Fault, InputError):
            raise OtherGraph from None
        complete(self, values)
        if not other.exact and len(self._cancelled(values)):
            raise OtherGraph
        return self._checked(values)

    def _cancelled(self, values: Numbers) -> States:
        """The sums of rewards of both signs that have lost digits in these doubles."""
        if values.min() >= 0:
            return np.zeros(0, dtype=np.uint32)
        complete(self, sizes := abs(values))
        return have_cancelled(values, sizes)

    def _balanced(self) -> Numbers:
        """The doubles, but what cancels is summed in fractions."""
        if not len(cancelled := self._cancelled(self.doubles)):
            return self.doubles
        values = self.doubles.copy()
        values[cancelled] = nearest_doubles(self.in_fractions()[cancelled])
        return values

    def in_fractions(self, table: Table | None = None) -> Numbers:
        """As `values_as`. An irrational leaf is taken for the long fraction that stands for it."""
        from gmpy2 import mpq

        return self.values_as(lambda own: np.array(list(map(mpq, own)), dtype=object), table)

    def _blank(self) -> Numbers:
        return np.concatenate((filled(1, 0, True), filled(len(self.kinds) - 1, 1, True)))

    def _checked(self, values: Numbers) -> Numbers:
        positive, zero, sums, products, lefts, rights = self._demanded
        same = values[positive].min(initial=1) > 0 and not np.count_nonzero(values[zero])
        if not (same and abs(values[sums] - 1).max(initial=0) <= ROW_SUM_TOLERANCE):
            raise OtherGraph
        if values.dtype != object:
            needed = values != 0
            needed[products] = needed[lefts] & needed[rights]
            _require_normal(values[needed])
        return values

    @cached_property
    def _demanded(self) -> list[NDArray[Any]]:
        """The weights that are positive, those that are 0, the sums to 1, and the products with their factors."""
        zero, products = self.missing_edges(), np.flatnonzero(self.kinds == PRODUCT)
        masks = (self.demands & IS_WEIGHT != 0) & ~zero, zero, self.demands & SUMS_TO_ONE
        return [*map(np.flatnonzero, masks), products, self.lefts[products], self.rights[products]]

    def passed_down(self, values: Numbers, effects: Numbers) -> Numbers:
        """From each term's own effect on some result, that of each leaf through all terms."""
        effects = effects.copy()
        pull_back(self, values, effects)
        return effects

    def passed_up(self, values: Numbers, slopes: Numbers) -> Numbers:
        """From the slope of each leaf, that of each term. The other entries of `slopes` are 0."""
        # Four terms stand for each: its value, the two summands of its slope, and that slope.
        own, left, right = (4 * each.astype(np.uint32) for each in (np.arange(len(values)), self.lefts, self.rights))
        is_product, leaves = self.kinds == PRODUCT, np.full_like(self.kinds, LEAF)
        summands = np.where(is_product, self.kinds, leaves)
        slots: list[list[Any]] = [
            [leaves, summands, summands, self._as_sums()],
            [own, left + 3, left, np.where(is_product, own + 1, left + 3)],
            [own, right, right + 3, np.where(is_product, own + 2, right + 3)],
            [values, slopes, slopes, slopes],
        ]
        kinds, lefts, rights, numbers = (np.stack(each, axis=1).ravel() for each in slots)
        complete(replace(self, kinds=kinds, lefts=lefts, rights=rights), numbers)
        return numbers[3::4]

    def reading(self, leaves: Mask) -> Mask:
        """The terms that have one of these leaves in them."""
        sums = replace(self, kinds=self._as_sums())
        complete(sums, counts := leaves.astype(np.float64))
        return counts > 0

    def _as_sums(self) -> NDArray[np.uint8]:
        """The kinds, with a sum in the place of each product."""
        return np.where(self.kinds == PRODUCT, np.uint8(SUM), self.kinds)

    def missing_edges(self) -> Mask:
        """The weights that are 0."""
        return np.asarray((self.demands & IS_WEIGHT != 0) & (self.doubles == 0))

    def states_of(self, leaves: NDArray[np.intp]) -> NDArray[np.uint64]:
        return self.leaf_states[self.rights[leaves]]

    def in_the_reals(self, table: Table, entry: int, leaves: NDArray[np.intp]) -> Any:
        """The value of an expression in the states of these leaves: an array, or one number for all."""
        column = partial(self.column, states=self.states_of(leaves))

        @cache
        def value(entry: int) -> Any:
            operator, *details = table.recipes[entry]
            if (known := table.values[entry]) is not None or entry in table.failures:
                return np.nan if known is None else known
            if operator == "variable":
                return column(details[0])
            operands = [np.asarray(value(each), dtype=object) for each in details]
            return np.frompyfunc(partial(_folded, table, entry), len(operands), 1)(*operands)

        with np.errstate(all="ignore"):
            return value(entry)

    def _fractions(self, table: Table, entry: int, leaves: NDArray[np.intp]) -> Numbers:
        from gmpy2 import mpq

        values = np.asarray(self.in_the_reals(table, entry, leaves), dtype=object).reshape(-1).tolist()
        if any(isinstance(each, float | Rounded) for each in values):
            reason = "a weight or a reward is no fraction, or one of millions of digits, so --exact cannot take it."
            raise table.program.error("", reason, UnsupportedError)
        return np.array([mpq(each) for each in values], dtype=object)

    @cached_property
    def groups(self) -> list[tuple[int, NDArray[np.intp]]]:
        """Each expression, with its leaves."""
        terms = np.flatnonzero(self.kinds == LEAF)
        terms = terms[np.argsort(self.lefts[terms], kind="stable")]
        groups = np.split(terms, np.flatnonzero(np.diff(self.lefts[terms])) + 1) if len(terms) else []
        return [(int(self.lefts[group[0]]), group) for group in groups]


def _folded(table: Table, entry: int, *operands: Any) -> Any:
    """A fault gives NaN, as it must lie in a branch that is not taken."""
    operator = table.recipes[entry][0]
    try:
        return operands[1 if operands[0] else 2] if operator == "?:" else table.folded(operator, operands)
    except InputError:
        return False if table.types[entry] == "bool" else np.nan


def _require_normal(values: Numbers) -> None:
    """Below the normal range of doubles digits are lost, and the greatest double stands for all beyond it."""
    sizes = abs(values)
    if not sys.float_info.min <= sizes.min(initial=1) <= sizes.max(initial=1) < sys.float_info.max:
        raise OtherGraph


def with_values(structure: Model, values: Numbers) -> Model:
    """The model whose terms have these values."""
    if values.dtype == object:
        raw = replace(structure, weights=values[structure.weights])
        weights = raw.weights / (totals := row_sums(raw))[raw.sources()]
    else:
        weights, totals = normalised(structure.offsets, values, structure.weights)
        _require_normal(weights.min(keepdims=True))

    def reward(kind: Mapping[str, Numbers], per_row: bool, name: str) -> Numbers:
        # One that was found later by exploring again has its numbers already.
        if kind[name].dtype != np.uint32:
            return kind[name]
        return values[kind[name]] / totals if per_row else values[kind[name]]

    state_rewards, action_rewards = (
        LazyValues({name: partial(reward, kind, per_row, name) for name in kind})
        for kind, per_row in ((structure.state_rewards, False), (structure.action_rewards, True))
    )
    exit_rates = structure.exit_rates
    if exit_rates is not None:
        exit_rates = totals if structure.choices is None else values[exit_rates]
    return replace(
        structure, weights=weights, exit_rates=exit_rates, state_rewards=state_rewards, action_rewards=action_rewards
    )
