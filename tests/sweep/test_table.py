"""results.csv, from outcomes that are given."""

from sgps_storm.sweep import table
from sgps_storm.sweep.job import Outcome, Quota, Status
from sgps_storm.sweep.plan import Grid, plan
from sgps_storm.sweep.store import open_store
from tests.sweep.support import read_csv


def written(folder, grid, results):
    checks = plan([grid])
    with open_store(folder) as store:
        for check, result in zip(checks, results, strict=True):
            store.add(check.job, Outcome(Status.OK, Quota(), {"results": [result]}))
        table.write_results(folder / "results.csv", checks, store)
        return read_csv(folder / "results.csv")


def test_text_stays_text_and_numbers_stay_numbers(coin):
    texts = ["=1+1", " @SUM(A1)", "-2+3", '[a,"b"\nc]']
    grid = Grid(models=["coin.prism"], properties=texts, constants="value=-1,N==A1")
    lines = written(coin.parent, grid, [{"value": value} for value in (-0.5, True, [0.25, 0.5], 6.4e-11)])
    assert [line["property"] for line in lines] == ["'=1+1", "' @SUM(A1)", "'-2+3", '[a,"b" c]']
    assert [line["value"] for line in lines] == ["-0.5", "true", "", "6.4e-11"]
    assert (lines[2]["value_min"], lines[2]["value_max"]) == ("0.25", "0.5")
    assert (lines[0]["constant value"], lines[0]["N"]) == ("-1", "'=A1")
