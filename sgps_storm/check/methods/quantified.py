"""`E [ path ]` and `A [ path ]`, which the graph of the product decides."""

from dataclasses import replace

import numpy as np

from sgps_storm.automaton.conditions import negated
from sgps_storm.automaton.table import ACCEPT, REJECT, UNDECIDED
from sgps_storm.base.progress import phase
from sgps_storm.check.task import Task
from sgps_storm.solve.product import automaton_for, build_product
from sgps_storm.solve.quantifiers import some_path_accepts
from sgps_storm.solve.question import Estimate


def value(task: Task) -> Estimate:
    """Every path accepts just if none accepts under the complement of the automaton."""
    question, query, context = task.question, task.operator, task.context
    automaton, source = automaton_for(question, query.path, context)
    if every := query.quantifier == "A":
        verdicts = np.array([ACCEPT, REJECT, UNDECIDED], dtype=np.uint8)[automaton.verdicts]
        automaton = replace(automaton, acceptance=negated(automaton.acceptance), verdicts=verdicts)
    product = build_product(source, automaton, question.roots, context, stop_early=True)
    with phase("erase", context.stats.seconds):
        return Estimate.certain(some_path_accepts(product) ^ every)
