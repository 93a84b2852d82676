from sgps_storm.base.arrays import Matrix, Numbers

def advance(
    entering: Matrix, staying_array: Numbers, weights_array: Numbers, now_array: Numbers, seen_array: Numbers
) -> tuple[float, float]: ...
