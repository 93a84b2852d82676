"""The paper's models and formulas at the sizes of a profile, and its published figures."""

import csv
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from bench.common.checkout import find
from sgps_storm.base.errors import InputError, nearest_names
from sgps_storm.formats.files import read_text

MODELS = Path(__file__).parents[2] / "qcomp_models"
PUBLISHED = Path(__file__).parents[1] / "paper"


@dataclass(frozen=True, kw_only=True)
class Profile:
    name: str
    repeats: int
    timeout: float
    bounds: tuple[int, ...] = (2, 3, 4, 5, 8, 13)
    smaller: Mapping[str, str] = field(default_factory=dict)
    """Constants to take in place of the paper's, by model."""
    only: tuple[str, ...] = ()
    """The models and formulas to run, if not all."""
    counts_at_full_size: bool = True
    """Whether RQ1 also counts the erased states of the `smaller` models at the paper's constants, off the clock."""


PROFILES = {
    profile.name: profile
    for profile in (
        Profile(
            name="smoke",
            repeats=1,
            timeout=60,
            bounds=(3, 5),
            smaller={"brp": "N=16,MAX=2", "crowds": "TotalRuns=2,CrowdSize=10", "egl": "N=2,L=2", "nand": "N=10,K=1"},
            only=("brp4", "crowds1", "egl3", "leader3", "nand1", "hm2"),
            counts_at_full_size=False,
        ),
        Profile(
            name="default", repeats=3, timeout=30, smaller={"crowds": "TotalRuns=4,CrowdSize=10", "nand": "N=20,K=1"}
        ),
        Profile(name="full", repeats=30, timeout=2 * 3600),
    )
}


@dataclass(frozen=True, eq=False)
class Model:
    name: str
    text: str
    constants: str
    labels: tuple[str, ...]
    exact: bool
    full_size: tuple[int, int]
    """States and transitions at the paper's constants."""
    reduced: bool

    def mark(self, name: str) -> str:
        """The name of this model or one of its formulas, with a dagger if it is smaller than in the paper."""
        return f"{name} †" if self.reduced else name


@dataclass(frozen=True, eq=False)
class Formula:
    name: str
    text: str
    model: Model
    reference: float | None
    """None for a reduced model, whose reference is computed in the run."""


def load_suite(profile: Profile, originals: Path | None = None) -> list[Formula]:
    """The formulas that `profile` runs, on our models or on QComp's files in the folder `originals`."""
    suite = tomllib.loads((MODELS / "suite.toml").read_text(encoding="utf-8"))
    known = [*suite, *(entry["name"] for case in suite.values() for entry in case["properties"])]
    require_known(profile.only, known, "model or formula")
    formulas = []
    for name, plain in suite.items():
        # A label can be appended to QComp's file, but a variable cannot.
        case = (plain if originals else _as_inferred(plain)) | {"properties": [*map(_as_inferred, plain["properties"])]}
        chosen = [each for each in case["properties"] if not profile.only or {name, each["name"]} & {*profile.only}]
        if chosen:
            model = _model(name, case, profile.smaller.get(name), originals)
            formulas += [Formula(f["name"], f["formula"], model, None if model.reduced else f["value"]) for f in chosen]
    return formulas


def require_known(names: Sequence[str], known: Sequence[str], kind: str) -> None:
    for name in names:
        if name not in known:
            raise InputError(f'there is no {kind} "{name}". {nearest_names(name, known)}')


@cache
def published(table: str) -> dict[tuple[str, int | None], dict[str, str]]:
    """The paper's figures as printed, by formula and, for RQ4, bound."""
    with open(PUBLISHED / f"{table}.csv", encoding="utf-8") as file:
        return {(row["property"], int(row["bound"]) if "bound" in row else None): row for row in csv.DictReader(file)}


def published_counts(formula: Formula) -> list[int]:
    """The paper's erased states and transition difference."""
    row = published("rq1")[formula.name, None]
    return [int(row["reduced_states"]), int(row["transition_diff"])]


def _as_inferred(entry: dict[str, Any]) -> dict[str, Any]:
    return {**entry, **entry.get("inferred", {})}


def _model(name: str, case: dict[str, Any], smaller: str | None, originals: Path | None) -> Model:
    if originals is None:
        text = read_text(MODELS / case["model"])
    else:
        added = (f'\nlabel "{label}" = {condition};' for label, condition in case["original_labels"].items())
        text = read_text(find(originals, case["original"])) + "".join(added) + "\n"
    labels = {label for entry in case["properties"] for label in re.findall(r'"(\w+)"', entry["formula"])}
    size = case["states"], case["transitions"]
    return Model(
        name, text, smaller or case["constants"], (*sorted(labels),), case.get("exact", False), size, bool(smaller)
    )
