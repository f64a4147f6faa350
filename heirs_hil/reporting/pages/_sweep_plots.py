"""Curves and distributions from a sweep's data set, whose last dimension is `trial`."""

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from heirs_hil.common import Array
from heirs_hil.reporting._confidence_intervals import mean_interval, median_interval, share_limits
from heirs_hil.reporting.pages._html_page import new_figure

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#222222", "#8c6d31")
_DASHES = ("-", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)))
_MARKERS = "os^vDP"
_MOST_CURVES = 40
_LONGEST_LABEL = 60
_FEW_TRIALS = 6


class _Series(NamedTuple):
    place: dict[str, int]
    label: str
    style: dict[str, Any]


def curves(
    data: "Dataset",
    metrics: Sequence[str],
    statistics: Sequence[str],
    x: str | None = None,
    x_label: str | None = None,
    bound: str | None = None,
) -> Figure:
    """A statistic of each metric along the axis `x`, by default the longest numeric one."""
    names = _axes_of(data)
    x = x or max(names, key=lambda name: (data.sizes[name] > 1, _numeric(data[name]), data.sizes[name]))
    numeric = _numeric(data[x])
    data = data.sortby(x) if numeric else data
    positions = data[x].values if numeric else np.arange(data.sizes[x])
    series, omitted = _series(data, [name for name in names if name != x])
    figure, panels = _panels(len(statistics), len(metrics), bool(series[1:] or bound))
    for (statistic, metric), axes in zip(itertools.product(statistics, metrics), panels, strict=True):
        for order, (place, _, style) in enumerate(series):
            shift = 0 if numeric else 0.5 * ((order + 0.5) / len(series) - 0.5)
            limit = _along(data[bound].isel(place), statistic)[0] if bound else None
            _draw(axes, positions + shift, _along(data[metric].isel(place), statistic), limit, style, numeric)
        if data.sizes["trial"] < _FEW_TRIALS:
            _frame_lines(axes)
        axes.set_xlabel(_plain(x_label or x))
        axes.set_ylabel(_caption(data[metric], f", {statistic}"))
        if not numeric:
            labels = [_plain(label) for label in data[x].values]
            axes.set_xticks(positions, labels)
            if sum(map(len, labels)) > 40:
                axes.set_xticklabels(labels, rotation=25, ha="right")
            axes.set_xlim(-0.5, len(labels) - 0.5)
        elif positions.dtype.kind == "i":
            axes.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
    if bound:
        dashed = {"color": "#666666", "linestyle": "--", "linewidth": 0.9}
        series = [*series, _Series({}, data[bound].attrs["long_name"], dashed)]
    _finish(figure, data, series, omitted)
    return figure


def distributions(data: "Dataset", metrics: Sequence[str]) -> Figure:
    """The empirical distribution of each metric at each point, with pointwise limits."""
    series, omitted = _series(data, _axes_of(data))
    series = [entry._replace(style=entry.style | {"marker": ""}) for entry in series]
    figure, panels = _panels(1, len(metrics), bool(series[1:]))
    for metric, axes in zip(metrics, panels, strict=True):
        for place, _, style in series:
            values = data[metric].isel(place).values
            if not (count := len(ordered := np.sort(values[np.isfinite(values)]))):
                continue
            at = np.concatenate([ordered[:1], ordered])
            axes.step(at, np.arange(count + 1) / count, where="post", linewidth=1.4, **style)
            low, high = share_limits(count)
            axes.fill_between(at, low, high, step="post", color=style["color"], alpha=0.12, linewidth=0)
        axes.set(xlabel=_caption(data[metric]), ylabel="Share of trials at or below", ylim=(0, 1))
    _finish(figure, data, series, omitted)
    return figure


def _draw(
    axes: Axes, at: Array, interval: Array, bound: Array | None, style: dict[str, Any], numeric: bool
) -> None:
    """A line in a band, or markers with bars where there is nothing to join."""
    there = np.isfinite(interval[0])
    at, (value, low, high), colour = at[there], interval[:, there], style["color"]
    joined = numeric and len(at) > 1
    if joined:
        axes.plot(at, value, markersize=3.5, linewidth=1.4, **style)
        axes.fill_between(at, low, high, color=colour, alpha=0.16, linewidth=0)
    else:
        axes.errorbar(
            at, value, np.abs([low - value, high - value]), fmt=style["marker"], color=colour, capsize=3
        )
    if bound is not None:
        axes.plot(at, bound[there], "--" if joined else "_", color=colour, linewidth=0.9)


