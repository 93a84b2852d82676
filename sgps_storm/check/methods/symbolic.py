"""A value or a reduced model, from the quotient that decision diagrams give. docs/method.md says why it is right."""

from contextlib import suppress
from typing import TYPE_CHECKING, Any

from sgps_storm.base.progress import phase
from sgps_storm.check.settling import Settler
from sgps_storm.check.task import Task, first_task
from sgps_storm.language.syntax import Node
from sgps_storm.plan.facts import Goal
from sgps_storm.plan.planner import Scope
from sgps_storm.plan.quotient import FOR_INITIAL_STATES, Budget, budget_beside
from sgps_storm.solve.question import GivenUp
from sgps_storm.source.explored import Needs
from sgps_storm.source.program import ProgramSource
from sgps_storm.source.quotient import Quotienting
from sgps_storm.symbolic.encoding import Unsuited

if TYPE_CHECKING:
    from sgps_storm.check.evaluate import Evaluator


class SymbolicRival:
    """The quotient on decision diagrams, which gets more work at each turn."""

    def __init__(self, task: Task) -> None:
        query, evaluator = task.query, task.evaluator
        if len(evaluator.initial) > 1:
            raise GivenUp("the value of each initial state is wanted")
        self._task, is_qualitative = task, query.is_qualitative and task.goal is Goal.VALUE
        self._search = _Search(evaluator, query.formula if is_qualitative else query.operator)
        merging = evaluator.cache.search(task.needs, task.context.options, {}).merging
        self._share = merging.share if merging else 1

    def advance(self, transitions: int) -> Any:
        task = self._task
        part = self._search.within(
            budget_beside(transitions, self._share, in_slices=task.attempt.scope is Scope.SLICES)
        )
        if part and task.goal is Goal.REDUCE:
            from sgps_storm.check.reducing import reduced_by

            # Exact arithmetic would need the program.
            part.settler = Settler(is_idle=True)
            return reduced_by(first_task(part, task.query.formula, task.goal, part.initial), None)
        return part and part.arrays(task.query.operator, part.initial)


def on_initial_blocks(evaluator: "Evaluator", formula: Node) -> "Evaluator | None":
    """An evaluator on the quotient for a formula, if that is found at a fraction of the cost of the initial states."""
    with suppress(GivenUp):
        return _Search(evaluator, formula).within(FOR_INITIAL_STATES)
    return None


class _Search:
    """Looks for the quotient of an evaluator's program for a formula. Raises `GivenUp` if there is none to be found."""

    def __init__(self, evaluator: "Evaluator", formula: Node) -> None:
        self._evaluator, self._formula = evaluator, formula
        self._quotienting: Quotienting | None = None

    def within(self, budget: Budget) -> "Evaluator | None":
        """An evaluator on the quotient."""
        evaluator, source, context = self._evaluator, self._evaluator.source, self._evaluator.context
        assert isinstance(source, ProgramSource)
        try:
            with phase("quotient", context.stats.seconds):
                self._quotienting = self._quotienting or Quotienting(source, self._formula)
                if not (found := self._quotienting.within(*budget)):
                    return None
        except Unsuited as reason:
            raise GivenUp(str(reason)) from None
        self._quotienting, search = None, source.search(Needs([self._formula]), context.options)
        evaluator.cache.warn_of_deadlocks(found.explored.quotient.deadlocks, search, context.warn)
        return evaluator.on(found)
