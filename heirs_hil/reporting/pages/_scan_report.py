"""The report of one scan."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from heirs_hil.common import Array
from heirs_hil.model import Layout
from heirs_hil.reporting._run_table import level_unit
from heirs_hil.reporting._scan_table import AXIS_LABELS, scan_table
from heirs_hil.reporting.pages._html_page import PageSection, new_figure
from heirs_hil.reporting.pages._summary_page import summary_page
from heirs_hil.reporting.pages._surface_plots import front_view

_SHOWN_DB, _MAP_DB = 60, 35
_MODEL = (
    "The prediction comes from the places, the reflections and the STE phases in the scenario. It has no "
    "echoes, no direct path between the antennas, and no faults of the elements. "
)
_PREDICTIONS = {
    "absolute": _MODEL + "Its level uses the scenario's antenna gains, and includes no cable loss.",
    "shape": _MODEL
    + "Its peak is set equal to that of the readings, because the gains of the antennas or of the "
    "receiver are not known.",
    None: "There is no prediction. It needs the user's place under [[coverage.users]], and a level above the "
    "noise.",
}


def scan_report(summary: Mapping[str, Any], columns: Mapping[str, Array], layout: Layout, levels: int) -> str:
    scan = summary["scan"]
    header, rows = scan_table(summary)
    text = f"{_PREDICTIONS[scan['prediction']]} A gap in the readings is a level below the noise."
    if len(scan["points"]) == 1:
        (axis,) = scan["points"]
        plots = [PageSection(f"Level against {AXIS_LABELS[axis]}", text, figure=_cut(summary, columns, axis))]
    else:
        plots = [
            PageSection("Level against steering direction", text, figure=_maps(summary, columns)),
            PageSection("Cuts through the peak", figure=_cuts_of_map(summary, columns)),
        ]
    sections = [
        PageSection("Result", header=header, rows=rows),
        *plots,
        PageSection("Set-up", rows=list(_set_up(scan, layout, level_unit(summary)).items())),
        PageSection(
            "Pattern at the peak" if scan["over"] == "steering" else "Pattern",
            figure=front_view(layout, None, np.array(summary["states"]), levels),
        ),
    ]
    return summary_page(f"{scan['over'].capitalize()} scan", summary, sections)


def _set_up(scan: Mapping[str, Any], layout: Layout, unit: str) -> dict[str, str]:
    rows = {
        "Surface": f"{layout.rows} rows by {layout.columns} columns, with {layout.dte_count} DTEs and "
        f"{layout.ste_count} STEs, at a carrier of {layout.frequency_hz / 1e9:g} GHz",
        "Base station": scan["base_station"],
        f"User {scan['user']}": scan["receiver"] or "the scenario does not state its place",
        "Pattern": scan["pattern"],
        "Points": f"{' by '.join(map(str, scan['points'].values()))}, each read {scan['repeats']} times",
        "Pilot power": f"{scan['pilot_power_dbm']:.1f} {unit}",
    }
    if scan["noise_dbm"] is not None:
        rows["Noise in a level"] = f"{scan['noise_dbm']:.1f} {unit}, which has been subtracted"
    if "with_feed" in scan:
        turning = "turns with the surface" if scan["with_feed"] else "stands still"
        rows["Turntable"] = f"Positive angles are anticlockwise from above. The base station {turning}."
    return rows


def _cut(summary: Mapping[str, Any], columns: Mapping[str, Array], axis: str) -> Figure:
    figure = new_figure(9, 6.6)
    gain, level = figure.subplots(2, sharex=True, height_ratios=(2, 3))
    _draw(gain, summary, columns, axis, "gain_db", "", "C0")
    gain.set_ylabel("gain over all diodes off (dB)")
    _limit(gain, columns["gain_db"])
    _draw_levels(level, summary, columns, axis)
    if (found := summary["measured"]) and found.get("side_lobe"):
        place = found["side_lobe"][axis], found["peak_dbm"] + found["side_lobe_db"]
        level.plot(*place, "kv", fillstyle="none", label="highest side lobe")
    figure.legend(*level.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure


def _cuts_of_map(summary: Mapping[str, Any], columns: Mapping[str, Array]) -> Figure:
    figure = new_figure(9, 4.4)
    names = list(summary["scan"]["points"])
    for axes, axis, other in zip(figure.subplots(1, 2), names, reversed(names), strict=True):
        on_cut = np.isclose(columns[other], fixed := summary["levels_at"][other])
        _draw_levels(axes, summary, {name: values[on_cut] for name, values in columns.items()}, axis)
        axes.set_title(f"At the {AXIS_LABELS[other]} {fixed:g}°", size=10)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure


def _draw_levels(axes: Axes, summary: Mapping[str, Any], columns: Mapping[str, Array], axis: str) -> None:
    _draw(axes, summary, columns, axis, "level_dbm", "pattern", "C0")
    _draw(axes, summary, columns, axis, "all_off_dbm", "all diodes off", "C1")
    _draw(axes, summary, columns, axis, "random_dbm", "random patterns", "0.6")
    unit, scale = _unit(axis)
    if (found := summary["measured"]) and (width := found["width"][axis]):
        ends = (found["centre"][axis] + np.array([-0.5, 0.5]) * width) / scale
        axes.plot(ends, [found["peak_dbm"] - 3.01] * 2, "k|-", linewidth=1, label="3 dB width")
    axes.set(xlabel=f"{AXIS_LABELS[axis]} ({unit})", ylabel=f"received level ({level_unit(summary)})")
    axes.ticklabel_format(axis="x", useOffset=False)
    _limit(axes, np.concatenate([columns[name] for name in ("level_dbm", "all_off_dbm", "random_dbm")]))


def _draw(
    axes: Axes,
    summary: Mapping[str, Any],
    columns: Mapping[str, Array],
    axis: str,
    column: str,
    label: str,
    colour: str,
) -> None:
    """The readings as a line with dots, and over them any prediction as a dashed line."""
    places, order = columns[axis] / _unit(axis)[1], 3 if column == "level_dbm" else 2
    style: dict[str, Any] = {"color": colour, "linewidth": 1.2, "markersize": 3, "zorder": order}
    axes.plot(places, columns[column], ".-", label=f"{label}, {summary['source']}", **style)
    if (predicted := columns.get(f"predicted_{column}")) is not None:
        style |= {"color": {"C0": "#0b1f3a", "C1": "#8a3c00"}[colour], "linewidth": 1}
        axes.plot(places, predicted, "--", label=f"{label}, predicted", **style)
    axes.grid(alpha=0.3)


def _limit(axes: Axes, readings: Array) -> None:
    """Keep a deep null, especially a predicted one, from flattening the rest."""
    if not np.isnan(readings).all():
        low, high = axes.get_ylim()
        axes.set_ylim(max(low, np.nanmin(readings) - 20, np.nanmax(readings) - _SHOWN_DB), max(high, low + 1))


def _unit(axis: str) -> tuple[str, float]:
    return ("GHz", 1e9) if axis == "frequency_hz" else ("deg", 1.0)


def _maps(summary: Mapping[str, Any], columns: Mapping[str, Array]) -> Figure:
    shape = tuple(summary["scan"]["points"].values())
    azimuth, zenith = (columns[name].reshape(shape) for name in summary["scan"]["points"])
    titles = {"level_dbm": summary["source"], "predicted_level_dbm": "predicted"}
    maps = {title: columns[name].reshape(shape) for name, title in titles.items() if name in columns}
    top = np.nan_to_num(np.fmax.reduce([*maps.values()], axis=None))
    figure = new_figure(9, 4)
    row = figure.subplots(1, len(maps), sharey=True, squeeze=False)[0]
    for axes, (title, levels), key in zip(row, maps.items(), ("measured", "predicted"), strict=False):
        image = axes.pcolormesh(azimuth, zenith, levels, vmin=top - _MAP_DB, vmax=top)
        for name, marker, label in (("peak", "k+", "peak"), ("side_lobe", "rv", "highest side lobe")):
            if summary[key] and (place := summary[key][name]):
                axes.plot(*place.values(), marker, fillstyle="none", label=label, clip_on=False)
        axes.set(title=title, xlabel="steering azimuth (deg)")
    if "predicted" in maps and (predicted := summary["predicted"]):
        half = predicted["peak_dbm"] - 3.01
        if np.nanmin(maps["predicted"]) < half:
            row[0].contour(
                azimuth, zenith, maps["predicted"], [half], colors="k", linewidths=1, linestyles="--"
            )
            row[0].plot([], [], "k--", linewidth=1, label="predicted 3 dB contour")
    row[0].set_ylabel("steering zenith angle (deg)")
    row[0].invert_yaxis()
    figure.colorbar(image, ax=row, label=f"received level ({level_unit(summary)})")
    if (entries := row[0].get_legend_handles_labels())[0]:
        figure.legend(*entries, loc="outside lower center", ncols=3, frameon=False)
    return figure
