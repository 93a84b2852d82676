"""Graphs from lists: each state has its rows, and a row is a list of targets."""

import numpy as np

from sgps_storm.base.arrays import Matrix, offsets_of
from sgps_storm.graph.components import find_components


def components_of(choices):
    rows = [row for rows in choices for row in rows]
    targets = np.array([target for row in rows for target in row], dtype=np.uint32)
    lengths, counts = (offsets_of(np.array(list(map(len, each)))) for each in (rows, choices))
    return find_components(Matrix(lengths, targets, np.ones(len(targets)), choices=counts))
