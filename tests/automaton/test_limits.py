"""Hopeless translations end in a LimitError that names the limit, print nothing and leave no process behind."""

import os
import signal
import sys
from functools import partial

import numpy as np
import pytest

from sgps_storm.automaton.budget import TranslationBudget
from sgps_storm.automaton.isolation import isolated
from sgps_storm.automaton.omega import propositions
from sgps_storm.base import memory, progress
from sgps_storm.base.errors import LimitError
from sgps_storm.base.limits import Limits
from sgps_storm.language.syntax import Atom
from tests.automaton.formulas import And, F, G, Implies, Not, U, X, a, all_valuations, automaton_of, b

both_kinds = pytest.mark.parametrize("state_based", [False, True])


@pytest.fixture(autouse=True)
def children(monkeypatch, capfd):
    started, fork = [], os.fork

    def recording_fork():
        started.append(fork())
        return started[-1]

    monkeypatch.setattr(os, "fork", recording_fork)
    yield started
    for child in started:
        with pytest.raises(ChildProcessError):
            os.waitpid(child, os.WNOHANG)
    assert capfd.readouterr() == ("", "")


@both_kinds
def test_formula_size(state_based):
    with pytest.raises(LimitError, match="--max-formula-size"):
        automaton_of(G(F(a, upper=10**18)), all_valuations(1), state_based)


def test_formula_size_in_spots_syntax():
    assert propositions("ltl", 'F[0..9] "x[1000000000]"') == ("x[1000000000]",)
    with pytest.raises(LimitError, match="--max-formula-size"):
        propositions("ltl", "G F[0..1000000000] a")


@both_kinds
@pytest.mark.parametrize("formula", [F(a, upper=20), And(*(F(Atom(index)) for index in range(5)))])
def test_automaton_states(formula, state_based):
    states = automaton_of(formula, all_valuations(5), state_based).states
    assert automaton_of(formula, all_valuations(5), state_based, automaton_states=states).states == states
    with pytest.raises(LimitError, match="--max-automaton-states"):
        automaton_of(formula, all_valuations(5), state_based, automaton_states=states - 1)


@both_kinds
def test_translation_seconds(state_based):
    formula = G(Implies(a, F(b, lower=60, upper=60)))
    with pytest.raises(LimitError, match="--max-translation-seconds"):
        automaton_of(formula, all_valuations(2), state_based, translation_seconds=0.1, automaton_states=10**9)


@both_kinds
def test_nesting(state_based, request):
    # Reading a deep property raises the limit for the whole process.
    request.addfinalizer(partial(sys.setrecursionlimit, sys.getrecursionlimit()))
    sys.setrecursionlimit(1000)
    formula = a
    for depth in range(1, 5001):
        formula = U(b, formula) if depth % 2 else Not(X(formula))
    with pytest.raises(LimitError, match="nested too deeply"):
        automaton_of(formula, all_valuations(2), state_based)


def test_acceptance_sets():
    def fairness(terms):
        return automaton_of(And(*(G(F(Atom(index))) for index in range(terms))), np.eye(terms, dtype=bool))

    automaton = fairness(64)
    assert sorted(automaton.marks[0].tolist()) == [1 << index for index in range(64)]
    assert automaton.acceptance.holds(2**64 - 1) and not automaton.acceptance.holds(2**63 - 1)
    with pytest.raises(LimitError, match="64 acceptance sets"):
        fairness(65)


def test_small_formulas_need_no_child(children):
    automaton_of(G(Implies(a, F(b, upper=12))), all_valuations(2), state_based=True)
    automaton_of(And(F(a), *(G(Not(Atom(index))) for index in range(1, 10))), all_valuations(10), state_based=True)
    assert not children


def test_the_name_of_the_limit_comes_back_from_the_child():
    with pytest.raises(LimitError, match="--max-automaton-states") as refusal:
        isolated(partial(TranslationBudget(Limits(automaton_states=1)).check, states=2))
    assert refusal.value.limit == "automaton_states"


def test_child_that_crashes():
    with pytest.raises(LimitError, match="out of memory or stack"):
        isolated(lambda: signal.raise_signal(signal.SIGSEGV))


def test_child_that_outgrows_memory(monkeypatch):
    monkeypatch.setattr(memory, "available", lambda: 200 << 20)
    with pytest.raises(LimitError, match="out of memory"):
        isolated(lambda: len(bytes(1 << 30)))


def test_interrupt_ends_the_child():
    with pytest.raises(KeyboardInterrupt), progress.deadline(0, KeyboardInterrupt()):
        isolated(signal.pause)
