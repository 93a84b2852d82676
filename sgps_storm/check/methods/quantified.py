"""`E [ path ]` and `A [ path ]`, which the graph of the product decides."""

from sgps_storm.base.progress import phase
from sgps_storm.check.task import Task
from sgps_storm.language.tree import negation
from sgps_storm.solve.product import product_for
from sgps_storm.solve.quantifiers import some_path_accepts
from sgps_storm.solve.question import Estimate


def value(task: Task) -> Estimate:
    question, query, context = task.question, task.operator, task.context
    every = query.quantifier == "A"
    product = product_for(question, negation(query.path) if every else query.path, context)
    with phase("erase", context.stats.seconds):
        return Estimate.certain(some_path_accepts(product) ^ every)
