"""An optimal probability or reward of an MDP that makes progress. It is explored in slices, and solved backwards."""

from dataclasses import replace

import numpy as np

from sgps_storm.base.progress import phase
from sgps_storm.check.task import Task
from sgps_storm.explore._backward import SlicedRows, sliced_rows
from sgps_storm.explore.compiled import TIME
from sgps_storm.explore.slices import set_measure
from sgps_storm.explore.space import Search
from sgps_storm.language.syntax import Atom, Temporal, Time
from sgps_storm.model.balance import tied_rows
from sgps_storm.model.model import Model
from sgps_storm.solve.memory import Memory
from sgps_storm.solve.question import Estimate, GivenUp, Question

_FEWEST_SLICES = 32
"""With fewer, the edges that wait for a slice take as much memory as the states of the whole model."""


class BackwardRival:
    """Exploration in slices, solved backwards. It takes over: its one turn is an exploration of its own."""

    def __init__(self, task: Task) -> None:
        if not (task.observer and task.attempt.watch and task.attempt.watch.is_until):
            raise GivenUp("the path formula is not U or F")
        if len(task.evaluator.initial) > 1 or task.operator.direction is None:
            raise GivenUp("there are several initial states, or the query names no direction")
        self._task = task

    def advance(self, transitions: int) -> Estimate:
        task, context = self._task, self._task.context
        search = task.evaluator.cache.search(task.needs, context.options, {})
        search = replace(search, rewards=[TIME]) if isinstance(task.operator, Time) else search
        kernel, initial = search.kernel(context.options.limits.product_states)
        if set_measure(search, kernel) < _FEWEST_SLICES:
            raise GivenUp("the program has no progress measure with many slices")
        with search.explained(kernel):
            if not (rows := sliced_rows(kernel, initial[0], context.options.threads)):
                raise GivenUp("a step lowers the progress measure")
        stats, (states, edges, deadlocks) = context.stats, kernel.counts()
        task.evaluator.cache.warn_of_deadlocks(deadlocks, search, context.warn)
        stats.states, stats.erased_states, stats.transitions = states, states, edges
        stats.merged = tuple(search.merging.descriptions) if search.merging else ()
        with phase("erase", stats.seconds):
            found = rows.value(task.operator.direction == "max", task.query.is_reward)
        if found:
            values, error = np.array(found[:1]), found[1]
            if not task.query.is_reward:
                return Estimate.of_probabilities(values, error)
            return Estimate.of_difference([values], error) if values[0] < np.inf else Estimate.certain(values)
        question = self._question(rows, search)
        del rows
        goal = Temporal("F", (Atom(0),))
        operator = replace(task.operator, **{"measure" if task.query.is_reward else "path": goal})
        estimate: Estimate = task.about(question, operator).run()
        return estimate

    def _question(self, rows: SlicedRows, search: Search) -> Question:
        """For the methods that solve any MDP."""
        arrays, roots = rows.arrays(bool(search.rewards)), np.zeros(1, dtype=np.uint32)
        model = Model(
            arrays["offsets"],
            arrays["targets"],
            arrays["weights"],
            roots,
            state_rewards=dict.fromkeys(search.rewards, arrays["state_rewards"]),
            action_rewards=dict.fromkeys(search.rewards, arrays["action_rewards"]),
            choices=arrays["choices"],
            kind="mdp",
        )
        if any(len(tied_rows(model, name)) for name in search.rewards):
            raise GivenUp("a penalty may just undo the reward of its state")
        task = self._task
        return Question(model, [arrays["accepted"]], roots, task.query.is_qualitative, task.sign_on(model), Memory())
