"""The text formats, as people save them and as they damage them."""

import gzip
import lzma
import re
import tracemalloc
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sgps_storm.base.errors import InputError, UnsupportedError
from sgps_storm.formats import scanning
from sgps_storm.formats.dispatch import read_model
from sgps_storm.formats.drn import read_drn
from sgps_storm.formats.files import memory_file
from tests.formats.samples import DRN, EDGES, FILE_SETS, MATRIX, PRISM, STORM, entries, listed, marked, save

both_arithmetics = pytest.mark.parametrize("exact", [False, True])
each_format = pytest.mark.parametrize("kind", FILE_SETS)

HABITS = {
    "clean": lambda text: text,
    "byte-order mark": lambda text: "\ufeff" + text,
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "tabs": lambda text: re.sub(r" (?!away|structure)", "\t", text),
    "blank lines and padding": lambda text: "\n" + text.replace("\n", " \n\t\n  "),
    "no final newline": str.rstrip,
    "Latin-1": lambda text: ("// Müller\n" + text + "// é\n").encode("latin-1"),
    "other scripts": lambda text: "// 模型\n" + text + "// цепь\n",
    "numerals": lambda text: text.replace("0.001", "1E-3").replace("0.5", ".5").replace("0.125", "1/8"),
    "odd numerals": lambda text: text.replace("0.5", "+0.50").replace("0.125", f"{10**30}/{8 * 10**30}"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
}


def assert_is_the_sample(model, kind, exact):
    assert entries(model) == (MATRIX if exact else {edge: float(p) for edge, p in MATRIX.items()})
    assert model.initial.tolist() == [0]
    labels = {"init": [0], "deadlock": [], "goal": [2]}
    assert marked(model) == labels | ({} if kind == "storm" else {"far away": [1, 2]})
    assert (model.exit_rates, model.warnings) == (None, ())
    if kind != "storm":
        assert listed(model.variables) == {"x": [0, -1, 2, 7], "b": [False, True, True, False]}
        assert model.variables["b"].dtype == bool
        assert model.state_rewards["time"].tolist() == [1, 0, -3, 0]
        assert model.action_rewards["cost"].tolist() == [2.5, 0, 0, 0]


def changed(kind, old, new):
    assert any(old in text for text in FILE_SETS[kind].values())
    return {name: text.replace(old, new) for name, text in FILE_SETS[kind].items()}


@each_format
@both_arithmetics
@pytest.mark.parametrize("habit", HABITS)
def test_habits_of_saving(tmp_path, kind, exact, habit):
    path = save(tmp_path, {name: HABITS[habit](text) for name, text in FILE_SETS[kind].items()})
    assert_is_the_sample(read_model(path, exact), kind, exact)


@each_format
@both_arithmetics
def test_many_pieces_and_odd_names(tmp_path, monkeypatch, kind, exact):
    monkeypatch.setattr(scanning, "_PIECE_BYTES", 5)
    path = save(tmp_path, {"my " + name.upper(): text for name, text in FILE_SETS[kind].items()})
    assert_is_the_sample(read_model(path, exact), kind, exact)


def test_a_first_state_with_many_edges_is_not_taken_for_the_usual_piece(tmp_path, monkeypatch):
    monkeypatch.setattr(scanning, "_PIECE_BYTES", 500)
    states = 5000
    text = f"@type: DTMC\n@parameters\n\n@reward_models\n\n@nr_states\n{states}\n@model\nstate 0 init\n\taction 0\n"
    text += "".join(f"\t\t{each} : {1 / states}\n" for each in range(states))
    text += "".join(f"state {each}\n\taction 0\n\t\t{each - 1} : 1\n" for each in range(1, states))
    path = save(tmp_path, {"m.drn": text})
    tracemalloc.start()
    try:
        assert read_model(path).targets.tolist() == [*range(states), *range(states - 1)]
        assert tracemalloc.get_traced_memory()[1] < 1500 * states
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("kind", ["drn", "prism", "storm"])
def test_any_order(tmp_path, kind):
    if kind == "drn":
        head, *blocks = re.split(r"(?m)^(?=state)", DRN.replace("1 : 0.5\n\t\t2 : $q", "2 : $q\n\t\t1 : 0.5"))
        files = {"m.drn": head + "".join(reversed(blocks))}
    else:
        files = changed(kind, EDGES, "".join(reversed(EDGES.splitlines(keepends=True))))
    assert_is_the_sample(read_model(save(tmp_path, files)), kind, False)


@each_format
def test_rows_that_miss_one_by_rounding(tmp_path, kind):
    chain = read_model(save(tmp_path, changed(kind, "0.875", "0.874999")), exact=True)
    assert entries(chain)[3, 3] == Fraction(874999, 999999)


@each_format
@both_arithmetics
@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("0.8", "state 3 sum to 0.925"),
        ("-0.875", r"line \d+: .*negative"),
        ("nan", r"line \d+: expected a number"),
        ("inf", r"line \d+: expected a number"),
        ("0,875", r"line \d+: expected a number"),
        ("1e400", "(too large|far more than 1)"),
        ("7/0", r"line \d+: .*divides by 0"),
        ("1e999999999", r"line \d+: an exponent"),
    ],
)
def test_bad_probabilities(tmp_path, kind, exact, value, message):
    with pytest.raises(InputError, match=r"m\.(drn|tra).*" + message):
        read_model(save(tmp_path, changed(kind, "0.875", value)), exact)


