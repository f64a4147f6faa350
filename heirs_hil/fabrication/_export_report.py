"""The picture of the phase map, and the fabrication report."""

from collections.abc import Mapping, Sequence
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from heirs_hil.fabrication._board_design import Copper, Design
from heirs_hil.fabrication._printed_board import PrintedBoard, closed
from heirs_hil.fabrication._summary_texts import GAIN_HEADER, cell_facts, gain_rows, gain_texts
from heirs_hil.fabrication._unit_cell import Curve, wrapped
from heirs_hil.fabrication.solver import feed_directions, incidence
from heirs_hil.files import write_text
from heirs_hil.reporting.pages import (
    PageSection,
    beam_maps,
    coverage_facts,
    front_view,
    new_figure,
    render_page,
)

_COPPER, _LAMINATE, _LEGEND = "#b5651d", "#e9e4d4", "#52708c"


def write_report(folder: Path, design: Design, summary: Mapping[str, Any]) -> None:
    """Write `phase_map.png` and `report.html`."""
    layout, copper = design.layout, design.copper
    picture = front_view(layout, design.ideal)
    if summary.get("approximate"):
        picture.suptitle("The global phase was chosen for an approximate model of the cell", size=9)
    picture.savefig(folder / "phase_map.png", metadata={"Software": None})
    beams = {"Ideal": (design.ideal, None)} | ({"As built": (copper.achieved, None)} if copper else {})
    sections = [
        PageSection("Design", rows=_facts(design, summary)),
        PageSection(
            "Coverage",
            "This is the beam of the STEs alone, when the base station (the triangle) illuminates them. The "
            "table gives the gain over the area (the red frame), relative to the mean gain of random phases. "
            "Each STE is taken to reflect as it would among neighbours of its own size.",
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
                "the wanted phase where no size reaches it, and where that makes up for other cells or "
                "avoids loss.",
                figure=_phases(design, copper),
            ),
            *_laminate_tolerance(design, copper, summary),
            *_tolerances(summary),
        ]
    title = "Fabrication report" + " (approximate)" * bool(summary.get("approximate"))
    write_text(folder / "report.html", render_page(title, summary["source"], sections, summary["warnings"]))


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
        angles = incidence(feed_directions(layout, area))
        facts["Incidence"] = f"{angles.min():.0f} to {angles.max():.0f} degrees from the normal."
        if design.copper:
            own = design.copper.solved and len(design.copper.solved.wave.directions) == layout.ste_count
            facts["Incidence"] += (
                " Each STE is sized for its own angle."
                if own
                else " One response of the cell is used for all."
            )
    if copper := design.copper:
        process = copper.process
        facts |= {
            **cell_facts(summary),
            "Sizes": f"{copper.sizes_mm.min():g} to {copper.sizes_mm.max():g} mm on a grid of "
            f"{process.grid_mm:g} mm, with a global phase of {summary['global_phase_deg']:g} degrees",
            "Board": "{:.2f} by {:.2f} mm".format(*summary["board_mm"]),
            "Checks passed": f"traces of {process.min_trace_mm:g} mm, gaps of {process.min_gap_mm:g} mm",
        }
    return list(facts.items())


def _laminate_tolerance(design: Design, copper: Copper, summary: Mapping[str, Any]) -> list[PageSection]:
    if (solved := copper.solved) is None:
        text = "This is known only when the built-in solver sizes the board, that is without --cell."
        return [PageSection("Laminate tolerance", text)]
    laminate, cases = solved.laminate, summary["laminate_tolerance"]
    keys = {
        "permittivity_change": "change of permittivity",
        "thickness_change_percent": "change of thickness (%)",
    }
    nominal = dict.fromkeys(keys, 0.0) | summary["as_built"]
    figure = new_figure(10, 3.3)
    for axes, (key, label), other in zip(
        figure.subplots(1, 2, sharey=True), keys.items(), reversed(keys), strict=True
    ):
        line = sorted([nominal, *(case for case in cases if not case[other])], key=itemgetter(key))
        for gain, name in (("mean_gain_db", "mean"), ("fifth_percentile_gain_db", "5th percentile")):
            axes.plot([case[key] for case in line], [case[gain] for case in line], "o-", label=name)
        axes.set(xlabel=label, ylabel="gain over the area (dB)")
        axes.grid(alpha=0.3)
    axes.legend()
    rows = [
        [*(f"{case[key]:+g}" if case[key] else "0" for key in keys), *gain_texts(case)]
        for case in (nominal, *cases[-4:])
    ]
    beams = {
        f"Both at their {name}": (solved.on_other_panel(copper.sizes_mm, share, share), None)
        for name, share in (("lowest", -1), ("highest", 1))
    }
    return [
        PageSection(
            "Laminate tolerance",
            f"The permittivity may be off by {laminate.permittivity_tolerance:g}, and the thickness by "
            f"{laminate.thickness_tolerance_percent:g}%. The table has both at their limits, and the plots "
            "change one at a time. The whole panel is taken to be off by the same amount.",
            (*keys.values(), *GAIN_HEADER[1:]),
            rows,
            figure,
        ),
        PageSection(
            "The beam at the laminate's limits", figure=beam_maps(design.layout, design.areas, beams)
        ),
    ]


def _tolerances(summary: Mapping[str, Any]) -> list[PageSection]:
    etching = [
        [f"{1000 * entry['over_etch_mm']:+g}", *gain_texts(entry), entry["cells_beyond_table"]]
        for entry in summary["etching"]
    ]
    offsets = [
        [
            f"{entry['offset_percent']:+g}",
            *gain_texts(entry),
            "squint and the cell's response"
            if entry["cell_response_known"]
            else "squint only, because the table lacks this frequency",
        ]
        for entry in summary["frequency_offsets"]
    ]
    etching.insert(len(etching) // 2, ["0", *gain_texts(summary["as_built"]), 0])
    offsets.insert(len(offsets) // 2, ["0", *gain_texts(summary["as_built"]), ""])
    return [
        PageSection(
            "Etching tolerance",
            "Every edge moves into the copper by the same amount. "
            + (
                "The etched shape is solved again. Where a trace or a gap would almost vanish, the cell is "
                "counted as out of range and is etched less."
                if "laminate" in summary
                else "The table shows only the change of the swept dimension. A cell that leaves the table's "
                "range keeps the value at its end."
            ),
            ("over-etch per edge (\u00b5m)", *GAIN_HEADER[1:], "cells out of range"),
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
    points_per_mm = 500 / board.size_mm.max()
    axes.add_collection(
        LineCollection(board.mark, colors=_COPPER, linewidths=points_per_mm * board.stroke_mm)
    )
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
    curve = copper.cell.curve
    on_curve = curve.at(copper.sizes_mm).phase
    used = Curve(
        copper.sizes_mm, np.abs(copper.achieved), on_curve + wrapped(np.angle(copper.achieved) - on_curve)
    )
    samples = "x-" if len(curve.sizes_mm) < 50 else "-"
    phase.plot(curve.sizes_mm, np.degrees(curve.phase), samples, color=_LEGEND, label="cell")
    phase.plot(used.sizes_mm, np.degrees(used.phase), label="STEs", **dots)
    phase.set(xlabel="size (mm)", ylabel="unwrapped phase (deg)")
    phase.legend(loc="upper right")
    magnitude.plot(curve.sizes_mm, curve.magnitude, samples, color=_LEGEND)
    magnitude.plot(used.sizes_mm, used.magnitude, **dots)
    magnitude.set(xlabel="size (mm)", ylabel="magnitude", ylim=(0, max(1.05, curve.magnitude.max())))
    return figure
