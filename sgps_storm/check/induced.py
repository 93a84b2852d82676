"""The chain that an optimal policy induces, as the subject of further checks."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

from sgps_storm.base.arrays import Mask
from sgps_storm.base.errors import UnsupportedError
from sgps_storm.base.limits import Limits
from sgps_storm.base.progress import phase
from sgps_storm.check.evaluate import Evaluator
from sgps_storm.check.optima import Optimised, objective_of, proven_solution
from sgps_storm.check.routes import directed, route
from sgps_storm.check.subject import Subject
from sgps_storm.language import to_text, walk
from sgps_storm.language.syntax import Filter, Label, Node
from sgps_storm.solve.policy import Induced, induced


class InducedSubject(Subject):
    """Properties may use all names that the MDP knows, such as the constants of its program."""

    def __init__(self, parent: Subject, found: Induced) -> None:
        super().__init__(replace(found.chain, has_reward_order=parent.has_reward_order))
        self.parent, self.found, self.embedded = parent, found, parent.embedded

    @property
    def reward_names(self) -> list[str]:
        return self.parent.reward_names

    def booleans(self) -> Collection[str] | None:
        return self.parent.booleans()

    def bound(self, formula: Node, limits: Limits) -> Node:
        return self.parent.bound(formula, limits)

    def condition(self, node: Node) -> Mask | None:
        mask = None if Label("init") in walk(node) else self.parent.condition(node)
        return None if mask is None else mask[self.found.model_states]

    def valuation(self, state: int) -> dict[str, Any]:
        return self.parent.valuation(int(self.found.model_states[state]))


def optimised_query(evaluator: Evaluator, formula: Node) -> Optimised:
    """The query for which `formula` has an optimal policy, or an error that says why there is none."""
    if isinstance(formula, Filter) and formula.states == Label("init"):
        formula = formula.operand
    subject = evaluator.subject
    query = directed(formula, subject)
    if subject.kind != "mdp":
        reason = f"the model is of type {subject.kind.upper()}, not an MDP"
    elif isinstance(way := route(formula, subject, evaluator.job.options), str):
        reason = f"Storm answers this, as {way}"
    elif isinstance(query, Optimised):
        return query
    else:
        reason = f"{to_text(formula)} is not a single query such as Pmax=? [ ... ] or Rmin=? [ ... ]"
    raise UnsupportedError(f"There is no policy: {reason}.")


def induced_by(evaluator: Evaluator, formula: Node) -> InducedSubject:
    """The policy is optimal from each initial state."""
    subject, job = evaluator.subject, evaluator.job
    question, query = evaluator.question(optimised_query(evaluator, formula), subject.initial)
    job = replace(job, stats=replace(job.stats))
    objective = objective_of(question, query, job, whole=True)
    solution = proven_solution(objective, job)
    with phase("product", job.stats.seconds):
        return InducedSubject(subject, induced(objective, solution, subject.whole()))
