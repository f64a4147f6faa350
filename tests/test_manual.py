"""Run what the manual and the examples show, each page in an empty folder. `make docs` checks the links."""

import inspect
import runpy

import pytest

from support import scenario_keys
from support.command import heirs
from tools.manual_pages import PAGES, ROOT, blocks, run_page, stale_quotes
from tools.public_names import listed_members, listed_names


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stale = run_page(page, heirs)
    assert not stale, "\n\n".join(stale)


@pytest.mark.parametrize(
    ("text", "stale"),
    [
        ("<!-- quotes: Level (dBm); NMSE -->\n-43.0 and -41.1 dBm for 2 users, at -25.5 dB.\n", 0),
        ("<!-- quotes: Level (dBm) -->\n-43.2 and -40.5 dBm.\n", 1),
        ("<!-- quotes: Level (dBm) +- 1 -->\n-43.2 and -40.5 dBm.\n", 0),
        ("<!-- quotes: Level (dBm) -->\n-41.0 and -43.2 dBm.\n", 1),
        ("<!-- quotes: NMSE -->\n25.5 dB.\n\nThe next paragraph has -25.5 dB.\n", 1),
        ("<!-- quotes: Renamed row -->\n-25.5 dB.\n", 1),
        ("<!-- quotes: NMSE; Renamed row -->\n-25.5 and 3 dB.\n", 1),
        ("<!-- quotes: Gain -->\n| a | 3 |\n| b | 5 |\n", 0),
        ("<!-- quotes: Gain -->\n| a | 5 |\n| b | 3 |\n", 1),
        ("<!-- excerpt -->\n```text\no X o\n```\n", 0),
        ("<!-- excerpt -->\n```text\nX o o\n```\n", 1),
    ],
)
def test_a_stale_quote_is_found(text, stale):
    outputs = ["Level (dBm)   -43.2   -41.0\nNMSE   -25.49\n", "o X o\n", "Gain 3\n", "Gain 5\n"]
    assert len(list(stale_quotes(text, outputs))) == stale


def test_the_scenario_page_lists_todays_keys():
    assert scenario_keys.PAGE.read_text(encoding="utf-8").endswith(scenario_keys.tables())


def test_the_public_names_are_those_in_the_manual():
    listed = listed_names()
    assert len(listed) == 7
    for module, names in listed.items():
        assert names == module.__all__


def has_docstring(value):
    """A class needs its own. The signature that a dataclass or a named tuple gets instead does not count."""
    text = value.__doc__ if inspect.isclass(value) else inspect.getdoc(value)
    return bool(text) and not (inspect.isclass(value) and text.startswith(f"{value.__name__}("))


def test_every_public_name_is_documented():
    public = {name: getattr(module, name) for module in listed_names() for name in module.__all__}
    members = {
        f"{name}.{member}": getattr(public[name], member)
        for name, listed in listed_members().items()
        for member in listed
    }
    assert len(members) > 80
    assert [name for name, value in (public | members).items() if not has_docstring(value)] == []


def test_the_manual_lists_the_methods_that_a_subclass_must_write():
    public = [getattr(module, name) for module in listed_names() for name in module.__all__]
    members = listed_members()
    for cls in filter(inspect.isabstract, public):
        listed = {member for base in cls.__mro__ for member in members.get(base.__name__, ())}
        assert cls.__abstractmethods__ <= listed, cls


def test_the_simulation_example_runs(capsys):
    """The other two examples run with the bench's and the fabrication's tests."""
    runpy.run_path(str(ROOT / "examples" / "simulate.py"))
    assert capsys.readouterr().out.count("(simulated)") == 2
