"""Results that behave as stormpy's do, and compute the values of other states than the initial ones on request.

stormpy takes longer to import than a small check, so that waits until one of its objects is needed.
"""

from bisect import bisect_left
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import States, mask_of
from sgps_storm.base.errors import InputError, UnsupportedError
from sgps_storm.base.float_mode import in_default_mode, methods_in_default_mode
from sgps_storm.base.lazy import late_module
from sgps_storm.base.stats import Stats
from sgps_storm.base.warning import warn_caller
from sgps_storm.formats.columns import Columns, for_users, named_apart
from sgps_storm.formats.showing import Shown, View, cell_text, counted, size_text
from sgps_storm.solve.question import Estimate

_ALIKE = 1e-12
"""Values that differ by no more, relatively, differ by rounding alone."""
_WITHOUT_BOUNDS = ("get_value", "get_value_vector", "get_finite_value_vector", "get_min", "get_max")
_OF_ONE_STATE = ("__getitem__", "get_value", "get_lower_bound", "get_upper_bound")
_OF_ALL_STATES: dict[str, Callable[[Any], Any]] = {
    **dict.fromkeys(("get_value_vector", "get_lower_bound_vector", "get_upper_bound_vector"), lambda v: range(len(v))),
    "get_min": lambda values: [values.argmin()],
    "get_max": lambda values: [values.argmax()],
}
"""Which values each of these methods returns."""
_STATES_A_READ = 256
"""Reading one state on its own takes as long as handing so many to stormpy."""


@methods_in_default_mode
class Result(Shown):
    """The value of a property in each state, as `model_checking` returns it.

    It has all methods of stormpy's result, and `isinstance` takes it for one. `float(result)` is the value in the
    initial state, and `result[state]` has the bounds `lower` and `upper`. On an MDP or a Markov automaton,
    `result.policy` is an optimal `Policy` and `result.induced` the `LoadedModel` that this induces. Those two, and the
    values of other states than the initial ones, are computed on first use.
    """

    stats: Stats
    """The sizes and times of the check."""
    _states: Callable[[], Any]
    """Gives the whole model, with its initial states and its variables."""

    def __init__(self, stats: Stats, storm_result: Any) -> None:
        self.stats = stats
        self._known = storm_result

    def _whole(self) -> Any:
        return self._known

    def _kind(self) -> type:
        return type(self._known)

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return self._kind()

    def __getattr__(self, name: str) -> Any:
        # This also passes on pybind11's conduit, through which C++ reaches the real object.
        if name.startswith("__") or not hasattr(self._kind(), name):
            raise AttributeError(f"a model checking result has no attribute {name!r}")
        return getattr(self._whole(), name)

    def __getitem__(self, state: int) -> Any:
        return self._whole()[state]

    def to_numpy(self) -> NDArray[Any]:
        """The value of every state: floats, truth values, or for an exact model fractions."""
        return for_users(_native().values_in(self._whole(), None))

    @property
    def columns(self) -> Columns:
        """A row for each state that has a value: its number as "state", its variables, and its "value"."""
        states, values = self._rows()
        variables = named_apart(self._states().variables, ("state", "value"))
        described = {name: for_users(each[states]) for name, each in variables.items()}
        return Columns({"state": states.astype(np.int64), **described, "value": for_users(values)})

    def __float__(self) -> float:
        """The value in the initial states, or in those that a filter has left. They must agree."""
        states, values, _ = self._foremost()
        numbers = values.astype(np.float64)
        if not len(states) or not np.allclose(numbers, numbers[0], rtol=_ALIKE, atol=0, equal_nan=True):
            raise InputError(
                f"This result is no single number, as its {len(states)} states differ in their values. Use get_value, "
                'or a filter such as filter(max, ..., "init").'
            )
        return float(numbers[0])

    def __format__(self, spec: str) -> str:
        return format(float(self), spec) if spec else str(self)

    def __bool__(self) -> bool:
        with suppress(UnsupportedError):
            if (values := self._foremost()[1]).dtype == np.bool_ and not values.all():
                warn_caller(
                    "The property does not hold, but any result counts as true, as in stormpy. Use result[state]."
                )
        return True

    def _rows(self) -> tuple[NDArray[Any], NDArray[Any]]:
        """The states that have a value, and those values."""
        if not self._is_for_all() or not self._states().traits.is_numeric:
            return self._foremost()[:2]
        return np.arange(len(values := self.to_numpy())), values

    def _is_for_all(self) -> bool:
        return self._known is None or bool(self._known.is_result_for_all_states())

    def _kept_states(self) -> States:
        """Those that a filter has left."""
        return np.array(list(self._known.get_states()), dtype=np.uint32)

    def _foremost(self) -> tuple[States, NDArray[Any], Estimate | None]:
        """The initial states, or those that a filter has left; their values; and the same with bounds, if known."""
        known = self._known
        if not known.is_explicit() or not self._states().traits.is_numeric:
            raise UnsupportedError(f"Storm's answer is not a number for each state: {known}")
        is_front = known.is_pareto_curve_check_result()
        states = self._states().initial if is_front or self._is_for_all() else self._kept_states()
        return states, _native().values_in(known, states), None

    def _view(self) -> View:
        try:
            states, values, answer = self._foremost()
        except UnsupportedError:
            return View("Result of Storm", {"value": " ".join(str(self._known).split())})
        stats, is_lone = self.stats, len(states) == 1
        bounds = [] if answer is None or np.array_equal(answer.lower, answer.upper) else [answer.lower, answer.upper]
        facts = {
            "bounds": " to ".join(repr(float(end[0])) for end in bounds if is_lone and values.dtype != np.bool_),
            "undecided": "the value is a guess" * stats.undecided,
            "explored": size_text(stats.states, stats.transitions),
            "by Storm": stats.delegated or "",
        }
        if is_lone:
            return View(f"Result in state {states[0]}: {cell_text(values[0])}", facts)
        return View(f"Result in {counted(len(states), 'state')}", facts, {"state": states, "value": values})

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self.to_numpy(), dtype)

    def __str__(self) -> str:
        return str(self._whole())

    def __reduce__(self) -> NoReturn:
        raise TypeError("A model checking result cannot be copied or pickled. Its columns, or float(result), can.")

    def __dir__(self) -> list[str]:
        return [*dir(self._kind()), "columns", "stats", "to_numpy"]


