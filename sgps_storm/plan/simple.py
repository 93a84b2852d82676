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
from sgps_storm.plan.query import Kind, Query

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
    time: float = 0
    """The bound on a CTMC's time, if there is one."""

    @property
    def is_negated(self) -> bool:
        """Whether the path formula is the negation of a U."""
        return self.path is not None and self.path.operator == "G"

    @property
    def is_instant(self) -> bool:
        return not isinstance(self.operator, Probability) and isinstance(self.operator.measure, Instant)

    def suits(self, transitions: int, *, shares_passes: bool) -> bool:
        """Whether a model of this size is quicker to check at once than in the general way."""
        work = (self.steps or 0) * transitions
        return transitions <= self.most_transitions and work <= (_MOST_UNSHARED_WORK if shares_passes else _MOST_WORK)


def simple_form(query: Query, most_transitions: int) -> Simple | None:
    """The query as a simple one. None if it has another form, or a fault that the general way must report."""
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
        level = None if query.threshold is None else _plain(query.threshold)
        if query.threshold is not None and level is None:
            return None
        if query.kind is Kind.TIME_PROBABILITY:
            time = _plain(bound.upper) if bound and bound.upper and not bound.lower else None
            return Simple(operator, atoms, path, None, level, most_transitions, time) if time else None
        first, last = step_range(bound)
        if bound is None or (first == 0 and last is not None and 0 <= last <= _MOST_STEPS):
            return Simple(operator, atoms, path, last, level, most_transitions)
    return None


def _plain(number: Node) -> float | None:
    """Rounded, if it is 0, or positive and well within the range of doubles."""
    value = constant_value(number)
    return to_float(value) if not isinstance(value, bool) and (value == 0 or 1e-250 < to_float(value) < 1e250) else None
