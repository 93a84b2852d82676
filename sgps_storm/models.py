"""The functions that make a model, and the model that they return."""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from fractions import Fraction
from functools import cached_property, partial
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import Numbers, filled, mask_of
from sgps_storm.base.errors import InputError, LimitError, SgpsError, UnsupportedError
from sgps_storm.base.float_mode import in_default_mode, methods_in_default_mode
from sgps_storm.base.limits import Limits
from sgps_storm.base.options import Options, default_threads
from sgps_storm.base.progress import deadline
from sgps_storm.base.warning import warn_caller
from sgps_storm.explore.space import initial_states_within
from sgps_storm.formats.columns import Columns, for_users
from sgps_storm.formats.dispatch import output_kind
from sgps_storm.formats.outputs import check_outputs
from sgps_storm.formats.showing import Shown, View, cell_text, listed, size_text
from sgps_storm.language import Dialect
from sgps_storm.language.nesting import DEFAULT_LIMITS
from sgps_storm.language.programs.text import ProgramText
from sgps_storm.model.model import Model
from sgps_storm.model.rows import sorted_rows
from sgps_storm.source.cache import Cache
from sgps_storm.source.curves import Curves
from sgps_storm.source.explored import Explored, Needs
from sgps_storm.source.loading.constants import Value, parse_constants, parse_value
from sgps_storm.source.loading.recent import cache_for
from sgps_storm.source.loading.request import Request, typed_text
from sgps_storm.source.program import ProgramSource
from sgps_storm.source.source import BuiltSource, Source

_SHOWN_STATES, _SHOWN_SECONDS = 10_000, 0.25
"""The most that is explored to show a program's size. The time matters only where a state has very many successors."""
_OPTIONAL = ("options", "environment")
"""The keywords of `stormpy.build_model` whose default is None."""
_TEXT_KEYS = ("text", "where", "is_jani", "is_printed", "reward_names", "actions")
"""The keys that a pickle has for a `ProgramText`, in the order of its fields."""
_FOR_INITIAL_STATES = Options(limits=DEFAULT_LIMITS, threads=1)
_KINDS = {"ma": "Markov automaton"}


