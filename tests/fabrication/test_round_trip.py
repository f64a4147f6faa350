"""Exported boards, read back with other libraries."""

import re
import zipfile
from xml.etree import ElementTree

import ezdxf
import gdstk
import numpy as np
import pytest
from gerbonara import ExcellonFile, GerberFile, LayerStack
from gerbonara.graphic_objects import Line

from heirs_hil import Coverage, Layout
from heirs_hil.fabrication import export_board
from support.boards import gerber_regions, mean_gain_db, measure, phase_map, signed_area, smooth_cell

LAYOUT = Layout(mask=["DDSSSSSS", "DDSSSSSS", "DDSSSSSS", "DDSSSSSS", "DDSSSSSS", "DD.SSSSS"])
AREA = {"azimuth": (-45, -10), "zenith": (70, 100)}

# Each shape's method, dimensions, and copper area for a size s.
SHAPES = {
    "square-patch": ("wbs-mo", {}, lambda s: s**2),
    "rectangular-patch": ("flat-beam", {"height": 7}, lambda s: 7 * s),
    "square-loop": ("flat-beam", {"trace": 0.5}, lambda s: s**2 - (s - 1) ** 2),
    "minkowski-loop": (
        "wbs-mo",
        {"trace": 0.3, "notch_width": 0.6, "notch_depth": "size/6"},
        lambda s: 0.3 * (4 * (s - 0.3) + 8 * s / 6),  # The trace times the length of its middle line.
    ),
}


class Exported:
    def __init__(self, root, shape):
        method, dimensions, self.copper_area = SHAPES[shape]
        self.folder, self.table = root / "fab", smooth_cell(root / "cell.csv")
        coverage = Coverage(azimuth_deg=AREA["azimuth"], zenith_deg=AREA["zenith"])
        options = {"method": method, "shape": shape, "dimensions": dimensions}
        self.summary = export_board(self.folder, LAYOUT, coverage, cell=root / "cell.csv", **options)
        self.map = phase_map(self.folder)
        self.regions = gerber_regions(self.folder / "top_copper.gtl")


@pytest.fixture(scope="module", params=SHAPES)
def board(request, tmp_path_factory):
    return Exported(tmp_path_factory.mktemp("board"), request.param)


def same_corners(first, second):
    distances = np.linalg.norm(np.asarray(first)[:, None] - np.asarray(second), axis=-1)
    return max(distances.min(axis=0).max(), distances.min(axis=1).max()) < 1e-3


def test_the_copper_lights_the_area(board):
    centres, widths = measure(board.regions)
    reflections = np.exp(1j * np.radians(np.interp(widths, *board.table)))
    ideal_db = mean_gain_db(centres, np.exp(1j * np.radians(board.map["phase_deg"])), **AREA)
    built_db = mean_gain_db(centres, reflections, **AREA)
    assert ideal_db > 5
    assert built_db == pytest.approx(ideal_db, abs=0.3)
    assert board.summary["ideal"]["mean_gain_db"] == pytest.approx(ideal_db, abs=0.01)
    assert board.summary["as_built"]["mean_gain_db"] == pytest.approx(built_db, abs=0.01)
    for mirror in ((-1, 1), (1, -1), (-1, -1)):
        assert mean_gain_db(centres * mirror, reflections, **AREA) < ideal_db - 3
    assert mean_gain_db(centres, reflections.conj(), **AREA) < ideal_db - 3


def test_the_copper_is_what_the_phase_map_says(board):
    centres, widths = measure(board.regions)
    sizes = board.map["size_mm"]
    np.testing.assert_allclose(centres, np.column_stack([board.map["y_mm"], board.map["z_mm"]]), atol=1e-5)
    np.testing.assert_allclose(widths, sizes, atol=1e-5)
    np.testing.assert_allclose(sizes * 100, np.round(sizes * 100), atol=1e-6)
    np.testing.assert_allclose(list(map(signed_area, board.regions)), board.copper_area(sizes), atol=1e-3)
    error = board.map["achieved_phase_deg"] - np.interp(sizes, *board.table)
    assert np.abs((error + 180) % 360 - 180).max() < 1e-3


