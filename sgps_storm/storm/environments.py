"""Settings of Storm's solvers, where its default ones give a wrong answer."""

import stormpy


def for_one_instant() -> object:
    """The environment for `R=? [ I=t ]` in continuous time.

    The sound one will not do: to refine its result, Storm lets the time `t` pass once more.
    """
    return stormpy.Environment()
