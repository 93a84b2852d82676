import os
import subprocess
import sys

import pytest

TRANSLATION = """
import os, sys
import sgps_storm
before = sys.path.copy()
model = sgps_storm.from_matrix([[1.0]], {"a": {0}})
assert sgps_storm.model_checking(model, sgps_storm.ltl("G F a")).get_value(0) == 1
assert "spot" in sys.modules and sys.path == before
os.system("echo ${LD_LIBRARY_PATH-unset}")
"""


@pytest.mark.parametrize("path", [None, "", "/opt/lib"])
def test_spot_leaves_the_search_paths_as_they_were(path):
    variables = {name: value for name, value in (os.environ | {"LD_LIBRARY_PATH": path}).items() if value is not None}
    seen = subprocess.check_output([sys.executable, "-c", TRANSLATION], env=variables, text=True)
    assert seen == ("unset" if path is None else path) + "\n"
