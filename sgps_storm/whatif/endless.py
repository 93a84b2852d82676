"""Refuses derivatives of a model that is proven to have no end, long before a limit on states would."""

from sgps_storm.base.errors import LimitError
from sgps_storm.check.task import Task
from sgps_storm.explore.drift.pumping import pumped_variable
from sgps_storm.explore.frontier.region import Region
from sgps_storm.source.explored import Needs
from sgps_storm.source.program import ProgramSource


def refuse_if_endless(task: Task) -> None:
    """Refuse a task whose exploration is proven never to end.

    That must have gone past its first state, which then has no verdict.
    The proof holds for representatives too, since a variable that can leave its range is never forgotten.
    """
    evaluator, observer, watch = task.evaluator, task.observer, task.attempt.watch
    # Any other automaton can reach a verdict while its atoms stay the same.
    if len(evaluator.initial) > 1 or (observer and not (watch and watch.is_until)):
        return
    assert isinstance(evaluator.source, ProgramSource)
    compiled, region = evaluator.source.compiled, Region(evaluator.source.search(Needs(), task.context.options))
    if name := pumped_variable(
        compiled, region.part().space.valuations(region.roots), observer.atoms if observer else []
    ):
        raise LimitError(f"A command can raise {name} for ever, and derivatives need all states. Give {name} a range.")
