"""Frozen dataclasses that are quick to define.

The standard ones compile six methods each, which would be a quarter of a small check's time. These compile one, and
leave it to mypy to see that no field is assigned.
"""

from dataclasses import dataclass, field
from typing import Any, TypeVar, dataclass_transform

Class = TypeVar("Class", bound=type)


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(field,))
def record(cls: Class) -> Class:
    """Make a class a dataclass whose instances are each equal to themselves alone."""
    cls.__doc__ = cls.__doc__ or cls.__name__  # Or `dataclass` would work one out from the signature.
    cls.__repr__ = _repr  # type: ignore[method-assign,assignment]
    dataclass(cls, eq=False, repr=False)
    return cls


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def value_record(cls: Class) -> Class:
    """Make a class a dataclass whose instances are equal if their fields are. They must hold no other attribute."""
    cls.__eq__, cls.__hash__ = _equal, _hash  # type: ignore[method-assign,assignment]
    return record(cls)


def _equal(self: Any, other: Any) -> Any:
    return self.__dict__ == other.__dict__ if self.__class__ is other.__class__ else NotImplemented


def _hash(self: Any) -> int:
    return hash(tuple(self.__dict__.values()))


def _repr(self: Any) -> str:
    return (
        f"{type(self).__name__}({', '.join(f'{name}={getattr(self, name)!r}' for name in self.__dataclass_fields__)})"
    )
