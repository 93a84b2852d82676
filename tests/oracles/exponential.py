"""A CTMC's transient values from the matrix exponential, by Taylor's series in floats of 1,500 bits."""

import gmpy2
import numpy as np

BITS = 1500


def long_arithmetic():
    return gmpy2.context(precision=BITS)


def exponential(matrix, time):
    """Entries down to 1e-320 are right to many digits."""
    scaled = matrix * gmpy2.mpfr(time)
    halvings = max(int(gmpy2.log2(abs(scaled).sum() + 1)), 0) + 40
    scaled, result = scaled / 2**halvings, np.eye(len(matrix), dtype=object)
    for order in range(34, 0, -1):
        result = np.eye(len(matrix), dtype=object) + scaled @ result / order
    for _ in range(halvings):
        result = result @ result
    return result


def generator(rows, moving=None):
    """`rows` has a dictionary from target to rate for each state. All but the `moving` states absorb."""
    matrix = np.full((len(rows), len(rows)), gmpy2.mpfr(0))
    for state, row in enumerate(rows):
        for target, rate in row.items() if moving is None or moving[state] else ():
            if target != state:
                matrix[state, target] += gmpy2.mpfr(rate)
                matrix[state, state] -= gmpy2.mpfr(rate)
    return matrix


def expected(rows, rewards, time, *, is_cumulative=False, moving=None):
    """For each state, the reward at that time or up to it. The integral is that of one more column."""
    with long_arithmetic():
        matrix, column = generator(rows, moving), np.array([gmpy2.mpfr(each) for each in rewards])
        if not is_cumulative:
            return exponential(matrix, time) @ column
        larger = np.full((len(rows) + 1, len(rows) + 1), gmpy2.mpfr(0))
        larger[:-1, :-1], larger[:-1, -1] = matrix, column
        return exponential(larger, time)[:-1, -1]


def stiff_rows(rng, states, decades=9):
    """Rates that span many powers of ten, with self-loops and states that absorb."""
    return [
        {rng.randrange(states): 10 ** rng.uniform(1 - decades, 1) for _ in range(rng.choice((0, 1, 2, 2, 3, 3, 4)))}
        for _ in range(states)
    ]
