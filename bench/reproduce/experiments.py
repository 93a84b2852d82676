"""Which measurements answer which question, as jobs for the package's runner."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import sgps_storm
from bench.reproduce.suite import Formula, Model, Profile, published
from sgps_storm.sweep.job import Files, Job, Quota


@dataclass(frozen=True)
class Configuration:
    task: str
    """"file" starts from DRN, and "memory" from a built model."""
    strategy: str | None
    """None is Storm alone."""
    bisimulation: bool = False
    bound: int = 3

    @property
    def name(self) -> str:
        prefix = "" if self.task == "file" else f"{self.task}-"
        return prefix + (self.strategy or "storm") + "-bisim" * self.bisimulation

    def __str__(self) -> str:
        return self.name if self.bound == Configuration.bound else f"{self.name}, K={self.bound}"


STORM, PAPER, NONE = (Configuration("file", strategy) for strategy in (None, "paper", "none"))
STORM_BISIM, PAPER_BISIM, NONE_BISIM = (replace(plain, bisimulation=True) for plain in (STORM, PAPER, NONE))
IN_MEMORY = {strategy or "storm": Configuration("memory", strategy) for strategy in (None, "paper", "literal", "auto")}

QUESTIONS = {
    "rq1": (STORM, PAPER),
    "rq2": (STORM, PAPER, NONE),
    "rq3": (STORM, PAPER, NONE, STORM_BISIM, PAPER_BISIM, NONE_BISIM),
    "rq4": (),
    "memory": tuple(IN_MEMORY.values()),
}
CONFIGURATIONS = list(dict.fromkeys(each.name for group in QUESTIONS.values() for each in group))
_COUNTING_SECONDS = 1800
"""The least time limit of a job that counts, which builds a model at full size and shortcuts it for every formula."""


@dataclass(frozen=True)
class Study:
    """All that one run is asked to measure."""

    profile: Profile
    formulas: Sequence[Formula]
    allowance: Quota
    questions: Sequence[str] = tuple(QUESTIONS)
    configurations: Sequence[str] = tuple(CONFIGURATIONS)
    on_originals: bool = False
    at_full_size: Sequence[Formula] = ()
    """Those of `formulas` that are timed on a smaller model, once more at the paper's constants, to be counted."""

    @property
    def models(self) -> list[Model]:
        return list(dict.fromkeys(formula.model for formula in self.formulas))

    @property
    def counted(self) -> list[Formula]:
        """The formulas whose erased states and transition difference RQ1 asks for."""
        asked = "rq1" in self.questions and PAPER.name in self.configurations
        return [*self.at_full_size, *self.formulas] if asked else []

    def bounded(self, formula: Formula) -> list[Configuration]:
        """The configurations of RQ4, which takes seven of the formulas."""
        bounds = (bound for bound in self.profile.bounds if (formula.name, bound) in published("rq4"))
        return [replace(PAPER, bound=bound) for bound in bounds] if "rq4" in self.questions else []

    def measurements(self) -> Iterator[tuple[Formula, Configuration]]:
        for formula in self.formulas:
            asked = [each for question in self.questions for each in QUESTIONS[question]] + self.bounded(formula)
            yield from ((formula, each) for each in dict.fromkeys(asked) if each.name in self.configurations)

    def runs(self, formula: Formula, configuration: Configuration) -> list[Job]:
        request = vars(configuration) | {"formula": formula.text}
        if configuration.strategy:
            request["code"] = _code_digest()
        first = self._job(formula.model, request)
        return [replace(first, repeat=run) for run in range(self.profile.repeats)]

    def description(self, model: Model) -> Job:
        unknown = {each.name: each.text for each in self.formulas if each.model is model and each.reference is None}
        return self._job(model, {"task": "describe", "formulas": unknown})

    def countings(self) -> dict[Model, Job]:
        """One job for each model, so that a large one is built once."""
        texts: dict[Model, dict[str, str]] = {}
        for formula in self.counted:
            texts.setdefault(formula.model, {})[formula.name] = formula.text
        request = {"task": "count", "bound": PAPER.bound, "code": _code_digest()}
        seconds = self.allowance.seconds and max(self.allowance.seconds, _COUNTING_SECONDS)
        patient = replace(self.allowance, seconds=seconds)
        return {m: replace(self._job(m, request | {"formulas": own}), allowance=patient) for m, own in texts.items()}

    def _job(self, model: Model, request: dict[str, Any]) -> Job:
        chain = {"constants": model.constants, "labels": model.labels, "exact": model.exact}
        stem = hashlib.sha256(json.dumps(chain).encode()).hexdigest()[:16]
        request = request | chain | {"stem": stem, "stormpy": version("stormpy")}
        return Job(("measure.py", json.dumps(request)), _files(model), self.allowance)


@cache
def version(package: str) -> str:
    return metadata.version(package)


@cache
def _files(model: Model) -> Files:
    return Files(
        {"model.prism": model.text.encode(), "measure.py": Path(__file__).with_name("measure.py").read_bytes()}
    )


@cache
def _code_digest() -> str:
    """A checkout changes while its version number stays, and a result of older code says nothing about this one."""
    digest = hashlib.sha256()
    for path in sorted(Path(sgps_storm.__file__).parent.rglob("*")):
        if path.suffix in (".py", ".so") and path.parent.name not in ("cli", "sweep", "explain"):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]
