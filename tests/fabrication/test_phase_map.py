"""The stored phase map."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from heirs_hil import HeirsWarning, InputError, Layout
from heirs_hil.fabrication._phase_map import read_phase_map, write_phase_map
from support.boards import phase_map

STORED = Path(__file__).parents[1] / "fixtures" / "v1"
LAYOUT = Layout(mask=["DSS", "S.S"], pitch_y=0.02, pitch_z=0.013)
PHASES = np.array([10.0, -120.5, 90.0, 179.0])
ACHIEVED = {"achieved_phase_deg": PHASES - 2, "achieved_magnitude": np.array([1, 0.5, 0.75, 0.9])}
REFLECTIONS = ACHIEVED["achieved_magnitude"] * np.exp(1j * np.radians(PHASES - 2))


@pytest.fixture
def saved(tmp_path):
    write_phase_map(tmp_path, LAYOUT, {"phase_deg": PHASES})
    return tmp_path / "phase_map.csv"


@pytest.mark.parametrize("suffix", ["csv", "npz", "mat"])
def test_maps_of_format_1_still_open(suffix):
    np.testing.assert_allclose(read_phase_map(STORED / f"phase_map.{suffix}", LAYOUT), REFLECTIONS)


@pytest.mark.parametrize("suffix", ["csv", "npz", "mat"])
def test_achieved_values_win(tmp_path, suffix):
    write_phase_map(tmp_path, LAYOUT, {"phase_deg": PHASES, **ACHIEVED})
    np.testing.assert_allclose(read_phase_map(tmp_path / f"phase_map.{suffix}", LAYOUT), REFLECTIONS)


def test_positions_are_seen_from_the_front(saved):
    columns = phase_map(saved.parent)
    places = list(zip(*(columns[name] for name in ("row", "column", "y_mm", "z_mm")), strict=True))
    assert places == [(0, 0, -20, -6.5), (1, 1, 0, 6.5), (0, 2, 20, -6.5), (1, 2, 20, 6.5)]


def test_order_of_rows_and_optional_columns_do_not_matter(saved):
    saved.write_text("Column;Row;Phase (deg)\n2;1;179\n0;0;10\n2;0;90\n1;1;-120,5\n", encoding="utf-16")
    np.testing.assert_allclose(read_phase_map(saved, LAYOUT), np.exp(1j * np.radians(PHASES)))


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        (Layout(mask=["SSD", "S.S"], pitch_y=0.02, pitch_z=0.013), "line 5: the layout has no STE at row 1"),
        (Layout(mask=["DSS", "SSS"], pitch_y=0.02, pitch_z=0.013), "none at row 0, column 1"),
        (Layout(mask=["DSS", "S.S"], pitch_y=0.02, pitch_z=0.02), "line 2: z_mm is -6.5 where"),
    ],
)
def test_another_layout_is_refused(saved, layout, message):
    with pytest.raises(InputError, match=message):
        read_phase_map(saved, layout)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("7.5,1\n", "7.5,2\n", "format version 2, newer"),
        ("\n1,2,", "\n0,2,", "line 5: row 0, column 2 appears twice"),
        ("\n1,2,", "\n0.5,2,", "line 5: the layout has no STE"),
        ("phase_deg", "phase_rad", "no 'phase_deg'"),
        ("frequency_ghz", "achieved_phase", "name it achieved_phase_deg"),
        (",90,", ",,", "line 4"),
    ],
)
def test_damaged_maps_are_refused(saved, old, new, message):
    saved.write_text(saved.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        read_phase_map(saved, LAYOUT)


def test_another_frequency_warns(saved):
    with pytest.warns(HeirsWarning, match=r"at 7.5 GHz, but is used at 8 GHz"):
        read_phase_map(saved, Layout(mask=LAYOUT.mask, frequency_hz=8e9, pitch_y=0.02, pitch_z=0.013))


def test_reading_a_map_does_not_load_matplotlib():
    code = "import sys, heirs_hil.fabrication; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
