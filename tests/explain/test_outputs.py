"""The command, the formats, and the page in a real browser."""

import json
import re
import shutil
from dataclasses import replace
from xml.etree import ElementTree

import pytest

import sgps_storm
from sgps_storm.base.options import Options
from sgps_storm.check.evaluate import Evaluator
from sgps_storm.language import parse_property
from sgps_storm.source.cache import Cache
from sgps_storm.source.explored import Explored
from sgps_storm.source.source import BuiltSource
from sgps_storm.source.stormpy_model import StormpyModel
from tests.explain.browser import evaluated_on
from tests.explain.support import ROOT, assert_true_chain, built, command, number, run
from tests.oracles.chains import MODELS
from tests.oracles.close import close

WALK = [str(MODELS / "haddad_monmege.prism"), "--constants", "N=50,p=0.7"]
TARGET = 'P=? [ F "target" ]'
LABEL = "</script><b>&amp;\\N'$x]"
VARIABLE = '"><img/src=x>\\G&lt;'
needs_browser = pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")


def awkward_explanation():
    """Only a file can name a variable like this, so the model is given as one that was read."""
    original = StormpyModel(built("haddad_monmege", "N=3,p=0.7"))
    chain = replace(original.model, labels={LABEL: original.labels["target"]})
    model = Explored(replace(chain, variables={VARIABLE: original.variables["x"], "bell\a": original.variables["x"]}))
    formula = parse_property(f'P=? [ F "{LABEL}" ]').formula
    return sgps_storm.Reduction(Evaluator(Cache(BuiltSource(model)), Options()), formula).explain(automaton=True)


def test_text_on_the_terminal():
    done = command("explain", *WALK, "--prop", TARGET, "--strategy", "paper", "--exact", "--automaton")
    assert done.returncode == 0
    for part in (
        "probability 7/10; 5 states",
        "x=49  q0",
        "2^-49           target",
        "satisfying run: 50 steps",
        "Inf(0)",
    ):
        assert part in done.stdout


def test_a_nested_probability_on_a_stiff_chain_is_not_left_to_storm():
    done = command("explain", *WALK, "--prop", 'P=? [ F P>0.9 [ F "target" ] ]', "--strategy", "paper")
    assert "probability 0.7;" in done.stdout


def test_an_ltl_formula_and_kept_states(tmp_path):
    arguments = ["--ltl", "F target", "--keep", "x=N-20", "--keep", "x=70", "--bisimulation", "--max-states", "6"]
    assert command("explain", *WALK, *arguments, "-o", tmp_path / "why.json").returncode == 0
    picture = json.loads((tmp_path / "why.json").read_text())
    assert (picture["version"], len(picture["nodes"])) == (1, 6)
    assert [node["variables"] for node in picture["nodes"] if node["kept"]] == [{"x": 30}, {"x": 70}]
    assert_true_chain(picture)


def test_reduce_keeps_states_and_its_file_can_be_explained(tmp_path):
    done = command("reduce", *WALK, "--prop", TARGET, "--keep", "x=1", "--json", "-o", tmp_path / "small.drn")
    (kept,) = json.loads(done.stdout)["results"][0]["kept_states"].values()
    words = [tmp_path / "small.drn", "--prop", 'P=? [ F "accept" ]', "--keep", '"keep"', "-o", tmp_path / "why.json"]
    assert command("explain", *words).returncode == 0
    (node,) = [node for node in json.loads((tmp_path / "why.json").read_text())["nodes"] if node["kept"]]
    assert (node["state"], node["variables"], number(node)) == (kept, {}, close(0.85, rel=1e-6))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--prop", TARGET, "-o", "why.pdf"], "must end in"),
        (["--prop", 'P=? [ F "target" ] + 1'], "not a single query"),
        (["--prop", TARGET, "--prop", TARGET], "one property"),
    ],
)
def test_refusals(words, message):
    done = command("explain", *WALK, *words)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr


def test_a_failure_of_graphviz_leaves_no_file(tmp_path, monkeypatch):
    (tmp_path / "pygraphviz.py").write_text("raise ImportError('no wheel')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    explanation = awkward_explanation()
    with pytest.raises(sgps_storm.SgpsError, match="could not draw the picture: ImportError: no wheel"):
        explanation.write(tmp_path / "why.svg")
    explanation.write(tmp_path / "why.dot")
    assert [path.name for path in tmp_path.glob("*why*")] == ["why.dot"]
    assert "\a" not in repr(explanation)


def test_names_stay_text_in_svg_and_png_which_need_no_program(tmp_path, monkeypatch, capfd):
    monkeypatch.setenv("PATH", str(tmp_path))
    explanation = awkward_explanation()
    tree = ElementTree.fromstring(explanation._repr_svg_())
    tags = {element.tag.partition("}")[2] for element in tree.iter()}
    assert tags <= {"svg", "g", "a", "title", "text", "path", "polygon", "ellipse"}
    texts = " ".join(element.text for element in tree.iter() if element.tag.endswith("}text"))
    assert f"satisfying runs: {LABEL}, with" in texts
    assert f"{VARIABLE}=3" in texts
    explanation.write(tmp_path / "why.png")
    assert (tmp_path / "why.png").read_bytes().startswith(b"\x89PNG")
    assert capfd.readouterr() == ("", "")


CLICK_ON_EVERY_EDGE = """(async () => {
  await document.fonts.ready;
  const seen = { first: document.querySelector("aside h2").textContent, edges: {} };
  for (const edge of document.querySelectorAll("g[id^=edge-]")) {
    await new Promise(requestAnimationFrame);
    const line = edge.querySelector("path");
    const point = line.getPointAtLength(line.getTotalLength() / 2).matrixTransform(line.getScreenCTM());
    const hit = document.elementsFromPoint(point.x, point.y).find((element) => edge.contains(element));
    hit.dispatchEvent(new MouseEvent("click", { bubbles: true }));
    seen.edges[edge.id] = [...document.querySelectorAll("aside td:last-child")].map((cell) => cell.textContent);
  }
  const pieces = [...document.querySelectorAll("span")].map((word) => word.getClientRects().length);
  seen.pieces = Math.max(...pieces);
  seen.markup = document.querySelectorAll("img, b").length;
  seen.requests = performance.getEntriesByType("resource").length;
  return seen;
})()"""


@needs_browser
def test_a_click_on_an_edge_shows_its_path(tmp_path):
    explanation, page = awkward_explanation(), tmp_path / "why.html"
    explanation.write(page)
    seen = evaluated_on(page, CLICK_ON_EVERY_EDGE)
    assert (seen["first"], seen["markup"], seen["requests"]) == ("Most probable satisfying run", 0, 0)
    assert seen["pieces"] == 1
    for index, edge in enumerate(json.loads(explanation.to_json())["edges"]):
        values = [edge["path"]["variables"], *(step["changes"] for step in edge["path"]["steps"])]
        assert seen["edges"][f"edge-{index}"] == [f"{VARIABLE}={v[VARIABLE]} bell\\x07={v[VARIABLE]}" for v in values]


def test_the_worked_example(tmp_path):
    done = run(ROOT / "examples" / "retransmission.py", tmp_path)
    assert done.returncode == 0, done.stderr
    # Each of 3 messages is given up if all 3 tries fail, and a try works if neither frame nor acknowledgement is lost.
    expected = 1 - (1 - (1 - 0.9 * 0.95) ** 3) ** 3
    assert float(re.search(r"gives up with probability (\S+)", done.stdout)[1]) == close(expected, rel=1e-5)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["retransmission.html", "retransmission.svg"]
