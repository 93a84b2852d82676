"""Each way through `transient/`, against the matrix exponential in long arithmetic and against closed forms."""

import itertools
import math
import os
import random
from dataclasses import replace

import gmpy2
import numpy as np
import pytest

from sgps_storm.base.arrays import Matrix, offsets_of
from sgps_storm.transient._kernels import Stepper
from sgps_storm.transient.lumping import bisimulation
from sgps_storm.transient.poisson import Long, Poisson
from sgps_storm.transient.relaxation import Flow, Relaxation, most_earned
from sgps_storm.transient.solver import Transient, chain_of, chain_until
from sgps_storm.transient.squaring import Squaring
from sgps_storm.transient.stepping import Stepping, _stepper
from sgps_storm.transient.truncation import Truncated, Truncation
from sgps_storm.transient.whole import Whole
from tests.oracles.exponential import expected, long_arithmetic, stiff_rows

ROUNDS = int(os.environ.get("SGPS_RANDOM_ROUNDS", "1"))


def matrix_of(rows):
    targets, rates = [target for row in rows for target in row], [rate for row in rows for rate in row.values()]
    return Matrix(offsets_of([len(row) for row in rows]), np.uint32(targets), np.float64(rates))


def whole_chain(rows, rewards, is_cumulative=False, roots=None):
    roots = np.uint32(range(len(rows)) if roots is None else roots)
    return chain_of(
        matrix_of(rows), None, np.ones(len(rows), bool), np.float64(rewards), roots, is_cumulative=is_cumulative
    )


def exactly(number):
    return gmpy2.mpq(*number.as_integer_ratio()) if np.isfinite(number) else math.inf


def assert_encloses(bounds, truths, precision=None):
    with long_arithmetic():
        for lower, truth, upper in zip(bounds.lower, truths, bounds.upper, strict=True):
            assert exactly(lower) - 1e-320 <= truth <= exactly(upper) + 1e-320
    assert precision is None or bounds.are_within(precision, Long(1e-300))


def random_case(seed):
    """A chain that leaks into its last state, and its values at a time."""
    rng = random.Random(seed)
    states, is_cumulative = rng.randint(2, 6), seed % 2 == 1
    rows = [*stiff_rows(rng, states, rng.choice((2, 4, 9, 60)))[:-1], {}]
    rows[0][1] = 1.0
    rewards = [rng.choice((0, 0, 1, 10 ** rng.uniform(-30, 3))) for _ in range(states - 1)] + [0]
    rewards[rng.randrange(states - 1)] = 2
    live, roots = np.arange(states) < states - 1, np.arange(states - 1, dtype=np.uint32)
    chain = chain_of(matrix_of(rows), None, live, np.float64(rewards), roots, is_cumulative=is_cumulative)
    return rng, chain, lambda time: expected(rows, rewards, time, is_cumulative=is_cumulative)[:-1]


@pytest.mark.parametrize("seed", range(24 * ROUNDS))
def test_the_bounds_hold_after_any_number_of_steps(seed):
    rng, chain, truth = random_case(seed)
    stepping = Stepping(chain, (np.float64, Long)[seed % 3 == 0], rng.choice((1e-14, 1e-6, 0.9)), 1)
    for jumps in (10 ** rng.uniform(0, 4), 10 ** rng.uniform(-9, 2), 10 ** rng.uniform(4, 14)):
        truths = truth(time := jumps / chain.rate)
        for _, tally in itertools.islice(stepping.narrowing(time), 200 if jumps < 1e4 else 20):
            assert_encloses(tally.proven(), truths)
        assert jumps >= 1e4 or tally.proven().are_within(1e-8, Long(1e-300))


@pytest.mark.parametrize("seed", range(16 * ROUNDS))
def test_squares(seed):
    rng, chain, truth = random_case(seed)
    squaring = Squaring(chain, (np.float64, Long)[seed % 3 == 0], 1)
    for jumps in (10 ** rng.uniform(6, 10), 10 ** rng.uniform(3.1, 6), 10 ** rng.uniform(10, 40)):
        assert_encloses(squaring.at(time := jumps / chain.rate), truth(time), 1e-6 if jumps < 1e10 else None)


