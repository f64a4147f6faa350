"""`heirs cell`: from a shape and a laminate to a table of the reflection, and its plot."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from heirs_hil.common import Array, InputError, PathLike, Progress, guarded, no_progress, noted_warnings, warn
from heirs_hil.fabrication._cell_solver import CellSolver
from heirs_hil.fabrication._cell_warnings import error_warnings, floquet_warnings, solved_warnings
from heirs_hil.fabrication._process_rules import Process
from heirs_hil.fabrication._solved_cell import Change, SolvedCell, shape_to_solve
from heirs_hil.fabrication._table_notes import TableNotes
from heirs_hil.fabrication.solver import Sheets, Slab, incidence, plane_of_incidence
from heirs_hil.files import check_new_file, staged_file, write_text
from heirs_hil.model import Coverage, Layout, to_db

_OFFSETS = (-0.04, -0.02, -0.01, 0.0, 0.01, 0.02, 0.04)
_ROW_STEP = 0.1  # The most that the reflection moves in the complex plane from row to row: about 6 degrees.
_LEAST_ROWS = 20
_ENTRIES = ("te_from_te", "te_from_tm", "tm_from_te", "tm_from_tm")


@guarded()
def write_cell_table(
    path: PathLike,
    layout: Layout,
    coverage: Coverage,
    *,
    cell: CellSolver | None = None,
    shape: str = "square-patch",
    dimensions: Mapping[str, float | str] | None = None,
    process: Process | None = None,
    overwrite: bool = False,
    progress: Progress = no_progress,
) -> dict[str, Any]:
    """Solve a unit cell over its sizes. Write a CSV table that `export_board` reads, and a PNG plot.

    Args:
        path: the table. The plot gets the same name with the suffix .png.
        layout, coverage: they give the pitch, the carrier and the direction of the base station.
        cell: the laminate and the polarization; FR-4 and TE by default.
        shape, dimensions, process: as for `export_board`. The process limits the sizes.
        overwrite: replace an earlier table and plot.
        progress: called with a stage's name, the steps done and the steps in all.

    Returns:
        The main figures of the cell, the warnings and the names of the files.
    """
    from heirs_hil.fabrication._cell_plot import cell_plot  # Loads Matplotlib.

    table = Path(path)
    if table.suffix.lower() != ".csv":
        raise InputError(f"the table is written as CSV, but its name is '{path}': end the name with .csv")
    picture = table.with_suffix(".png")
    for file in (table, picture):
        check_new_file(file, overwrite)
    settings, far = cell or CellSolver(), replace(coverage, bs_distance_m=None)
    with noted_warnings() as noted:
        drawn = shape_to_solve(shape, dimensions or {}, settings, layout, far)
        solved = SolvedCell(settings, drawn, layout, far, process or Process(), progress)
        solutions: list[tuple[Slab, Sheets]] = []
        for offset in _OFFSETS:
            progress("solving the cell at other frequencies", len(solutions), len(_OFFSETS))
            solutions.append(solved.at_centre(Change(frequency=offset)))
        error_deg, centre = solved.curve_error_deg(), solved.wave.centre
        for message in (
            *error_warnings(error_deg),
            *solved_warnings(solved),
            *floquet_warnings(layout, centre[None]),
        ):
            warn(message)

    def matrices(sizes_mm: Array) -> Array:
        return np.array([slab.reflection(sheets(sizes_mm), centre) for slab, sheets in solutions])

    fine = np.round(np.linspace(solved.sizes_mm[0], solved.sizes_mm[-1], 10_001), 5)
    sizes_mm = _rows(fine, solved.wave.split(matrices(fine), centre)[0])
    notes = TableNotes(
        shape=drawn,
        laminate=str(solved.laminate),
        polarization=settings.polarization,
        period_mm=1000 * layout.pitch_y,
        period_z_mm=1000 * layout.pitch_z,
        theta_deg=round(float(incidence(centre)), 3),
        phi_deg=round(plane_of_incidence(centre), 3),
        estimated_error_deg=round(error_deg, 2),
    )
    matrix_titles = (f"{name}_re,{name}_im" for name in _ENTRIES)
    rows = [",".join([notes.size_title(), "freq_ghz,phase_deg,magnitude", *matrix_titles])]
    for (slab, _), reflection in zip(solutions, matrices(sizes_mm), strict=True):
        co_polar = solved.wave.split(reflection, centre)[0]
        parts = np.ascontiguousarray(reflection).reshape(-1, 4).view(float)
        for size_mm, value, others in zip(sizes_mm, co_polar, parts, strict=True):
            start = f"{size_mm:.5f},{slab.frequency_hz / 1e9:.9g},{np.angle(value, deg=True):.3f}"
            rows.append(",".join([start, *(f"{part:.5f}" for part in (abs(value), *others))]))
    with staged_file(picture) as draft:
        cell_plot(solved, solutions, sizes_mm).savefig(draft, metadata={"Software": None})
        write_text(table, "\n".join([*notes.lines(), *rows]) + "\n")

    curve = solved.cell.curve
    return {
        "source": "simulated",
        "cell": solved.cell.origin,
        "shape": str(drawn),
        "field_tilt_deg": solved.wave.tilt_deg,
        "sizes_mm": sizes_mm.tolist(),
        "cell_span_deg": curve.span_deg,
        "steepest_slope_deg_per_mm": float(
            np.degrees(np.abs(np.diff(curve.phase) / np.diff(curve.sizes_mm))).max()
        ),
        "highest_loss_db": -to_db(float(curve.magnitude.min()) ** 2),
        "estimated_error_deg": error_deg,
        "warnings": noted,
        "files": [str(table), str(picture)],
    }


def _rows(sizes_mm: Array, reflections: Array) -> Array:
    """Those of the sizes between which linear interpolation follows the (frequencies, sizes) reflections."""
    moves = np.abs(np.diff(reflections)) / np.maximum(np.abs(reflections[:, 1:]), 0.2)
    steps = np.maximum(moves.max(axis=0) / _ROW_STEP, _LEAST_ROWS / len(sizes_mm))
    count = np.concatenate([[0], np.cumsum(steps)])
    picks = np.searchsorted(count, np.linspace(0, count[-1], int(count[-1]) + 2))
    return np.unique(sizes_mm[picks])
