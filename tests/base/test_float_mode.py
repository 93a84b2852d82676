"""No bit of a result depends on the host's floating-point mode, and the host keeps its mode."""

import inspect
import pickle
import subprocess
import sys

import numpy as np
import pytest

import sgps_storm
from tests.base import host


def answers_under(mode, folder):
    done = subprocess.run([sys.executable, host.__file__, mode], cwd=folder, capture_output=True)
    assert (done.returncode, done.stderr.decode()) == (0, "")
    return pickle.loads(done.stdout)


@pytest.fixture(scope="module")
def usual(tmp_path_factory):
    return answers_under("default", tmp_path_factory.mktemp("host"))


@pytest.mark.parametrize("mode", [*host.MODES][1:])
def test_answers_are_those_of_the_default_mode(mode, usual, tmp_path):
    found = answers_under(mode, tmp_path)
    assert found[0]
    np.testing.assert_equal(found, usual)


def test_every_public_function_that_computes_sets_the_mode_and_can_be_pickled():
    for name in set(sgps_storm.__all__) - {"ltl", "hoa", "build_model"}:
        if not inspect.isclass(function := getattr(sgps_storm, name)):
            assert function.__wrapped__.__name__ == name
            assert pickle.loads(pickle.dumps(function)) is function
