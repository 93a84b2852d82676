"""Turns models, constants, properties and strategies into jobs, each what one `sgps-storm check` would do."""

import itertools
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

from sgps_storm.base.assignments import spelt
from sgps_storm.base.errors import InputError
from sgps_storm.base.options import PRECISION
from sgps_storm.formats.files import kind_of, read_text, split_name
from sgps_storm.sweep import constants
from sgps_storm.sweep.job import CHECK, Coordinates, Files, Job, Quota, digest_of
from sgps_storm.sweep.parts import Selection, parts_of_jani, parts_of_text
from sgps_storm.sweep.scopes import foreign_constants

_COMPANION = r"\.lab|\.sta|\d*\.[st]rew"
"""What follows the stem of a .tra file in the names of the files that belong to it."""
_NAMES_AN_AUTOMATON = re.compile(r"\bHOA\s*:\s*\{")
_FILE_NAME = re.compile(r'[^][()"=<>&|]*\.[A-Za-z]+')


@dataclass(frozen=True, kw_only=True)
class Grid:
    """The lists that a sweep ranges over, and its settings.

    Every combination of these is one job. Relative paths start at `base`.
    """

    models: Sequence[str]
    constants: str = ""
    properties: Sequence[str] = ()
    """Each is a property or a file of them."""
    ltl: Sequence[str] = ()
    hoa: Sequence[str] = ()
    strategies: Sequence[str] = ("auto",)
    bounds: Sequence[int] = ()
    """The values of the paper's bound K."""
    names: Sequence[str] = ()
    labels: Sequence[str] = ()
    dialect: str | None = None
    optimum: str | None = None
    precision: float = PRECISION
    builder: str = "auto"
    threads: int = 1
    """The threads of each job. By default there is a job for each core already."""
    bisimulation: bool = False
    exact: bool = False
    ctmc: bool = False
    no_merging: bool = False
    limits: Mapping[str, float] = field(default_factory=dict)
    """The limits of `check` to change, under names such as "max_product_states"."""
    allowance: Quota = field(default_factory=Quota)
    base: Path = Path()


SWITCHES = ("bisimulation", "exact", "ctmc", "no_merging")
"""The fields of a grid that are flags of `check` without a value."""


@dataclass(frozen=True)
class Check:
    """A job, and the words in which the user asked for it."""

    model: str
    constants: dict[str, str]
    query: str
    name: str | None
    strategy: str
    bound: int | None
    grid: Grid
    job: Job
    paths: Mapping[str, str]
    """For each file in the job's folder, the user's path to it."""

    def reworded(self, message: str) -> str:
        """A message of the job, with the user's paths."""
        names = "|".join(map(re.escape, sorted(self.paths, key=len, reverse=True)))
        return re.sub(rf"(?<![\w/])({names})(?!\w)", lambda found: self.paths[found[0]], message)


@dataclass(frozen=True)
class _Query:
    text: str
    arguments: tuple[str, ...] = ()
    file: str | None = None
    """The path that the user gave."""
    source: str = ""
    """The text of the properties, or that of their file. An automaton has none."""
    name: str | None = None


def plan(grids: Sequence[Grid]) -> list[Check]:
    """The checks of all grids in order, each once."""
    checks = (check for grid in grids for check in _checks(grid))
    return list({(c.model, c.query, c.job.key, *sorted(c.constants.items())): c for c in checks}.values())


def inputs_of(grid: Grid) -> list[Path]:
    return [grid.base / name for name in (*grid.models, *grid.properties, *grid.hoa)]


