"""The room from above, and the levels in it."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from heirs_hil.common import Array
from heirs_hil.model import Coverage, Layout, Placement, point_at
from heirs_hil.reporting.pages._html_page import new_figure

_AREA, _BEFORE, _AFTER = "#ff3b30", "#8a94a0", "#1f5c99"
_MOST_PANELS = 6


def room_from_above(layout: Layout, areas: Sequence[Coverage], placement: Placement) -> Figure:
    """The surface is at the top and faces down the page, so that +y is to the right, as from the front."""
    figure = new_figure(8, 4.6)
    axes = figure.subplots()
    half = layout.columns * layout.pitch_y / 2
    axes.plot([-half, half], [0, 0], color="k", linewidth=5, solid_capstyle="butt", label="surface", zorder=3)
    if half < 0.02 * np.abs([placement.base_station or (0, 0, 0), *placement.users]).max():
        axes.plot(0, 0, "ks", markersize=5)
    if placement.walls_m is not None:
        (back, front), (left, right), _ = placement.walls_m
        walls = Rectangle((left, back), right - left, front - back, fill=False, color=_BEFORE, linewidth=2)
        axes.add_patch(walls).set_label("walls")
    for number, area in enumerate(area for area in areas if area.distance_m):
        outline = _seen_from_above(area)
        axes.fill(*outline.T, color=_AREA, alpha=0.15, label=None if number else "users' area")
    for label, points, style in (
        ("base station", [placement.base_station] if placement.base_station else [], "w^"),
        ("users", placement.users, "wo"),
        ("scatterers", placement.scatterers, "kx"),
    ):
        if points:
            x, y, _ = np.transpose(points)
            axes.plot(y, x, style, markeredgecolor="k", markersize=8, label=label, zorder=4)
    for x, y, _ in filter(None, (placement.base_station, *placement.users)):
        axes.plot([0, y], [0, x], ":", color=_AFTER, linewidth=1)
    for user, (x, y, _) in enumerate(placement.users):
        axes.annotate(str(user), (y, x), xytext=(6, -10), textcoords="offset points")
    axes.margins(0.1)
    axes.set_aspect("equal", adjustable="datalim")
    axes.invert_yaxis()
    origin = "as simulated" if placement.simulated else "as the scenario states it, not measured"
    axes.set(xlabel="y (m)", ylabel="x (m)", title=f"Seen from above, {origin}")
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def _seen_from_above(area: Coverage) -> Array:
    """(n, 2): y and x around the sector of a ring that the area covers."""
    assert area.distance_m is not None
    sines = np.sin(np.radians(np.linspace(*area.zenith_deg, 91)))
    azimuths = np.linspace(*area.azimuth_deg, 61)
    near = point_at(azimuths, 90, area.distance_m[0] * sines.min())
    far = point_at(azimuths[::-1], 90, area.distance_m[1] * sines.max())
    return np.concatenate([near, far])[:, 1::-1]


def level_against_frequency(frequencies_hz: Array, before_db: Array, after_db: Array) -> Figure:
    """One panel for each of the first few users, from (K, F) levels."""
    users = min(len(before_db), _MOST_PANELS)
    rows, columns = -(-users // 3), min(users, 3)
    figure = new_figure(9.5, 0.6 + 2.7 * rows)
    marker = "." if len(frequencies_hz) < 40 else ""
    panels = figure.subplots(rows, columns, sharey=True, squeeze=False)
    for user, axes in enumerate(panels.flat):
        if user >= users:
            axes.remove()
            continue
        axes.plot(
            frequencies_hz / 1e9,
            before_db[user],
            marker=marker,
            color=_BEFORE,
            label="before: all diodes off",
        )
        axes.plot(frequencies_hz / 1e9, after_db[user], marker=marker, color=_AFTER, label="after: the plan")
        axes.ticklabel_format(axis="x", useOffset=False)
        axes.locator_params(axis="x", nbins=12 // columns)
        axes.grid(alpha=0.3)
        axes.set(title=f"user {user}", xlabel="frequency (GHz)")
    for axes in panels[:, 0]:
        axes.set_ylabel("predicted level (dB)")
    figure.legend(
        *panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False
    )
    return figure
