"""What the kernel finds wrong with a model, in words."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from sgps_storm.base.errors import BeyondDoubles, InputError, LimitError, OutOfMemory, SgpsError
from sgps_storm.base.limits import Limits
from sgps_storm.explore import _kernel
from sgps_storm.explore._kernel import Kernel
from sgps_storm.explore.compiled import ABSENT, Compiled
from sgps_storm.language.reals import not_finite

BEYOND_DOUBLES = "a probability, a rate or a reward is beyond the range of doubles. Use --exact"
REASONS = {
    _kernel.STATED_FAULT: "{message}",
    _kernel.DIVISION_BY_ZERO: "a division by zero",
    _kernel.INTEGER_OVERFLOW: "an integer is too large for 64 bits",
    _kernel.NOT_WHOLE: "an integer is needed, but the value is {value:g}",
    _kernel.NOT_FINITE: "{not_finite}",
    _kernel.BAD_INDEX: "the index {value:.0f} lies outside its array",
    _kernel.OUT_OF_RANGE: "an update takes {name} to {value:.0f}, out of its range {low}..{high}",
    _kernel.WRONG_SUM: "the probabilities of this command sum to {value:.12g}, not 1",
    _kernel.NEGATIVE_WEIGHT: "the weight {value:g} is negative",
    _kernel.BEYOND_DOUBLES: BEYOND_DOUBLES,
    _kernel.UNDECIDED: "{message}",
}


class Fault(Exception):
    """Has the cause, a detail, a value, the step, the expression, and the variables of the state as bytes."""


class TooMany(Exception):
    """The kernel has met a limit on states."""


class TooHard(Exception):
    """The kernel has given up on the condition on the initial states."""


@contextmanager
def explained(compiled: Compiled, kernel: Kernel, limits: Limits) -> Iterator[None]:
    try:
        yield
    except Fault as fault:
        raise _error(compiled, *fault.args) from None
    except TooHard:
        reason = "the condition on the initial states is too hard to solve. Give its variables narrower ranges."
        raise LimitError(str(compiled.program.error(compiled.place_of(compiled.initial), reason))) from None
    except (TooMany, LimitError, MemoryError) as error:
        growing, states = kernel.growing(), kernel.counts()[0]
        if isinstance(error, TooMany):
            limit = "unbounded_states" if growing and states > limits.unbounded_states else "product_states"
            error = limits.exceeded(limit, "The model")
        if not growing:
            raise error from None
        name = compiled.program.variables[growing[0]].name
        cause = error if isinstance(error, LimitError) else OutOfMemory("The memory is full.")
        raise cause.reworded(
            f"{compiled.program.where}: the model seems endless. After {states:,} states, the variable {name} has "
            f"reached {growing[1]} and keeps growing. {cause}"
        ) from None


def _error(compiled: Compiled, cause: int, detail: int, value: float, step: int, entry: int, state: bytes) -> SgpsError:
    variables, fields = compiled.program.variables, {"value": value, "message": compiled.table.failures.get(detail)}
    numbers, fields["not_finite"] = np.frombuffer(state, np.int64).tolist(), not_finite(value)
    if cause == _kernel.UNDECIDED:
        fields["message"] = _exact_fault(compiled, detail, numbers)
    if cause == _kernel.OUT_OF_RANGE:
        fields |= {
            "name": variables[detail].name,
            "low": compiled.ranges[detail][0],
            "high": compiled.ranges[detail][1],
        }
    place = compiled.place_of(entry) if entry != ABSENT or step == ABSENT else compiled.steps[step].command.place
    values = [
        f"{variable.name}={str(bool(number)).lower() if variable.type == 'bool' else number}"
        for variable, number in zip(variables, numbers, strict=False)
    ]
    reason = f"in the state ({', '.join(values)}), {REASONS[cause].format(**fields)}."
    error = compiled.program.error(place, reason, BeyondDoubles if cause == _kernel.BEYOND_DOUBLES else InputError)
    if (
        cause == _kernel.OUT_OF_RANGE
        and (variables[detail].low if value < compiled.ranges[detail][0] else variables[detail].high) is None
    ):
        return LimitError(f"{error}\nThe variable {variables[detail].name} keeps growing, and an int has 32 bits.")
    return error


def _exact_fault(compiled: Compiled, entry: int, variables: list[int]) -> str:
    if compiled.like_storm:
        return "only Storm knows how its doubles decide a comparison"
    try:
        compiled.table.value_in(entry, variables)
    except InputError as error:
        return str(error)
    return REASONS[_kernel.INTEGER_OVERFLOW]
