"""The instances of the competition, and what each group of them should reach."""

import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from bench.common.checkout import find
from sgps_storm.base.errors import InputError

TIME_LIMIT = 30.0
"""The seconds for each run that the targets assume."""


@dataclass(frozen=True)
class Target:
    solved: int
    speed: float
    """Times as fast as Storm."""
    is_never_slow: bool = False
    """Whether no instance may take much longer than in Storm."""


TARGETS = {
    "size": Target(54, 20, is_never_slow=True),
    "time": Target(6, 5),
    "costs": Target(3, 10),
    "choices": Target(14, 10, is_never_slow=True),
}


@dataclass(frozen=True, kw_only=True)
class Instance:
    """A table of `instances.toml`, under its title."""

    title: str
    group: str
    model: str
    name: str
    properties: str | None = None
    constants: str = ""
    value: bool | float | list[float] | None = None
    states: int | None = None

    def files(self, checkout: Path) -> list[Path]:
        """The model and, if there is one, the property file beside it."""
        model = find(checkout, self.model)
        return [model, find(model.parent, self.properties)] if self.properties else [model]


def load_instances() -> list[Instance]:
    path = Path(__file__).with_name("instances.toml")
    return [Instance(title=title, **table) for title, table in tomllib.loads(path.read_text(encoding="utf-8")).items()]


def select(instances: Sequence[Instance], groups: Sequence[str], parts: Sequence[str]) -> list[Instance]:
    """The instances in one of the groups whose title has one of the parts. An empty list allows all."""
    chosen = [each for each in instances if not groups or each.group in groups]
    for part in parts:
        if not any(part in each.title for each in chosen):
            among = f" of the group {' or '.join(groups)}" if groups else ""
            raise InputError(f'no instance{among} has "{part}" in its title.')
    return [each for each in chosen if not parts or any(part in each.title for part in parts)]
