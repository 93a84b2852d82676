"""Settings of Storm's solvers: the caller's, and ours where the default ones give a wrong answer."""

import stormpy

from sgps_storm.base.errors import InputError


def precision_of(environment: object, *, is_exact: bool, of_front: bool) -> float:
    """The relative error that an environment allows. It is 0 for an absolute error, or exact methods on doubles."""
    if not isinstance(environment, stormpy.Environment):
        raise InputError(f"Expected a stormpy environment, but got an object of type {type(environment).__name__}.")
    if of_front:
        return float(environment.modelchecker().multi().precision)
    solver = environment.solver()
    methods = solver.native(), solver.min_max()
    is_relative = (is_exact or not solver.force_exact) and all(each.relative_termination_criterion for each in methods)
    return min(float(each.precision) for each in methods) if is_relative else 0


def for_one_instant() -> object:
    """The environment for `R=? [ I=t ]` in continuous time.

    The sound one will not do: to refine its result, Storm lets the time `t` pass once more.
    """
    return stormpy.Environment()