@methods_in_default_mode
class LoadedModel(Shown):
    """A model from `load` or `from_matrix`, or the chain that a policy induces.

    Our functions take it wherever they take a stormpy model. Its states have the numbers that results use. All but
    `kind` and `initial_states` explore the whole of a program, but showing it or pickling it does not. Its tables
    are `Columns`, and are copies.
    """

    def __init__(self, cache: Cache) -> None:
        self._cache = cache
        self._size: tuple[int, int] | None = None

    def _whole(self) -> Explored:
        explored = self._cache.explored(Needs(), Options(), warn_caller)
        self._size = explored.states, explored.transitions
        return explored

    def _with_costs(self) -> Model:
        """The whole model, in which edges that differ in a reward stay apart."""
        from sgps_storm.check.writing import needs_edges

        needs = Needs(edges=needs_edges(self._cache.source))
        return self._cache.explored(needs, Options(), warn_caller).labelled_model()

    @property
    def kind(self) -> str:
        """The type of the model: "dtmc", "ctmc", "mdp", or "ma" for a Markov automaton."""
        return self._cache.source.traits.kind

    @property
    def initial_states(self) -> list[int]:
        """The numbers of the initial states."""
        return list(self._cache.initial(_FOR_INITIAL_STATES).tolist())

    @property
    def nr_states(self) -> int:
        """The number of states."""
        return self._whole().states

    @property
    def nr_transitions(self) -> int:
        """The number of transitions."""
        return self._whole().transitions

    @property
    def nr_choices(self) -> int:
        """The number of choices, which for a Markov chain is that of its states."""
        return self._whole().labelled_model().rows

    @cached_property
    def variables(self) -> Columns:
        """By name, the value of each variable in each state."""
        return _columns(self._whole().variables)

    @cached_property
    def labels(self) -> Columns:
        """By name, whether each state has the label."""
        explored = self._whole()
        return _columns({**explored.labels, "init": mask_of(explored.initial, explored.states)})

    @cached_property
    def state_rewards(self) -> Columns:
        """By reward structure, what each state earns: for each step, or in continuous time for each unit of time."""
        model = self._whole().labelled_model()
        return self._rewards(model.state_rewards, filled(model.states, 0, model.exact))

    @cached_property
    def action_rewards(self) -> Columns:
        """By reward structure, what each row of `to_scipy` earns on average, each time that it is taken."""
        model = self._whole().labelled_model()
        return self._rewards(model.action_rewards, filled(model.rows, 0, model.exact))

    def _rewards(self, given: Mapping[str, Numbers], zeros: Numbers) -> Columns:
        return _columns({name: given.get(name, zeros) for name in self._cache.source.reward_names})

    @cached_property
    def choices(self) -> Columns:
        """For each row of `to_scipy`, its "state", the number of its "choice" there, and the name of its "action".

        A Markov chain has one row for each state, in which actions may be mixed, so it has no column "action".
        """
        model = self._whole().labelled_model()
        states = model.row_states().astype(np.int64)
        if model.choices is None:
            return Columns(state=states, choice=np.zeros_like(states))
        names, numbers = model.row_actions()
        places = np.arange(model.rows) - model.choices.astype(np.int64)[states]
        return Columns(state=states, choice=places, action=np.array(names, dtype=object)[numbers])

    @cached_property
    def exit_rates(self) -> NDArray[Any] | None:
        """In continuous time, the exit rate of each state, which is 0 where no time passes. Otherwise None."""
        rates = self._whole().labelled_model().exit_rates
        return None if rates is None else for_users(rates)

    def to_scipy(self) -> Any:
        """The transition matrix, as a `scipy.sparse.csr_array` of floats with a column for each state.

        It has a row for each state, or for each of `choices`. As in Storm, the entries are rates for a CTMC, and
        otherwise probabilities. It needs SciPy.
        """
        try:
            from scipy.sparse import csr_array
        except ImportError:
            raise InputError("to_scipy needs the package scipy. Install it with: pip install scipy") from None
        model = sorted_rows(self._whole().labelled_model())
        parts = model.rates().astype(np.float64), model.targets.astype(np.int64), model.offsets.astype(np.int64)
        return csr_array(parts, shape=(model.rows, model.states))

    def to_stormpy(self) -> Any:
        """A stormpy model with the same states, labels, rewards and variables, and with actions as choice labels."""
        from sgps_storm.check.induced import InducedSource
        from sgps_storm.check.writing import needs_edges
        from sgps_storm.storm.conversion import to_stormpy

        source = self._cache.source
        origin = source.parent if isinstance(source, InducedSource) else source
        return to_stormpy(
            self._with_costs(), may_be_uneven=not isinstance(origin, ProgramSource) or needs_edges(origin)
        )

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the whole model with its labels, rewards and variables. The name ends in .drn, .umb or .tra."""
        from sgps_storm.check.writing import write_with_costs

        output_kind(path)
        check_outputs({"the model": path})
        write_with_costs(path, self._with_costs(), self._cache.source, warn_caller)

    def __reduce__(self) -> tuple[Any, ...]:
        from sgps_storm import __version__
        from sgps_storm.formats.pickles import VERSION

        return _unpickled, ({"version": VERSION, "release": __version__, **_packed(self._cache.source)},)

    def _view(self) -> View:
        source = self._cache.source
        title = ("Exact " * source.traits.is_exact) + _KINDS.get(self.kind, self.kind.upper())
        if isinstance(source, ProgramSource):
            program, size = source.compiled.program, self._size or self._size_if_small(source)
            title, variables = f"{title} from {program.where}", [each.name for each in program.variables]
        else:
            explored = self._whole()
            size, variables = self._size, list(explored.variables)
        facts = {
            "size": size_text(*size) if size else "not explored yet",
            "constants": listed(f"{name}={cell_text(_decimal(value))}" for name, value in source.parameters.items()),
            "variables": listed(variables),
            "labels": listed(f'"{name}"' for name in source.label_names),
            "rewards": listed(f'"{name}"' for name in source.reward_names),
        }
        return View(title, facts)

    def _size_if_small(self, source: ProgramSource) -> tuple[int, int] | None:
        with suppress(SgpsError), deadline(_SHOWN_SECONDS, LimitError()):
            if initial_states_within(source.compiled, Limits(), _SHOWN_STATES) is not None:
                return self._cache.size_within(_SHOWN_STATES, Options(threads=1))
        return None


def _columns(arrays: Mapping[str, NDArray[Any]]) -> Columns:
    return Columns({name: for_users(each) for name, each in arrays.items()})


def _decimal(value: Any) -> Any:
    """The float that a fraction was given as, if there is one."""
    with suppress(OverflowError):
        if isinstance(value, Fraction) and Fraction(f"{float(value):.12g}") == value:
            return float(value)
    return value


def _packed(source: Source) -> dict[str, Any]:
    """A program as its text and constants, and any other model as its arrays, with the program of an induced chain."""
    from sgps_storm.check.induced import InducedSource
    from sgps_storm.formats.pickles import plain_arrays

    if isinstance(source, ProgramSource):
        request = source.request
        assert request is not None
        constants = dict(source.compiled.table.given)
        text = {name: getattr(request.text, name) for name in _TEXT_KEYS}
        return {"program": {**text, "exact": request.exact, "dialect": request.dialect, "constants": constants}}
    assert isinstance(source, BuiltSource)
    if source.explored.is_long:
        raise UnsupportedError("A model with numbers beyond floating point can be pickled only if it is exact.")
    parent = source.parent if isinstance(source, InducedSource) else None
    names = _packed(parent) if isinstance(parent, ProgramSource) else {}
    return {"arrays": plain_arrays(source.explored.labelled_model()), "is_rounded": source.doubles_mislead(), **names}


@in_default_mode
def _unpickled(data: dict[str, Any]) -> LoadedModel:
    """Stored pickles call it by this name."""
    from sgps_storm.check.induced import InducedSource
    from sgps_storm.formats.pickles import check_version, model_from

    check_version(data)
    cache = None
    if program := data.get("program"):
        text = ProgramText(*(program[name] for name in _TEXT_KEYS))
        request = Request(model=text.where, text=text, exact=program["exact"], dialect=program["dialect"])
        cache = cache_for(request, program["constants"], lambda _: None)
        if "arrays" not in data:
            return LoadedModel(cache)
    explored = Explored(model_from(data["arrays"]))
    is_rounded = data.get("is_rounded", False)
    source = InducedSource(cache.source, explored) if cache else BuiltSource(explored, is_rounded=is_rounded)
    return LoadedModel(Cache(source, curves=Curves()))


@in_default_mode
def load(
    path: Any,
    constants: Mapping[str, object] | str | None = None,
    *,
    exact: bool = False,
    dialect: Dialect | None = None,
) -> LoadedModel:
    """Read a model into a `LoadedModel`. A program is explored only when it is checked, and only as far as needed.

    :param path: any file that the command reads, the text of a PRISM or JANI program, or one that stormpy has parsed.
    :param constants: values by name, or text such as "N=64,MAX=5". A float stands for its shortest decimal.
    :param exact: whether numbers are rationals.
    :param dialect: "prism" or "storm", for expressions that the two read differently.
    """
    values = constant_values(constants or {})
    return LoadedModel(cache_for(request_for(path, exact, dialect), values, warn_caller))


def request_for(model: Any, exact: bool, dialect: Dialect | None) -> Request:
    """For whatever `load` takes."""
    if isinstance(model, str | os.PathLike):
        text = typed_text(model) if isinstance(model, str) else None
    else:
        from sgps_storm.storm.descriptions import text_of

        text = text_of(model)
    return Request(model=text.where if text else os.fspath(model), text=text, exact=exact, dialect=dialect)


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
        The model is exact too if they have penalties, and fractions with more digits than doubles hold.
    :param rates: whether the entries are the rates of a CTMC.
    """
    from sgps_storm.formats.matrices import chain_of

    chain = chain_of(matrix, labels or {}, initial, rewards, rates)
    for warning in chain.warnings:
        warn_caller(warning)
    return LoadedModel(Cache(BuiltSource(Explored(chain)), curves=Curves()))


