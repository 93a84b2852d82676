import pytest

_PARTS = ("automaton", "check", "linear", "optimal", "solve")


@pytest.fixture(autouse=True)
def general_way(request, monkeypatch):
    """The tests of these parts reach them through small models, which the quick way would answer without them."""
    if request.path.parent.name in _PARTS:
        monkeypatch.setattr("sgps_storm.results.answer_at_once", lambda *_: None)


@pytest.fixture
def on_every_poll():
    """Takes a listener. It then hears of every poll, and each checks the memory, however quick the work is."""
    from sgps_storm.base import progress

    yield lambda listener: progress.listen(listener, interval=0)
    progress.listen(None)


@pytest.fixture(params=["known layout", "unknown layout"])
def layout(request, monkeypatch):
    """With the second, every matrix goes from Storm and back to it as an archive, however small it is."""
    from sgps_storm.storm import extract, hand_back

    is_known = request.param == "known layout"
    if not is_known:
        for name in ("copied_rows", "copied_choices", "row_addresses"):
            monkeypatch.setattr(extract, name, lambda *_: None)
        monkeypatch.setattr(hand_back, "fill", lambda *_: None)
        monkeypatch.setattr(hand_back, "_FEW_TRANSITIONS", 0)
    return is_known