def _frame_lines(axes: Axes) -> None:
    """Let the wide bands of a few trials run off the panel, where they would flatten the curves."""
    values = np.concatenate(
        [np.empty(0), *(np.asarray(line.get_ydata(), dtype=float) for line in axes.lines)]
    )
    if len(values := values[np.isfinite(values)]) and (margin := 0.25 * np.ptp(values)):
        axes.set_ylim(values.min() - margin, values.max() + margin)


def _axes_of(data: "Dataset") -> list[str]:
    return [str(name) for name in data["status"].dims[:-1]]


def _numeric(coordinate: "DataArray") -> bool:
    return bool(coordinate.dtype.kind in "if")


def _along(values: "DataArray", statistic: str) -> Array:
    """(3, places): the statistic and its limits."""
    in_db = values.attrs["units"] == "dB"
    return np.array(
        [mean_interval(row, in_db) if statistic == "mean" else median_interval(row) for row in values.values]
    ).T


def _series(data: "Dataset", names: Sequence[str]) -> tuple[list[_Series], int]:
    """The combinations of `names` that have results, and how many more there were than can be drawn.

    The first axis that varies gives the colour, and the others the dashes and the marker.
    """
    varying = [name for name in names if data.sizes[name] > 1]
    series: list[_Series] = []
    styles: dict[tuple[int, ...], int] = {}
    has_results = data["pilot_slots"].notnull()
    has_results = has_results.any([name for name in has_results.dims if name not in varying])
    found = np.argwhere(has_results.values).tolist()
    for indices in found[:_MOST_CURVES]:
        place = dict.fromkeys(names, 0) | dict(zip(varying, indices, strict=True))
        words = [
            f"{name.rpartition('.')[2]} {data[name].values[place[name]]:g}"
            if _numeric(data[name])
            else str(data[name].values[place[name]])
            for name in varying
        ]
        lap, colour = divmod(indices[0] if indices else 0, len(_COLOURS))
        turn = styles.setdefault((lap, *indices[1:]), len(styles))
        style = {
            "color": _COLOURS[colour],
            "linestyle": _DASHES[turn % len(_DASHES)],
            "marker": _MARKERS[turn % len(_MARKERS)],
        }
        series.append(_Series(place, ", ".join(words), style))
    return series, len(found) - len(series)


def _panels(rows: int, columns: int, legend: bool) -> tuple[Figure, list[Axes]]:
    width, height = (6.0, 4.2) if rows * columns == 1 else (3.9, 3.2)
    figure = new_figure(width * columns + 2.4 * legend, height * rows)
    panels = list(figure.subplots(rows, columns, squeeze=False).flat)
    for axes in panels:
        axes.grid(color="#e3e6ea", linewidth=0.7)
        axes.set_axisbelow(True)
    return figure, panels


def _finish(figure: Figure, data: "Dataset", series: Sequence[_Series], omitted: int) -> None:
    if named := [entry for entry in series if entry.label]:
        figure.legend(
            [Line2D([], [], markersize=3.5, **entry.style) for entry in named],
            [_plain(entry.label) for entry in named],
            loc="outside right center",
            frameon=False,
            fontsize=8.5 if len(named) <= 16 else 5.5,
            labelspacing=0.5 if len(named) <= 16 else 0.2,
            handlelength=3,
        )
    notes = [data.attrs["source"], f"{data.sizes['trial']} trials a point", "95% intervals"]
    notes += [f"{failed} trials failed"] if (failed := data.attrs["failed_trials"]) else []
    notes += [f"{pending} trials not run"] if (pending := int((data["status"] == 0).sum())) else []
    notes += [f"{omitted} more curves are not drawn"] if omitted else []
    figure.suptitle(", ".join(notes), x=0.01, ha="left", size=8.5, color="#66707d")


def _caption(values: "DataArray", more: str = "") -> str:
    return f"{values.attrs['long_name']}{more} ({values.attrs['units']})"


def _plain(text: object) -> str:
    """Users' text, short enough to fit and safe from Matplotlib's formula parser."""
    words = " ".join(str(text).split())
    return (words if len(words) <= _LONGEST_LABEL else f"{words[: _LONGEST_LABEL - 1]}…").replace("$", r"\$")
