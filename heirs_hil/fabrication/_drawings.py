"""The board as DXF, GDSII and SVG."""

import io
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from heirs_hil.common import Array, require
from heirs_hil.fabrication._printed_board import PrintedBoard
from heirs_hil.files import write_text

_GDS_LAYERS = {"TOP_COPPER": 1, "GROUND": 2, "OUTLINE": 3, "HOLES": 4, "DTE_SITES": 5, "MARK": 6, "NOTES": 7}


def write_dxf(board: PrintedBoard, path: Path) -> None:
    """Closed polylines in mm. A loop's opening is on a layer of its own, to subtract in the solver."""
    drawing = require("ezdxf", "fab").new("R2000", units=4)
    space = drawing.modelspace()
    layers: dict[str, Iterable[Array]] = {
        "TOP_COPPER": board.outer,
        **({} if board.inner is None else {"TOP_COPPER_CUTOUT": board.inner}),
        "GROUND": [board.ground],
        "OUTLINE": [board.outline],
        "DTE_SITES": board.dte_sites,
        "MARK": board.mark,
    }
    for colour, name in enumerate([*layers, "HOLES", "NOTES"], start=1):
        drawing.layers.add(name, color=colour)
    polylines = [
        _polyline(points, name, drawing.entitydb.next_handle(), space.layout_key)
        for name, lines in layers.items()
        for points in lines
    ]
    for centre in board.holes.tolist():
        space.add_circle(centre, board.hole_mm / 2, dxfattribs={"layer": "HOLES"})
    height = float(board.size_mm[0]) / 90
    corner = (board.outline[0] - (0, 2 * height)).tolist()
    space.add_text(board.note, height=height, dxfattribs={"layer": "NOTES", "insert": corner})
    stream = io.StringIO()
    drawing.write(stream)
    head, entities, tail = stream.getvalue().partition("\nENTITIES\n")
    write_text(path, "".join([head, entities, *polylines, tail]))


def _polyline(points: Array, layer: str, handle: str, owner: str) -> str:
    """An LWPOLYLINE entity. ezdxf's own take ten times as long, which would dominate a large export."""
    vertices = " 10\n%.6f\n 20\n%.6f\n" * len(points) % tuple(points.ravel().tolist())
    return (
        f"  0\nLWPOLYLINE\n  5\n{handle}\n330\n{owner}\n100\nAcDbEntity\n  8\n{layer}\n100\nAcDbPolyline\n"
        f" 90\n{len(points)}\n 70\n{int(layer != 'MARK')}\n{vertices}"
    )


def write_gds(board: PrintedBoard, path: Path) -> None:
    """One flat cell in micrometres, on a grid of 1 nm unless the board is too large for 32 bits of that."""
    gdstk = require("gdstk", "fab")
    reach_nm = 1e6 * float(board.size_mm.max()) / 2
    library = gdstk.Library(
        "HEIRS", unit=1e-6, precision=1e-9 * 10 ** max(0, np.ceil(np.log10(reach_nm / 2e9)))
    )
    cell = library.new_cell("BOARD")
    filled = {
        "TOP_COPPER": board.filled_cells(),
        "GROUND": board.ground[None],
        "OUTLINE": board.outline[None],
        "DTE_SITES": board.dte_sites,
    }
    for name, polygons in filled.items():
        cell.add(*(gdstk.Polygon(points, layer=_GDS_LAYERS[name]) for points in (1000 * polygons).tolist()))
    for centre in (1000 * board.holes).tolist():
        cell.add(gdstk.ellipse(centre, 500 * board.hole_mm, tolerance=0.5, layer=_GDS_LAYERS["HOLES"]))
    for line in board.mark:
        stroke = gdstk.FlexPath(1000 * line, 1000 * board.stroke_mm, joins="bevel", layer=_GDS_LAYERS["MARK"])
        cell.add(*stroke.to_polygons())
    cell.add(gdstk.Label(board.note, (1000 * board.outline[0]).tolist(), layer=_GDS_LAYERS["NOTES"]))
    library.write_gds(path)


def write_svg(board: PrintedBoard, path: Path) -> None:
    """The front of the board at true scale."""
    (left, _), (width, height) = board.outline[0], board.size_mm
    copper = _path(board.outer) + ("" if board.inner is None else _path(board.inner))
    crosses = _path([*board.dte_sites[:, ::2], *board.dte_sites[:, 1::2]], end="")
    holes = "".join(f'<circle cx="{x:.4f}" cy="{-y:.4f}" r="{board.hole_mm / 2:g}"/>' for x, y in board.holes)
    line = float(np.ptp(board.ste_sites[0], axis=0).min()) / 80
    text = f"""<svg xmlns="http://www.w3.org/2000/svg" width="{width:.4f}mm" height="{height:.4f}mm"
 viewBox="{left:.4f} {-height / 2:.4f} {width:.4f} {height:.4f}">
<title>{board.note}</title>
<path id="outline" fill="#e9e4d4" d="{_path([board.outline])}"/>
<path id="top-copper" fill="#b5651d" fill-rule="evenodd" d="{copper}"/>
<path id="dte-sites" fill="none" stroke="#52708c" stroke-width="{line:.4f}"
 d="{_path(board.dte_sites)}{crosses}"/>
<path id="mark" fill="none" stroke="#b5651d" stroke-width="{board.stroke_mm:g}" stroke-linecap="round"
 stroke-linejoin="round" d="{_path(board.mark, end="")}"/>
<g id="holes" fill="#333">{holes}</g>
</svg>
"""
    write_text(path, text)


def _path(lines: Iterable[Array], end: str = "Z") -> str:
    """SVG path data, in which y runs down."""
    flat = ((np.round(points, 4) * (1, -1)).ravel().tolist() for points in lines)
    return "".join(f"M{' '.join(map(str, values))}{end}\n" for values in flat)