@pytest.mark.parametrize(
    ("kind", "old", "new", "message"),
    [
        ("drn", "3 : 0.875", "4 : 0.875", "line 33: a state is out of range"),
        ("drn", "3 : 0.875", f"{2**64 + 3} : 0.875", "line 33: a state is out of range"),
        ("drn", "state 3", "state 2", "state 2 is given twice"),
        ("drn", "\t\t2 : 1\n", "\t\t2 : 1\n\taction 1\n", "line 29: .*second action"),
        ("drn", " init", "", "no initial state"),
        ("drn", "2 : $q", "2 : $r", "line 18: expected a number"),
        ("drn", "0.001", "1e-400", "too small for a double"),
        ("drn", "state 3", "state 3 !2", "exit rate"),
        ("prism", "3 3 0.875", "3 4 0.875", r"m.tra, line 9: a state is out of range \(the last is 3\)"),
        ("prism", "3 3 0.875", "3 0 3 0.875", "line 9: unexpected text"),
        ("prism", "4 8", "4 7", "expected 7 transitions"),
        ("prism", "1: 3", "1: 5", "m.lab, line 3: the label '5' is not declared"),
        ("prism", "1: 3", "9: 3", "m.lab, line 3: a state is out of range"),
        ("prism", "2 2 1", "2 2 3", "give --ctmc"),
        ("storm", "0 init\n", "", "no initial state"),
        ("storm", "#END", "", "no '#END'"),
        ("storm", "dtmc\n", "", "line 1"),
    ],
)
def test_faults_are_named(tmp_path, kind, old, new, message):
    with pytest.raises(InputError, match=message):
        read_model(save(tmp_path, changed(kind, old, new)))


@pytest.mark.parametrize("kind", ["drn", "prism", "rows"])
def test_every_truncation_is_refused(tmp_path, kind):
    name, text = next(iter(FILE_SETS[kind].items()))
    text = text.replace("A sample", "Exported by storm").rstrip()
    for length in range(len(text)):
        with pytest.raises(InputError, match=name):
            read_model(save(tmp_path, {**FILE_SETS[kind], name: text[:length]}))


def test_a_last_state_without_transitions(tmp_path):
    text = DRN[: DRN.index("\t\t0 : 0.125")]
    assert marked(read_model(save(tmp_path, {"m.drn": text})))["deadlock"] == [3]
    with pytest.raises(InputError, match="truncated"):
        read_model(save(tmp_path, {"m.drn": text[:-9]}))


