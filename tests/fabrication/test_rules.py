"""Shapes, and the checks that refuse or warn."""

import gdstk
import numpy as np
import pytest

from heirs_hil import Coverage, HeirsWarning, InputError, Layout
from heirs_hil.fabrication import Process
from heirs_hil.fabrication._board_warnings import check_copper, grating_lobe_warnings
from heirs_hil.fabrication._cell_warnings import table_warnings
from heirs_hil.fabrication._process_rules import sizes_on_grid
from heirs_hil.fabrication._shapes import make_shape
from heirs_hil.fabrication._unit_cell import Curve, UnitCell

PATCH = make_shape("square-patch", {})
CHOICES = np.arange(1, 240) / 20


def check(mask, sizes, shape=PATCH):
    check_copper(Layout(mask=mask, pitch_y=0.01, pitch_z=0.01), shape, np.array(sizes), Process(), CHOICES)


@pytest.mark.parametrize(
    ("mask", "sizes", "message"),
    [
        (["SSS"], [5, 10, 10.5], r"\(0, 1\), \(0, 2\) overlap a neighbour: .*--max-size-mm 9.9$"),
        (
            ["S", "S", "S"],
            [9.95, 9.9, 5],
            r"\(0, 0\), \(1, 0\) are closer to a neighbour than the minimum gap",
        ),
        (["SS"], [2, 11], r"\(0, 1\) are larger than the pitch"),
        (["DS"], [9.95], r"\(0, 1\) are closer"),
        (["S.", ".S"], [9.95, 9.95], "are closer"),
        (["SS"], [0.05, 5], r"\(0, 0\) have copper narrower .* --min-size-mm 0.1 "),
    ],
)
def test_cells_that_cannot_be_made_are_named(mask, sizes, message):
    with pytest.raises(InputError, match=message):
        check(mask, sizes)


def test_the_limit_itself_passes_and_a_step_beyond_does_not():
    check(["DSS", "SSS"], [9.9, 9.9, 9.9, 9.9, 0.1])
    loop = make_shape("square-loop", {"trace": 1})
    check(["S"], [2.1], loop)
    with pytest.raises(InputError, match="opening narrower"):
        check(["S"], [2.09], loop)
    with pytest.raises(InputError, match="crosses itself"):
        check(["S"], [1.5], loop)


@pytest.mark.parametrize(("width", "depth"), [(0.3, 1), (1.5, 2), (3, 0.1)])
def test_minkowski_openings_match_distances_between_its_edges(width, depth):
    shape = make_shape("Minkowski loop", {"trace": 0.5, "notch-width": width, "notch_depth": depth})
    outer, inner = (edge[0] for edge in shape.outlines(np.array([8.0])))
    grown = gdstk.offset([inner], 0.5, join="miter", precision=1e-6)
    assert not gdstk.boolean(grown, [outer], "xor", 1e-5)
    distances = np.linalg.norm(inner[:, None] - inner, axis=-1)
    apart = (np.arange(20)[:, None] - np.arange(20)) % 20
    notch_walls = np.isclose(distances, depth) & np.isin(apart, (1, 19))
    nearest = min(width, distances[(apart > 0) & ~notch_walls].min())
    assert shape.narrowest_space(np.array([8.0]))[0] == pytest.approx(nearest)


@pytest.mark.parametrize(
    ("rule", "value"),
    [
        (0.5, 0.5),
        ("0.5 mm", 0.5),
        ("size", 8),
        ("size/4", 2),
        ("0.5*size - 3", 1),
        ("5-size/2", 1),
        ("size*0.1", 0.8),
    ],
)
def test_dimension_rules(rule, value):
    shape = make_shape("rectangular-patch", {"width": "size", "height": rule})
    assert shape.extent(np.array([8.0])).tolist() == [[8, value]]


@pytest.mark.parametrize("other", ["width", "height"])
def test_etching_shortens_the_swept_side_of_a_rectangle_whichever_way_it_is_turned(other):
    assert make_shape("rectangular-patch", {other: "0.75*size"}).size_change(0.02) == -0.04


def test_the_dimension_left_out_is_the_size():
    shape = make_shape("square-loop", {"side": 12})
    assert (shape.swept, shape.size_change(0.02)) == ("trace", -0.04)
    with pytest.warns(HeirsWarning, match=r"trace = 0.1 size\) is drawn, with trace assumed"):
        make_shape("square-loop", {})


@pytest.mark.parametrize(
    ("name", "dimensions", "message"),
    [
        ("sqare-loop", {}, "did you mean 'square-loop'"),
        ("square-loop", {"trce": 1}, "did you mean 'trace'"),
        ("square-loop", {"trace": "-1"}, "give a length"),
        ("square-loop", {"trace": "size/0"}, "give a length"),
        ("square-patch", {"side": 3}, "leave the swept one out"),
        ("rectangular-patch", {}, "needs its height"),
    ],
)
def test_bad_shapes(name, dimensions, message):
    with pytest.raises(InputError, match=message):
        make_shape(name, dimensions)


def test_the_grid_stays_inside_the_table():
    range_mm = (1.01, 1.3)
    assert sizes_on_grid(range_mm, Process(grid_mm=0.1)).tolist() == [1.1, 1.2, 1.3]
    assert sizes_on_grid(range_mm, Process(grid_mm=0.1, max_size_mm=1.25)).tolist() == [1.1, 1.2]
    with pytest.raises(InputError, match="fewer than two"):
        sizes_on_grid(range_mm, Process(min_size_mm=2))


@pytest.mark.parametrize(
    ("layout", "lobes"),
    [
        (Layout(), False),
        (Layout(mask=["SSSS"], pitch_z=0.1), False),
        (Layout(mask=["DS"]), False),
        (Layout(pitch_z=0.028), True),
        (Layout(mask=["DSDS", "SDSD"] * 2), True),
        (Layout(mask=["DSDSDS"] * 4), True),
    ],
)
def test_grating_lobes(layout, lobes):
    assert bool(grating_lobe_warnings(layout, [Coverage()])) == lobes


@pytest.mark.parametrize(
    ("sizes", "phases", "period_mm", "message"),
    [
        ([4, 10, 18], [1, 0, -1], 20, None),
        ([4, 10, 18], [1, 0, -1], 15, "period of 15 mm"),
        ([4, 10, 18], [-1, 0, 1], None, "--conjugate"),
        ([4, 10, 18], [2, 0, -1], None, "115 degrees between 4 and 10 mm"),
        ([0.4, 1, 1.8], [1, 0, -1], None, "--size-unit"),
    ],
)
def test_doubts_about_the_cell(sizes, phases, period_mm, message):
    curve = Curve(np.array(sizes), np.ones(3), np.array(phases))
    cell = UnitCell(PATCH, curve, lambda hz: None, "test", period_mm)
    found = table_warnings(Layout(), cell, np.array([1.5 * sizes[0]]))
    assert [message in text for text in found] == [True] * bool(message)
