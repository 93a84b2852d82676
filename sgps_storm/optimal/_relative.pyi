from sgps_storm.base.arrays import Matrix, Numbers, States

def sweep(
    matrix: Matrix, rewards: Numbers, times: Numbers, paces: Numbers, gains: Numbers, values: Numbers, rows: States
) -> None:
    """A Gauss-Seidel pass backwards and one forwards, which leave the best `rows`.

    `values` has two columns: the bias, and the time for which it has been charged the `gains`. A state moves by the
    advantage of its best row times that row's pace.
    """

def improve(matrix: Matrix, rewards: Numbers, paces: Numbers, margin: float, values: Numbers, rows: States) -> None:
    """The same for a total. A state changes its row only for one that is better by this share of its value."""

def distances(matrix: Matrix, edge_states: States, goal: States) -> Numbers:
    """For each state, the fewest edges to one of `goal`, or infinity. `edge_states` has the source of each edge."""
