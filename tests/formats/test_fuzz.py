import random
from collections import Counter

from tests.formats import fuzz


def test_damaged_files_are_read_or_refused(tmp_path):
    outcomes = Counter(map(fuzz.cases(tmp_path), map(random.Random, range(1500))))
    assert outcomes["read"] > 50
    assert outcomes["refused"] > 500
