"""Run what the manual and the examples show, each page in an empty folder."""

import importlib
import re
import runpy
import shlex
from pathlib import Path

import pytest

from support import scenario_keys
from support.command import succeeds

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:<!-- file: (\S+) -->\n)?```(\w+)\n(.*?)```", re.DOTALL)


def blocks(page):
    found = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [(name, language, text) for name, language, text in found if name or language in ("sh", "python")]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for name, language, text in blocks(page):
        if name:
            Path(name).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(compile(text, page.name, "exec"), names)
        else:
            for program, *arguments in (shlex.split(line, comments=True) for line in text.splitlines()):
                assert program == "heirs"
                succeeds(*arguments)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), anchor


def test_the_scenario_page_lists_todays_keys():
    assert scenario_keys.PAGE.read_text(encoding="utf-8").endswith(scenario_keys.tables())


def test_the_public_names_are_those_in_the_manual():
    rows = re.findall(
        r"^\| `(heirs_hil[\w.]*)` \| (.*) \|$", (ROOT / "docs" / "architecture.md").read_text(), re.MULTILINE
    )
    assert len(rows) == 7
    for name, listed in rows:
        module = importlib.import_module(name)
        assert re.findall(r"\w+", listed) == module.__all__
        assert all(getattr(module, public).__doc__ for public in module.__all__)


def test_the_simulation_example_runs(capsys):
    """The other two examples run with the bench's and the fabrication's tests."""
    runpy.run_path(str(ROOT / "examples" / "simulate.py"))
    assert capsys.readouterr().out.count("(simulated)") == 2
