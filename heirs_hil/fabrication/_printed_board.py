"""The whole board as plain geometry, which every writer draws.

Lengths are in mm from the centre of the grid, seen from the front: X is the surface's y and Y its z.
"""

from dataclasses import dataclass

import numpy as np

from heirs_hil.common import Array
from heirs_hil.fabrication._process_rules import Process
from heirs_hil.fabrication._shapes import Shape, rectangles
from heirs_hil.model import Layout

# An arrow that points up, then FRONT, in strokes 4 units high. A mirror or a turn shows in the F, R and N.
_MARK = (
    ((1, 0), (1, 4)),
    ((0, 2.8), (1, 4), (2, 2.8)),
    ((4, 0), (4, 4), (6.2, 4)),
    ((4, 2), (5.6, 2)),
    ((7.5, 0), (7.5, 4), (9.7, 4), (9.7, 2), (7.5, 2)),
    ((8.6, 2), (9.7, 0)),
    ((11, 0), (11, 4), (13.2, 4), (13.2, 0), (11, 0)),
    ((14.5, 0), (14.5, 4), (16.7, 0), (16.7, 4)),
    ((18, 4), (20.4, 4)),
    ((19.2, 4), (19.2, 0)),
)
_MARK_WIDTH = 21
_MARK_ONLY_F = _MARK[:4]


@dataclass(frozen=True)
class PrintedBoard:
    """Copper, holes and marks.

    Attributes:
        outer, inner: (N_STE, vertices, 2) edges of the cells; `inner` is None for patches.
        outline, ground: (4, 2) corners of the board and of its ground plane.
        dte_sites, ste_sites: (n, 4, 2) corners of the sites.
        holes: (n, 2) centres of the unplated mounting holes, each `hole_mm` across.
        mark: the orientation mark, as lines `stroke_mm` wide through (points, 2).
        note: one line of the project's own words for the files' comments.
    """

    outer: Array
    inner: Array | None
    outline: Array
    ground: Array
    dte_sites: Array
    ste_sites: Array
    holes: Array
    hole_mm: float
    mark: list[Array]
    stroke_mm: float
    note: str

    @property
    def size_mm(self) -> Array:
        size: Array = np.ptp(self.outline, axis=0)
        return size

    def filled_cells(self) -> Array:
        """Each cell as one polygon. A loop reaches its inner edge along a horizontal cut of no width."""
        if self.inner is None:
            return self.outer
        corner = self.inner[:, :1]
        entry = np.stack([self.outer[:, :1, 0], corner[..., 1]], axis=-1)
        return np.concatenate([self.outer, entry, corner, self.inner[:, ::-1], entry], axis=1)


def draw_board(
    layout: Layout, shape: Shape, sizes_mm: Array, process: Process, approximate: bool
) -> PrintedBoard:
    centres = 1000 * layout.positions[:, None]
    outer, inner = shape.outlines(sizes_mm)
    half_site = 500 * np.array([[layout.pitch_y, layout.pitch_z]])
    half_grid, margin = half_site * (layout.columns, layout.rows), process.margin_mm
    holes = rectangles(half_grid + margin / 2)[0]

    # The mark runs along the top margin from the left, and shortens to its F where the holes leave no room.
    unit, room = margin / 12, 2 * half_grid[0, 0]
    strokes = _MARK if room >= _MARK_WIDTH * unit else _MARK_ONLY_F
    start = np.array([min(-room / 2, -3.1 * unit), half_grid[0, 1] + 5 * unit])
    note = "Seen from the front. " + (
        "APPROXIMATE sizes from a closed-form model - not for ordering" * approximate
    )
    return PrintedBoard(
        outer=outer + centres[layout.ste_sites],
        inner=None if inner is None else inner + centres[layout.ste_sites],
        outline=rectangles(half_grid + margin)[0],
        ground=rectangles(half_grid + margin - min(0.5, margin / 20))[0],
        dte_sites=rectangles(half_site) + centres[layout.dte_sites],
        ste_sites=rectangles(half_site) + centres[layout.ste_sites],
        holes=holes if process.hole_mm else holes[:0],
        hole_mm=process.hole_mm,
        mark=[start + unit * np.array(stroke) for stroke in strokes],
        stroke_mm=round(0.6 * unit, 6),
        note=note.strip(),
    )


def closed(corners: Array) -> Array:
    """A polygon's corners with the first repeated at the end."""
    return np.concatenate([corners, corners[:1]])
