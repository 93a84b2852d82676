"""Holds the package to the table in docs/architecture.md."""

import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "sgps_storm"
TABLE = (ROOT / "docs/architecture.md").read_text()
TIERS = {
    part: (int(tier), row)
    for row, (tier, parts) in enumerate(re.findall(r"^\| (\d) \| (.*?) \|", TABLE, re.MULTILINE))
    for part in re.findall(r"\w+", parts)
}
SOURCES = [
    (path.relative_to(PACKAGE).parts[0].removesuffix(".py"), path.read_text())
    for path in PACKAGE.rglob("*")
    if path.suffix in (".py", ".pyx", ".pxd", ".hpp") and not (path.parent == PACKAGE and path.name.startswith("__"))
]


def test_imports_run_one_way():
    assert {part for part, _ in SOURCES} == set(TIERS)
    assert {tier for tier, _ in TIERS.values()} == {1, 2, 3, 4, 5}
    for part, text in SOURCES:
        for header in re.findall(r'"sgps_storm/(\w+)/[\w/]+\.hpp"', text):
            assert TIERS[header] <= TIERS[part], f"{part} includes {header}"
        for inner, names in re.findall(r"^\s*from sgps_storm(?:\.(\w+)\S*)? c?import ([\w, ]*)", text, re.MULTILINE):
            for imported in {inner} if inner else set(re.findall(r"\b[a-z]\w+", names)):
                assert imported == part or TIERS[imported] < TIERS[part], f"{part} imports {imported}"


def test_storm_and_spot_each_have_one_importer():
    for library, owner in (("stormpy", "storm"), ("spot", "automaton")):
        pattern = re.compile(rf"^\s*(import|from) {library}\b", re.MULTILINE)
        assert {part for part, text in SOURCES if pattern.search(text)} == {owner}


def test_graphs_and_equations_know_only_arrays():
    for part, text in SOURCES:
        if part in ("graph", "linear", "optimal", "transient"):
            assert set(re.findall(r"from sgps_storm\.(\w+)", text)) <= {"base", "graph", "linear", part}


def test_one_file_starts_processes():
    assert [part for part, text in SOURCES if re.search(r"os\.fork|Popen|multiprocessing", text)] == ["base"]


def test_a_check_of_a_loaded_model_does_not_import_stormpy():
    script = """if True:
        import sys, sgps_storm
        model = sgps_storm.load("dtmc module m x : bool; [] true -> (x'=true); endmodule")
        result = sgps_storm.model_checking(model, "P=? [ F x ]")
        assert float(result) == result.get_value(0) == result.columns["value"][0] == 1
        assert "stormpy" not in sys.modules
        assert result[0].lower == 1"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_no_two_classes_have_one_name():
    texts = (path.read_text() for path in PACKAGE.rglob("*.py"))
    counts = Counter(name for text in texts for name in re.findall(r"^class ([A-Z]\w*)", text, re.MULTILINE))
    assert [name for name, count in counts.items() if count > 1] == []
