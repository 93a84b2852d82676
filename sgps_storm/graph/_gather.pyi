from sgps_storm.base.arrays import Matrix, Offsets, States

def gather(matrix: Matrix, rows: States) -> tuple[Offsets, States]:
    """The offsets and the targets of these rows. A row past the last has one edge, to a state past the last."""
