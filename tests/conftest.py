import pytest


@pytest.fixture(params=["known layout", "unknown layout"])
def layout(request, monkeypatch):
    """With the second, every matrix goes from Storm and back to it as an archive, however small it is."""
    from sgps_storm.storm import extract, hand_back

    is_known = request.param == "known layout"
    if not is_known:
        for module, name in ((extract, "locate"), (extract, "locate_choices"), (hand_back, "fill")):
            monkeypatch.setattr(module, name, lambda *_: None)
        monkeypatch.setattr(hand_back, "_FEW_TRANSITIONS", 0)
    return is_known
