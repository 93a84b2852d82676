"""How a check is to be done."""

import os
from dataclasses import field
from numbers import Real
from typing import Literal, get_args

from sgps_storm.base import cgroups
from sgps_storm.base.errors import InputError, nearest_names
from sgps_storm.base.limits import Limits
from sgps_storm.base.records import value_record

Strategy = Literal["auto", "paper", "literal", "none"]
STRATEGIES: tuple[Strategy, ...] = get_args(Strategy)
Builder = Literal["auto", "storm"]
BUILDERS: tuple[Builder, ...] = get_args(Builder)

PRECISION, FINEST_PRECISION = 1e-6, 1e-12

_MOST_THREADS = 8
"""The most threads that a check takes by default. More seldom help, since one thread numbers the states."""


def cores(root: str = "") -> int:
    """The number of cores that this process can keep busy, given its affinity and its quotas.

    `root` holds `proc` and `sys`.
    """
    return min((len(os.sched_getaffinity(0)), *cgroups.quotas(root)))


def default_threads() -> int:
    return min(cores(), _MOST_THREADS)


@value_record
class Options:
    """The settings of a check."""

    strategy: Strategy = "auto"
    bound: int = 3
    """The paper's bound K, which limits how far its shortcutting grows an edge."""
    bisimulation: bool = False
    limits: Limits = field(default_factory=Limits)
    threads: int = field(default_factory=default_threads)
    builder: Builder = "auto"
    precision: float = PRECISION
    """The relative error that may remain where neither erasure nor stepping finishes."""
    effort: tuple[tuple[str, float], ...] = ()
    """Fields of the solvers' `Effort` by name, with values that hold in every attempt."""
    merging: bool = True
    """Whether the states of a large program that a property cannot tell apart are merged."""
    merge_from: int | None = None
    """If given, states are merged once there are more than so many, whether or not that pays."""

    def __post_init__(self) -> None:
        if self.strategy not in STRATEGIES:
            raise InputError(f'There is no strategy "{self.strategy}". {nearest_names(str(self.strategy), STRATEGIES)}')
        if not hasattr(self.bound, "__index__") or self.bound < 0:
            raise InputError(f"The bound K must be a whole number, 0 or more, but it is {self.bound!r}.")
        if not hasattr(self.threads, "__index__") or not 1 <= self.threads <= 1024:
            raise InputError(f"The number of threads must be between 1 and 1024, but it is {self.threads!r}.")
        if self.builder not in BUILDERS:
            raise InputError(f'There is no builder "{self.builder}". {nearest_names(str(self.builder), BUILDERS)}')
        if not isinstance(self.precision, Real) or not FINEST_PRECISION <= self.precision < 1:
            raise InputError(
                f"The precision must be {FINEST_PRECISION:g} or more and less than 1, but it is {self.precision!r}. "
                "For more digits, use exact arithmetic."
            )
