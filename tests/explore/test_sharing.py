"""A loader that keeps its graph gives the values of one that does not."""

from fractions import Fraction

import pytest

from sgps_storm.base.options import Options
from sgps_storm.check.evaluate import Evaluator
from sgps_storm.check.summary import summary
from sgps_storm.explore.space import Exploration
from sgps_storm.source.loading.load import Loader
from sgps_storm.source.loading.request import Request
from tests.oracles.close import close

WALK = """dtmc
const int N; const double p; const double cost = 3*p;
module walk
  x : [0..N] init 2;
  [step] x>0 & x<N -> p:(x'=x+1) + (1-p):(x'=x-1);
endmodule
label "far" = x > 10*p;
rewards [step] true : cost; x<10*p : 1; endrewards
"""
POINTS = [(6, 3, 4), (6, 4, 4), (6, 4, 5), (6, 5, 3), (6, 10, 3), (6, 2, 3), (7, 2, 3), (7, 6, 3), (7, 0, 4), (7, 1, 4)]
TEXTS = ["P=? [ F x=N ]", "P=? [ F x=k ]", "P=? [ F<=k x=0 ]", 'P=? [ F "far" ]', 'R=? [ F "deadlock" ]', "S=? [ x>k ]"]


def values(loader, size, tenths, k):
    point = {"N": size, "p": Fraction(tenths, 10), "k": k}
    loaded = loader.load(point)
    return [summary(Evaluator(loaded.cache, loader.options), query.formula).values for query in loaded.queries]


@pytest.fixture
def loader(tmp_path):
    (tmp_path / "walk.prism").write_text(WALK)
    return lambda texts: Loader(
        Request(model=str(tmp_path / "walk.prism"), properties=["const int k;" + ";".join(texts)]), Options(), print
    )


@pytest.mark.parametrize("texts", [*([text] for text in TEXTS), TEXTS])
def test_values_do_not_depend_on_the_points_before(loader, texts):
    warm = loader(texts)
    for point in POINTS:
        assert values(warm, *point) == close(values(loader(texts), *point)), point


@pytest.mark.parametrize("text", TEXTS)
def test_points_of_one_graph_share_an_exploration(loader, monkeypatch, text):
    explored, explore, warm = [], Exploration.__init__, loader([text])
    monkeypatch.setattr(Exploration, "__init__", lambda *arguments: explored.append(explore(*arguments)))
    for tenths in range(1, 10):
        values(warm, 12, tenths, tenths)
    assert 1 <= len(explored) <= 3
