"""A record is made as a standard dataclass is."""

import inspect
import pickle
from dataclasses import KW_ONLY, dataclass, field, replace

import pytest

from sgps_storm.base.records import record, value_record


def classes(decorate):
    @decorate
    class Empty:
        pass

    @decorate
    class Base:
        first: int
        named: int = field(default=4, kw_only=True)
        second: int = 2

    @decorate
    class Derived(Base):
        third: int = 3
        _: KW_ONLY
        needed: int

    @decorate
    class Listing(Base):
        items: list = field(default_factory=list)

    @decorate
    class Longer(Listing):
        last: int = 5

    return Empty, Base, Derived, Listing, Longer


@value_record
class Pair:
    left: int
    right: int = 0


def made(cls, arguments, keywords):
    try:
        return vars(cls(*arguments, **keywords))
    except TypeError as error:
        return str(error)


@pytest.mark.parametrize("keywords", [{}, {"needed": 7}, {"named": 8, "needed": 7}, {"second": 9}, {"first": 6}])
def test_arguments_and_errors_are_those_of_a_dataclass(keywords):
    for ours, standard in zip(classes(record), classes(dataclass), strict=True):
        assert list(inspect.signature(ours).parameters) == list(inspect.signature(standard).parameters)
        for count in range(6):
            assert made(ours, range(count), keywords) == made(standard, range(count), keywords)


def test_a_value_is_equal_to_its_copies():
    assert {replace(Pair(1, 2), right=0), pickle.loads(pickle.dumps(Pair(1))), Pair(right=0, left=1)} == {Pair(1, 0)}
    assert Pair(1, 2) != Pair(2, 1)
