"""The export: from a coverage area to a folder of files."""

import json
import warnings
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
    guarded,
    noted_warnings,
    require,
    suggest,
    warn,
)
from heirs_hil.fabrication._board_design import Design, predict, with_copper
from heirs_hil.fabrication._board_order import LAYERS, write_order
from heirs_hil.fabrication._board_warnings import cell_warnings, grating_lobe_warnings
from heirs_hil.fabrication._cell_table import CellTable, read_cell
from heirs_hil.fabrication._drawings import write_dxf, write_gds, write_svg
from heirs_hil.fabrication._patch_model import PatchModel, modelled_cell
from heirs_hil.fabrication._phase_map import write_phase_map
from heirs_hil.fabrication._process_rules import Process
from heirs_hil.fabrication._shapes import make_shape
from heirs_hil.fabrication._sizing import Goal
from heirs_hil.files import check_new_folder, locked_folder, staged_folder, write_text
from heirs_hil.model import Coverage, Layout, complex_array

FORMAT_VERSION = 1
MARKER = "export.json"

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
    cell: PathLike | CellTable | PatchModel | None = None,
    shape: str | None = None,
    dimensions: Mapping[str, float | str] | None = None,
    process: Process | None = None,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Write the STE phase map and a report, and with a `cell` or a `shape` the copper too.

    Args:
        folder: where to write. It is written whole or not at all.
        layout, coverage: the surface, and the area or areas that its STEs serve.
        method: "wbs-mo" (the default) or "flat-beam": designs the phases, and sets the objective against
            which the sizes are refined.
        ste: (N_STE,) complex reflections to use in place of a design. Without a `method`, the sizes
            follow their phases as closely as the cell allows, up to one phase common to all.
        cell: the unit cell's table, or the approximate model that a square patch without a table gets.
        shape: "square-patch" (the default), "rectangular-patch", "square-loop" or "minkowski-loop".
        dimensions: the shape's other dimensions, each in mm or as a rule such as "0.1*size".
        process: the rules of manufacture.
        overwrite: replace an earlier export in `folder`.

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
    check_new_folder(folder, overwrite, MARKER)

    with noted_warnings() as noted:
        if cell is None and shape is None:
            if dimensions or process not in (None, Process()):
                raise InputError("dimensions and rules of manufacture apply to copper: add --cell or --shape")
            design = Design(layout, areas, _wanted(layout, areas, method, ste))
        else:
            for module in ("gerber_writer", "ezdxf", "gdstk"):
                require(module, "fab")
            design = _design_copper(layout, areas, method, ste, cell, shape, dimensions, process or Process())
        summary = _summary(design, method)
        for message in (*grating_lobe_warnings(layout, areas), *_loss_warnings(summary)):
            warn(message)
    summary["warnings"] = noted

    # Copper left from an earlier export would be ordered as if it belonged to this phase map.
    with locked_folder(folder), staged_folder(folder, outdated=_COPPER_FILES) as draft:
        check_new_folder(folder, overwrite, MARKER)  # Another export may have ended in the meantime.
        write_phase_map(draft, layout, design.columns())
        if design.copper:
            write_order(draft, design.copper)
            write_dxf(design.copper.board, draft / "board.dxf")
            write_gds(design.copper.board, draft / "board.gds")
            write_svg(design.copper.board, draft / "board.svg")
        write_report(draft, design, summary)
        summary["files"] = sorted([MARKER, *(file.name for file in draft.iterdir())])
        write_text(draft / MARKER, json.dumps(summary, indent=2) + "\n")
    return summary


def _wanted(layout: Layout, areas: list[Coverage], method: str | None, ste: ArrayLike | None) -> Array:
    if ste is None:
        ste = (FlatBeam() if method == "flat-beam" else WbsMo()).design(layout, areas)
    reflections = complex_array("ste", ste, "STEs")
    if len(reflections) != layout.ste_count:
        raise InputError(f"ste has {len(reflections)} reflections: give {layout.ste_count}, one for each STE")
    if not np.iscomplexobj(ste) and not np.allclose(np.abs(reflections), 1):
        raise InputError("ste looks like phases: give complex reflections, such as np.exp(1j * radians)")
    phases: Array = np.angle(reflections)
    return phases


def _design_copper(
    layout: Layout,
    areas: list[Coverage],
    method: str | None,
    ste: ArrayLike | None,
    source: PathLike | CellTable | PatchModel | None,
    shape_name: str | None,
    dimensions: Mapping[str, float | str] | None,
    process: Process,
) -> Design:
    if source is None or isinstance(source, PatchModel):
        with warnings.catch_warnings(action="ignore"):
            shape = make_shape(shape_name or "square-patch", dimensions or {})
        if shape.name != "square-patch" or dimensions:
            raise InputError(
                f"only the plain square-patch has a built-in model: solve the {shape.name} in a full-wave "
                "solver, and give its table with --cell"
            )
        cell = modelled_cell(source or PatchModel(), layout, areas[0], process)
    else:
        shape = make_shape(shape_name or "square-patch", dimensions or {})
        table = source if isinstance(source, CellTable) else CellTable(source)
        cell = read_cell(table, layout.frequency_hz, shape)
    ideal = Design(layout, areas, _wanted(layout, areas, method, ste))
    design = with_copper(ideal, cell, shape, process, GOALS[method] if method else "phases")
    for message in cell_warnings(layout, cell, shape, design.columns()["size_mm"]):
        warn(message)
    return design


def _summary(design: Design, method: str | None) -> dict[str, Any]:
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
            "shape": str(copper.shape),
            "process": dict(vars(copper.process)),
            "board_mm": copper.board.size_mm.round(6).tolist(),
        }
    return summary | predict(design)


def _loss_warnings(summary: Mapping[str, Any]) -> list[str]:
    loss_db = summary["ideal"]["mean_gain_db"] - summary.get("as_built", summary["ideal"])["mean_gain_db"]
    if loss_db < _WEAK_LOSS_DB:
        return []
    return [
        f"the board's mean gain is {loss_db:.1f} dB under the ideal: use a cell with less loss, or a wider "
        f"range than {summary['cell_span_deg']:.0f} degrees"
    ]