@pytest.mark.parametrize("seed", range(10 * ROUNDS))
def test_relaxation_is_within_its_residual_however_rough(seed):
    rng, chain, truth = random_case(seed)
    horizon = 10 ** rng.uniform(0, 2) / np.sort(chain.exits[chain.exits > 0])[-2:][0]
    flow = Flow(replace(chain, roots=chain.roots[:1]), horizon, chain.top(horizon) * 10 ** rng.uniform(-12, 3))
    for time in (horizon * rng.random(), horizon, horizon / 1000):
        assert_encloses(flow.at(time, 1e11), truth(time)[:1])


@pytest.mark.parametrize("seed", range(12 * ROUNDS))
def test_relaxation_however_often_a_run_jumps(seed):
    rng, chain, truth = random_case(seed + 2000)
    share, last = 10 ** rng.uniform(-22, 1), 10 ** rng.uniform(0, 12) / chain.rate
    flow = Flow(replace(chain, roots=chain.roots[:1]), math.inf, Long(share))
    for time in (last * rng.random(), last, last / 1000):
        bounds = flow.at(time, 1e11)
        assert_encloses(bounds, truth(time)[:1])
        assert bounds.are_within(1e-6, 100 * max(share, 1e-15) * most_earned(chain, time))


@pytest.mark.parametrize("is_cumulative", [False, True])
@pytest.mark.parametrize(("worn", "precision"), [(3, 1e-10), (6, 1e-6)])
def test_relaxation_of_quick_cycles_beside_slow_wear(is_cumulative, worn, precision):
    # Three parts crash and restart a million times in the mission. Only a worn machine earns, and that is rare.
    cycles, stages, time = [(1 + part / 3, 300 + part) for part in range(3)], worn + 1, 1e6
    wear = [{stage + 1: 1e-6} for stage in range(worn)] + [{}]
    rows = [
        {8 * stage + (state ^ 1 << part): cycles[part][state >> part & 1] for part in range(3)}
        | {8 * later + state: rate for later, rate in wear[stage].items()}
        for stage in range(stages)
        for state in range(8)
    ]
    rewards = [state == 8 * stages - 1 for state in range(8 * stages)]
    chain = whole_chain(rows, rewards, is_cumulative, roots=[0])
    bounds = Relaxation(chain, precision).at(time, 30 * precision, Long(0), 1e10)
    truth = expected(wear, [0] * worn + [1], time, is_cumulative=is_cumulative)[0]
    assert_encloses(bounds.widened(1e-14), [truth * math.prod(down(*each, time) for each in cycles)], 30 * precision)


def test_relaxation_finds_a_tiny_value_if_runs_jump_seldom():
    rates = [(1e-6 * (1 + part), 1e-5 if part < 2 else 1e3 + part) for part in range(8)]
    rows = [{state ^ 1 << part: rates[part][state >> part & 1] for part in range(8)} for state in range(256)]
    bounds = Relaxation(whole_chain(rows, np.arange(256) == 255, roots=[0]), 1e-6).at(1e5, 1e-6, Long(0), 1e10)
    truth = math.prod(down(*each, 1e5) for each in rates)
    assert truth < 1e-50
    assert_encloses(bounds.widened(1e-14), [truth], 1e-6)


def test_an_earlier_time_is_read_from_the_relaxation_of_a_later_one(monkeypatch):
    rates = [(1e-3 * (1 + part), 1e-4 if part < 2 else 1e3 + part) for part in range(12)]
    rows = [{state ^ 1 << part: rates[part][state >> part & 1] for part in range(12)} for state in range(4096)]
    whole = Whole(whole_chain(rows, np.arange(4096) == 0, roots=[0]), 1e-6, 1)
    whole.at(1e5)
    monkeypatch.delattr(Stepping, "narrowing")
    truth = math.prod(1 - down(*each, 3) for each in rates)
    assert_encloses(whole.at(3).widened(1e-14), [truth], 1e-6)


@pytest.mark.parametrize("seed", range(16 * ROUNDS))
def test_the_precision_is_met_at_times_in_any_order(seed):
    rng, chain, truth = random_case(seed + 1000)
    precision = rng.choice((1e-3, 1e-6, 1e-11))
    solver = Transient(chain, precision)
    for _ in range(3):
        values, errors = solver.at(time := 10 ** rng.uniform(-3, 5) / chain.rate)
        assert (errors <= precision).all()
        assert (abs(values - truth(time)) <= values * errors + 2e-314).all()


