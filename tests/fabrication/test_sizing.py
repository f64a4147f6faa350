"""Choosing sizes, and the predictions for errors of etching and frequency."""

from pathlib import Path

import numpy as np
import pytest

from heirs_hil import Coverage, Layout
from heirs_hil.algorithms import FlatBeam, WbsMo
from heirs_hil.fabrication import CellTable, Process
from heirs_hil.fabrication._board_design import Design, predict, with_copper
from heirs_hil.fabrication._cell_table import read_cell
from heirs_hil.fabrication._shapes import make_shape
from heirs_hil.fabrication._sizing import BeamCost, choose_sizes, nearest_phase
from heirs_hil.fabrication._unit_cell import Curve, UnitCell
from support.boards import area_gain, mean_gain_db, resonance_deg

PATCH_24_GHZ = Path(__file__).parents[3] / "shared" / "data" / "patch-24ghz" / "ref2d.npz"
LAYOUT = Layout()
POSITIONS_MM = 1000 * LAYOUT.positions[LAYOUT.ste_sites]
SIZES = np.linspace(4, 18, 1401)
SMOOTH = Curve(SIZES, np.ones(1401), np.radians(resonance_deg(np.linspace(0, 1, 1401))))
# 200 degrees that turn back at the end, with a lossy resonance.
NARROW = Curve(SIZES, 1 - 0.4 * np.exp(-((SIZES - 11) ** 2)), 0.6 * SMOOTH.phase + 0.3 * (SIZES / 18) ** 12)


@pytest.mark.parametrize("flat", [False, True])
def test_cost_and_gradient(flat):
    generator = np.random.default_rng(1)
    reflections, step = generator.normal(size=(2, 24)) + 1j * generator.normal(size=(2, 24))
    cost = BeamCost(LAYOUT, [Coverage()], flat)
    value, gradient = cost.with_gradient(reflections)
    gain = 24 * area_gain(POSITIONS_MM, reflections)
    expected = 5 * np.log10(np.mean((gain + 0.24) ** -2)) if flat else -10 * np.log10(gain.mean())
    assert value == pytest.approx(expected, abs=0.5 if flat else 0.1)
    slope = (cost(reflections + 1e-6 * step) - cost(reflections - 1e-6 * step)) / 2e-6
    assert np.vdot(gradient, step).real == pytest.approx(slope, rel=1e-4)


def test_nearest_phase_matches_brute_force():
    phases = np.random.default_rng(2).uniform(-10, 10, 500)
    brute = np.cos(NARROW.phase[:, None] - phases).argmax(axis=0)
    np.testing.assert_array_equal(nearest_phase(NARROW, phases), brute)


@pytest.mark.parametrize(("designer", "goal"), [(WbsMo, "mean-gain"), (FlatBeam, "flat-gain")])
def test_designing_for_a_narrow_cell_beats_a_lookup_at_any_global_phase(designer, goal):
    def merit_db(reflections):
        gain = area_gain(POSITIONS_MM, reflections)
        return 10 * np.log10(gain.mean()) if goal == "mean-gain" else -5 * np.log10(np.mean(gain**-2))

    wanted = np.angle(designer().design(LAYOUT, Coverage()))
    sizes = choose_sizes(NARROW, wanted, LAYOUT, [Coverage()], goal).sizes_mm
    lookups = [NARROW.reflection[nearest_phase(NARROW, wanted + turn)] for turn in np.arange(0, 6.2, 0.35)]
    assert merit_db(NARROW.at(sizes).reflection) > max(map(merit_db, lookups)) + 0.2


def test_given_phases_are_turned_into_the_cells_range():
    wanted = np.radians(np.linspace(100, 270, 24))
    sizing = choose_sizes(NARROW, wanted, LAYOUT, [Coverage()], "phases")
    assert (
        np.abs(np.angle(NARROW.at(sizing.sizes_mm).reflection / np.exp(1j * (wanted + sizing.offset)))).max()
        < 0.01
    )


def test_tolerances_against_direct_sums():
    def detuned(frequency_hz):
        return Curve(SIZES, SMOOTH.magnitude, 0.5 * SMOOTH.phase) if frequency_hz > 7.5e9 else None

    ideal = Design(LAYOUT, [Coverage()], np.angle(WbsMo().design(LAYOUT, Coverage())))
    cell, process = UnitCell(make_shape("square-patch", {}), SMOOTH, detuned, "test"), Process(etch_mm=0.4)
    design = with_copper(ideal, cell, process, "mean-gain")
    figures, sizes = predict(design), design.copper.sizes_mm

    def expected(sizes, slope=1.0, frequency_hz=7.5e9):
        phases = slope * np.interp(sizes, SIZES, SMOOTH.phase)
        return pytest.approx(mean_gain_db(POSITIONS_MM, np.exp(1j * phases), frequency_hz), abs=0.01)

    over = figures["etching"][2]
    assert (over["over_etch_mm"], over["mean_gain_db"]) == (0.4, expected(sizes - 0.8))
    assert over["cells_beyond_table"] == np.sum(sizes < 4.8)
    below, *_, above = figures["frequency_offsets"]
    assert (below["cell_response_known"], below["mean_gain_db"]) == (False, expected(sizes, 1, 7.35e9))
    assert (above["cell_response_known"], above["mean_gain_db"]) == (True, expected(sizes, 0.5, 7.65e9))


@pytest.mark.skipif(not PATCH_24_GHZ.exists(), reason="the full-wave table in ../shared is absent")
def test_a_real_table_of_220_degrees():
    layout = Layout(frequency_hz=24e9, pitch_y=0.008, pitch_z=0.008)
    cell = read_cell(CellTable(PATCH_24_GHZ, where={"Lx": 2}), 24e9, "rectangular-patch", {"width": 2})
    assert (round(cell.curve.span_deg), cell.period_mm) == (222, 8)
    ideal = Design(layout, [Coverage()], np.angle(WbsMo().design(layout, Coverage())))
    figures = predict(with_copper(ideal, cell, Process(), "mean-gain"))
    assert figures["as_built"]["mean_gain_db"] > figures["nearest_phase"]["mean_gain_db"] + 0.3
