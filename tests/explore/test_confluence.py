"""A move is taken at once only if the query cannot tell."""

import json

import pytest

from tests.check.test_merging import FORCED, outcomes
from tests.explore.support import written


def edge(source, target, assignments=(), **more):
    assigned = [{"ref": name, "value": value} for name, value in assignments]
    return {"location": source, "destinations": [{"location": target, "assignments": assigned}], **more}


@pytest.mark.parametrize("late", [1, 5])
def test_a_rival_that_earns_another_reward_afterwards_does_not_commute(tmp_path, late):
    """The actions "pay" and "wait" lead to "both" in either order. To pay first costs 1."""
    edges = [
        edge("start", "waited", action="wait"),
        edge("paid", "both", action="wait"),
        edge("start", "paid", [("cost", 1)], action="pay"),
        edge("waited", "both", [("cost", late)], action="pay"),
        edge("both", "end", [("done", True)], rate={"exp": 1}),
    ]
    locations = [{"name": name} for name in ("start", "waited", "paid", "both", "end")]
    model = {
        "jani-version": 1,
        "name": "m",
        "type": "ma",
        "actions": [{"name": "pay"}, {"name": "wait"}],
        "variables": [
            {"name": "cost", "type": "real", "transient": True, "initial-value": 0},
            {"name": "done", "type": "bool", "initial-value": False},
        ],
        "automata": [{"name": "a", "locations": locations, "initial-locations": ["start"], "edges": edges}],
        "system": {
            "elements": [{"automaton": "a"}],
            "syncs": [{"synchronise": [name], "result": name} for name in ("pay", "wait")],
        },
    }
    properties = ['R{"cost"}min=? [ F done ]', 'R{"cost"}max=? [ F done ]']
    (least, stats), (most, _) = outcomes(written(tmp_path, json.dumps(model)), properties, FORCED)
    assert least + most == pytest.approx([1, late])
    assert any("confluent" in each for each in stats.merged) == (late == 1)
