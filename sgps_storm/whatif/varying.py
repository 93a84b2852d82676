"""Curves and crossings for a Python caller: one property, checked while one constant varies."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from sgps_storm.base.crossing import Point
from sgps_storm.base.errors import InputError
from sgps_storm.base.float_mode import in_default_mode
from sgps_storm.base.limits import Limits
from sgps_storm.base.options import PRECISION, Options, default_threads
from sgps_storm.base.progress import DOING, QUIET_SECONDS, listening
from sgps_storm.base.status import StatusLine
from sgps_storm.base.warning import warn_caller
from sgps_storm.check.reading import SpotProperty, as_text
from sgps_storm.check.summary import summary
from sgps_storm.formats.columns import Columns, for_users, named_apart
from sgps_storm.language import Dialect, Property
from sgps_storm.language.arithmetic import to_float
from sgps_storm.models import LoadedModel, constant_values, request_for
from sgps_storm.source.loading.constants import Value
from sgps_storm.source.loading.load import Loader
from sgps_storm.source.loading.queries import Entry
from sgps_storm.source.loading.request import Request
from sgps_storm.source.program import ProgramSource
from sgps_storm.source.source import BuiltSource
from sgps_storm.whatif.finding import Crossing, Finder, for_crossings
from sgps_storm.whatif.probing import Prober, point_text


@in_default_mode
def curve(
    model: Any,
    property: Any,
    name: str,
    values: Iterable[object],
    constants: Mapping[str, object] | str | None = None,
    *,
    exact: bool = False,
    dialect: Dialect | None = None,
    limits: Limits | None = None,
    threads: int | None = None,
    precision: float = PRECISION,
    progress: bool = True,
) -> Columns:
    """The value of a property in the initial state, for each of the `values` of the constant `name`.

    It returns the columns `name` and "value", and for numbers in floating point their bounds "lower" and "upper".
    Points that differ only in a bound share one pass, and those that differ only in weights share one exploration.

    :param model: whatever `load` takes or returns, or a stormpy model.
    :param property: as for `model_checking`. In one of stormpy's, only the constants that were undefined can vary.
    :param name: a constant of the program, or a name that only the property uses, such as the t of `F<=t`.
    :param constants: the other constants, as for `load`. A loaded model keeps its own, unless they are given here.
    :param progress: whether long work shows how far it is, on standard error.

    `exact` is as for `load`, and the other keywords are those of `model_checking`.
    """
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"A curve needs a list of values for {name}, but has {values!r}.")
    if not (points := [constant_values({name: each})[name] for each in values]):
        raise InputError(f"A curve needs at least one value for {name}.")
    options = _options(limits, threads, precision)
    loader, given = _loader(model, property, constants, {name: points[0]}, exact, dialect, options)
    _only(loader.load({**given, name: points[0]}).queries)
    answers = []
    with _progress(name, len(points), progress) as tell:
        prober = Prober(loader, given, name, 0, warn_caller, tell)
        for point in points:
            answer, evaluator, _ = prober.at(point, summary)
            if isinstance(answer.values, list):
                raise InputError(
                    f"At {name}={point_text(point)}, the initial states differ in their values. "
                    'Pick one with a filter, such as filter(max, ..., "init").'
                )
            answers.append(answer)
    found = np.array([each.values for each in answers])
    columns = {"value": for_users(found) if evaluator.traits.is_exact or found.dtype == bool else found.astype(float)}
    if columns["value"].dtype == np.float64 and not evaluator.traits.is_exact:
        ends = [(math.nan,) * 2 if each.lower is None else (each.lower, each.upper) for each in answers]
        columns["lower"], columns["upper"] = np.array(ends, dtype=np.float64).T
    places = np.array([each if isinstance(each, int) else to_float(each) for each in points])
    return Columns(named_apart({name: places}, columns) | columns)


@in_default_mode
def find_crossing(
    model: Any,
    property: Any,
    name: str,
    low: object,
    high: object,
    constants: Mapping[str, object] | str | None = None,
    *,
    exact: bool = False,
    dialect: Dialect | None = None,
    limits: Limits | None = None,
    threads: int | None = None,
    precision: float = PRECISION,
    progress: bool = True,
) -> Crossing:
    """Where between `low` and `high` the constant `name` changes a verdict, as `sgps-storm whatif --find` does.

    The property must have a threshold, such as `P<0.01 [ F "failed" ]`. The other arguments are those of `curve`.
    """
    ends = [constant_values({name: each})[name] for each in (low, high)]
    if any(isinstance(end, bool) for end in ends) or not ends[0] < ends[1]:
        raise InputError(f"A crossing needs two numbers, the lower one first, but has {low!r} and {high!r}.")
    options = for_crossings(_options(limits, threads, precision))
    loader, given = _loader(model, property, constants, {name: ends[0]}, exact, dialect, options)
    finder = Finder(loader, given, name, ends, warn_caller)
    with _progress(name, None, progress) as tell:
        return finder.crossing(_only(finder.queries), tell)


def _options(limits: Limits | None, threads: int | None, precision: float) -> Options:
    count = default_threads() if threads is None else threads
    return Options(limits=limits or Limits(), threads=count, precision=precision)


def _loader(
    model: Any,
    prop: Any,
    constants: Mapping[str, object] | str | None,
    point: Mapping[str, Value],
    exact: bool,
    dialect: Dialect | None,
    options: Options,
) -> tuple[Loader, dict[str, Value]]:
    """One that reads this model and this property, and the constants that stay as they are."""
    given, built = constant_values(constants or {}), None
    source = model._cache.source if isinstance(model, LoadedModel) else None
    if hasattr(model, "is_sparse_model"):
        from sgps_storm.source.stormpy_model import StormpyModel

        source = BuiltSource(StormpyModel(model))
    if source is None:
        request = request_for(model, exact, dialect)
    elif isinstance(source, ProgramSource) and (own := source.request):
        request = replace(own, exact=exact or own.exact, dialect=dialect or own.dialect)
        given = {**source.compiled.table.given, **given}
    else:
        assert isinstance(source, BuiltSource)
        built = source.in_rationals() if exact and not source.traits.is_exact else source
        request = Request(model="the model", exact=built.traits.is_exact, dialect=dialect)
    loader = Loader(request, options, warn_caller, built=built)
    if isinstance(prop, SpotProperty):
        asked: dict[str, Any] = {prop.language: [prop.source], "directions": [prop.optimum]}
    else:
        prop = as_text(prop, options.limits)
        is_name = any(each.name == prop for each in loader.source({**given, **point}, has_properties=True).embedded)
        asked = {"names" if is_name else "properties": [prop]}
    loader.request = replace(request, **asked)
    return loader, given


def _only(queries: list[Entry]) -> Property:
    if len(queries) != 1:
        raise InputError(f"Only one property can be checked here, but there are {len(queries)}.")
    if not isinstance(query := queries[0], Property):
        raise query.error
    return query


@contextmanager
def _progress(name: str, total: int | None, is_wanted: bool) -> Iterator[Callable[[Point], None]]:
    """Gives what is to be told of each point. The line then has the point, and how far its check is."""
    if not is_wanted:
        yield lambda _: None
        return
    done, at, line = -1, "", StatusLine(QUIET_SECONDS)

    def show(phase: str, extent: str) -> None:
        count, times = f"{done}/{total}" if total else f"{done}", line.times(done, total - done if total else 0)
        line.show(f"{count} checks, {times}; at {at}: {DOING.get(phase, phase)} {extent}".rstrip(": "))

    def tell(point: Point) -> None:
        nonlocal done, at
        done, at = done + 1, f"{name}={point_text(point, 6)}"
        show("", "")

    with closing(line), listening(show):
        yield tell
