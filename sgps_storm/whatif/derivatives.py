"""The derivatives of a value by all real constants of a program at once."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import States
from sgps_storm.base.errors import LimitError, UnsupportedError
from sgps_storm.base.progress import deadline, phase
from sgps_storm.check.evaluate import Evaluator
from sgps_storm.language.syntax import Node
from sgps_storm.solve.question import Context
from sgps_storm.source.loading.queries import Written
from sgps_storm.whatif.problem import Derivatives, Differentiation, QueriedChain, bounded

_WANTED, _ENOUGH = 1e-9, 1e-6
"""Relative errors: below the first all is well, and above the second more bits are worth a long wait."""
_FEW_TRANSITIONS, _SHORT_SECONDS, _LONG_SECONDS = 5000, 5.0, 120.0
_FIRST_BITS, _RANGE_BITS = 192, 1100
_FEW_TIED_STATES, _MOST_TIED_STATES = 4, 256

_Sides = dict[str, dict[int, Derivatives]]


def derivatives_of(evaluator: Evaluator, formula: Node, written: Written) -> Derivatives:
    """Where policies, states or the operands of a min or max tie, a constant can have two one-sided derivatives."""
    problem, exact = Differentiation(evaluator, formula, written), evaluator.exact
    with phase("erase", evaluator.context.stats.seconds):
        cases = _cases(problem, exact, evaluator.context)
    first = cases[0][0]
    shaping = {name for case, _ in cases for name in case.shaping}
    slopes, errors, kinks = {}, {}, {}
    for name in (name for name in first.slopes if name not in shaping):
        left, right = (
            (max if (side > 0) == (problem.combination != "min") else min)(
                (sides[name][side] for _, sides in cases), key=lambda each: each.slopes[name]
            )
            for side in (-1, 1)
        )
        pair, errors[name] = (left.slopes[name], right.slopes[name]), max(left.errors[name], right.errors[name])
        if _differ(name, left, right, exact):
            slopes[name], kinks[name] = max(reversed(pair), key=abs), pair
        else:
            # The sides may be those of policies that only nearly tie, and the first policy is the optimal one.
            slopes[name] = min(max(first.slopes[name], min(pair)), max(pair))
    in_order = [name for name in problem.constants if name in shaping]
    return replace(first, slopes=slopes, errors=errors, shaping=in_order, kinks=kinks)


def _differ(name: str, one: Derivatives, other: Derivatives, exact: bool) -> bool:
    first, second = one.slopes[name], other.slopes[name]
    error = one.errors[name] + other.errors[name] + (0 if exact else _ENOUGH * max(abs(first), abs(second)))
    return bool(abs(first - second) > error)


def _cases(problem: Differentiation, exact: bool, context: Context) -> list[tuple[Derivatives, _Sides]]:
    """One for each state that ties for the extreme of a filter, unless all of them have the same derivatives."""
    roots, ones = problem.roots, np.ones(len(problem.roots), dtype=np.int64)
    if problem.combination not in ("min", "max") or len(roots) == 1:
        return [_one_sided(problem, roots, ones, exact, context)]
    if len(roots) > _FEW_TIED_STATES:
        # Two means with random weights agree only if their terms do.
        weights = np.random.default_rng(0).integers(1, 1 << 30, (2, len(roots)))
        (first, sides), (_, others) = (_one_sided(problem, roots, each, exact, context) for each in weights)
        if not any(_differ(name, sides[name][side], others[name][side], exact) for name in sides for side in (-1, 1)):
            return [(first, sides)]
    if len(roots) > _MOST_TIED_STATES:
        raise LimitError(
            f"{len(roots):,} states tie for the {problem.combination}, and their derivatives differ. Narrow the filter "
            f"down to {_MOST_TIED_STATES} of them."
        )
    return [_one_sided(problem, root, ones[:1], exact, context) for root in roots.reshape(-1, 1)]


def _one_sided(
    problem: Differentiation, roots: States, weights: NDArray[np.integer], exact: bool, context: Context
) -> tuple[Derivatives, _Sides]:
    """Those to the right under one optimal policy, and for each constant and side those that hold there."""
    chain, ties = problem.chain(roots, weights)
    first = _accurate(problem, chain, 1, exact, context)
    known = {(1, b""): first}

    def on(name: str, side: int) -> Derivatives | None:
        other_rows = None
        if ties:
            if not ties.allows(slopes := problem.term_slopes(name, side), side):
                return None
            other_rows = ties.best(slopes, side)
        key = side if problem.has_corners else 1, b"" if other_rows is None else other_rows.tobytes()
        if key not in known:
            own = problem.under(ties, other_rows, weights) if ties and other_rows is not None else chain
            known[key] = _accurate(problem, own, side, exact, context)
        return known[key]

    sides, shaping = {}, list(first.shaping)
    for name in first.slopes:
        left, right = on(name, -1), on(name, 1)
        # At the end of its range, a constant can move to one side only.
        left, right = left or right, right or left
        if left and right and name in left.slopes and name in right.slopes:
            sides[name] = {-1: left, 1: right}
        else:
            shaping.append(name)
    return replace(first, shaping=shaping), sides


def _accurate(problem: Differentiation, chain: QueriedChain, side: int, exact: bool, context: Context) -> Derivatives:
    """Where doubles cancel, the work is done again with more bits."""
    best = problem.solved(chain, side, exact)
    if not best.doubtful(_WANTED):
        return best
    is_needed = bool(best.doubtful(_ENOUGH, _ENOUGH / 10))
    if is_needed or context.stats.transitions <= _FEW_TRANSITIONS:
        with (
            suppress(UnsupportedError, LimitError),
            deadline(_LONG_SECONDS if is_needed else _SHORT_SECONDS, LimitError()),
        ):
            return _with_more_bits(problem, chain, side)
    if is_needed:
        names = ", ".join(best.doubtful(_ENOUGH, _ENOUGH / 10))
        context.warn(f"the derivative by {names} is a difference of far larger numbers, and may have no right digit.")
    return best


def _with_more_bits(problem: Differentiation, chain: QueriedChain, side: int) -> Derivatives:
    import gmpy2

    bits = _FIRST_BITS
    # The second round has bits enough to tell any derivative that a double can hold from 0.
    for _ in range(2):
        with gmpy2.context(precision=bits):
            found = problem.solved(chain, side, True, bits)
            if not found.doubtful(1e-14, gmpy2.exp2(100 - _RANGE_BITS)):
                break
            largest = max(error * abs(found.constants[name] or 1) for name, error in found.errors.items())
            bits += _RANGE_BITS + max(int(gmpy2.log2(largest / (found.scale or 1))), 0)
    slopes = {name: 0.0 if abs(slope) <= found.errors[name] else float(slope) for name, slope in found.slopes.items()}
    errors, constants = (
        {name: float(each) for name, each in numbers.items()} for numbers in (found.errors, found.constants)
    )
    return Derivatives(
        float(found.value),
        slopes,
        errors,
        constants,
        found.shaping,
        float(found.scale),
        bounded(float(found.value), float(found.scale), 0),
        found.moving,
    )