def test_close_points_of_a_curve_share_their_surveys():
    # A ring, on which the values never settle. The reward is a wave, which each jump turns by one state.
    angles = 2 * np.pi * np.arange(500) / 500
    chain = whole_chain([{(state + 1) % 500: 1.0} for state in range(500)], 2 + np.cos(angles), roots=[0])
    stepping, times = Stepping(chain, np.float64, 1e-6, 1), range(5000, 10_000, 50)
    for time in times:
        tally = next(tally for bounds, tally in stepping.narrowing(time) if bounds.are_within(1e-9))
        assert_encloses(tally.proven(), [2 + np.exp(time * np.expm1(1j * angles[1])).real], 1e-6)
    assert sum(survey.steps > 6000 for survey in stepping._surveys) < len(times) / 5
    assert stepping.steps < 1.2 * chain.rate * times[-1]


@pytest.mark.parametrize("mean", [1e-200, 0.3, 30, 5000])
def test_poisson_weights_and_their_geometric_series(mean):
    jumps = Poisson(mean)
    with gmpy2.context(precision=200):
        weights = [gmpy2.exp(-gmpy2.mpfr(mean))]
        for count in range(1, 2 * jumps.stop):
            weights.append(weights[-1] * mean / count)
        for beyond in (False, True):
            truths = [*list(itertools.accumulate(weights[:0:-1]))[::-1], 0] if beyond else weights
            found = list(map(exactly, jumps.weights(0, len(truths), beyond=beyond)))
            assert all(
                abs(one - other) <= 1e-14 * other + gmpy2.exp(-790) for one, other in zip(found, truths, strict=True)
            )
            for start, ratio in itertools.product((1, int(mean / 2) + 2, int(mean) + 9), (0, 0.5, 0.999, 1, 1.001)):
                total = gmpy2.mpfr(0)
                for weight in truths[start:][::-1]:
                    total = total * ratio + weight
                lower, upper = map(exactly, jumps.series(start, Long(ratio), beyond=beyond))
                assert lower * (1 - gmpy2.mpfr(1e-12)) <= total <= upper * (1 + gmpy2.mpfr(1e-12))


def parts(count, failing, repair):
    """Independent parts, each of which is a bit of the state."""
    return [
        {state ^ 1 << part: repair if state >> part & 1 else failing(part) for part in range(count)}
        for state in range(2**count)
    ]


def down(failing, repair, time):
    return failing / (failing + repair) * -math.expm1(-(failing + repair) * time)


def test_bits_do_not_depend_on_the_threads():
    chain = whole_chain(parts(13, lambda part: 1 + part / 7, 3.0), np.arange(2**13) == 2**13 - 1)
    found = [Transient(chain, 1e-9, threads).at(0.5)[0] for threads in (1, 2, 3)]
    assert found[0].tobytes() == found[1].tobytes() == found[2].tobytes()
    assert found[0][0] == pytest.approx(math.prod(down(1 + part / 7, 3, 0.5) for part in range(13)), rel=1e-9, abs=0)


@pytest.mark.parametrize("number", [np.float64, Long])
def test_steps_where_no_rates_recur_and_no_edges_run_side_by_side(number):
    rng, states, degree = np.random.default_rng(0), 9001, 6
    targets = (np.arange(states)[:, None] + rng.integers(1, states, (states, degree))) % states
    rates, values = rng.random((states, degree)), rng.random(states).astype(number)
    matrix = Matrix(offsets_of([degree] * states), np.uint32(targets.ravel()), rates.ravel())
    stepper = Stepper(matrix, np.zeros(states), 8.0, values, np.arange(states, dtype=np.uint32))
    stepper.advance(3, (record := np.empty((3, states), number)).ravel(), 1)
    for found in record:
        assert np.allclose(found, values, rtol=1e-14, atol=0)
        values = values + (rates / 8 * (values[targets] - values[:, None])).sum(axis=1)