def _checks(grid: Grid) -> Iterator[Check]:
    settings, given, bounds = constants.expand(grid.constants), _queries(grid), [*grid.bounds] or (None,)
    read = cache(_read)
    for model in grid.models:
        path = grid.base / model
        own = {f"model/{file.name}": read(file) for file in (path, *_companions(path))}
        paths = {name: os.path.join(os.path.dirname(model), Path(name).name) for name in own}
        bare = Files(own)
        queries = given or [_part(_Query(""), part) for part in parts_of_jani(path, grid.names)]
        constants.require_few(len(grid.models) * len(settings) * len(queries) * len(grid.strategies) * len(bounds))
        sent = {query.file: {_in_job(query.file): query.file} if query.file else {} for query in queries}
        files = {file: Files(own | {_in_job(file): read(grid.base / file)}) if file else bare for file in sent}
        foreign = foreign_constants(settings[0], {query.source for query in queries}, grid.labels, path)
        for setting, query, strategy, bound in itertools.product(settings, queries, grid.strategies, bounds):
            own_names = (name for name in setting if name not in foreign[query.source])
            values = {name: constants.plain(setting[name]) for name in own_names}
            start = (*CHECK, f"model/{path.name}", "--json", f"--strategy={strategy}")
            point = Coordinates(digest_of(bare.digest, start, _options(grid, {}, bound)), values, query.arguments)
            arguments = (*start, *query.arguments, *_options(grid, values, bound))
            job = Job(arguments, files[query.file], grid.allowance, tuning=(f"--threads={grid.threads}",), point=point)
            yield Check(model, setting, query.text, query.name, strategy, bound, grid, job, paths | sent[query.file])


def _queries(grid: Grid) -> list[_Query]:
    """The properties that the grid gives. Empty if the models bring their own."""

    def from_file(flag: str, name: str, source: str) -> _Query:
        return _Query(name, (f"{flag}={_in_job(name)}",), name, source)

    given = [
        from_file("--prop", text, read_text(grid.base / text))
        if _names_a_file(text, grid.base)
        else _Query(text, (f"--prop={text}",), None, text)
        for text in grid.properties
    ]
    for query in given:
        if _NAMES_AN_AUTOMATON.search(query.source):
            raise InputError(
                f"{query.text}: a sweep can neither send nor watch a file named inside a property. Give it with --hoa."
            )
    queries = [_part(query, part) for query in given for part in parts_of_text(query.source, grid.dialect, grid.names)]
    automata = [_Query(text, (f"--ltl={text}",)) for text in grid.ltl]
    automata += [from_file("--hoa", name, "") for name in grid.hoa]
    optimum = (f"--optimum={grid.optimum}",) if grid.optimum else ()
    queries += [replace(query, arguments=query.arguments + optimum) for query in automata]
    if not queries and not all(kind_of(grid.base / model) == "jani" for model in grid.models):
        raise InputError("nothing to check: give a property with --prop, --ltl or --hoa.")
    return queries


def _in_job(query_file: str) -> str:
    return f"query/{Path(query_file).name}"


def _part(query: _Query, part: Selection) -> _Query:
    picks = tuple(f"--name={name}" for name in part.names)
    return replace(query, text=part.text or query.text, arguments=query.arguments + picks, name=part.name)


def _names_a_file(text: str, base: Path) -> bool:
    return os.path.isfile(base / text) or bool(_FILE_NAME.fullmatch(text))


def _options(grid: Grid, setting: dict[str, str], bound: int | None) -> list[str]:
    options = [f"--label={label}" for label in grid.labels]
    if setting:
        options.append("--constants=" + ",".join(f"{spelt(name)}={value}" for name, value in sorted(setting.items())))
    if bound is not None:
        options.append(f"-K{bound}")
    if grid.dialect:
        options.append(f"--dialect={grid.dialect}")
    if grid.precision != PRECISION:
        options.append(f"--precision={grid.precision}")
    if grid.builder != "auto":
        options.append(f"--builder={grid.builder}")
    options += [f"--{name.replace('_', '-')}={value}" for name, value in sorted(grid.limits.items())]
    return options + [f"--{switch.replace('_', '-')}" for switch in SWITCHES if getattr(grid, switch)]


def _companions(model: Path) -> list[Path]:
    if kind_of(model) != "explicit" or not model.is_file():
        return []
    wanted = re.compile(f"{re.escape(split_name(model.name)[0])}({_COMPANION})")
    return [file for file in model.parent.iterdir() if wanted.fullmatch("".join(split_name(file.name)[:2]))]


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from error
