"""A discounted reward, on a DTMC or an MDP, as the total reward of a model that leaks into a sink.

With a step bound, stepping finds the value and the policy, unless the discount has left nothing of the last steps.
"""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from sgps_storm.base.arrays import Mask, Matrix, Numbers, filled
from sgps_storm.base.errors import UnsupportedError
from sgps_storm.check.finishing import finished
from sgps_storm.check.methods.reward import ending_of
from sgps_storm.check.reducing import by_value
from sgps_storm.check.task import Task
from sgps_storm.graph.components import find_components
from sgps_storm.linear.stepping.leaps import CLOSE, TINY
from sgps_storm.plan.query import Kind
from sgps_storm.solve.bounded import steps_of
from sgps_storm.solve.leaking import Discount, discount_of, leaking, with_sink
from sgps_storm.solve.memory import Memory
from sgps_storm.solve.product import product_for
from sgps_storm.solve.question import Estimate, Question
from sgps_storm.solve.remainder import Reduced
from sgps_storm.solve.rewards import by_sign, gains_of, rewards_of, total_reward

if TYPE_CHECKING:
    from sgps_storm.solve.policy import Controller
    from sgps_storm.solve.sensitivities import Derived, Sensitivities
    from sgps_storm.solve.totals import Optimum

_LEAST_WORK, _LEAST_EDGES = 1e7, 200
"""Steps times edges, of which a step counts no fewer. Less is quick, and gives a policy for the last steps too."""


def value(task: Task) -> Estimate:
    """All states are solved at once."""
    question = task.question

    def of_chain() -> Estimate:
        model, gains = leaking(question.model, _discount(task)), gains_of(question.model, task.operator)
        equations = total_reward(model, np.arange(model.states, dtype=np.uint32), list(map(with_sink, gains)))
        return finished(equations, Memory(), task.context)

    everywhere = _optimum(task).estimate if question.sign else question.memory.once(of_chain)
    return everywhere.map(lambda values: values[question.roots])


def reduce(task: Task, keep: Mask | None) -> Reduced:
    """A model in which each root gets its value in one step."""
    return by_value(task, value(task))


def policy(task: Task) -> "Controller":
    """An optimal policy. It needs no memory."""
    return _controller(task, _optimum(task))


def past_the_horizon(task: Task, question: Question) -> Estimate | None:
    """The values for a step bound, if those without it are as good and stepping would be long.

    The two differ by at most the last step's weight times the greatest absolute value, also under the optimal policy.
    """
    model, steps = question.model, steps_of(task.operator)
    if model.exact:
        return None
    decay = _discount(task).decay
    needed = -math.log(CLOSE) / decay
    if steps < needed or needed * max(model.transitions, _LEAST_EDGES) < _LEAST_WORK:
        return None
    found: Estimate = _endless(task, replace(question, roots=np.arange(model.states, dtype=np.uint32))).run()
    assert found.lower is not None
    assert found.upper is not None
    sizes = np.maximum(abs(found.lower), abs(found.upper))
    if not np.isfinite(sizes).all():
        return None
    # In logarithms, as the weight alone may underflow.
    tail = math.exp(math.log(sizes.max() + TINY) - decay * min(steps, 2**1000) * (1 - 2**-40))
    # Without rewards of both signs, a value of 0 is exact.
    tails = np.where((sizes == 0) & (len(gains_of(model, task.operator)) == 1), 0, tail)
    if (tails > CLOSE * abs(found.values) + TINY).any():
        return None
    widened = Estimate(found.values, found.lower - tails, found.upper + tails)
    return widened.map(lambda values: values[question.roots])


def policy_past_the_horizon(task: Task) -> "Controller":
    """Where `past_the_horizon` has the values."""
    return _controller(task, _optimum(_endless(task, task.question)))


def _endless(task: Task, question: Question) -> Task:
    return task.about(question, replace(task.operator, measure=replace(task.operator.measure, bounds=())))


def _controller(task: Task, optimum: "Optimum") -> "Controller":
    from sgps_storm.solve.policy import memoryless

    mdp = task.explored.labelled_model()
    assert mdp.choices is not None
    return memoryless(mdp, task.question.roots, (optimum.rows - mdp.choices)[:-1].astype(np.uint32))


def derive(task: Task, weights: Numbers, sensitivities: "Sensitivities") -> "Derived":
    """On a chain. With the factor d, each state s has `sum of a (d x[t] - d x[s] - (1 - d) x[s]) + g[s] = 0`."""
    from sgps_storm.solve.sensitivities import Derived, signed, values_and_visits

    question, query, context, discount = task.question, task.operator, task.context, _discount(task)
    chain: Matrix = question.model
    in_states, gains = by_sign(rewards_of(question.model, query)[0]), gains_of(question.model, query)
    origins, roots, unknown = None, question.roots, np.arange(chain.states + 1) < chain.states
    if query.measure.bounds:
        chain = product = product_for(question, ending_of(query.measure), context, cosafe=True)
        origins, roots, unknown = product.model_states, product.roots, np.arange(chain.states + 1) < chain.states
        in_states, gains = ([each[origins] for each in parts] for parts in (in_states, gains))
        unknown[: product.sinks] = False
    sides = [np.where(unknown, with_sink(each), filled(1, 0, chain.exact)) for each in gains]
    components = find_components(leaking(chain, discount))
    values, visits, error = values_and_visits(components, unknown, sides, roots, weights, context)
    each_step = [*signed(in_states), *signed([each * discount.leak for each in values], (-1, 1))]
    sensitivities.of_edges(chain, origins, visits, signed([each * discount.factor for each in values]), each_step)
    sensitivities.of_rewards(query, origins, visits)
    parts = [(weights * each[roots]).sum() for each in values]
    return Derived(parts[0] - sum(parts[1:]), sum(parts), error)


def _optimum(task: Task) -> "Optimum":
    from sgps_storm.solve.discounting import discounted_optimum

    question, context, model = task.question, task.context, task.question.model
    found = question.memory.once(
        lambda: discounted_optimum(model, gains_of(model, task.operator), _discount(task), question.sign, context)
    )
    context.stats.erased_states = context.stats.states
    return found


def _discount(task: Task) -> Discount:
    if task.operator.measure.bounds and task.query.kind is Kind.DISCOUNTED_REWARD:
        raise UnsupportedError("A discounted reward can have one upper bound on its steps, and no other bound.")
    return discount_of(task.operator.measure.discount, task.question.model.exact)
