"""The functions that make a model."""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from fractions import Fraction
from functools import cached_property
from numbers import Real
from typing import Any

from sgps_storm.base.errors import InputError, SgpsError
from sgps_storm.base.float_mode import in_default_mode, methods_in_default_mode
from sgps_storm.base.options import Options, default_threads
from sgps_storm.base.warning import warn_caller
from sgps_storm.check.loading.constants import Value, parse_constants, parse_value, refuse_unknown
from sgps_storm.check.loading.load import reason_for_storm, stored_subject
from sgps_storm.check.loading.programs import ProgramFile
from sgps_storm.check.loading.request import Request
from sgps_storm.check.program_subject import ProgramSubject
from sgps_storm.check.subject import Subject
from sgps_storm.explore.space import Search
from sgps_storm.formats.dispatch import output_kind, write_model
from sgps_storm.formats.files import kind_of, read_text
from sgps_storm.formats.outputs import check_outputs
from sgps_storm.language import Dialect


@methods_in_default_mode
class LoadedModel:
    """What `load` returns. Our functions take it wherever they take a stormpy model."""

    def __init__(self, subject: Subject) -> None:
        self._own = subject

    @cached_property
    def _subject(self) -> Subject:
        own, options = self._own, Options()
        if not isinstance(own, ProgramSubject) or not (reason := reason_for_storm(own, options)):
            return own
        from sgps_storm.check.loading.by_storm import built_by_storm

        return built_by_storm(own, None, options, reason, variables=True)[0]

    @property
    def initial_states(self) -> list[int]:
        return list(self._subject.initial.tolist())

    @property
    def nr_states(self) -> int:
        """Like `nr_transitions`, this explores the whole model."""
        return self._subject.states

    @property
    def nr_transitions(self) -> int:
        return self._subject.transitions

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the whole model with its labels, rewards and variables. The name ends in .drn, .umb or .tra."""
        output_kind(path)
        check_outputs({"the model": path})
        write_model(path, self._subject.whole())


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
    where, options = os.fspath(path), Options()
    kind, values = kind_of(where), _values(constants or {})
    if kind not in ("prism", "jani"):
        refuse_unknown(values, (), where)
        return LoadedModel(stored_subject(Request(model=where, exact=exact), kind, warn_caller))
    file = ProgramFile(read_text(where), where, kind == "jani", dialect, warn_caller)
    refuse_unknown(values, file.header.constants, where)
    compiled, embedded = file.compiled(values, exact, options.limits)
    subject = ProgramSubject(Search(compiled, options), warn_caller)
    subject.embedded = {entry.name: entry for entry in embedded}
    return LoadedModel(subject)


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
    return LoadedModel(Subject(chain))


@methods_in_default_mode
class _BuildModel:
    """Builds a model in place of `stormpy.build_model`, with the same states, transitions, labels and rewards.

    It takes the same arguments, and `threads`. What our explorer does not cover, Storm builds: other types of model
    or of number, as in `build_model[stormpy.Rational]`, builder options, and models with a fault.
    """

    def __call__(self, model: Any, properties: Any = None, *, threads: int | None = None, **for_storm: Any) -> Any:
        from sgps_storm.storm import checker, imitation

        options = Options(threads=default_threads() if threads is None else threads)
        properties = list(properties) if isinstance(properties, Iterable) else properties
        if all(value is None or getattr(value, "name", "") == "SPARSE" for value in for_storm.values()):
            listed = properties if isinstance(properties, list) else [properties] * (properties is not None)
            with suppress(SgpsError):
                return imitation.imitated(model, list(map(checker.raw_formula, listed)), options)
        return imitation.by_storm(float)(model, properties, **for_storm)

    def __getitem__(self, number: Any) -> Any:
        from sgps_storm.storm import imitation

        return self if number is float else imitation.by_storm(number)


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
