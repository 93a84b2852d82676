"""A model that has a number beyond the range of doubles, in floats of 128 bits with exponents of 30.

Our solvers take these as they take rationals. They do not subtract, so the results have far more right digits than a
double holds. An MDP gets the rationals that these floats are, as policy iteration compares values.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from functools import cache, partial
from typing import Any

import gmpy2
import numpy as np

from sgps_storm.base.arrays import Mask, Numbers
from sgps_storm.base.errors import BeyondDoubles, InputError
from sgps_storm.base.lazy import LazyValues
from sgps_storm.base.progress import deadline, poll
from sgps_storm.explore.space import Exploration, Search
from sgps_storm.explore.weights import with_values
from sgps_storm.language.reals import Rounded
from sgps_storm.language.syntax import Label, Node
from sgps_storm.model.model import Model
from sgps_storm.model.rows import without_zeros
from sgps_storm.source.explored import Explored, Keeps, Needs
from sgps_storm.source.program import ProgramSource, ProgramStates

BITS = 128
MOST_TRANSITIONS = 2_000_000
_EXPLORING_SECONDS, _SOLVING_SECONDS = 10.0, 60.0


class InLongFloats(Explored):
    """Its numbers can be read only within `computing`. Elsewhere they raise the error that doubles have met."""

    is_long = True

    def __init__(self, graph: Explored, numbers: Callable[[], Model], error: BeyondDoubles) -> None:
        """`graph` has the same states and edges. `numbers` gives its model in long floats."""
        self._graph, self._numbers, self._is_open = graph, cache(numbers), False
        self._error = error.reworded(str(error))
        self.traits, self.keeps, self.builder = replace(graph.traits, is_exact=False), graph.keeps, graph.builder
        self.initial, self.labels, self.variables = graph.initial, graph.labels, graph.variables
        self.merged, self.representatives = graph.merged, graph.representatives

    @contextmanager
    def computing(self) -> Iterator[None]:
        was_open, self._is_open = self._is_open, True
        try:
            with gmpy2.context(precision=BITS), deadline(_SOLVING_SECONDS, self.refusal()):
                yield
        finally:
            self._is_open = was_open

    def refusal(self) -> BeyondDoubles:
        return self._error.reworded(str(self._error))

    @property
    def model(self) -> Model:
        if not self._is_open:
            raise self.refusal()
        return self._numbers()

    @property
    def states(self) -> int:
        return self._graph.states

    @property
    def transitions(self) -> int:
        return self._graph.transitions

    @property
    def reward_names(self) -> list[str]:
        return self._graph.reward_names

    def has_reward_order(self) -> bool:
        return self._graph.has_reward_order()

    def condition(self, node: Node) -> Mask | None:
        return self._graph.condition(node)

    def valuation(self, state: int) -> dict[str, Any]:
        return self._graph.valuation(state)

    def labelled_model(self) -> Model:
        """A file that doubles could read is written again as they read it."""
        if self._graph.model.exact:
            raise self.refusal()
        return self._graph.labelled_model()

    def in_doubles(self) -> Explored:
        """Without what underflows. Within a bounded time, that is all but sure not to happen."""

        def doubles(values: Numbers) -> Numbers:
            try:
                return values.astype(np.float64)
            except OverflowError:
                raise self.refusal() from None

        with self.computing():
            model = _converted(self.model, doubles)
        if not (model.exit_rates is not None and 0 < model.exit_rates.min() <= model.exit_rates.max() < np.inf):
            raise self.refusal()
        rounded = Explored(without_zeros(model))
        rounded.merged, rounded.representatives = self.merged, self.representatives
        return rounded


def of_file(graph: Model, read_exactly: Callable[[], Model], error: BeyondDoubles) -> InLongFloats:
    def numbers() -> Model:
        if graph.transitions > MOST_TRANSITIONS:
            raise error
        exact = graph if graph.exact else read_exactly()
        # Rounding would take an MDP's rows off 1, so its rationals stay.
        return exact if exact.choices is not None else _converted(exact, partial(_floats, has_choices=False))

    return InLongFloats(Explored(graph), numbers, error)


def recording(search: Search) -> Search:
    """A search whose kernel only records the weights, while the table still rounds long constants."""
    compiled = copy(search.compiled)
    compiled.exact = True
    return replace(search, compiled=compiled)


def of_program(source: ProgramSource, needs: Needs, search: Search, error: BeyondDoubles) -> tuple[InLongFloats, int]:
    """A program's states with weights in long floats, and the number of its deadlocks."""
    with deadline(_EXPLORING_SECONDS, error), gmpy2.context(precision=BITS):
        space = Exploration(recording(search)).within(MOST_TRANSITIONS // 4)
        if space is None or space.terms is None or space.structure.transitions > MOST_TRANSITIONS:
            raise error
        try:
            values = space.terms.values_as(partial(_floats, has_choices=source.traits.has_choices))
        except InputError:
            raise error from None
        space.model = _converted(with_values(space.structure, values), np.asarray, search.rewards)
    exact = ProgramStates(source, space, needs)
    exact.keeps = replace(exact.keeps or Keeps(list(map(Label, source.label_names)), (), True), rewards=search.rewards)
    return InLongFloats(exact, lambda: space.model, error), space.deadlocks


def _floats(values: Iterable[Any], has_choices: bool) -> Numbers:
    def rounded(value: Any) -> Any:
        poll()
        if isinstance(value, Rounded):
            low, value = value.ends
            if not abs(value - low) < abs(value) * 2.0**-90:
                raise InputError("a number has too many digits")
        number = gmpy2.mpfr(value if isinstance(value, gmpy2.mpfr) else gmpy2.mpq(value), BITS)
        return gmpy2.mpq(number) if has_choices or not number else number

    return np.fromiter(map(rounded, values), dtype=object)


def _converted(model: Model, change: Callable[[Numbers], Numbers], only: Sequence[str] | None = None) -> Model:
    """With `only`, it has just these reward structures, and has them at once."""

    def rewards(kind: Mapping[str, Numbers]) -> Mapping[str, Numbers]:
        lazy = LazyValues({name: partial(lambda name: change(kind[name]), name) for name in kind})
        return lazy if only is None else {name: lazy[name] for name in only}

    return replace(
        model,
        weights=change(model.weights),
        exit_rates=None if model.exit_rates is None else change(model.exit_rates),
        state_rewards=rewards(model.state_rewards),
        action_rewards=rewards(model.action_rewards),
    )
