"""The functions that a stormpy script calls."""

from collections.abc import Iterable
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from sgps_storm.base.float_mode import in_default_mode
from sgps_storm.base.lazy import late_module
from sgps_storm.base.limits import Limits
from sgps_storm.base.options import PRECISION, Options, Strategy, default_threads
from sgps_storm.check.evaluate import Evaluator
from sgps_storm.check.reading import read_property
from sgps_storm.language import Dialect, to_text
from sgps_storm.language.nesting import DEFAULT_LIMITS
from sgps_storm.models import LoadedModel
from sgps_storm.reduction import Reduction
from sgps_storm.results import result_of
from sgps_storm.source.cache import Cache
from sgps_storm.source.curves import Curves
from sgps_storm.source.source import BuiltSource

if TYPE_CHECKING:
    from sgps_storm.explain.explanation import Explanation


@in_default_mode
def model_checking(
    model: Any,
    property: Any,
    *,
    only_initial_states: bool = False,
    extract_scheduler: bool = False,
    force_fully_observable: bool = False,
    hint: Any = None,
    uncertainty_resolution_mode: Any = None,
    engine: Any = None,
    environment: Any = None,
    strategy: Strategy = "auto",
    bound: int = 3,
    bisimulation: bool = False,
    dialect: Dialect | None = None,
    limits: Limits | None = None,
    threads: int | None = None,
    precision: float = PRECISION,
    merging: bool = True,
) -> Any:
    """Check a property on a model, in place of `stormpy.model_checking`.

    It returns a `Result`, or for a Pareto front a `FrontResult`. The arguments from `only_initial_states` to
    `environment` are stormpy's. A query for which we have no method goes to Storm, and `stats.delegated` says why.

    :param model: a stormpy model, or a `LoadedModel`.
    :param property: a stormpy property, its text, the name of one in a JANI model, or what `ltl` or `hoa` returns.
    :param strategy: "auto", or the paper's pass as "paper" or "literal", or "none" for the plain product.
    :param bound: the paper's K, which limits the paths that "paper" and "literal" replace to K + 1 edges.
    :param bisimulation: whether Storm's bisimulation minimises the product.
    :param dialect: "prism" or "storm", for text that the two read differently.
    :param limits: the `Limits` on size and time.
    :param threads: by default one for each core, up to 8, within a CPU quota. No result depends on it.
    :param precision: the relative error that iteration, or an unexplored part of the model, may leave.
    :param merging: whether the states of a large program that the property cannot tell apart are merged.
    """
    storm_arguments = {
        "only_initial_states": only_initial_states,
        "extract_scheduler": extract_scheduler,
        "force_fully_observable": force_fully_observable,
        "hint": hint,
        "uncertainty_resolution_mode": uncertainty_resolution_mode,
        "engine": engine,
        "environment": environment,
    }
    options = _options(strategy, bound, bisimulation, limits, threads, precision, merging)
    return result_of(Evaluator(_cache_of(model), options, environment), property, dialect, storm_arguments)


@in_default_mode
def check_all(model: Any, properties: Iterable[Any], **arguments: Any) -> list[Any]:
    """Check several properties on one model, and return a list of results. It takes the keywords of `model_checking`.

    A stormpy model is read once, and properties that differ only in a bound on steps, time or cost share one pass.
    """
    cache = _cache_of(model)
    listed = list(properties) if isinstance(properties, Iterable) and not isinstance(properties, str) else [properties]
    own, cache.curves = cache.curves, cache.curves or Curves()
    try:
        return [model_checking(LoadedModel(cache), prop, **arguments) for prop in listed]
    finally:
        cache.curves = own


@in_default_mode
def preprocess(
    model: Any,
    property: Any,
    strategy: Strategy = "auto",
    bound: int = 3,
    bisimulation: bool = False,
    *,
    keep: str | Iterable[int] | None = None,
    dialect: Dialect | None = None,
    limits: Limits | None = None,
    threads: int | None = None,
    precision: float = PRECISION,
    merging: bool = True,
) -> Reduction:
    """Reduce a Markov chain or an MDP to a smaller one on which Storm finds the same value.

    It returns a `Reduction`. The arguments other than `keep` are those of `model_checking`.

    :param keep: states that are not eliminated: a label, an expression or state formula, or their numbers.
    :raises UnsupportedError: with the reason, if the model or the property is of a kind that has no reduced model.
    """
    options = _options(strategy, bound, bisimulation, limits, threads, precision, merging)
    evaluator = Evaluator(_cache_of(model), options)
    return Reduction(evaluator, read_property(property, evaluator, dialect), keep, dialect)


@in_default_mode
def explanation(
    model: Any,
    property: Any,
    *,
    max_states: int | None = None,
    keep: str | Iterable[int] | None = None,
    automaton: bool = False,
    dialect: Dialect | None = None,
    limits: Limits | None = None,
    threads: int | None = None,
    precision: float = PRECISION,
) -> "Explanation":
    """Say why a model fails or where a cost goes, as the command `explain` does.

    The result prints as text and draws itself in a notebook. A model from `load` knows its commands, its reward items
    and what its labels are made of, so it gives the most. Its other arguments are those of `model_checking`.

    :param max_states: how many states the drawn chain may have. By default up to 10, or as many as `keep` needs.
    :param keep: the states to draw in any case: a label, an expression or state formula, or their numbers.
    :param automaton: whether the automaton is shown beside the chain.
    :raises UnsupportedError: with the reason, if the property is of a kind that has no explanation.
    """
    from sgps_storm.explain.compose import compose
    from sgps_storm.explain.explanation import Explanation

    evaluator = Evaluator(_cache_of(model), _options("auto", 3, False, limits, threads, precision, False))
    formula = read_property(property, evaluator, dialect)
    title = property if isinstance(property, str) else to_text(formula)
    return Explanation(
        compose(evaluator, formula, keep, title, max_states, {}, dialect, automaton=automaton), automaton
    )


def _options(
    strategy: Strategy,
    bound: int,
    bisimulation: bool,
    limits: Limits | None,
    threads: int | None,
    precision: float,
    merging: bool,
) -> Options:
    threads = default_threads() if threads is None else threads
    try:
        return _kept_options(strategy, bound, bisimulation, limits, threads, precision, merging)
    except TypeError:  # An argument has no hash.
        return _kept_options.__wrapped__(strategy, bound, bisimulation, limits, threads, precision, merging)


@lru_cache(typed=True)
def _kept_options(
    strategy: Strategy,
    bound: int,
    bisimulation: bool,
    limits: Limits | None,
    threads: int,
    precision: float,
    merging: bool,
) -> Options:
    limits = limits or DEFAULT_LIMITS
    return Options(strategy, bound, bisimulation, limits, threads, precision=precision, merging=merging)


def _cache_of(model: Any) -> Cache:
    if isinstance(model, LoadedModel):
        return model._cache
    return Cache(BuiltSource(late_module("sgps_storm.source.stormpy_model").StormpyModel(model)))
