"""Merges the states of a Markov chain that are strongly bisimilar."""

from collections.abc import Sequence

from sgps_storm.base.arrays import Matrix, Numbers, States
from sgps_storm.transient import _kernels


def bisimulation(
    rates: Matrix, columns: Sequence[Numbers], most_work: float, most_blocks: int
) -> tuple[States, float] | None:
    """The block of each state in the coarsest partition that is ordinarily lumpable and respects the `columns`.

    The states of a block agree in each column, and in their total rate into each other block, up to the relative error
    that is returned. Numbers are taken for equal if they agree in 32 bits. None if that takes reading more than
    `most_work` edges. If there are more than `most_blocks` blocks, each state is one instead.

    Of two parts that each fail at rate 1, it does not matter which has failed first:

    >>> import numpy as np
    >>> parts = Matrix(np.uint64([0, 2, 3, 4, 4]), np.uint32([1, 2, 3, 3]), np.ones(4))
    >>> blocks, error = bisimulation(parts, [np.array([0.0, 0, 0, 1])], 1e3, 4)
    >>> print(len(set(blocks)), blocks[1] == blocks[2], error < 1e-15)
    3 True True
    """
    return _kernels.lump(rates, columns, most_work, most_blocks)
