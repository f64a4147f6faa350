"""Boards and tables from the built-in solver, judged from the written files."""

import json
from dataclasses import fields, replace
from inspect import signature
from pathlib import Path

import numpy as np
import pytest

from heirs_hil import Coverage, InputError, Layout
from heirs_hil.cli._cell_command import cell as cell_command
from heirs_hil.cli._export_command import export
from heirs_hil.experiments import load_scenario
from heirs_hil.fabrication import (
    CellSolver,
    CellTable,
    Process,
    _export_report,
    export_board,
    write_cell_table,
)
from heirs_hil.fabrication._cell_table import read_cell
from heirs_hil.fabrication._cell_warnings import (
    angle_warnings,
    error_warnings,
    floquet_warnings,
    likely_error_deg,
    solved_warnings,
)
from heirs_hil.fabrication._solved_cell import Change, SolvedCell, shape_to_solve
from heirs_hil.scenario import as_toml
from support import cells
from support.boards import area_gain, gerber_regions, measure, phase_map, smooth_cell
from support.cells import FR4, degrees_apart, solve
from support.command import succeeds

pytestmark = pytest.mark.filterwarnings("ignore::heirs_hil.HeirsWarning")

OBLIQUE_DEG = np.degrees(np.arcsin(cells.OBLIQUE_SINE))
OBLIQUE_PITCH = {"pitch_y": cells.OBLIQUE_PITCH_MM / 1000, "pitch_z": cells.OBLIQUE_PITCH_MM / 1000}
OPENEMS_RANGE = Process(min_size_mm=6, max_size_mm=10, etch_mm=0)
PITCH_MM = (cells.WAVELENGTH_MM / 2,) * 2


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def no_report(monkeypatch):
    """Drawing the report takes most of an export's time."""
    monkeypatch.setattr(_export_report, "write_report", lambda *_: None)


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    path = tmp_path_factory.mktemp("cell") / "strips.csv"
    heirs(f"cell -o {path} --shape rectangular-patch --dimension width=5 --set coverage.bs_zenith_deg=90")
    return path


def heirs(arguments):
    return succeeds(*arguments.split()).output


def solved(shape="square-patch", area=None, layout=None, process=None, **keys):
    settings, area, layout = CellSolver(**keys), area or Coverage(), layout or Layout()
    drawn = shape_to_solve(shape, {}, settings, layout, area)
    return SolvedCell(settings, drawn, layout, area, process or Process())


@pytest.mark.parametrize(
    ("feed", "polarization", "wave", "other"),
    [
        ((OBLIQUE_DEG, 90), "vertical", "te", "tm"),
        ((-OBLIQUE_DEG, 90), "horizontal", "tm", "te"),
        ((0, 90 - OBLIQUE_DEG), "vertical", "tm", "te"),
    ],
)
def test_the_gerber_points_its_beam_at_the_users_by_openems(no_report, feed, polarization, wave, other):
    area, cell = Coverage(*feed, (-16, -14), (104, 106)), CellSolver(polarization=polarization)
    export_board("fab", Layout(10, 0, 10, **OBLIQUE_PITCH), area, cell=cell, process=OPENEMS_RANGE)
    centres, widths = measure(gerber_regions("fab/top_copper.gtl"))
    built, promised = cells.openems_oblique(wave, widths), np.radians(phase_map("fab")["achieved_phase_deg"])
    assert degrees_apart(built, np.exp(1j * promised)).max() < 2
    assert degrees_apart(cells.openems_oblique(other, widths), np.exp(1j * promised)).max() > 25

    def beam(reflections):
        return area_gain(centres, reflections, bs=feed, azimuth=(-75, 75), zenith=(15, 165)).reshape(61, 61)

    users = (24, 36)  # Azimuth -15 and zenith 105 degrees.
    assert np.unravel_index(beam(built).argmax(), (61, 61)) == users
    assert beam(built)[users] > 55  # Of 100, with the loss of FR-4.
    assert beam(built.conj())[users] < 10


