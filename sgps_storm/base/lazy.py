"""Modules, attributes and mappings that are made on first use."""

from collections.abc import Callable, Collection, Iterator, Mapping
from functools import cache, cached_property, partial
from importlib import import_module
from typing import Any, Self, TypeVar, overload

Value = TypeVar("Value")


late_module: Callable[[str], Any] = cache(import_module)
"""The module of this name. For a small check, an import statement in a function is too slow."""


class lazy_attribute(cached_property[Value]):
    """A `cached_property` without the lock of Python 3.11, which costs more than many values of a small check."""

    @overload
    def __get__(self, instance: None, owner: type | None = None) -> Self: ...
    @overload
    def __get__(self, instance: object, owner: type | None = None) -> Value: ...
    def __get__(self, instance: object, owner: type | None = None) -> Any:
        if instance is None:
            return self
        setattr(instance, self.attrname, value := self.func(instance))  # type: ignore[arg-type]
        return value


class LazyByName(Mapping[str, Value]):
    """A mapping whose names are known, and each of whose values is made on first use."""

    def __init__(self, names: Collection[str], make: Callable[[str], Value]) -> None:
        self._names, self._make = names, make
        self._made: dict[str, Value] = {}

    def __getitem__(self, name: str) -> Value:
        if name not in self._made:
            if name not in self._names:
                raise KeyError(name)
            self._made[name] = self._make(name)
        return self._made[name]

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


class LazyValues(LazyByName[Value]):
    """The same with a function for each name."""

    def __init__(self, makers: Mapping[str, Callable[[], Value]]) -> None:
        super().__init__(makers, partial(_made_by, makers))


def _made_by(makers: Mapping[str, Callable[[], Value]], name: str) -> Value:
    return makers[name]()


class Deferred(Mapping[str, Value]):
    """A mapping that is made as a whole, names included, on first use."""

    def __init__(self, make: Callable[[], Mapping[str, Value]]) -> None:
        self._make = make

    @cached_property
    def _made(self) -> Mapping[str, Value]:
        return self._make()

    def __getitem__(self, name: str) -> Value:
        return self._made[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._made)

    def __len__(self) -> int:
        return len(self._made)
