"""Wiring maps against grids worked out by hand, each as seen from the front."""

import numpy as np
import pytest

from heirs_hil import InputError, Layout
from heirs_hil.devices._bench_settings import WiringSection
from heirs_hil.devices.hardware._wiring import wire


def front_view(layout, driver="heirs", **settings):
    stages = wire(layout, 1, WiringSection(**settings), top_left_rows=driver == "opensourceris").stages[
        :, 0, 0
    ]
    return layout.to_front_view(stages, layout.dte_sites, -1).tolist()


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, [[1, 3, 5, 7], [0, 2, 4, 6]]),
        ({"order": "rows"}, [[4, 5, 6, 7], [0, 1, 2, 3]]),
        ({"serpentine": True}, [[1, 2, 5, 6], [0, 3, 4, 7]]),
        ({"flip_left_right": True}, [[7, 5, 3, 1], [6, 4, 2, 0]]),
        ({"order": "rows", "flip_up_down": True, "serpentine": True}, [[0, 1, 2, 3], [7, 6, 5, 4]]),
        ({"driver": "opensourceris"}, [[0, 1, 2, 3], [4, 5, 6, 7]]),
        ({"driver": "opensourceris", "tile_columns": 2}, [[0, 1, 4, 5], [2, 3, 6, 7]]),
        ({"tile_columns": 2, "tile_turns_deg": (90, 180)}, [[3, 2, 6, 4], [1, 0, 7, 5]]),
        ({"tile_rows": 1, "tile_turns_deg": (0, 180)}, [[7, 6, 5, 4], [0, 1, 2, 3]]),
    ],
)
def test_rules(settings, expected):
    assert front_view(Layout(2, 4, 0), **settings) == expected


def test_the_chain_skips_printed_and_empty_sites():
    assert front_view(Layout(mask=["SDS.", "SDDD"]), order="rows") == [[-1, 3, -1, -1], [-1, 0, 1, 2]]


def test_a_column_group_sets_all_its_elements():
    wiring = wire(Layout(1, 3, 0), 1, WiringSection(group_rows=2), top_left_rows=True)
    assert wiring.to_bits(np.array([0, 1, 1])).tolist() == [0, 1, 1, 0, 1, 1]


def test_two_bits_inversion_and_spare_stages():
    wiring = wire(Layout(2, 1, 0), 2, WiringSection(invert=True, chain_length=6), top_left_rows=False)
    bits = wiring.to_bits(np.array([1, 3]))
    assert bits.tolist() == [0, 1, 0, 0, 0, 0]
    assert wiring.to_states(bits).tolist() == [[1], [3]]


@pytest.mark.parametrize("text", ["5;0\n2;3\n", "5,0,-1\n2,3,-1\n"])
def test_a_file_covers_the_dtes_or_the_whole_surface(tmp_path, text):
    (path := tmp_path / "map.csv").write_text(text)
    assert front_view(Layout(2, 2, 1), file=str(path)) == [[5, 0, -1], [2, 3, -1]]


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        ("0,1\n1,2\n", {}, "position 1 to more than one"),
        ("0,1\n2,-1\n", {}, "row 2, column 2"),
        ("0,1\n2,2.5\n", {}, "row 2, column 2"),
        ("0,1,2,3\n", {}, "give 2 rows of 2"),
        ("0,1\n2,8\n", {"chain_length": 8}, "reaches position 8"),
        (None, {"tile_rows": 3}, "do not fill"),
        (None, {"tile_rows": 1, "tile_turns_deg": (90,)}, "one for each of 2"),
    ],
)
def test_a_map_that_is_not_one_to_one_is_refused(tmp_path, text, settings, message):
    if text:
        (path := tmp_path / "map.csv").write_text(text)
        settings = {**settings, "file": str(path)}
    with pytest.raises(InputError, match=message):
        front_view(Layout(2, 2, 0), **settings)