def test_a_near_vertical_feed_is_te_beside_the_centre_and_tm_above_it():
    layout = Layout(mask=[".S.", "S.S", ".S."], **OBLIQUE_PITCH)
    area = Coverage(0, 90, bs_distance_m=layout.pitch_y / np.tan(np.radians(OBLIQUE_DEG)))
    cell = solved(
        area=area, layout=layout, process=Process(min_size_mm=8, max_size_mm=8.3), polarization="vertical"
    )
    expected = [cells.openems_oblique(wave, 8.0) for wave in ("te", "tm", "tm", "te")]
    np.testing.assert_allclose(cell.reflections(np.full(4, 8.0))[0], expected, atol=0.02)


def test_each_element_is_sized_for_its_own_angle(no_report):
    layout, area = Layout(1, 0, 16), Coverage(-30, 90, bs_distance_m=0.25)
    wanted = np.exp(1j * np.radians(np.linspace(-100, 100, 16)))

    def spread_deg(folder, **keys):
        cell = CellSolver(laminate="ro4003c", polarization="tm", **keys)
        summary = export_board(folder, layout, area, ste=wanted, cell=cell, process=Process(etch_mm=0))
        centres, widths = measure(gerber_regions(f"{folder}/top_copper.gtl"))
        sines = np.sin(np.arctan2(-125 - centres[:, 0], 250 * np.cos(np.radians(30))))
        slab = replace(FR4, permittivity=3.55, loss_tangent=0.0027, thickness_mm=1.524)
        built = [
            solve("square-patch", width, (sine, 0), slab, PITCH_MM)[1, 1]
            for width, sine in zip(widths, sines, strict=True)
        ]
        return degrees_apart(built / wanted, np.mean(built / wanted)).max(), summary["warnings"]

    assert spread_deg("own")[0] < 3
    worst_deg, warnings = spread_deg("one", incidence_deg=30)
    assert worst_deg > 15
    assert any(
        "solved at 30 degrees of incidence, but the STEs are illuminated at" in text for text in warnings
    )


def test_a_laminate_that_is_too_thick_is_named_and_the_advised_one_helps():
    command = "cell --overwrite --laminate ro4003c --set frequency_ghz=28 --set coverage.bs_zenith_deg=90"
    thick = succeeds(*command.split(), "--incidence-deg", 25).errors
    assert "0.27 wavelengths" in thick
    assert "--thickness-mm of about 0.57" in thick
    assert "thicker" not in thick
    assert "warning" not in succeeds(*command.split(), "--incidence-deg", 25, "--thickness-mm", 0.57).errors


def test_the_default_scenario_says_what_to_change_and_that_helps():
    printed = heirs("export --shape square-patch")
    assert "turned 16 degrees anticlockwise from the vertical" in printed
    summary, page = (
        json.loads(Path("fab/export.json").read_text()),
        Path("fab/report.html").read_text("utf-8"),
    )
    loss, cross_polar, tolerance = summary["warnings"]
    assert "high loss" in loss
    assert "--laminate ro4003c" in loss
    assert "coverage.bs_zenith_deg=90" in cross_polar
    assert "laminate's tolerance can lower the mean gain" in tolerance
    assert "Laminate tolerance" in page
    assert page.count("data:image/png") == 6
    assert solved_warnings(solved(area=Coverage(bs_zenith_deg=90), laminate="ro4003c")) == []

    centres, widths = measure(gerber_regions("fab/top_copper.gtl"))
    corner = summary["laminate_tolerance"][-1]
    assert (corner["permittivity_change"], corner["thickness_change_percent"]) == (0.2, 10)
    slab = replace(FR4, permittivity=4.6, thickness_mm=1.76)
    built = [solve("square-patch", width, (0.75, 0.5), slab, PITCH_MM)[0, 0] for width in widths]
    assert corner["mean_gain_db"] == pytest.approx(10 * np.log10(area_gain(centres, built).mean()), abs=0.05)


@pytest.mark.parametrize(
    ("shape", "size_mm"), [("rectangular-patch", 8.7), ("square-loop", 6.6), ("minkowski-loop", 6.2)]
)
def test_the_other_shapes_span_a_turn_and_are_interpolated_well(shape, size_mm):
    cell = solved(shape, Coverage(20, 90), loss_tangent=0.002)
    assert cell.cell.curve.span_deg > 330
    slab = replace(FR4, loss_tangent=0.002)
    direct = solve(shape, size_mm, (np.sin(np.radians(20)), 0), slab, PITCH_MM, **cell.shape.dimensions())
    np.testing.assert_allclose(cell.matrices(np.array(size_mm)), direct, atol=0.02)


