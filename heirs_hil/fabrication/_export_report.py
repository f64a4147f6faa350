"""The picture of the phase map, and the fabrication report."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from heirs_hil.fabrication._board_design import Copper, Design
from heirs_hil.fabrication._printed_board import PrintedBoard, closed
from heirs_hil.fabrication._unit_cell import wrapped
from heirs_hil.files import write_text
from heirs_hil.model import point_at
from heirs_hil.reporting.pages import (
    PageSection,
    beam_maps,
    coverage_facts,
    front_view,
    new_figure,
    render_page,
)

GAIN_HEADER = ("", "mean gain (dB)", "5th percentile (dB)")

_BEAMS = {"ideal": "ideal phases", "as_built": "as built", "nearest_phase": "nearest-phase lookup"}
_COPPER, _LAMINATE, _LEGEND = "#b5651d", "#e9e4d4", "#52708c"


def gain_rows(summary: Mapping[str, Any]) -> list[list[str]]:
    return [[label, *_gains(summary[key])] for key, label in _BEAMS.items() if key in summary]


def write_report(folder: Path, design: Design, summary: Mapping[str, Any]) -> None:
    """Write `phase_map.png` and `report.html`."""
    layout, copper = design.layout, design.copper
    picture = front_view(layout, design.ideal)
    if summary.get("approximate"):
        picture.suptitle("Global phase chosen for an approximate cell model", size=9)
    picture.savefig(folder / "phase_map.png", metadata={"Software": None})
    beams = {"Ideal": (design.ideal, None)} | ({"As built": (copper.achieved, None)} if copper else {})
    sections = [
        PageSection("Design", rows=_facts(design, summary)),
        PageSection(
            "Coverage",
            "The beam of the STEs alone, without coupling, lit from the base station (triangle). The table "
            "is over the area (red frame), relative to the mean gain of random phases.",
            GAIN_HEADER,
            gain_rows(summary),
            beam_maps(layout, design.areas, beams),
        ),
        PageSection("Wanted phases", "Grey sites are DTEs." * bool(layout.dte_count), figure=picture),
    ]
    if copper:
        sections.insert(
            1, PageSection("Layout", "Crossed sites are kept clear for DTEs.", figure=_layout(copper.board))
        )
        sections += [
            PageSection(
                "Wanted against achieved phase",
                f"The difference is {summary['rms_phase_error_deg']:.1f} degrees RMS. Cells depart from "
                "the wanted phase where the table does not reach it, and where that makes up for other cells "
                "or avoids loss.",
                figure=_phases(design, copper),
            ),
            *_tolerances(summary),
        ]
    title = "Fabrication report" + " (approximate)" * bool(summary.get("approximate"))
    write_text(folder / "report.html", render_page(title, summary["source"], sections, summary["warnings"]))


def _gains(figures: Mapping[str, Any]) -> list[str]:
    return [f"{figures[key]:+.2f}" for key in ("mean_gain_db", "fifth_percentile_gain_db")]


def _facts(design: Design, summary: Mapping[str, Any]) -> list[Sequence[str]]:
    layout = design.layout
    facts = {
        "Surface": f"{layout.ste_count} STEs and {layout.dte_count} DTE sites, at a pitch of "
        f"{1000 * layout.pitch_y:.3f} by {1000 * layout.pitch_z:.3f} mm",
        "Carrier": f"{summary['frequency_ghz']:g} GHz",
        **coverage_facts(design.areas),
        "Phases": summary["method"] or "as given",
    }
    if (area := design.areas[0]).bs_distance_m is not None:
        feed = point_at(area.bs_azimuth_deg, area.bs_zenith_deg, area.bs_distance_m)
        across = np.linalg.norm(feed[1:] - layout.positions[layout.ste_sites], axis=1)
        angles = np.degrees(np.arctan2(across, feed[0]))
        facts["Incidence"] = (
            f"{angles.min():.0f} to {angles.max():.0f} degrees from the normal, across the STEs"
            + "; one response of the cell is used for them all" * bool(design.copper)
        )
    if copper := design.copper:
        process = copper.process
        facts |= {
            "Cell": f"{copper.cell.origin}; spans {summary['cell_span_deg']:.0f} degrees",
            "Shape": str(copper.shape),
            "Sizes": f"{copper.sizes_mm.min():g} to {copper.sizes_mm.max():g} mm on a grid of "
            f"{process.grid_mm:g} mm, with a global phase of {summary['global_phase_deg']:g} degrees",
            "Board": "{:.2f} by {:.2f} mm".format(*summary["board_mm"]),
            "Checks passed": f"traces of {process.min_trace_mm:g} mm, gaps of {process.min_gap_mm:g} mm",
        }
    return list(facts.items())


def _tolerances(summary: Mapping[str, Any]) -> list[PageSection]:
    etching = [
        [f"{1000 * entry['over_etch_mm']:+g}", *_gains(entry), entry["cells_beyond_table"]]
        for entry in summary["etching"]
    ]
    offsets = [
        [
            f"{entry['offset_percent']:+g}",
            *_gains(entry),
            "squint and the cell's response"
            if entry["cell_response_known"]
            else "squint only: not in the table",
        ]
        for entry in summary["frequency_offsets"]
    ]
    etching.insert(len(etching) // 2, ["0", *_gains(summary["as_built"]), 0])
    offsets.insert(len(offsets) // 2, ["0", *_gains(summary["as_built"]), ""])
    return [
        PageSection(
            "Etching tolerance",
            "Every edge moves into the copper by the same amount. Only the change of the swept dimension is "
            "known from the table, and a cell pushed beyond the table keeps the value at its end.",
            ("over-etch per edge (\u00b5m)", *GAIN_HEADER[1:], "cells beyond the table"),
            etching,
        ),
        PageSection("Frequency offset", "", ("offset (%)", *GAIN_HEADER[1:], "includes"), offsets),
    ]


def _layout(board: PrintedBoard) -> Figure:
    figure = new_figure(8, float(np.clip(7.4 * board.size_mm[1] / board.size_mm[0] + 0.6, 2.5, 8)))
    axes = figure.subplots()
    for polygons, colour in ((board.outline[None], _LAMINATE), (board.filled_cells(), _COPPER)):
        axes.add_collection(PolyCollection(polygons, facecolors=colour, linewidths=0))  # type: ignore[arg-type]
    sites = board.dte_sites
    crossed = [*map(closed, sites), *sites[:, ::2], *sites[:, 1::2]]
    axes.add_collection(
        LineCollection(crossed, colors=_LEGEND, linewidths=min(0.8, 100 / board.size_mm.max()))
    )
    axes.add_collection(LineCollection(board.mark, colors=_COPPER))
    for centre in board.holes:
        axes.add_patch(Circle(centre, board.hole_mm / 2, color="#333"))
    axes.set(xlim=board.outline[::2, 0], ylim=board.outline[::2, 1], aspect="equal")
    axes.set(xlabel="y (mm)", ylabel="z (mm)", title="Seen from the front")
    return figure


def _phases(design: Design, copper: Copper) -> Figure:
    figure = new_figure(10, 3.3)
    against, phase, magnitude = figure.subplots(1, 3)
    dots = {
        "marker": ".",
        "linestyle": "",
        "color": _COPPER,
        "markersize": 7 if len(design.wanted) < 500 else 1,
    }
    wanted = wrapped(design.wanted)
    achieved = wanted + wrapped(np.angle(copper.achieved) - wanted)
    against.plot([-180, 180], [-180, 180], color="#aaa")
    against.plot(np.degrees(wanted), np.degrees(achieved), **dots)
    against.set(xlabel="wanted phase (deg)", ylabel="achieved phase (deg)", xticks=range(-180, 181, 90))
    curve, used = copper.cell.curve, copper.cell.curve.at(copper.sizes_mm)
    samples = "x-" if len(curve.sizes_mm) < 50 else "-"
    phase.plot(curve.sizes_mm, np.degrees(curve.phase), samples, color=_LEGEND, label="cell")
    phase.plot(used.sizes_mm, np.degrees(used.phase), label="STEs", **dots)
    phase.set(xlabel="size (mm)", ylabel="unwrapped phase (deg)")
    phase.legend(loc="upper right")
    magnitude.plot(curve.sizes_mm, curve.magnitude, samples, color=_LEGEND)
    magnitude.plot(used.sizes_mm, used.magnitude, **dots)
    magnitude.set(xlabel="size (mm)", ylabel="magnitude", ylim=(0, max(1.05, curve.magnitude.max())))
    return figure
