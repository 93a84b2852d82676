import pytest

from sgps_storm.base.errors import InputError
from sgps_storm.sweep.job import Outcome, Quota, Status
from sgps_storm.sweep.store import JOURNAL, open_store
from tests.sweep.support import python_job

FIRST, SECOND = python_job("1"), python_job("2")
OUTCOME = Outcome(Status.OK, Quota(5, 1 << 30), {"value": 0.1}, "a\nb", 1.5, 7, "node")


@pytest.fixture
def saved(tmp_path):
    with open_store(tmp_path) as store:
        store.add(FIRST, OUTCOME)
    return tmp_path / JOURNAL


def test_half_a_line_is_forgotten_and_harms_no_other(saved):
    saved.write_bytes(saved.read_bytes() + saved.read_bytes()[:40])
    with open_store(saved.parent) as store:
        assert store.get(SECOND) is None
        store.add(SECOND, OUTCOME)
    with open_store(saved.parent) as store:
        assert store.get(FIRST) == store.get(SECOND) == OUTCOME


@pytest.mark.parametrize(
    ("old", "new", "words"), [('"version": 1', '"version": 2', "version 2"), ('"status"', "", "line 1 is damaged")]
)
def test_a_journal_we_cannot_read_is_refused_and_kept(saved, old, new, words):
    text = saved.read_text().replace(old, new)
    saved.write_text(text)
    with pytest.raises(InputError, match=words), open_store(saved.parent):
        pass
    assert saved.read_text() == text


@pytest.mark.parametrize(
    ("status", "now", "stands"),
    [
        (Status.OK, Quota(1, 1), True),
        (Status.CRASH, Quota(99, 999), True),
        (Status.LOST, Quota(10, 100), False),
        (Status.TIMEOUT, Quota(10, 999), True),
        (Status.TIMEOUT, Quota(11, 100), False),
        (Status.TIMEOUT, Quota(None, 100), False),
        (Status.OUT_OF_MEMORY, Quota(99, 100), True),
        (Status.OUT_OF_MEMORY, Quota(10, None), True),
        (Status.OUT_OF_MEMORY, Quota(10, 101), False),
    ],
)
def test_a_failure_runs_again_only_if_its_limit_was_raised(status, now, stands):
    assert Outcome(status, Quota(10, 100)).stands_under(now) is stands
