import random
from collections import Counter

from tests.language import fuzz


def test_damaged_properties_are_checked_or_refused(tmp_path):
    outcomes = Counter(map(fuzz.cases(tmp_path), map(random.Random, range(300))))
    assert outcomes["checked"] > 15
    assert outcomes["refused"] > 100