def test_dxf_gdsii_and_svg_hold_the_same_copper(board):
    drawing = ezdxf.readfile(board.folder / "board.dxf")
    assert drawing.units == ezdxf.units.MM
    audit = drawing.audit()
    assert not audit.errors + audit.fixes
    assert max(int(entity.dxf.handle, 16) for entity in drawing.modelspace()) < int(
        drawing.header["$HANDSEED"], 16
    )
    outer, inner = (
        [
            np.array(line.get_points("xy"))
            for line in drawing.query(f'LWPOLYLINE[layer=="{name}"]')
            if line.closed
        ]
        for name in ("TOP_COPPER", "TOP_COPPER_CUTOUT")
    )
    cell = gdstk.read_gds(board.folder / "board.gds", unit=1e-3).top_level()[0]
    gds = [polygon.points for polygon in cell.polygons if polygon.layer == 1]
    data = ElementTree.parse(board.folder / "board.svg").find(".//*[@id='top-copper']").get("d")
    svg = [np.array(part.split(), float).reshape(-1, 2) * (1, -1) for part in re.findall("M(.*?)Z", data)]
    assert len(outer) == len(gds) == len(board.regions) == LAYOUT.ste_count
    assert all(same_corners(*pair) for pair in zip(svg, outer + inner, strict=True))
    for index, region in enumerate(board.regions):
        assert same_corners(region, gds[index])
        edges = [outer[index], *inner[index : index + 1]]
        difference = gdstk.boolean([region], gdstk.boolean(edges[:1], edges[1:], "not", 1e-6), "xor", 1e-6)
        assert not gdstk.offset(difference, -0.5e-3, precision=1e-6)


def test_a_viewer_recognises_the_package(board):
    with zipfile.ZipFile(board.folder / "gerbers.zip") as archive:
        assert all(archive.read(name) == (board.folder / name).read_bytes() for name in archive.namelist())
    stack = LayerStack.open(board.folder / "gerbers.zip")
    assert {("top", "copper"), ("bottom", "copper"), ("mechanical", "outline")} <= stack.graphic_layers.keys()
    assert stack["top", "copper"].file_attrs[".FileFunction"] == ("Copper", "L1", "Top")
    half = np.array([8, 6]) * 19.98616 / 2
    np.testing.assert_allclose(stack.outline.bounding_box("mm")[1], half + 10.05, atol=1e-3)
    holes = ExcellonFile.open(board.folder / "mounting_holes.drl").objects
    assert same_corners(
        [(hole.x, hole.y) for hole in holes], (half + 5) * [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    )
    assert {hole.tool.diameter for hole in holes} == {3.2}


def test_the_mark_is_chiral_and_the_dte_sites_are_clear_and_marked(board):
    def strokes(name):
        lines = [item for item in GerberFile.open(board.folder / name).objects if isinstance(item, Line)]
        return np.array([point for line in lines for point in ((line.x1, line.y1), (line.x2, line.y2))])

    mark = strokes("top_copper.gtl")
    assert (mark[:, 0] < 0).all()
    assert (mark[:, 1] > 60).all()
    centred = mark - (mark.max(axis=0) + mark.min(axis=0)) / 2
    assert not any(same_corners(centred, centred * flip) for flip in ((-1, 1), (1, -1), (-1, -1)))
    assert np.concatenate(board.regions)[:, 0].min() > -39.97
    boxes = (legend := strokes("top_silkscreen.gto"))[legend[:, 1] < 60]
    assert len(np.unique(boxes.round(3), axis=0)) == 4 * LAYOUT.dte_count
    assert boxes[:, 0].max() < -39.97
    openings = gerber_regions(board.folder / "top_mask.gts")
    assert sum(map(signed_area, openings)) == pytest.approx(LAYOUT.ste_count * 19.98616**2, rel=1e-5)