def test_etching_and_detuning_are_solved_again():
    cell, sizes = solved("square-loop", Coverage(0, 90)), np.array([6.5, 6.7])
    etched = [
        solve("square-loop", size - 0.1, periods_mm=PITCH_MM, trace=size / 10 - 0.1)[0, 0] for size in sizes
    ]
    np.testing.assert_allclose(cell.changed(sizes, Change(etch_mm=0.05)), etched, atol=0.02)
    slab = replace(FR4, frequency_hz=7.65e9)
    detuned = [solve("square-loop", size, slab=slab, periods_mm=PITCH_MM)[0, 0] for size in sizes]
    np.testing.assert_allclose(cell.changed(sizes, Change(frequency=0.02)), detuned, atol=0.02)


def test_the_estimate_of_the_error_finds_a_coarse_solution():
    cell = solved(area=Coverage(0, 90))
    assert cell.curve_error_deg() < 1
    assert error_warnings(cell.curve_error_deg()) == []
    settings = CellSolver()
    object.__setattr__(settings, "refinement", -5)  # Three polynomials, where a user gets at least eight.
    coarse = SolvedCell(settings, cell.shape, Layout(), Coverage(0, 90), Process())
    true_deg = degrees_apart(coarse.cell.curve.reflection, cell.cell.curve.reflection).max()
    assert 0.7 * true_deg < coarse.curve_error_deg() < 1.3 * true_deg
    assert 0.7 * true_deg < coarse.board_error_deg(np.linspace(8, 9, 24)) < 1.3 * true_deg
    assert "higher --refinement" in error_warnings(coarse.curve_error_deg())[0]


def test_a_grating_lobe_of_the_cell_is_warned_of():
    direction = np.array([[0.6, 0]])
    assert floquet_warnings(Layout(pitch_y=0.0245, pitch_z=0.035), direction) == []
    assert "pitch under 25.0 mm" in floquet_warnings(Layout(pitch_y=0.0255), direction)[0]


def test_a_table_is_read_back_with_its_shape_and_is_finer_near_resonance(table, no_report):
    assert table.with_suffix(".png").stat().st_size > 10_000
    cell = read_cell(CellTable(table), 7.5e9, None, {"width": "5.0"})
    assert str(cell.shape) == "rectangular-patch (width = 5 mm, height = size)"
    assert (cell.incidence_deg, cell.notes.polarization) == (60, "te")
    assert 0 < cell.notes.estimated_error_deg < 1
    steps = np.diff(cell.curve.sizes_mm)
    assert steps[cell.curve.magnitude[1:].argmin()] < steps[0] / 10
    sizes, direction = np.array([4, 8.77, 9.03, 9.21, 11]), (np.sin(np.radians(60)), 0)
    for curve, hz in ((cell.curve, 7.5e9), (cell.detuned(7.65e9), 7.65e9)):
        slab = replace(FR4, frequency_hz=hz)
        direct = [solve(cell.shape.name, size, direction, slab, PITCH_MM, width=5)[0, 0] for size in sizes]
        np.testing.assert_allclose(curve.at(sizes).reflection, direct, atol=0.01)

    heirs(f"export --cell {table} --set coverage.bs_zenith_deg=90")
    np.testing.assert_allclose(measure(gerber_regions("fab/top_copper.gtl"))[1], 5, atol=1e-5)
    assert "FR-4 of 1.6 mm" in Path("fab/order.txt").read_text()
    assert not any(
        "incidence" in text for text in json.loads(Path("fab/export.json").read_text())["warnings"]
    )
    above = np.array([0, direction[0]])
    assert (
        "plane of incidence is 0 degrees from the horizontal" in angle_warnings(cell, above, above[None])[0]
    )


