"""The export: from a coverage area to a folder of files."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from heirs_hil import __version__
from heirs_hil.algorithms import FlatBeam, WbsMo, checked_areas
from heirs_hil.common import (
    Array,
    InputError,
    PathLike,
    Progress,
    guarded,
    no_progress,
    noted_warnings,
    require,
    suggest,
    warn,
)
from heirs_hil.fabrication._board_design import Copper, Design, predict, with_copper
from heirs_hil.fabrication._board_order import LAYERS, write_order
from heirs_hil.fabrication._board_warnings import grating_lobe_warnings
from heirs_hil.fabrication._cell_solver import CellSolver
from heirs_hil.fabrication._cell_table import CellTable, read_cell
from heirs_hil.fabrication._cell_warnings import (
    angle_warnings,
    error_warnings,
    floquet_warnings,
    solved_warnings,
    table_warnings,
)
from heirs_hil.fabrication._drawings import write_dxf, write_gds, write_svg
from heirs_hil.fabrication._patch_model import PatchModel, modelled_cell
from heirs_hil.fabrication._phase_map import write_phase_map
from heirs_hil.fabrication._process_rules import Process
from heirs_hil.fabrication._shapes import shape_name
from heirs_hil.fabrication._sizing import Goal
from heirs_hil.fabrication._solved_cell import SolvedCell, shape_to_solve
from heirs_hil.fabrication._unit_cell import UnitCell
from heirs_hil.fabrication.solver import feed_directions
from heirs_hil.files import check_new_folder, locked_folder, staged_folder, write_text
from heirs_hil.model import Coverage, Layout, complex_array

FORMAT_VERSION = 1
EXPORT_MARKER = "export.json"

GOALS: dict[str, Goal] = {"wbs-mo": "mean-gain", "flat-beam": "flat-gain"}
"""The objective against which each method's sizes are refined."""

_COPPER_FILES = (*LAYERS, "order.txt", "gerbers.zip", "board.dxf", "board.gds", "board.svg")
_WEAK_LOSS_DB = 2.0


@guarded()
def export_board(
    folder: PathLike,
    layout: Layout,
    coverage: Coverage | Sequence[Coverage],
    *,
    method: str | None = None,
    ste: ArrayLike | None = None,
    cell: PathLike | CellTable | CellSolver | PatchModel | None = None,
    shape: str | None = None,
    dimensions: Mapping[str, float | str] | None = None,
    process: Process | None = None,
    overwrite: bool = False,
    progress: Progress = no_progress,
) -> dict[str, Any]:
    """Write the STE phase map and a report, and with a `cell` or a `shape` the copper too.

    Args:
        folder: where to write. It is written whole or not at all.
        layout, coverage: the surface, and the area or areas that its STEs serve.
        method: "wbs-mo" (the default) or "flat-beam": designs the phases, and sets the objective against
            which the sizes are refined.
        ste: (N_STE,) complex reflections to use in place of a design. Without a `method`, the sizes
            follow their phases as closely as the cell allows, up to one phase common to all.
        cell: the unit cell's table, the settings of the built-in solver, or the approximate `PatchModel`.
            A `shape` without a cell is solved with the defaults of `CellSolver`.
        shape: "square-patch" (the default), "rectangular-patch", "square-loop" or "minkowski-loop".
            A table from `write_cell_table` states its own shape.
        dimensions: the shape's other dimensions, each in mm or as a rule such as "0.1*size".
        process: the rules of manufacture.
        overwrite: replace an earlier export in `folder`.
        progress: called with a stage's name, the steps done and the steps in all.

    Returns:
        What `export.json` holds: the predicted gains, the warnings and the names of the files.
    """
    from heirs_hil.fabrication._export_report import write_report  # Reading a phase map needs no Matplotlib.

    areas = checked_areas(layout, coverage)
    if not layout.ste_count:
        raise InputError("the surface has no STEs, so there is nothing to print: add some to the layout")
    if method is not None and method not in GOALS:
        raise InputError(f"there is no method '{method}' to design for: {suggest(method, GOALS)}")
    if method is None and ste is None:
        method = "wbs-mo"
    check_new_folder(folder, overwrite, EXPORT_MARKER)

    with noted_warnings() as noted:
        if cell is None and shape is None:
            if dimensions or process not in (None, Process()):
                raise InputError("dimensions and process rules apply only to copper: add --cell or --shape")
            design = Design(layout, areas, _wanted(layout, areas, method, ste))
        else:
            for module in ("gerber_writer", "ezdxf", "gdstk"):
                require(module, "fab")
            rules, source = process or Process(), CellSolver() if cell is None else cell
            unit = _unit_cell(layout, areas[0], source, shape, dimensions or {}, rules, progress)
            progress("choosing the sizes", 0, 1)
            design = Design(layout, areas, _wanted(layout, areas, method, ste))
            design = with_copper(design, unit, rules, GOALS[method] if method else "phases")
        summary = _summary(design, method, progress)
        of_cell = _cell_warnings(design, design.copper, summary) if design.copper else []
        for message in (*of_cell, *grating_lobe_warnings(layout, areas), *_gain_warnings(summary)):
            warn(message)
    summary["warnings"] = noted

    progress("writing the files", 0, 1)
    # Copper left from an earlier export would be ordered as if it belonged to this phase map.
    with locked_folder(folder), staged_folder(folder, outdated=_COPPER_FILES) as draft:
        check_new_folder(folder, overwrite, EXPORT_MARKER)  # Another export may have ended in the meantime.
        write_phase_map(draft, layout, design.columns())
        if design.copper:
            write_order(draft, design.copper)
            write_dxf(design.copper.board, draft / "board.dxf")
            write_gds(design.copper.board, draft / "board.gds")
            write_svg(design.copper.board, draft / "board.svg")
        write_report(draft, design, summary)
        summary["files"] = sorted([EXPORT_MARKER, *(file.name for file in draft.iterdir())])
        write_text(draft / EXPORT_MARKER, json.dumps(summary, indent=2) + "\n")
    return summary


