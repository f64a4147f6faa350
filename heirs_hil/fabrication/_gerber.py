"""Gerber X2 layers and an Excellon drill file."""

import re
from collections.abc import Iterable

import numpy as np

from heirs_hil import __version__
from heirs_hil.common import Array, require
from heirs_hil.fabrication._printed_board import PrintedBoard, closed
from heirs_hil.fabrication._shapes import rectangles

_LEGEND_MM = 0.15
_OUTLINE_MM = 0.1


class _Layer:
    """One Gerber file."""

    def __init__(self, function: str, *, negative: bool = False) -> None:
        self._library = require("gerber_writer", "fab")
        self._layer = self._library.DataLayer(function, negative)

    def fill(self, polygons: Iterable[Array], function: str) -> "_Layer":
        for corners in polygons:
            self._layer.add_region(self._path(closed(corners)), function)
        return self

    def stroke(self, lines: Iterable[Array], width_mm: float, function: str) -> "_Layer":
        for points in lines:
            self._layer.add_traces_path(self._path(points), width_mm, function)
        return self

    def discs(self, centres: Array, diameter_mm: float, function: str, *, clear: bool = False) -> "_Layer":
        for centre in _points(centres):
            self._layer.add_pad(self._library.Circle(round(diameter_mm, 6), function, clear), centre)
        return self

    def text(self, note: str) -> str:
        """The file. The library hides X2 attributes in comments; here they become commands."""
        text = re.sub(r"^G04 #@! (TAShape|TF\.CreationDate),.*\n", "", self._layer.dumps_gerber(), flags=re.M)
        text = re.sub(r"^G04 #@! (T.*\*)$", r"%\1%", text, flags=re.M)
        software = f"%TF.GenerationSoftware,heirs-hil,heirs export,{__version__}*%"
        return f"G04 {note}*\n{software}\n%TF.SameCoordinates,Original*%\n{text}\n"

    def _path(self, points: Array) -> object:
        path = self._library.Path()
        first, *rest = _points(points)
        path.moveto(first)
        for point in rest:
            path.lineto(point)
        return path


def _points(points: Array) -> list[tuple[float, ...]]:
    # The library truncates to nanometres, so a quarter of one is added to make that a rounding.
    return list(map(tuple, (np.round(points, 6) + 2.5e-7 * np.sign(points)).tolist()))


def gerber_files(board: PrintedBoard) -> dict[str, str]:
    """The text of every file for the board house, by name.

    Solder mask would detune the cells, so it is left off the STE sites. The other sites and the margin
    keep it, to carry the legend.
    """
    clearance = 1.3 * board.hole_mm
    layers = {
        "top_copper.gtl": _Layer("Copper,L1,Top")
        .fill(board.filled_cells(), "Conductor")
        .stroke(board.mark, board.stroke_mm, "NonConductor"),
        "ground_plane.gbl": _Layer("Copper,L2,Bot")
        .fill([board.ground], "Conductor")
        .discs(board.holes, clearance, "AntiPad", clear=True),
        "top_mask.gts": _Layer("Soldermask,Top", negative=True)
        .fill(_joined(board.ste_sites), "Material")
        .discs(board.holes, clearance, "Material"),
        "bottom_mask.gbs": _Layer("Soldermask,Bot", negative=True).discs(board.holes, clearance, "Material"),
        "top_silkscreen.gto": _Layer("Legend,Top")
        .stroke(_crossed_boxes(board.dte_sites), _LEGEND_MM, "Material")
        .stroke(board.mark, board.stroke_mm, "Material"),
        "outline.gko": _Layer("Profile,NP").stroke([closed(board.outline)], _OUTLINE_MM, "Profile"),
    }
    files = {name: layer.text(board.note) for name, layer in layers.items()}
    if len(board.holes):
        files["mounting_holes.drl"] = _drill(board)
    else:
        del files["bottom_mask.gbs"]  # An empty layer stops some order forms.
    return files


def _joined(sites: Array) -> list[Array]:
    """Sites in index order, with each unbroken run up a column as one rectangle."""
    breaks = np.flatnonzero(~np.isclose(sites[1:, 0], sites[:-1, 3], atol=1e-6).all(axis=1)) + 1
    return [np.concatenate([run[0, :2], run[-1, 2:]]) for run in np.split(sites, breaks)]


def _crossed_boxes(sites: Array) -> Iterable[Array]:
    for corners in sites:
        box = corners.mean(axis=0) + rectangles(0.45 * np.ptp(corners, axis=0)[None])[0]
        yield from (closed(box), box[::2], box[1::2])


def _drill(board: PrintedBoard) -> str:
    lines = [
        "M48",
        f"; {board.note}",
        "; #@! TF.FileFunction,NonPlated,1,2,NPTH",
        "FMAT,2",
        "METRIC",
        f"T1C{board.hole_mm:.3f}",
        "%",
        "G05",
        "T1",
        *(f"X{x:.3f}Y{y:.3f}" for x, y in board.holes),
        "M30",
    ]
    return "\n".join(lines) + "\n"
