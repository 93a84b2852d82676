"""Frozen dataclasses that are quick to define.

The standard ones compile six methods each, which would be a quarter of a small check's time. Most of these compile
none, but rename the arguments of an `__init__` for as many fields. They leave it to mypy to see that no field is set.
"""

from dataclasses import MISSING, Field, dataclass, field, fields
from functools import cache
from types import CodeType, FunctionType
from typing import Any, TypeVar, dataclass_transform

Class = TypeVar("Class", bound=type)


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(field,))
def record(cls: Class) -> Class:
    """Make a class a dataclass whose instances are each equal to themselves alone."""
    cls.__doc__ = cls.__doc__ or cls.__name__  # Or `dataclass` would work one out from the signature.
    cls.__repr__ = _repr  # type: ignore[method-assign,assignment]
    inherited = getattr(cls, "__dataclass_fields__", {}).values()
    own = [each for each in vars(cls).values() if isinstance(each, Field)]
    is_plain = not hasattr(cls, "__post_init__") and all(each.default_factory is MISSING for each in (*inherited, *own))
    dataclass(cls, init=not is_plain, eq=False, repr=False)
    if is_plain:
        cls.__init__ = _init(cls)  # type: ignore[misc]
    return cls


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def value_record(cls: Class) -> Class:
    """Make a class a dataclass whose instances are equal if their fields are. They must hold no other attribute."""
    cls.__eq__, cls.__hash__ = _equal, _hash  # type: ignore[method-assign,assignment]
    return record(cls)


def _init(cls: Any) -> FunctionType:
    placed, named = ([each for each in fields(cls) if each.kw_only == kw_only] for kw_only in (False, True))
    names = tuple(each.name for each in (*placed, *named))
    code = _assigning(len(names)).replace(
        co_varnames=("self", *names), co_names=names, co_argcount=1 + len(placed), co_kwonlyargcount=len(named)
    )
    init = FunctionType(code, {}, "__init__", tuple(each.default for each in placed if each.default is not MISSING))
    init.__kwdefaults__ = {each.name: each.default for each in named if each.default is not MISSING}
    init.__qualname__ = f"{cls.__qualname__}.__init__"
    return init


@cache
def _assigning(count: int) -> CodeType:
    """The code of an `__init__` that makes an attribute of each of so many arguments."""
    names, scope = [f"_{number}" for number in range(count)], dict[str, Any]()
    exec(f"def __init__(self, {', '.join(names)}): pass; {'; '.join(f'self.{name} = {name}' for name in names)}", scope)
    code: CodeType = scope["__init__"].__code__
    return code


def _equal(self: Any, other: Any) -> Any:
    return self.__dict__ == other.__dict__ if self.__class__ is other.__class__ else NotImplemented


def _hash(self: Any) -> int:
    return hash(tuple(self.__dict__.values()))


def _repr(self: Any) -> str:
    return (
        f"{type(self).__name__}({', '.join(f'{name}={getattr(self, name)!r}' for name in self.__dataclass_fields__)})"
    )
