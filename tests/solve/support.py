"""Checks under a given effort, and a model that needs some."""

from fractions import Fraction

from sgps_storm.base.options import Options
from sgps_storm.check.evaluate import Evaluator
from sgps_storm.check.reading import read_property
from sgps_storm.linear.strategy import Strategy
from sgps_storm.reduction import Reduction
from sgps_storm.results import result_of
from sgps_storm.source.cache import Cache
from sgps_storm.source.source import BuiltSource
from sgps_storm.source.stormpy_model import StormpyModel
from tests.oracles.mdps import PlainMdp

NOTHING_WORKS = {"tolerance": -1, "entries": 0, "strategy": Strategy(huge=0)}
"""Iteration never meets a negative tolerance, erasure needs entries, and a huge MDP gets no over-relaxation."""


def evaluator_of(model, effort):
    return Evaluator(Cache(BuiltSource(StormpyModel(model))), Options(effort=tuple(effort.items())))


def checked(model, text, **effort):
    return result_of(evaluator_of(model, effort), text, None, {})


def reduced_within(model, text, keep=None, **effort):
    evaluator = evaluator_of(model, effort)
    return Reduction(evaluator, read_property(text, evaluator, None), keep)


def tangled_mdp(rng, size=90):
    """One component without ties, from which every row may lead to one of two ends. "a" is one, and "b" is both."""

    def row(state):
        weights = {
            each: rng.randint(1, 9) for each in ((state + 1) % size, *rng.sample(range(size), 6), size, size + 1)
        }
        return {target: Fraction(weight, sum(weights.values())) for target, weight in weights.items()}

    choices = [*([row(state), row(state)] for state in range(size)), [{size: 1}], [{size + 1: 1}]]
    return PlainMdp(
        choices, {"a": {size}, "b": {size, size + 1}}, [1] * (size + 2), [[0] * len(rows) for rows in choices]
    )