def _wanted(layout: Layout, areas: list[Coverage], method: str | None, ste: ArrayLike | None) -> Array:
    if ste is None:
        ste = (FlatBeam() if method == "flat-beam" else WbsMo()).design(layout, areas)
    reflections = complex_array("ste", ste, "STEs")
    if len(reflections) != layout.ste_count:
        raise InputError(f"ste has {len(reflections)} reflections: give {layout.ste_count}, one for each STE")
    if not np.iscomplexobj(ste) and not np.allclose(np.abs(reflections), 1):
        raise InputError("ste seems to hold phases: give complex reflections, such as np.exp(1j * radians)")
    phases: Array = np.angle(reflections)
    return phases


def _unit_cell(
    layout: Layout,
    area: Coverage,
    source: PathLike | CellTable | CellSolver | PatchModel,
    name: str | None,
    dimensions: Mapping[str, float | str],
    process: Process,
    progress: Progress,
) -> UnitCell | SolvedCell:
    if isinstance(source, CellSolver):
        shape = shape_to_solve(name or "square-patch", dimensions, source, layout, area)
        return SolvedCell(source, shape, layout, area, process, progress)
    if isinstance(source, PatchModel):
        if shape_name(name or "square-patch") != "square-patch" or dimensions:
            raise InputError(
                "PatchModel describes only the plain square-patch: use CellSolver or a table for this shape"
            )
        return modelled_cell(source, layout, area, process)
    table = source if isinstance(source, CellTable) else CellTable(source)
    return read_cell(table, layout.frequency_hz, name, dimensions)


def _cell_warnings(design: Design, copper: Copper, summary: Mapping[str, Any]) -> list[str]:
    layout, area = design.layout, design.areas[0]
    directions = feed_directions(layout, area)
    if solved := copper.solved:
        found = error_warnings(summary["estimated_error_deg"]) + solved_warnings(solved, copper.sizes_mm)
    else:
        found = table_warnings(layout, copper.cell, copper.sizes_mm)
    if copper.cell.incidence_deg is not None or not (solved or copper.cell.approximate):
        found += angle_warnings(copper.cell, area.bs_direction, directions)
    return found + floquet_warnings(layout, directions)


def _summary(design: Design, method: str | None, progress: Progress) -> dict[str, Any]:
    summary: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "heirs_hil_version": __version__,
        "source": "simulated",
        "frequency_ghz": design.layout.frequency_hz / 1e9,
        "ste_count": design.layout.ste_count,
        "method": method,
        "coverage": json.loads(json.dumps([asdict(area) for area in design.areas], default=float)),
    }
    if copper := design.copper:
        summary |= {
            "cell": copper.cell.origin,
            "cell_span_deg": copper.cell.curve.span_deg,
            "approximate": copper.cell.approximate,
            "shape": str(copper.cell.shape),
            "process": dict(vars(copper.process)),
            "board_mm": copper.board.size_mm.round(6).tolist(),
        }
        if solved := copper.solved:
            summary |= {
                "laminate": asdict(solved.laminate),
                "polarization": solved.polarization,
                "field_tilt_deg": solved.wave.tilt_deg,
                "estimated_error_deg": solved.board_error_deg(copper.sizes_mm),
            }
        elif notes := copper.cell.notes:
            summary |= {"polarization": notes.polarization, "estimated_error_deg": notes.estimated_error_deg}
    return summary | predict(design, progress)


def _gain_warnings(summary: Mapping[str, Any]) -> list[str]:
    built_db, found = summary.get("as_built", summary["ideal"])["mean_gain_db"], []
    if (loss_db := summary["ideal"]["mean_gain_db"] - built_db) >= _WEAK_LOSS_DB:
        found.append(
            f"the board's mean gain is {loss_db:.1f} dB under the ideal: use a cell with less loss, or one "
            f"whose phase spans more than {summary['cell_span_deg']:.0f} degrees"
        )
    remedies = {
        "laminate_tolerance": (
            "the laminate's tolerance",
            "a laminate that is thicker or has a closer tolerance",
        ),
        "etching": ("twice the etching tolerance", "a thicker laminate, wider traces or a patch"),
    }
    for key, (cause, remedy) in remedies.items():
        worst_db = min((entry["mean_gain_db"] for entry in summary.get(key, ())), default=built_db)
        if built_db - worst_db >= _WEAK_LOSS_DB:
            found.append(f"{cause} can lower the mean gain by {built_db - worst_db:.1f} dB: use {remedy}")
    return found
