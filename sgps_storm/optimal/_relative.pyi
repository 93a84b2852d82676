from sgps_storm.base.arrays import Matrix, Numbers, States

def sweep(
    matrix: Matrix, rewards: Numbers, times: Numbers, paces: Numbers, gains: Numbers, values: Numbers, rows: States
) -> None:
    """A Gauss-Seidel pass backwards and one forwards, which leave the best `rows`.

    `values` has two columns: the bias, and the time for which it has been charged the `gains`. A state moves by the
    advantage of its best row times that row's pace.
    """
