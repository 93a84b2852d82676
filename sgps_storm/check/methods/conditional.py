"""A conditional probability on a chain, as a quotient of two probabilities."""

from dataclasses import replace

import numpy as np

from sgps_storm.base.errors import InputError
from sgps_storm.check.task import Task
from sgps_storm.language.syntax import Node, Operation, Probability
from sgps_storm.language.tree import negation
from sgps_storm.solve.question import Estimate


def value(task: Task) -> Estimate:
    """P(path and condition) / P(condition). It is NaN in the states where the condition has probability 0."""
    question, query = task.question, task.operator

    def chance(path: Node, qualitative: bool = False) -> Estimate:
        estimate: Estimate = task.about(replace(question, qualitative=qualitative), Probability(path)).run()
        return estimate

    given = chance(query.condition)
    possible = given.values != 0
    if not question.model.exact and (given.values[possible] < 1e-280).any():
        raise InputError("The condition is too improbable for floating point. Use --exact.")
    both = chance(Operation("&", (query.path, query.condition)))
    given = given.map(lambda values: np.where(possible, values, 1))
    ratios = Estimate(both.values / given.values)
    if question.model.exact:
        ratios = Estimate.certain(ratios.values)
    else:
        if both.lower is not None and given.lower is not None:
            ratios = Estimate(ratios.values, both.lower / given.upper, both.upper / given.lower)
        # Two roundings can make a ratio miss 1, so the graph decides where it is 1.
        sure = chance(Operation("&", (negation(query.path), query.condition)), qualitative=True).values == 0
        ratios = ratios.map(lambda values: np.where(sure, 1, np.minimum(values, np.nextafter(1, 0))))
    return ratios.map(lambda values: np.where(possible, values, np.nan))
