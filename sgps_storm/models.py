"""The functions that make a model."""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from fractions import Fraction
from numbers import Real
from typing import Any

from sgps_storm.base.errors import InputError, SgpsError
from sgps_storm.base.float_mode import in_default_mode, methods_in_default_mode
from sgps_storm.base.options import Options, default_threads
from sgps_storm.base.warning import warn_caller
from sgps_storm.formats.dispatch import output_kind
from sgps_storm.formats.outputs import check_outputs
from sgps_storm.language import Dialect
from sgps_storm.source.cache import Cache
from sgps_storm.source.curves import Curves
from sgps_storm.source.explored import Explored, Needs
from sgps_storm.source.loading.constants import Value, parse_constants, parse_value
from sgps_storm.source.loading.recent import cache_for
from sgps_storm.source.loading.request import Request
from sgps_storm.source.source import BuiltSource


@methods_in_default_mode
class LoadedModel:
    """What `load` returns. Our functions take it wherever they take a stormpy model."""

    def __init__(self, cache: Cache) -> None:
        self._cache = cache

    def _whole(self) -> Explored:
        return self._cache.explored(Needs(), Options(), warn_caller)

    @property
    def initial_states(self) -> list[int]:
        return list(self._cache.initial(Options()).tolist())

    @property
    def nr_states(self) -> int:
        """Like `nr_transitions`, this explores the whole model."""
        return self._whole().states

    @property
    def nr_transitions(self) -> int:
        return self._whole().transitions

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the whole model with its labels, rewards and variables. The name ends in .drn, .umb or .tra."""
        from sgps_storm.check.writing import needs_edges, write_with_costs

        output_kind(path)
        check_outputs({"the model": path})
        source = self._cache.source
        model = self._cache.explored(Needs(edges=needs_edges(source)), Options(), warn_caller).labelled_model()
        write_with_costs(path, model, source, warn_caller)


@in_default_mode
def load(
    path: str | os.PathLike[str],
    constants: Mapping[str, object] | str | None = None,
    *,
    exact: bool = False,
    dialect: Dialect | None = None,
) -> LoadedModel:
    """Read any file that the command reads. A program is explored only when it is checked, and only as far as needed.

    :param constants: values by name, or text such as "N=64,MAX=5". A float stands for its shortest decimal.
    :param exact: whether numbers are rationals.
    :param dialect: "prism" or "storm", for expressions that the two read differently.
    """
    values, request = _values(constants or {}), Request(model=os.fspath(path), exact=exact, dialect=dialect)
    return LoadedModel(cache_for(request, values, warn_caller))


@in_default_mode
def from_matrix(
    matrix: Any,
    labels: Mapping[str, Any] | None = None,
    initial: Any = 0,
    *,
    rewards: Any = None,
    rates: bool = False,
) -> LoadedModel:
    """A Markov chain from a square NumPy array or SciPy sparse matrix. An array of fractions gives an exact model.

    :param labels: by name, the numbers of the states that have it, or a truth value for each state.
    :param initial: the number of the initial state, or several.
    :param rewards: a number for each state, or a matrix with one for each transition; or several of those by name.
    :param rates: whether the entries are the rates of a CTMC.
    """
    from sgps_storm.formats.matrices import chain_of

    chain = chain_of(matrix, labels or {}, initial, rewards, rates)
    for warning in chain.warnings:
        warn_caller(warning)
    return LoadedModel(Cache(BuiltSource(Explored(chain)), curves=Curves()))


@methods_in_default_mode
class _BuildModel:
    """Builds a model in place of `stormpy.build_model`, with the same states, transitions, labels and rewards.

    It takes the same arguments, and `threads`. What our explorer does not cover, Storm builds: other types of model
    or of number, as in `build_model[stormpy.Rational]`, builder options, and models with a fault.
    """

    def __init__(self, number: Any = float) -> None:
        self._number = number

    def __call__(self, model: Any, properties: Any = None, *, threads: int | None = None, **for_storm: Any) -> Any:
        from sgps_storm.storm import checker, imitation, origins

        options, built = Options(threads=default_threads() if threads is None else threads), None
        properties = list(properties) if isinstance(properties, Iterable) else properties
        listed = properties if isinstance(properties, list) else [properties] * (properties is not None)
        is_plain = all(value is None or getattr(value, "name", "") == "SPARSE" for value in for_storm.values())
        if is_plain and self._number is float:
            with suppress(SgpsError):
                built = imitation.imitated(model, list(map(checker.raw_formula, listed)), options)
        if built is None:
            built = imitation.by_storm(self._number)(model, properties, **for_storm)
        origins.note(built, lambda: imitation.with_costs(model, list(map(checker.raw_formula, listed)), options))
        return built

    def __getitem__(self, number: Any) -> Any:
        return self if number is self._number else _BuildModel(number)


build_model = _BuildModel()


def _values(constants: Mapping[str, object] | str) -> dict[str, Value]:
    if isinstance(constants, str):
        return parse_constants([constants])
    values: dict[str, Value] = {}
    for name, given in constants.items():
        value = given.item() if hasattr(given, "item") else given
        if isinstance(value, int | Fraction):
            values[name] = value
        elif isinstance(value, str | Real) and "," not in str(value):
            values[name] = parse_value(name, str(value))
        else:
            raise InputError(f"The constant {name} must be a number or a truth value, but it is {value!r}.")
    return values
