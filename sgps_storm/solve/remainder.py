"""The small model that is left for Storm: the unsolved states of a chain or an MDP, and two sinks for all others."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sgps_storm.automaton.table import Acceptance
from sgps_storm.base.arrays import (
    Mask,
    Matrix,
    Numbers,
    States,
    distinct,
    filled,
    lengths_of,
    offsets_of,
    reduce_rows,
    states_in,
)
from sgps_storm.base.errors import UnsupportedError
from sgps_storm.base.records import record
from sgps_storm.model.model import Model
from sgps_storm.model.rows import row_sums, sorted_rows, without_zeros
from sgps_storm.optimal.problem import Problem, part_of
from sgps_storm.solve.equations import INFINITE, Equations, Solved
from sgps_storm.solve.product import SINKS
from sgps_storm.solve.question import strictly_inside

REWARD_NAMES = ("reward", "loss")
"""Those of a remainder. The second, if it is there, counts negatively."""


@record
class Reduced:
    """A model for Storm, and a question about the states `roots`.

    That is the probability of reaching the label "accept"; or if the model has rewards, the expected reward until then.
    """

    model: Model
    roots: States
    acceptance: Acceptance | None = None
    """If given, the question is the probability of this condition on the labels "set0", "set1", ..."""
    direction: str = ""
    """On an MDP, "min" or "max"."""
    timed: str = ""
    """On a CTMC, the path formula or the measure with a time bound that takes the place of reaching "accept"."""


def remainder(problem: Problem, rewards: Sequence[Numbers], solved: Solved, unsolved: Mask) -> Reduced:
    """An MDP: the two sinks, the `unsolved` states with each end component as one, and a state for each other root.

    `rewards` are those of each row, for each sign. A probability has none.
    """
    roots, members, values = solved.roots, states_in(unsolved), _values_for_storm(solved)
    if not len(members):
        return _of_values([each[roots] for each in values], problem.maximise, rewarded=bool(rewards))
    part, is_solved = part_of(problem, members, values[0]), ~unsolved[roots]
    own, count = part.problem.matrix, int(part.problem.unknown.sum())
    assert own.choices is not None
    inner = Model(own.offsets, own.targets, own.weights, roots[:0], choices=own.choices[: count + 1], kind="mdp")
    places = part.places.take(np.searchsorted(members, roots), mode="clip")
    places[is_solved] = own.states + np.arange(np.count_nonzero(is_solved))
    outside = np.concatenate((part.states[count:], roots[is_solved]))
    known = [each[outside] for each in values]
    return _with_sinks(inner, [each[part.rows] for each in rewards], known, places, problem.maximise)


def chain_remainder(equations: Equations, solved: Solved) -> tuple[Reduced, States]:
    """The remainder of a chain, and the states that it still has. A root whose value is that of a sink is that sink."""
    chain, roots, unsolved = equations.components.matrix, solved.roots, solved.unsolved()
    if solved.signs is None:
        is_sink, sinks, rewards = ~solved.unknown[roots], solved.parts[0][roots] == 1, []
    else:
        is_sink, sinks, rewards = solved.signs[roots] & INFINITE != 0, np.zeros(len(roots)), equations.sides
    kept = roots[~is_sink]
    if unsolved.any():
        rows = np.arange(chain.states + 1, dtype=np.uint64)
        chain, kept = Matrix(chain.offsets, chain.targets, chain.edge_weights(), choices=rows), states_in(unsolved)
        kept = np.concatenate((kept, roots[~is_sink & ~unsolved[roots]]))
    problem = Problem(chain, True, solved.unknown, solved.parts[0])
    reduced = remainder(problem, rewards, replace(solved, roots=roots[~is_sink]), unsolved)
    return _as_chain(reduced, is_sink, sinks), kept


def mdp_with_values(values: Numbers, maximise: bool, *, rewarded: bool) -> Reduced:
    """An MDP without a choice, whose roots have these values."""
    if (values == -np.inf).any():
        raise minus_infinity()
    return _of_values([values], maximise, rewarded=rewarded)


def chain_with_values(values: Numbers, *, rewarded: bool = True) -> Reduced:
    """A chain with a state for each finite value, which earns it in its one step, or accepts with that probability."""
    is_infinite = values == np.inf
    return _as_chain(_of_values([values[~is_infinite]], True, rewarded=rewarded), is_infinite, np.zeros(len(values)))


def minus_infinity() -> UnsupportedError:
    return UnsupportedError("Cannot reduce: the value is minus infinity, which Storm finds on no model.")


def normalised(model: Model) -> Model:
    """Each row divided by its sum. What it lacks to 1 is a self-loop, so its reward is divided too."""
    sums = row_sums(model)
    rewards = {name: each / sums for name, each in model.action_rewards.items()}
    return replace(model, weights=model.weights / sums[model.sources()], action_rewards=rewards)


def _values_for_storm(solved: Solved) -> list[Numbers]:
    """Infinite where the graph says so. A probability is 0 or 1 only there."""
    if solved.signs is None:
        return [strictly_inside(solved.parts[0], solved.unknown)]
    return [np.where(solved.signs & INFINITE, np.inf, part) for part in solved.parts]


def _of_values(known: list[Numbers], maximise: bool, *, rewarded: bool) -> Reduced:
    none, start = np.empty(0, dtype=np.uint32), np.zeros(1, dtype=np.uint64)
    empty, rewards = (
        Model(start, none, known[0][:0], none, choices=start, kind="mdp"),
        [each[:0] for each in known] * rewarded,
    )
    return _with_sinks(empty, rewards, known, np.arange(len(known[0])), maximise)


def _as_chain(reduced: Reduced, is_sink: Mask, sinks: Numbers) -> Reduced:
    """An MDP without a choice as a chain, with further roots at the places `is_sink`."""
    roots, model = sinks.astype(np.uint32), reduced.model
    roots[~is_sink] = reduced.roots
    chain = replace(
        model, initial=distinct(roots), choices=None, state_rewards=model.action_rewards, action_rewards={}, kind="dtmc"
    )
    return Reduced(chain, roots)


def _with_sinks(inner: Model, rewards: list[Numbers], known: list[Numbers], roots: Numbers, maximise: bool) -> Reduced:
    """Targets and roots past the states of `inner` stand for the values `known`. State 0 rejects, and 1 accepts."""
    assert inner.choices is not None
    count, exact = inner.states, inner.exact
    one, zero = filled(1, 1, exact), filled(1, 0, exact)
    # A root of known value becomes a state with one edge, to that value.
    extra = roots[roots >= count]
    offsets = np.append(inner.offsets, inner.offsets[-1] + np.arange(1, len(extra) + 1, dtype=np.uint64))
    targets, weights = np.append(inner.targets, extra), np.append(inner.weights, np.repeat(one, len(extra)))
    ending, worths = targets >= count, [np.repeat(zero, len(targets)) for _ in known]
    for worth, values in zip(worths, known, strict=True):
        worth[ending] = values[targets[ending] - count]
    accepted = np.where(worths[0] == np.inf, zero, one) if rewards else worths[0]
    pairs = np.column_stack((np.where(ending, 1, targets + SINKS), np.zeros_like(targets)))
    shares = np.column_stack((np.where(ending, accepted, one), np.where(ending, 1 - accepted, zero)))
    earned = {}
    for name, own, worth in zip(REWARD_NAMES, rewards, worths, strict=False):
        later = reduce_rows(np.add, weights * np.where(worth == np.inf, zero, worth), offsets)
        earned[name] = np.append(np.repeat(zero, SINKS), np.append(own, np.repeat(zero, len(extra))) + later)
    numbers = (np.where(roots < count, roots, count - 1 + np.cumsum(roots >= count)) + SINKS).astype(np.uint32)
    model = Model(
        offsets_of(np.append([1, 1], 2 * lengths_of(offsets))),
        np.append([0, 1], pairs).astype(np.uint32),
        np.append(np.repeat(one, SINKS), shares * weights[:, None]),
        distinct(numbers),
        {"accept": np.arange(SINKS + count + len(extra)) == 1},
        action_rewards=earned,
        choices=offsets_of(np.concatenate(([1, 1], lengths_of(inner.choices), np.ones(len(extra), dtype=np.intp)))),
        kind="mdp",
    )
    return Reduced(normalised(sorted_rows(without_zeros(model))), numbers, direction="max" if maximise else "min")
