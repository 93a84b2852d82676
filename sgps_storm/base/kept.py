"""Caches for what a loop computes again and again from one property. They are bounded, and hold no model."""

from collections.abc import Callable, Hashable
from functools import wraps
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])
Value = TypeVar("Value")

_MOST_ENTRIES = 128


class Kept(dict[object, Value]):
    """A dictionary that starts anew when it is full, which threads can do without a lock."""

    def keep(self, key: object, value: Value) -> Value:
        if len(self) >= _MOST_ENTRIES:
            self.clear()
        self[key] = value
        return value


def by_identity(function: Function) -> Function:
    """Keep the results of a pure function, whose first argument is a tree that is known again by its identity.

    Equality would take a walk, and would not tell `true` from 1. The results are shared, so none may be changed.
    """
    kept = Kept[tuple[Any, Any]]()

    @wraps(function)
    def call(tree: Any, *others: Hashable, **named: Hashable) -> Any:
        key = id(tree), others, *named.items()
        # An entry holds its tree, so that no other can get that identity.
        return (kept.get(key) or kept.keep(key, (tree, function(tree, *others, **named))))[1]

    return cast(Function, call)