@methods_in_default_mode
class _BuildModel:
    """Build a stormpy model in place of `stormpy.build_model`, with the same states, edges, labels and rewards.

    It takes the same arguments, and `threads`. What our explorer does not cover, Storm builds: other types of model
    or of number, as in `build_model[stormpy.Rational]`, JANI's choice origins, and models with a fault.
    """

    def __init__(self, number: Any = float) -> None:
        self._number = number

    def __call__(self, model: Any, properties: Any = None, *, threads: int | None = None, **for_storm: Any) -> Any:
        from sgps_storm.storm import checker, imitation, origins
        from sgps_storm.storm.builder_options import choices_of

        options = Options(threads=default_threads() if threads is None else threads)
        properties = list(properties) if isinstance(properties, Iterable) else properties
        listed = properties if isinstance(properties, list) else [properties] * (properties is not None)
        given = {name: value for name, value in for_storm.items() if value is not None or name not in _OPTIONAL}
        built, asked, may_be_uneven = None, None, True
        with suppress(SgpsError):
            has_options = "options" in given and not listed
            asked = choices_of(given.pop("options")) if has_options else list(map(checker.raw_formula, listed))
            is_sparse = all((name, getattr(value, "name", "")) == ("engine", "SPARSE") for name, value in given.items())
            if self._number is float and is_sparse:
                built, may_be_uneven = imitation.imitated(model, asked, options)
        if built is None:
            built = imitation.by_storm(self._number)(model, properties, **for_storm)
        if may_be_uneven:
            origins.note(built, partial(imitation.with_costs, model, asked or [], options))
        return built

    def __getitem__(self, number: Any) -> Any:
        return self if number is self._number else _BuildModel(number)


build_model = _BuildModel()


def constant_values(constants: Mapping[str, object] | str) -> dict[str, Value]:
    if isinstance(constants, str):
        return parse_constants([constants])
    if not hasattr(constants, "items"):
        raise InputError(f'The constants must be a dictionary, or text such as "N=64,MAX=5", but are {constants!r}.')
    values: dict[str, Value] = {}
    for name, given in constants.items():
        if not isinstance(name, str):
            raise InputError(f"The name of a constant must be text, but it is {name!r}.")
        value = given.item() if hasattr(given, "item") and getattr(given, "size", 1) == 1 else given
        if isinstance(value, int | Fraction):
            values[name] = value
        elif isinstance(value, str | Real) and "," not in str(value):
            values[name] = parse_value(name, str(value))
        else:
            raise InputError(f"The constant {name} must be a number or a truth value, but it is {value!r}.")
    return values
