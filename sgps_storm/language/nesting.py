"""The limit on nesting, which is what lets every pass over a syntax tree be recursive."""

import sys

from sgps_storm.base.errors import LimitError
from sgps_storm.base.limits import Limits

DEFAULT_LIMITS = Limits()

DEEPEST = 2000
"""The most levels of nesting.

Comparing or hashing a tree recurses in C, whose stack is safe to this depth. No option raises it.
"""

_FRAMES_PER_LEVEL = 32
_LEVELS_THAT_FIT = 20


def allow_depth(depth: int, limits: Limits) -> None:
    """Refuse `depth` levels of nesting, or make sure that Python's stack has room for them."""
    if depth > limits.formula_depth:
        raise limits.exceeded("formula_depth", "The nesting of the property")
    if depth > _LEVELS_THAT_FIT:
        if depth > DEEPEST:
            raise LimitError(f"The property has more than {DEEPEST} levels of nesting, the most that can be allowed.")
        sys.setrecursionlimit(max(sys.getrecursionlimit(), 1000 + _FRAMES_PER_LEVEL * depth))
