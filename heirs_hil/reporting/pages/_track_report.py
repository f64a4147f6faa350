"""The report of a tracking run."""

from collections.abc import Mapping
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from heirs_hil.common import Array
from heirs_hil.reporting._run_table import level_unit
from heirs_hil.reporting._track_table import track_table
from heirs_hil.reporting.pages._html_page import PageSection, new_figure
from heirs_hil.reporting.pages._summary_page import summary_page

_TRACKED, _FROZEN, _ACQUIRED = "#1f5c99", "#8a94a0", "#d99a00"
_MOST_USERS = 10
_ON_TRUTH = "Both plans are scored on the true simulated channel, in the middle of each frame. "
_ON_ESTIMATE = (
    "Both plans are scored on the tracker's own estimate of the channel, and no data was sent. This favours "
    "the tracked plan, so trust it only where the prediction error below is small. "
)


def track_report(summary: Mapping[str, Any], columns: Mapping[str, Array], frames_in_a_point: int) -> str:
    header, rows = track_table(summary)
    text = _ON_TRUTH if summary["scored_on_truth"] else _ON_ESTIMATE
    text += "The plan that is never updated is that of the first frame."
    text += f" Each point is the mean of {frames_in_a_point} frames." * (frames_in_a_point > 1)
    asked = f"The request was {summary['pilots']} pilots in each frame of {1e3 * summary['frame_s']:g} ms."
    users = [name for name in columns if name.startswith("rate_user")]
    sections = [
        PageSection("Result", asked, header=header, rows=rows),
        PageSection("Rate and level against time", text, figure=_beside_frozen(columns, level_unit(summary))),
        *([PageSection("Rate of each user", figure=_of_users(columns, users))] if len(users) > 1 else []),
        PageSection(
            "Prediction error",
            "This is the difference between each frame's readings and their prediction, relative to the "
            "power that the patterns change. It includes the noise. A peak shows a sudden change, such as a "
            "blocked path. If the error stays far above the noise, the channel is acquired again.",
            figure=_errors(columns),
        ),
    ]
    return summary_page("Tracking", summary, sections)


def _beside_frozen(columns: Mapping[str, Array], unit: str) -> Figure:
    figure = new_figure(9.5, 5.4)
    labels = {"sum_rate_bps_hz": "sum rate (bit/s/Hz)", "level_dbm": f"received level ({unit})"}
    panels = figure.subplots(2, 1, sharex=True)
    for axes, (name, label) in zip(panels, labels.items(), strict=True):
        _draw(axes, columns, name, color=_TRACKED, label="tracked", zorder=3)
        _draw(axes, columns, f"frozen_{name}", color=_FROZEN, label="never updated")
        _finish(axes, columns, label)
        axes.label_outer()
    panels[0].set_ylim(0, 1.05 * panels[0].get_ylim()[1])
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    return figure


def _of_users(columns: Mapping[str, Array], names: list[str]) -> Figure:
    figure = new_figure(9.5, 3)
    axes = figure.subplots()
    for user, name in enumerate(names[:_MOST_USERS]):
        _draw(axes, columns, name, label=f"user {user}")
    _finish(axes, columns, "rate (bit/s/Hz)")
    figure.legend(loc="outside upper center", ncols=6, frameon=False)
    return figure


def _errors(columns: Mapping[str, Array]) -> Figure:
    figure = new_figure(9.5, 2.6)
    axes = figure.subplots()
    _draw(axes, columns, "error_db", color=_TRACKED)
    _finish(axes, columns, "prediction error (dB)")
    return figure


def _draw(axes: Axes, columns: Mapping[str, Array], name: str, **style: Any) -> None:
    marker = "." if len(columns[name]) < 60 else ""
    axes.plot(columns["time_s"], columns[name], linewidth=1, marker=marker, **style)


def _finish(axes: Axes, columns: Mapping[str, Array], label: str) -> None:
    times_s, place = columns["time_s"][columns["acquired"] > 0], axes.get_xaxis_transform()
    axes.vlines(times_s, 0, 1, transform=place, color=_ACQUIRED, linestyles=":", label="acquisition")
    axes.grid(alpha=0.3)
    axes.set(xlabel="time (s)", ylabel=label)
