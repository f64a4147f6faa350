"""`heirs export` and `export_board` as their users meet them."""

import json
import runpy
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from heirs_hil import Coverage, HeirsError, HeirsWarning, InputError, Layout
from heirs_hil.cli._app import app
from heirs_hil.experiments import load_scenario
from heirs_hil.experiments._ste_phases import ste_for
from heirs_hil.fabrication import PatchModel, _board_export, export_board
from support.boards import gerber_regions, mean_gain_db, measure, phase_map, smooth_cell

PHASE_FILES = {"export.json", "report.html", *(f"phase_map.{kind}" for kind in ("csv", "mat", "npz", "png"))}


@pytest.fixture(autouse=True)
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return smooth_cell("cell.csv")


def heirs_export(arguments):
    result = CliRunner().invoke(app, ["export", *arguments.split()], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def names(folder="."):
    return {path.name for path in Path(folder).iterdir()}


def test_the_papers_board_and_the_scenario_that_names_it(table):
    printed = heirs_export("-o fab --cell cell.csv --shape square-patch")
    assert "spans 340 degrees" in printed
    centres, widths = measure(gerber_regions("fab/top_copper.gtl"))
    built = np.exp(1j * np.radians(np.interp(widths, *table)))
    assert mean_gain_db(centres, built) == pytest.approx(
        mean_gain_db(centres, ste_for(load_scenario())), abs=0.3
    )
    np.testing.assert_allclose(
        ste_for(load_scenario(None, {"ste.file": "fab/phase_map.mat"})), built, atol=1e-4
    )
    page = Path("fab/report.html").read_text(encoding="utf-8")
    assert page.count("data:image/png") == 4
    assert "Etching tolerance" in page
    assert "squint only" in page

    heirs_export("-o again --cell cell.csv --set ste.file=fab/phase_map.csv")
    assert Path("again/gerbers.zip").read_bytes() == Path("fab/gerbers.zip").read_bytes()

    with pytest.raises(InputError, match="--overwrite"):
        heirs_export("-o fab")
    Path("fab/quote.pdf").touch()
    heirs_export("-o fab --overwrite --method flat-beam")
    assert names("fab") == PHASE_FILES | {"quote.pdf"}
    assert json.loads(Path("fab/export.json").read_text())["method"] == "flat-beam"


def test_a_phase_map_needs_no_extra_and_copper_names_it():
    script = """
import sys
sys.modules.update(dict.fromkeys(["ezdxf", "gdstk", "gerber_writer", "skrf"]))
from heirs_hil.cli._app import app
app(["export"], standalone_mode=False)
app(["export", "--shape", "square-patch", "--overwrite"], standalone_mode=False)
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert "install the 'fab' extra" in result.stderr
    assert names("fab") == PHASE_FILES
    np.testing.assert_allclose(
        np.exp(1j * np.radians(phase_map("fab")["phase_deg"])), ste_for(load_scenario()), atol=1e-6
    )


def test_the_example_gives_a_board_that_can_be_ordered(capsys):
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "export_board.py"))
    assert "as_built: mean gain" in capsys.readouterr().out
    assert json.loads(Path("fab/export.json").read_text())["warnings"] == []
    assert "RO4003C of 1.524 mm" in Path("fab/order.txt").read_text()
    assert not phase_map("fab")["approximate"].any()


def test_the_closed_form_says_everywhere_that_it_is_approximate():
    with pytest.warns(HeirsWarning, match="approximate: its phase can be 180 degrees off"):
        export_board("fab", Layout(), Coverage(), cell=PatchModel())
    for name in ("top_copper.gtl", "order.txt", "board.dxf", "board.gds", "board.svg"):
        assert b"APPROXIMATE" in Path("fab", name).read_bytes()
    assert "Fabrication report (approximate)" in Path("fab/report.html").read_text(encoding="utf-8")
    assert phase_map("fab")["approximate"].all()


def test_a_lone_cell_with_markup_in_its_table_and_no_holes():
    Path("cell.csv").write_text(Path("cell.csv").read_text().replace("size_mm", "<b>L*% [mm]"))
    with pytest.warns(HeirsWarning, match="period of 12 mm"):
        heirs_export('--cell cell.csv --period-mm 12 --hole-mm 0 --etch-mm 0 --set surface.mask=["S"]')
    page = Path("fab/report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;L" in page
    assert "period of 12 mm" in page
    assert "<b>" not in Path("fab/top_copper.gtl").read_text()
    with zipfile.ZipFile("fab/gerbers.zip") as archive:
        assert "mounting_holes.drl" not in archive.namelist()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            "--cell cell.csv --min-gap-mm 0.4 --set surface.pitch_y_mm=9",
            r"\(row, column\) \(\d, \d\).* overlap",
        ),
        ("--cell missing.csv", "does not exist"),
        ("--shape minkowski-loop --refinement 9", "unknown currents in the cell exceed"),
        ("--shape square-loop --dimension trace=11", "no square-loop .* fits a pitch"),
        ("--laminate ro4003", "did you mean 'ro4003c'"),
        ("--set cell.thickness_mm=0", "cell: thickness_mm"),
        ("--shape square-patch --set coverage.bs_azimuth_deg=90", "runs along the surface"),
        ("--cell cell.csv --permittivity 3", "--permittivity sets the built-in solver"),
        ("--size-unit um", "--size-unit needs --cell"),
        ("--grid-mm 0.1", "add --cell or --shape"),
        ("--cell cell.csv --grid-mm nan", "grid_mm"),
        ("--cell cell.csv --size-unit m", "check the table's unit"),
        ("--cell cell.csv --dimension trace", "NAME=VALUE"),
        ("--cell cell.csv --margin-mm 3", "--margin-mm 6.4"),
        ("--cell cell.csv --min-trace-mm 6", "traces of 6 mm .* not in mil"),
        ("--method flat-bean", "flat-beam"),
        ("--set surface.ste_columns=0", "no STEs"),
    ],
)
def test_a_refused_export_leaves_nothing(arguments, message):
    with pytest.raises(HeirsError, match=message):
        heirs_export(arguments)
    assert names() == {"cell.csv"}


def test_a_failure_while_writing_keeps_the_earlier_export(monkeypatch):
    def full_disk(board, path):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(_board_export, "write_gds", full_disk)
    with pytest.raises(InputError, match="No space left"):
        export_board("fab", Layout(), Coverage(), cell="cell.csv")
    assert names() == {"cell.csv"}
    Path("fab").mkdir()
    for name in ("export.json", "top_copper.gtl"):
        Path("fab", name).write_text("earlier")
    with pytest.raises(InputError, match="No space left"):
        export_board("fab", Layout(), Coverage(), cell="cell.csv", overwrite=True)
    assert [path.read_text() for path in Path("fab").iterdir()] == ["earlier"] * 2


@pytest.mark.parametrize(
    ("ste", "message"), [(np.ones(5), "give 24"), (np.arange(24.0), "seems to hold phases")]
)
def test_bad_reflections(ste, message):
    with pytest.raises(InputError, match=message):
        export_board("fab", Layout(), Coverage(), ste=ste)