@pytest.mark.parametrize("count", [10**12, 4 * 10**9])
@pytest.mark.parametrize(
    ("kind", "old", "new"),
    [("drn", "states\n4", "states\n{}"), ("prism", "4 8", "{} 8"), ("storm", "3 3 0.875", "3 {} 0.875")],
)
def test_a_claim_of_many_states_allocates_nothing(tmp_path, kind, old, new, count):
    path = save(tmp_path, changed(kind, old, new.format(count)))
    tracemalloc.start()
    try:
        with pytest.raises(InputError):
            read_model(path)
        assert tracemalloc.get_traced_memory()[1] < 5 << 20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("kind", "old", "new"),
    [
        ("drn", "DTMC", "POMDP"),
        ("drn", "@parameters\n", "@parameters\np q"),
        ("drn", "0.875", "[0.8, 0.9]"),
        ("prism", "4 8", "4 4 8 2"),
        ("prism", "0.875", "[0.8,0.9]"),
        ("storm", "dtmc", "ma"),
    ],
)
def test_other_models_are_left_to_storm(tmp_path, kind, old, new):
    with pytest.raises(UnsupportedError):
        read_model(save(tmp_path, changed(kind, old, new)))


@both_arithmetics
@pytest.mark.parametrize(
    ("files", "continuous"),
    [
        ({"m.drn": "@type: CTMC\n@model\nstate 0 !4 init\n1 : 3\n2 : 1\nstate 1\n0 : 0\nstate 2 !0\naction 0\n"}, None),
        ({"m.tra": "ctmc\n0 1 3\n0 2 1\n", "m.lab": STORM["m.lab"]}, None),
        ({"m.tra": "# Transitions (CTMC)\n3 2\n0 1 3 a\n0 2 1 b\n", "m.lab": PRISM["m.lab"]}, None),
        ({"m.tra": "3 2\n0 1 3\n0 2 1\n"}, True),
    ],
)
def test_rates_and_deadlocks(tmp_path, files, continuous, exact):
    model = read_model(save(tmp_path, files), exact, continuous=continuous)
    assert entries(model) == {(0, 1): 0.75, (0, 2): 0.25, (1, 1): 1, (2, 2): 1}
    assert model.exit_rates.tolist() == [4, 1, 1]
    assert (marked(model)["deadlock"], model.initial.tolist()) == ([1, 2], [0])
    assert "2 states (the first is 1) have no transition" in model.warnings[-1]


def test_labels_from_elsewhere(tmp_path):
    path = save(tmp_path, {"m.tra": STORM["m.tra"], "other": STORM["m.lab"]})
    with pytest.raises(InputError, match=r"m\.lab: no such file"):
        read_model(path)
    assert_is_the_sample(read_model(path, labels_path=tmp_path / "other"), "storm", False)
    with pytest.raises(InputError, match="holds a DTMC"):
        read_model(path, continuous=True)


naturals = st.integers(1, 10**6) | st.integers(10**14, 10**18) | st.integers(1, 10**40)


@settings(derandomize=True, deadline=None, max_examples=300, database=None)
@given(
    st.floats(allow_nan=False, allow_infinity=False).map(repr)
    | st.builds("{}/{}".format, naturals, naturals)
    | st.builds("{}.{}e{}".format, naturals, naturals, st.integers(-360, 250))
    | naturals.map(str)
)
def test_numbers_are_correctly_rounded(word):
    with memory_file(f"@type: DTMC\n@reward_models\nr\n@model\nstate 0 [{word}] init\n0 : 1".encode()) as path:
        assert read_drn(path).state_rewards["r"][0] == float(Fraction(word))
        assert read_drn(path, exact=True).state_rewards["r"][0] == Fraction(word)
