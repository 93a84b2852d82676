"""Lets other methods take turns with an exploration that proves costly. They are its rivals.

Each time that the exploration passes a power of two of transitions, a rival gets a turn, and spends a share of that.
The first to answer ends the exploration. The turns depend on nothing but the number of transitions, so an answer
depends neither on the threads nor on the time that anything takes.
"""

import gc
from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Protocol, TypeVar

from sgps_storm.base import progress
from sgps_storm.base.errors import BeyondDoubles, Bounds, LimitError, OutOfMemory
from sgps_storm.language import to_text
from sgps_storm.plan.table import RivalRow
from sgps_storm.solve.question import GivenUp

if TYPE_CHECKING:
    from sgps_storm.check.task import Task

Result = TypeVar("Result")
"""What a method gives for the task's goal."""

_LAST_TURN = 1 << 20
"""When a limit has ended the exploration, the rivals go on at least as if it had had so many transitions."""
_TURNS_IN_FREE_MEMORY = 3
"""They get so many after it has filled the memory, which is then theirs."""


class Rival(Protocol):
    """A class in `check/methods/`, as `HorizonRival` in `horizon.py`. It is made from the task, and may give up."""

    def advance(self, transitions: int) -> object:
        """The task's result, if it is found with a share of what exploring so many transitions costs."""


class _Answered(Exception):
    """Ends an exploration. Its argument is a rival's result."""


class Race:
    """The rivals of one query, which last through all its attempts."""

    def __init__(self, rows: Sequence[RivalRow]) -> None:
        self._rows, self._rivals = list(rows), dict[str, Rival]()
        self._due = min((row.start for row in rows), default=0)
        self._starved: list[RivalRow] = []
        self.bounds: Bounds | None = None
        """The narrowest that a rival has reported."""
        self.is_up_to_rivals = False
        """Whether a limit has ended the exploration, so that no better answer than a rival's will come."""

    def run(self, task: "Task", attempt: Callable[[], Result]) -> Result:
        """What the attempt gives, unless a rival answers first. An error at a limit has the bounds so far."""
        if not (self._rows or self._starved or self.bounds):
            return attempt()
        if self.bounds:
            progress.reached(self.bounds)
        try:
            try:
                with progress.at_checkpoints(lambda transitions: self._catch_up(task, transitions)):
                    return attempt()
            except MemoryError:
                error: LimitError = OutOfMemory("out of memory.")
            except LimitError as failure:
                error = failure.reworded(str(failure))
            if isinstance(error, OutOfMemory) or error.limit in ("product_states", "unbounded_states"):
                self._finish(task, _TURNS_IN_FREE_MEMORY if isinstance(error, OutOfMemory) else 1)
            raise error.with_bounds(self.bounds)
        except _Answered as answered:
            result: Result = answered.args[0]
            return result
        finally:
            if self.bounds:
                progress.reached(None)

    def report(self, query: str, lower: float, upper: float) -> None:
        """Notes proven bounds on the number that the query asks for, in all its states."""
        known = self.bounds or Bounds(query, lower, upper)
        self.bounds = Bounds(query, max(lower, known.lower), min(upper, known.upper))
        progress.reached(self.bounds)

    def _finish(self, task: "Task", turns: int) -> None:
        """Gives the rivals up to so many more turns, as long as those narrow the bounds."""
        starved, self._starved, self.is_up_to_rivals = self._starved, [], True
        self._rows = [row for row in self._rows if not row.takes_over] + starved
        gc.collect()
        # One that lacked the memory takes all its turns again, and so answers as it would have with more.
        for row in starved:
            due = row.start
            while due < self._due and row in self._rows:
                self._turn(task, row, due)
                due *= 2
        for _ in range(turns):
            before = self.bounds
            self._catch_up(task, max(self._due, _LAST_TURN))
            if self.bounds == before:
                return

    def _catch_up(self, task: "Task", transitions: int) -> None:
        while self._rows and self._due <= transitions:
            due, self._due = self._due, 2 * self._due
            for row in [row for row in self._rows if row.start <= due]:
                self._turn(task, row, due)

    def _turn(self, task: "Task", row: RivalRow, due: int) -> None:
        result, outcome = None, "has no answer yet"
        if row.takes_over:
            self._rows.remove(row)
        try:
            with progress.at_checkpoints(partial(self._catch_up, task) if row.takes_over else None):
                if row.method not in self._rivals:
                    module = import_module(f"sgps_storm.check.methods.{row.method}")
                    self._rivals[row.method] = getattr(module, f"{row.method.title()}Rival")(task)
                result = self._rivals[row.method].advance(due)
        except (GivenUp, BeyondDoubles, LimitError, MemoryError) as reason:
            # The plain exploration would meet these too, and no later.
            is_full = isinstance(reason, MemoryError | OutOfMemory)
            if row.takes_over and (is_full or getattr(reason, "limit", None) == "unbounded_states"):
                raise
            outcome = f"gave up, as {'the memory is full' if is_full else reason}"
            self._rows = [other for other in self._rows if other != row]
            self._starved += [row] * is_full
            self._rivals.pop(row.method, None)
        if tell := task.context.tell:
            outcome = "answers" if result else outcome
            tell(f"{to_text(task.query.formula)}: after {due:,} transitions, {row.method} {outcome}")
        if result:
            raise _Answered(result)
