"""In phase maps, reflection tables and path lists, a gap stops the read only where its value is needed."""

import numpy as np
import pytest

from heirs_hil import HeirsWarning, InputError, Layout
from heirs_hil.fabrication._phase_map import read_phase_map
from heirs_hil.model._reflection_table import read_reflections
from heirs_hil.simulation._ray_traced import _read_lists

pytestmark = pytest.mark.filterwarnings("error::heirs_hil.HeirsWarning")


def test_a_phase_map(tmp_path):
    layout, path = Layout(), tmp_path / "map.csv"
    rows = [f"{site % layout.rows},{site // layout.rows},,,{3 * site},," for site in layout.ste_sites]
    header = "row,column,y_mm,phase_deg,achieved_phase_deg,frequency_ghz,format_version,remark"
    path.write_text("\n".join([header, rows[0] + "1", *rows[1:], ",,,,,,,checked"]))
    np.testing.assert_allclose(read_phase_map(path, layout), np.exp(3j * np.radians(layout.ste_sites)))
    path.write_text("\n".join([header, *rows[:-1], rows[-1].rsplit(",", 3)[0]]))
    with pytest.raises(InputError, match=f"line {len(rows) + 1}: achieved_phase_deg has no value"):
        read_phase_map(path, layout)


def test_a_table_of_reflections(tmp_path):
    path = tmp_path / "states.csv"
    header = "freq_ghz,off_mag_db,off_phase_deg,on_mag_db,on_phase_deg\n"
    path.write_text(header + "4,,,-1,170\n5,0,10,-20,160\n6,0,30,-20,140\n7,0,50,NaN,\n8,0,70,-20,100\n")
    np.testing.assert_allclose(read_reflections(path, 5.5, 2), [1, 0.1] * np.exp(1j * np.radians([20, 150])))
    with pytest.warns(HeirsWarning, match="line 5: the row lacks a value"):
        gamma = read_reflections(path, 7, 2)
    np.testing.assert_allclose(gamma, [1, 0.1] * np.exp(1j * np.radians([50, 120])))


def test_a_table_of_reflections_serves_a_band_that_ends_on_its_rows(tmp_path):
    path = tmp_path / "states.csv"
    path.write_text(
        "freq_ghz,off_mag_db,off_phase_deg,on_mag_db,on_phase_deg\n3.978,0,0,0,90\n4.145,0,0,0,180\n"
    )
    np.testing.assert_allclose(read_reflections(path, (4.028 * 1e9 - 50e6) / 1e9, 2), [1, 1j])
    np.testing.assert_allclose(read_reflections(path, (4.065 * 1e9 + 80e6) / 1e9, 2), [1, -1])
    with pytest.raises(InputError, match=r"covers 3\.978 to 4\.145 GHz"):
        read_reflections(path, 4.145001, 2)


def test_path_lists(tmp_path):
    path = tmp_path / "Info_RM.txt"
    path.write_text("10 NaN -80 1 2 3 4\n<ue>\n<ue>\n20 1e-8 NaN 1 2 3 4\n")
    lists = _read_lists(path)
    assert len(lists) == 3
    assert np.delete(lists[0], 1).tolist() == [10, -80, 1, 2, 3, 4]
    with pytest.raises(InputError, match="line 4: column 3"):
        lists[2]
