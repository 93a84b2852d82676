"""Simple queries: one F, G or U of conditions, or a reward, which need neither an automaton nor a product."""

from collections.abc import Sequence
from contextlib import suppress

from sgps_storm.base.errors import InputError
from sgps_storm.base.records import record
from sgps_storm.language import constant_value, step_range
from sgps_storm.language.arithmetic import to_float
from sgps_storm.language.syntax import Bound, Cumulative, Instant, Node, Probability, Reward, Temporal, Time
from sgps_storm.language.tree import is_single_operator
from sgps_storm.plan.atoms import is_condition, split_atoms
from sgps_storm.plan.query import Query

_MOST_STEPS = 2000
"""For more, stepping needs longer numbers, and can gain by leaps."""
_MOST_WORK, _MOST_UNSHARED_WORK = 1 << 22, 1 << 16
"""Steps times transitions. The second is about the fixed cost of a query whose pass other bounds can share."""


@record
class Simple:
    """A simple query, taken apart."""

    operator: Probability | Reward | Time
    """With numbered atoms."""
    atoms: Sequence[Node]
    path: Temporal | None
    """None for `C` and `I`."""
    steps: int | None
    level: float | None
    """The threshold, rounded."""
    most_transitions: int

    @property
    def is_instant(self) -> bool:
        return not isinstance(self.operator, Probability) and isinstance(self.operator.measure, Instant)

    def suits(self, transitions: int, *, shares_passes: bool) -> bool:
        """Whether a model of this size is quicker to check at once than in the general way."""
        work = (self.steps or 0) * transitions
        return transitions <= self.most_transitions and work <= (_MOST_UNSHARED_WORK if shares_passes else _MOST_WORK)


def simple_form(query: Query, most_transitions: int) -> Simple | None:
    """None if it has another form, or a fault that the general way must report."""
    operator, atoms = split_atoms(query.operator, merge=True)
    assert isinstance(operator, Probability | Reward | Time)
    subject, path = operator.path if isinstance(operator, Probability) else operator.measure, None
    if isinstance(subject, Instant):
        bound: Bound | None = Bound(upper=subject.time)
    elif isinstance(subject, Cumulative):
        bound = subject.bounds[0] if subject.bounds else None
    elif is_single_operator(subject) and subject.operator in ("FU" if query.is_reward else "FGU"):
        path, bound = subject, subject.bound
    else:
        return None
    if not all(map(is_condition, atoms)) or (path and bound and query.is_reward):
        return None
    with suppress(InputError):
        first, last = step_range(bound)
        level = None if query.threshold is None else constant_value(query.threshold)
        is_plain = level is None or (not isinstance(level, bool) and (level == 0 or 1e-250 < to_float(level) < 1e250))
        if is_plain and (bound is None or (first == 0 and last is not None and 0 <= last <= _MOST_STEPS)):
            return Simple(operator, atoms, path, last, None if level is None else to_float(level), most_transitions)
    return None
