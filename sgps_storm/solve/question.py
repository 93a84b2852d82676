"""What every method is given, and what it gives back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sgps_storm.base.arrays import LEAST_DOUBLE, Mask, Numbers, States
from sgps_storm.base.errors import OVERFLOW, InputError
from sgps_storm.base.options import Options
from sgps_storm.base.records import record
from sgps_storm.base.stats import Stats
from sgps_storm.base.warning import warn_caller
from sgps_storm.language.syntax import Atom, Constant, Node
from sgps_storm.linear.equations import Effort
from sgps_storm.model.model import Model
from sgps_storm.solve.memory import Memory

ERASURE_ERROR = 1e-12
"""The least relative error that bounds allow for."""
STORM_ERROR = 1e-6
NEAR_ONE = 0.99
"""Above this, the complement of a probability has more right digits than the probability has."""
_ROW_ERROR = 2e-14
"""A row this close to 1 is not divided by its sum, so its reward is off by as much."""
UNDERFLOW_ERROR = 1e-299
"""Below 1e-287 this takes the place of the relative error."""


class GivenUp(Exception):
    """A method leaves its query to the planner's next attempt. The message says why."""


@record
class Question:
    """A query's model as arrays. Values are wanted for the states `roots`. `Atom(i)` holds in `atoms[i]`."""

    model: Model
    atoms: Sequence[Mask]
    roots: States
    qualitative: bool = False
    """Whether 1/2 will do for every probability strictly between 0 and 1."""
    sign: int = 0
    """On an MDP, 1 asks for the greatest value and -1 for the least."""
    memory: Memory = field(default_factory=Memory)
    """What earlier goals have computed for the same query."""
    rate_error: float = 0
    """The relative error of each rate and each reward, if the model was computed from another."""

    def holds(self, operand: Node) -> Mask:
        """The states in which an atom or a constant is true."""
        if isinstance(operand, Atom):
            return self.atoms[operand.index]
        assert isinstance(operand, Constant)
        return np.full(self.model.states, bool(operand.value))


@dataclass(eq=False)
class Context:
    """The settings of a check, and where it reports."""

    options: Options
    stats: Stats
    warns: Callable[[str], None] | None = None
    """The command's way to show a warning."""
    environment: object = None
    """The user's settings for Storm's solver."""
    warns_of_rounding: bool = field(default=True, kw_only=True)
    tell: Callable[[str], None] | None = None
    """Is told of each attempt that the planner makes."""
    warnings: list[str] = field(default_factory=list)
    has_bounds: bool = True
    """False once a value's error is only assumed. That serves to compare thresholds, but the user gets no bounds."""

    def warn(self, message: str) -> None:
        """Warn that a value may be wrong or may never come, or that an option has no effect."""
        self.warnings.append(message)
        (self.warns or warn_caller)(message)

    def effort(self, **changes: Any) -> Effort:
        """What a solver may spend, and how accurate it must be."""
        changes.update(self.options.effort)
        return Effort(self.options.threads, **changes)

    def last_effort(self) -> Effort:
        """The effort of a second attempt: half of the precision, as the errors of other components add to it."""
        return self.effort(tolerance=self.options.precision / 2)

    def warn_of_rounding(self, error: float, where: str) -> None:
        """Warn if this relative error is more than the precision, and clearly more than the least."""
        if self.warns_of_rounding and error > max(self.options.precision, 20 * ERASURE_ERROR):
            self.warn(f"{where}, rounding leaves a relative error of up to {error:.1g}.")

    def warn_of_long_numbers(self, states: int) -> None:
        self.warn(f"{states:,} states are too stiff for doubles to prove a policy optimal. Longer numbers may be slow.")

    def warn_of_storm(self, states: int) -> None:
        self.warn(
            f"{states:,} states are too tangled to erase and too stiff to iterate, so they are left to Storm, whose "
            "solver may never finish. A coarser --precision or --exact may help."
        )


@record
class Estimate:
    """Numbers or truth values: an array, or one for all states. The truth lies between the bounds, if there are any."""

    values: Any
    lower: Any = None
    upper: Any = None

    @staticmethod
    def certain(values: Any) -> "Estimate":
        return Estimate(values, values, values)

    @staticmethod
    def of_probabilities(values: Numbers, errors: Any, underflow: float = UNDERFLOW_ERROR) -> "Estimate":
        """Probabilities with relative errors. A value of 0 or 1 must be one that the graph has decided."""
        if values.dtype == object:
            return Estimate.certain(values)
        slack = np.where((values == 0) | (values == 1), 0, values * np.maximum(errors, ERASURE_ERROR) + underflow)
        return Estimate(values, np.maximum(values - slack, 0), np.minimum(values + slack, 1))

    @staticmethod
    def of_difference(parts: Sequence[Numbers], errors: Any, underflow: float = UNDERFLOW_ERROR) -> "Estimate":
        """The first part, less the second if there is one. `errors` are relative to each part, and 0 is exact."""
        with np.errstate(over="ignore", invalid="ignore"):
            values, size = (parts[0] - parts[1], parts[0] + parts[1]) if len(parts) > 1 else (parts[0], parts[0])
        if values.dtype == object:
            return Estimate.certain(values)
        if not np.isfinite(size).all():
            raise InputError(OVERFLOW)
        slack = np.where(size == 0, 0, size * np.maximum(errors + _ROW_ERROR, ERASURE_ERROR) + underflow)
        lower = values - slack
        return Estimate(values, lower if len(parts) > 1 else np.maximum(lower, 0), values + slack)

    @property
    def is_certain(self) -> bool:
        return self.lower is self.values is self.upper

    @property
    def is_truth(self) -> bool:
        return np.asarray(self.values).dtype == np.bool_

    def relative_error(self) -> float:
        """The largest relative error, of values that are not negative. Storm's is assumed where there are no bounds."""
        if self.is_certain or self.lower is None:
            return 0 if self.is_certain else STORM_ERROR
        sizes = np.maximum(self.values, UNDERFLOW_ERROR / ERASURE_ERROR)
        return float((np.maximum(self.values - self.lower, self.upper - self.values) / sizes).max(initial=0))

    def negated(self) -> "Estimate":
        if self.is_certain:
            return Estimate.certain(0 - self.values)
        return Estimate(0 - self.values, 0 - self.upper, 0 - self.lower)

    def map(self, change: Callable[[Any], Any]) -> "Estimate":
        """Apply a function to the values and their bounds. It must never turn a greater value into a smaller one."""
        if self.is_certain:
            return Estimate.certain(change(self.values))
        return Estimate(*(None if each is None else change(each) for each in (self.values, self.lower, self.upper)))


def strictly_inside(values: Numbers, undecided: Mask) -> Numbers:
    """Probabilities that are neither 0 nor 1 where `undecided`, since a threshold of 0 or 1 asks about the graph."""
    if values.dtype == object:
        return values
    return np.where(undecided, values.clip(LEAST_DOUBLE, np.nextafter(1, 0)), values)