def test_steps_in_another_order_of_the_states():
    # The states are numbered as the roots come, which is at random.
    rng, rows = random.Random(0), parts(11, lambda part: 1 + part / 7, 3.0)
    chain = whole_chain(rows, np.arange(2**11) == 5, roots=rng.sample(range(2**11), 2**11))
    plain, other = (_stepper(chain, chain.rewards, time) for time in (1, 1e9))
    assert other.bytes() < plain.bytes()
    records = np.empty((2, 9 * 2**11))
    for stepper, record in zip((plain, other), records, strict=True):
        stepper.advance(9, record, 1)
    assert np.allclose(*records, rtol=1e-14, atol=0)


@pytest.mark.parametrize("is_cumulative", [False, True])
def test_a_large_stiff_chain_that_mixes_slowly(is_cumulative):
    # Eleven parts are repaired in no time, and two take as long as the mission. It has 10^11 steps.
    rates = [(1e-6 * (1 + part), 1e-5 if part < 2 else 1e5 + part) for part in range(13)]
    rows = [{state ^ 1 << part: rates[part][state >> part & 1] for part in range(13)} for state in range(2**13)]
    weights = [1 + part / 7 for part in range(13)]
    rewards = sum((np.arange(2**13) >> part & 1) * weight for part, weight in enumerate(weights))
    solver = Transient(whole_chain(rows, rewards, is_cumulative, roots=[0]), 1e-6)
    for time in (1e5, 3e4):
        each = [down(*own, time) for own in rates]
        each = (
            [(own[0] * time - now) / sum(own) for own, now in zip(rates, each, strict=True)] if is_cumulative else each
        )
        values, errors = solver.at(time)
        assert abs(values[0] / np.dot(each, weights) - 1) <= errors[0] <= 1e-6


def test_the_tail_bound_ends_a_long_mission_early():
    chain = whole_chain(parts(8, lambda part: 1e-3 * (1 + part), 1.0), np.arange(256) == 255, roots=[0])
    stepping = Stepping(chain, np.float64, 1e-9, 1)
    tally = next(tally for bounds, tally in stepping.narrowing(1e12) if bounds.are_within(1e-9))
    assert stepping.steps < 2000
    assert_encloses(tally.proven(), [math.prod(down(1e-3 * (1 + part), 1, 1e12) for part in range(8))], 1e-8)


def test_ascending_times_stop_stepping_once_the_tail_is_known():
    chain = whole_chain(parts(6, lambda part: 1e-3 * (1 + part), 1.0), np.arange(64) == 63, roots=[0])
    stepping = Stepping(chain, np.float64, 1e-9, 1)
    for time in range(5, 500, 5):
        tally = next(tally for bounds, tally in stepping.narrowing(time) if bounds.are_within(1e-9))
        assert_encloses(
            tally.proven().widened(1e-14), [math.prod(down(1e-3 * (1 + part), 1, time) for part in range(6))], 1e-8
        )
    assert stepping.steps < 1000 < tally.jumps.mean


def test_a_dying_branch_does_not_hold_up_the_tail_bound():
    # The values of state 2 fall by 1% a step, which would take 100,000 steps to reach 0.
    rows, live = [{1: 1e-3, 2: 1e-9}, {0: 1.0}, {3: 0.01}, {}], np.arange(4) < 3
    chain = chain_of(matrix_of(rows), None, live, np.float64([0, 1, 1, 0]), np.uint32([0]), is_cumulative=True)
    stepping = Stepping(chain, np.float64, 1e-6, 1)
    tally = next(tally for bounds, tally in stepping.narrowing(1e6) if bounds.are_within(1e-6))
    assert stepping.steps < 6000
    assert_encloses(tally.proven(), expected(rows, [0, 1, 1, 0], 1e6, is_cumulative=True)[:1], 2e-6)


def test_a_probability_of_1e_minus_300():
    rows = [{state + 1: 1.0} for state in range(150)] + [{}]
    goal = np.arange(151) == 150
    values, errors = Transient(chain_until(matrix_of(rows), None, ~goal, np.float64(goal), np.uint32([0])), 1e-9).at(
        0.57
    )
    truth = sum(gmpy2.mpfr(0.57) ** count / math.factorial(count) for count in range(150, 170)) * math.exp(-0.57)
    assert 1e-301 < truth < 1e-299
    assert abs(values[0] / truth - 1) < 1e-9 >= errors[0]


