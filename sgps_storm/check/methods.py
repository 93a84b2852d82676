"""The methods of the table in `routes`. Each takes one query from its product to its values."""

from dataclasses import replace

import numpy as np

from sgps_storm.base.arrays import Mask, States, filled
from sgps_storm.base.errors import InputError, UnsupportedError
from sgps_storm.base.progress import phase
from sgps_storm.check.finishing import earned, finished, from_storm, ready_for_storm
from sgps_storm.language.syntax import (
    Atom,
    Constant,
    Cumulative,
    LongRun,
    Node,
    Operation,
    Probability,
    Quantified,
    Reward,
    Temporal,
    Time,
)
from sgps_storm.language.tree import is_single_operator, is_timed, negation
from sgps_storm.solve.probability import certainties, erase_product, erase_undecided
from sgps_storm.solve.product import EITHER, decide, product_for
from sgps_storm.solve.question import Estimate, Job, Question
from sgps_storm.solve.rewards import Earnings, for_ever, gains_of, until_accepted


def probability(question: Question, query: Probability, job: Job) -> Estimate:
    product = product_for(question, query.path, job)
    return certainties(product, job) if question.qualitative else finished(erase_product(product, job), job)


def optimum(question: Question, query: Probability | Reward | Time, job: Job) -> Estimate:
    from sgps_storm.check.optima import by_policy_iteration

    return by_policy_iteration(question, query, job)


def shortcut_optimum(question: Question, query: Probability, job: Job) -> Estimate:
    from sgps_storm.check.optima import by_shortcuts

    return by_shortcuts(question, query, job)


def published(question: Question, query: Probability, job: Job) -> Estimate:
    from sgps_storm.published.labelled import labelled_product
    from sgps_storm.published.pipeline import is_stiff, published_product

    product = published_product(question, query.path, job)
    with phase("product", job.stats.seconds):
        components, fates = decide(product)
        undecided = fates[product.roots] == EITHER
        own = erase_undecided(product, components, fates, job) if is_stiff(components, fates, job) else None
        right = own.estimate() if own and own.finished else None
        reduced = labelled_product(product)
    del product, components, fates, own
    estimate = from_storm(ready_for_storm(reduced, job), undecided, job)
    # Where Storm does finish a stiff product, that can be because the way out of a cycle has underflowed.
    return right or estimate


def stepped(question: Question, query: Probability, job: Job) -> Estimate:
    from sgps_storm.solve.bounded import bounded_probabilities

    path = query.path
    assert isinstance(path, Temporal)

    def unbounded() -> Estimate:
        everywhere = replace(question, roots=np.arange(question.model.states, dtype=np.uint32))
        return (optimum if question.sign else probability)(everywhere, Probability(replace(path, bound=None)), job)

    with phase("check", job.stats.seconds):
        return bounded_probabilities(question, path, [holds(each, question) for each in path.operands], unbounded, job)


def reward(question: Question, query: Reward | Time, job: Job) -> Estimate:
    return earned(earnings_of(question, query, job)[0], job)


def stepped_reward(question: Question, query: Reward | Time, job: Job) -> Estimate:
    from sgps_storm.solve.bounded import bounded_rewards

    with phase("check", job.stats.seconds):
        return bounded_rewards(question, query, job)


def long_run(question: Question, query: LongRun | Reward | Time, job: Job) -> Estimate:
    from sgps_storm.solve.long_run import always_holds, in_the_long_run, reward_rates

    model = question.model
    with phase("erase", job.stats.seconds):
        if not isinstance(query, LongRun):
            return earned(in_the_long_run(model, question.roots, reward_rates(model, query), job), job)
        inside = holds(query.operand, question)
        side = np.where(inside, filled(1, 1, model.exact), filled(1, 0, model.exact))
        earnings = in_the_long_run(model, question.roots, [side], job)
        shares, always = earned(earnings, job), always_holds(earnings, inside)
    if model.exact:
        return shares
    values = np.where(always, 1, np.minimum(shares.values, np.nextafter(1, 0)))
    return Estimate(values) if shares.lower is None else Estimate.of_probabilities(values, shares.relative_error())


def conditional(question: Question, query: Probability, job: Job) -> Estimate:
    """NaN in the states where the condition has probability 0."""
    assert query.condition is not None

    def chance(path: Node, qualitative: bool = False) -> Estimate:
        method = stepped if is_single_operator(path) and path.bound else probability
        method = method if job.options.strategy == "auto" else published
        return method(replace(question, qualitative=qualitative), Probability(path), job)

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


def quantified(question: Question, query: Quantified, job: Job) -> Estimate:
    from sgps_storm.solve.quantifiers import some_path_accepts

    every = query.quantifier == "A"
    product = product_for(question, negation(query.path) if every else query.path, job)
    with phase("erase", job.stats.seconds):
        return Estimate.certain(some_path_accepts(product) ^ every)


def earnings_of(question: Question, query: Reward | Time, job: Job) -> tuple[Earnings, States | None]:
    """Until a formula holds, or for ever. With a product, also the model state of each of its states."""
    model = question.model
    if model.exit_rates is not None and is_timed(query.measure):
        raise UnsupportedError("A reward cannot be counted until a formula with a time bound holds.")
    product = None if isinstance(query.measure, Cumulative) else product_for(question, query.measure, job, cosafe=True)
    with phase("erase", job.stats.seconds):
        if product is None:
            return for_ever(model, question.roots, gains_of(model, query)), None
        return until_accepted(product, gains_of(model, query)), product.model_states


def holds(operand: Node, question: Question) -> Mask:
    if isinstance(operand, Atom):
        return question.atoms[operand.index]
    assert isinstance(operand, Constant)
    return np.full(question.model.states, bool(operand.value))
