"""Runs the examples of today's manual and of each release's: the `python` blocks and the `console` blocks.

The Python blocks of a page are one program. In the tutorial, a `text` block has what the one before it prints.
A console block is one session, which starts in an empty folder.
"""

import doctest
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIAL = ROOT / "docs/tutorial.md"
RELEASED = {folder.name: sorted(folder.glob("manual/*.md")) for folder in sorted(ROOT.glob("tests/released/v[0-9]*"))}
"""The pages of each release's manual, cut down to their examples."""

# Who answers a query is no promise, and a JSON object may gain keys.
_DELEGATED = {'assert "step-bounded" in sgps_storm.model_checking(': "sgps_storm.model_checking("}
EXCEPTIONS = {"v0_1_0": _DELEGATED | {'"exact": "3/10", "stats"': '"exact": "3/10", ..."stats"'}, "v0_2_0": _DELEGATED}
"""What a release's manual shows but does not promise, and the text that stands in for it."""


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def examples(language):
    """Each distinct program or session once, under the name of the first page that has it."""
    names = {}
    for manual, pages in {"today": PAGES, **RELEASED}.items():
        for page in pages:
            texts = blocks(page, language)
            for number, text in enumerate(["\n".join(texts)] if texts and language == "python" else texts, 1):
                for shown, promised in EXCEPTIONS.get(manual, {}).items():
                    text = text.replace(shown, promised)
                names.setdefault(text, f"{manual}-{page.name}-{number}")
    return [pytest.param(text, id=name) for text, name in names.items()]


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    for folder in ("qcomp_models", "examples"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("program", examples("python"))
def test_python_examples(checkout, program):
    exec(program, {})


@pytest.mark.parametrize("session", examples("console"))
def test_commands_print_what_the_page_shows(checkout, session):
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    before, *commands = re.split(r"^\$ ", session, flags=re.MULTILINE)
    assert commands and not before
    for example in commands:
        command, _, shown = example.replace("\\\n", "").partition("\n")
        done = subprocess.run(command, shell=True, capture_output=True, text=True, env=os.environ | {"PATH": path})
        assert done.returncode == 0, done.stderr
        assert doctest.OutputChecker().check_output(shown or "...", done.stdout, doctest.ELLIPSIS), done.stdout


def test_the_tutorial_prints_what_it_shows(checkout, capsys):
    steps = re.findall(
        r"^```python\n(.*?)^```\s*(?:^```text\n(.*?)^```)?", TUTORIAL.read_text(), re.DOTALL | re.MULTILINE
    )
    assert [shown for _, shown in steps if shown] == blocks(TUTORIAL, "text") != []
    names = {}
    for code, shown in steps:
        exec(code, names)
        printed = capsys.readouterr().out
        assert doctest.OutputChecker().check_output(shown, printed, doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE), (
            printed
        )


def test_the_reference_has_todays_docstrings():
    script = runpy.run_path(str(ROOT / "docs/reference.py"))
    assert script["PAGE"].read_text(encoding="utf-8") == script["page"](), "Run make reference."


def test_every_released_example_is_found_and_each_exception_is_for_one():
    counts = {}
    for release, pages in RELEASED.items():
        for language in ("python", "console"):
            counts[release, language] = sum(len(blocks(page, language)) for page in pages)
        for shown in EXCEPTIONS.get(release, ()):
            assert sum(page.read_text().count(shown) for page in pages) == 1, shown
    assert counts == {
        ("v0_1_0", "python"): 5,
        ("v0_1_0", "console"): 5,
        ("v0_2_0", "python"): 12,
        ("v0_2_0", "console"): 14,
    }


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "code", page.read_text(), flags=re.DOTALL)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
            assert anchor in slugs or slugs.count(anchor.removesuffix("-1")) > 1, anchor