@pytest.mark.parametrize(
    ("old", "new", "keys", "message"),
    [
        ("", "", {"shape": "square-patch"}, "was solved for a rectangular-patch"),
        ("", "", {"dimensions": {"width": 6}}, "was solved for a rectangular-patch"),
        ("format_version = 1", "format_version = 2", {}, "version"),
        ("theta_deg = 60", "theta_deg = sixty", {}, "'theta_deg = ...' is missing or damaged"),
        ("# dimension width = 5 mm\n", "", {}, "'dimension width = ...' is missing or damaged"),
    ],
)
def test_a_table_is_not_drawn_as_another_shape(table, old, new, keys, message):
    Path("cell.csv").write_text(table.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        export_board("fab", Layout(), Coverage(), cell="cell.csv", **keys)


def test_a_reader_without_the_comments_does_not_take_the_shape_for_a_square_patch(table):
    """Release 0.1.0 passes over the comments, and a spreadsheet may drop them."""
    Path("cell.csv").write_text("".join(row for row in table.read_text().splitlines(True) if row[0] != "#"))
    with pytest.raises(InputError, match="mm of rectangular-patch"):
        export_board("fab", Layout(), Coverage(), cell="cell.csv")
    bare, whole = (read_cell(CellTable(path, size_unit="mm"), 7.5e9) for path in ("cell.csv", table))
    np.testing.assert_array_equal(bare.curve.reflection, whole.curve.reflection)


def test_a_table_is_not_replaced_unasked_or_conjugated(table):
    with pytest.raises(InputError, match="--overwrite"):
        write_cell_table(table, Layout(), Coverage())
    with pytest.raises(InputError, match=r"end the name with \.csv"):
        write_cell_table("cell.png", Layout(), Coverage())
    with pytest.raises(InputError, match="remove --conjugate"):
        read_cell(CellTable(table, conjugate=True), 7.5e9)


@pytest.mark.parametrize(
    ("comment", "keys", "message"),
    [
        ("", {}, "does not state its angle of incidence, and the STEs are illuminated at 64 degrees"),
        ("# theta = 30 deg\n", {}, "solved at 30 degrees of incidence, but the STEs are illuminated at 64"),
        ("# theta = 30 deg\n", {"incidence_deg": 0}, "solved at 0 degrees"),
        ("# incidence: 64\n", {}, None),
    ],
)
def test_a_users_table_at_another_angle_is_warned_of(comment, keys, message):
    smooth_cell("cell.csv")
    Path("cell.csv").write_text(comment + Path("cell.csv").read_text())
    direction = Coverage().bs_direction
    found = angle_warnings(read_cell(CellTable("cell.csv", **keys), 7.5e9), direction, direction[None])
    assert [message in text and "degrees off" in text for text in found] == [True] * bool(message)


@pytest.mark.parametrize(("area", "polarization"), [(Coverage(), "te"), (Coverage(45, 90), "tm")])
def test_the_likely_error_of_a_table_for_normal_incidence_is_about_the_true_one(area, polarization):
    normal, oblique = (
        solved(area=at, polarization=polarization).cell.curve for at in (Coverage(0, 90), area)
    )
    true_deg = degrees_apart(normal.reflection, oblique.reflection).max()
    likely_deg = likely_error_deg(normal, 0, np.degrees(np.arcsin(np.hypot(*area.bs_direction))))
    assert true_deg / 2 < likely_deg < 2 * true_deg


def test_the_scenario_holds_the_cell_and_flags_replace_its_keys(no_report):
    assert "cell" not in as_toml(load_scenario())
    Path("mine.toml").write_text(
        '[cell]\nshape = "rectangular-patch"\ndimensions = { width = 6 }\npermittivity = 3\n'
        'thickness_mm = 2\npolarization = "Vertical"\n'
    )
    printed = heirs("export mine.toml --etch-mm 0 --laminate RT/duroid-5880")
    assert "5880 of 2 mm with a permittivity of 2.2 and a loss tangent of 0.0009, vertical" in printed
    assert "width = 6 mm" in printed


def test_every_flag_of_the_solver_and_the_process_is_named_like_its_field():
    """`flags_of` finds the flags by these names, and would pass over a misspelt one."""
    named = {field.name for settings in (CellSolver, Process) for field in fields(settings)}
    others = {"context", "scenario", "output", "shape", "dimension", "assignments", "overwrite"}
    assert set(signature(cell_command).parameters) - named == others
    assert named - set(signature(export).parameters) == {
        "permittivity_tolerance",
        "thickness_tolerance_percent",
    }