@methods_in_default_mode
class LazyResult(Result):
    """A result that knows the initial states' values.

    It calls `_find_everywhere` when it is first asked about anything else.
    """

    _known: Any = None
    _found: Estimate | None = None
    _has_bounds, _single_reads = False, 0
    _chosen: Any = slice(None)

    def __init__(self, stats: Stats, initial: States, answer: Estimate, exact: bool) -> None:
        self.stats, self._initial, self._answer = stats, initial, answer
        # A logarithm or a root of an exact value is a double, with bounds.
        self._exact = exact and (answer.is_certain or answer.values.dtype != np.float64)

    def _find_everywhere(self) -> Estimate:
        raise NotImplementedError

    def _everywhere(self) -> Estimate:
        self._found = self._found or self._find_everywhere()
        return self._found

    @cached_property
    def _at_initial(self) -> Any:
        return _native().storm_result(self._answer, self._exact)

    def is_qualitative(self) -> bool:
        return bool(self._answer.values.dtype.kind == "b")

    def is_quantitative(self) -> bool:
        return bool(self._answer.values.dtype.kind != "b")

    def to_numpy(self) -> NDArray[Any]:
        if not self._is_for_all():
            raise UnsupportedError("A result that has been filtered has no value for every state.")
        return for_users(self._typed(self._everywhere().values))

    def _typed(self, values: NDArray[Any]) -> NDArray[Any]:
        return values if self._exact or values.dtype == np.bool_ else values.astype(np.float64)

    def _foremost(self) -> tuple[States, NDArray[Any], Estimate | None]:
        states, answer = self._initial, self._answer
        if not self._is_for_all():
            states = self._kept_states()
            answer = self._everywhere().map(lambda values: values[states])
        return states, self._typed(answer.values), answer

    def _values(self) -> Any:
        """The stormpy result for all states. Its bounds cost twice what its values do, so they may be missing."""
        if self._known is None:
            self._known = _native().storm_result(Estimate(self._everywhere().values), self._exact)
        return self._known

    def _whole(self) -> Any:
        if not self._has_bounds:
            _native().add_bounds(self._values(), self._everywhere())
            self._has_bounds = True
        return self._values()

    def _kind(self) -> type:
        kind: type = _native().class_of(is_truth=self._answer.values.dtype.kind == "b", exact=self._exact)
        return kind

    def _method(self, name: str) -> Any:
        if name in ("get_min", "get_max") and self._is_partly_undefined():
            raise InputError(f"The property has no value in some states, so {name} has none. Filter them out first.")
        method = getattr(self._values() if name in _WITHOUT_BOUNDS else self._whole(), name)
        if not isinstance(self._known, self._kind()) and name in (*_OF_ONE_STATE, *_OF_ALL_STATES):
            method = partial(self._exactly, name)
        if name not in _OF_ONE_STATE and callable(method):
            method = in_default_mode(method)
        # From now on Python finds it without coming here, which matters in a loop over the states.
        vars(self)[name] = method
        return method

    def _value_vector(self) -> Any:
        return self.to_numpy().tolist() if self._known is None else self._known.get_value_vector()

    def _is_partly_undefined(self) -> bool:
        values = self._everywhere().values[self._chosen]
        return bool((values != values).any())

    def _exactly(self, name: str, *state: Any) -> Any:
        """The exact answer of the method `name`.

        No exact result of stormpy's can hold infinity, so it gets one value at a time.
        """
        if state:
            getattr(self._known, name)(*state)
            return _native().one_value(self._everywhere(), int(*state), name)
        values = self._everywhere().values[self._chosen]
        each = [_native().one_value(Estimate(values), place, "get_value") for place in _OF_ALL_STATES[name](values)]
        return each if name.endswith("vector") else each[0]

    @in_default_mode
    def _ask(self, name: str, state: Any) -> Any:
        if self._known is None and not isinstance(state, float):
            place = bisect_left(self._initial, int(state)) if len(self._initial) > 1 else 0
            if place < len(self._initial) and self._initial.item(place) == int(state):
                value = self._answer.values.item(place)
                if type(value) is bool or (name == "get_value" and type(value) is float and not self._exact):
                    return value
                if isinstance(self._at_initial, self._kind()):
                    return getattr(self._at_initial, name)(place)
                return _native().one_value(self._answer, place, name)
            self._single_reads += 1
            # A stormpy result for all states pays only once many are read.
            states = 0 if self._exact else len(self._everywhere().values)
            if 0 <= int(state) < states and self._single_reads * _STATES_A_READ < states:
                found = Estimate(self._everywhere().values) if name == "get_value" else self._everywhere()
                one = found.map(lambda values: values[int(state) :][:1])
                return getattr(_native().storm_result(one, False), name)(0)
        return (vars(self).get(name) or self._method(name))(state)

    def __getitem__(self, state: int) -> Any:
        return self._ask("__getitem__", state)

    def __getattr__(self, name: str) -> Any:
        if name == "get_value" and self._answer.values.dtype.kind != "b":
            return partial(self._ask, name)
        if name.startswith("_") or not hasattr(self._kind(), name):
            return super().__getattr__(name)
        if name in _OF_ONE_STATE:
            return partial(self._ask, name)
        if self._known is None and name == "get_value_vector" and not self._exact:
            return in_default_mode(self._value_vector)
        if self._known is None and name.startswith(("is_", "has_lower", "has_upper", "has_scheduler")):
            return getattr(self._at_initial, name)
        return self._method(name)

    def keep_initial_states(self, states: int) -> None:
        """Make it a result for the initial ones alone, of so many states."""
        # An infinite value makes stormpy's result one of doubles.
        exact = self._exact and isinstance(self._at_initial, self._kind())
        self.filter(_native().storm_result(Estimate(mask_of(self._initial, states)), exact))

    def filter(self, filter: Any) -> None:
        """Keep the states where `filter` is true. If those are all initial, the others are never computed."""
        if self._known is None and filter.is_result_for_all_states():
            from sgps_storm.storm.values import mask_from

            wanted = mask_from(filter.get_truth_values_vector())
            if np.count_nonzero(wanted) == np.count_nonzero(wanted[self._initial]):
                places = np.zeros(len(wanted), dtype=np.intp)
                places[self._initial] = np.arange(len(self._initial))
                self._found = self._answer.map(lambda values: values[places])
        self._whole().filter(filter)
        if not isinstance(self._known, self._kind()) or self._is_partly_undefined():
            self._chosen = list(self._known.get_states())


def _native() -> Any:
    return late_module("sgps_storm.storm.native_results")