@pytest.mark.parametrize("is_cumulative", [False, True])
def test_states_without_mass_are_left_out(is_cumulative):
    # Customers arrive at rate 2 and each leave at rate 1, so their mean number is 2 (1 - e^-t).
    rows = [{min(count + 1, 3000): 2.0, **({count - 1: float(count)} if count else {})} for count in range(3001)]
    chain, time = whole_chain(rows, range(3001), is_cumulative, roots=[0]), 7.0
    truth = 2 * (time + math.expm1(-time)) if is_cumulative else -2 * math.expm1(-time)
    assert_encloses(Truncation(chain, 1e-8, 1).at(time, 1e6), [truth], 1e-8)
    too_few, excess = Truncated(chain, np.arange(3001) < 6, 1e-8, 1).at(time)
    assert_encloses(too_few, [truth])
    assert excess > 1e6


def test_a_part_is_found_where_a_slow_queue_fills_beside_a_quick_one():
    counts = list(itertools.product(range(150), range(40)))
    rows = [
        {40 * min(slow + 1, 149) + quick: 2.0, 40 * slow + min(quick + 1, 39): 3.0}
        | ({40 * slow + quick - 40: 0.05 * slow} if slow else {})
        | ({40 * slow + quick - 1: 7.0 * quick} if quick else {})
        for slow, quick in counts
    ]
    chain = whole_chain(rows, list(map(math.prod, counts)), roots=[0])
    assert_encloses(Truncation(chain, 1e-6, 1).at(300, 2e9), [-40 * math.expm1(-15) * 3 / 7], 1e-6)


def test_equal_parts_are_lumped_to_their_count():
    rows, all_down = parts(9, lambda _: 0.1, 0.7), np.float64(np.arange(512) == 511)
    blocks, error = bisimulation(matrix_of(rows), [all_down], 1e6, 512)
    assert len(set(blocks)) == len({(block, state.bit_count()) for state, block in enumerate(blocks)}) == 10
    assert error < 1e-14
    assert bisimulation(matrix_of(rows), [all_down], 1e6, 9)[0].tolist() == list(range(512))
    assert bisimulation(matrix_of(rows), [all_down], 10, 512) is None


def test_rates_that_nearly_agree_are_lumped_only_within_the_bounds():
    failing = [0.5, 0.5 + 2e-11, 0.5 - 1e-11, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5]
    chain = whole_chain(parts(9, failing.__getitem__, 30.0), np.arange(512) == 511, roots=[0])
    assert 1e-11 < bisimulation(chain.rates, [chain.rewards], 1e6, 512)[1] < 1e-9
    for precision in (1e-3, 1e-12):
        values, errors = Transient(chain, precision).at(20)
        assert abs(values[0] / math.prod(down(each, 30, 20) for each in failing) - 1) <= errors[0] <= precision


@pytest.mark.parametrize("seed", range(30 * ROUNDS))
def test_lumping_finds_the_coarsest_partition(seed):
    rng = random.Random(seed)
    states = rng.randint(1, 30)
    rows = [
        {rng.randrange(states): rng.choice((1, 1, 2)) for _ in range(rng.choice((0, 1, 1, 2)))} for _ in range(states)
    ]
    blocks = marks = [rng.random() < 0.2 for _ in rows]
    for _ in rows:
        totals = [
            (
                blocks[state],
                *sorted(
                    (other, sum(rate for target, rate in row.items() if blocks[target] == other))
                    for other in set(blocks) - {blocks[state]}
                ),
            )
            for state, row in enumerate(rows)
        ]
        blocks = [totals.index(each) for each in totals]
    found = bisimulation(matrix_of(rows), [np.float64(marks)], 1e9, states)[0].tolist()
    assert [found.index(each) for each in found] == blocks


def test_what_escapes_later_bounds_the_points_of_a_curve_in_any_order():
    rows = [{min(count + 1, 99): 2.0, **({count - 1: float(count)} if count else {})} for count in range(100)]
    for kept in (6, 30):
        part = Truncated(whole_chain(rows, range(100), roots=[0]), np.arange(100) < kept, 1e-8, 1)
        for time in (1, 1.01, 1.1, 1.2, 0.2, 5, 4.9):
            assert_encloses(part.at(time)[0], [-2 * math.expm1(-time)], 1e-8 if kept == 30 else None)
