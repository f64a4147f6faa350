"""Curves and distributions from a sweep's data set, whose last dimension is `trial`."""

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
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
_LEGEND_LINES_PER_INCH = 4.5
_FEW_TRIALS = 6
_SHARED_BOUND = {"color": "#555555", "marker": "x"}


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
    """A statistic of each metric along the axis `x`, which is by default the longest numeric one.

    The figure's label says what it shows.
    """
    names = _axes_of(data)
    x = x or max(names, key=lambda name: (data.sizes[name] > 1, _numeric(data[name]), data.sizes[name]))
    numeric = _numeric(data[x])
    data = data.sortby(x) if numeric else data
    positions = data[x].values if numeric else np.arange(data.sizes[x])
    series, omitted = _series(data, [name for name in names if name != x])
    figure, panels = _panels(len(statistics), len(metrics), bool(series[1:] or bound))
    shared = bound is not None and _same_for_all(data[bound], series)
    legend: dict[tuple[int, bool], tuple[Any, str]] = {}
    for (statistic, metric), axes in zip(itertools.product(statistics, metrics), panels, strict=True):
        for order, (place, label, style) in enumerate(series):
            at = positions + (0 if numeric else 0.5 * ((order + 0.5) / len(series) - 0.5))
            if mark := _draw(axes, at, _along(data[metric].isel(place), statistic), style, numeric):
                legend[order, False] = mark, label or (data[metric].attrs["long_name"] if bound else "")
            if mark and bound:
                limit, name = _along(data[bound].isel(place), statistic)[0], data[bound].attrs["long_name"]
                if shared:
                    legend[len(series), True] = _draw_bound(axes, at, limit, _SHARED_BOUND, numeric), name
                else:
                    own = {"color": style["color"], "marker": style["marker"], "fillstyle": "none"}
                    legend[order, True] = _draw_bound(axes, at, limit, own, numeric), f"{label}:\n{name}"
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
    figure.set_label(f"{_listed(data, metrics)} {'against' if numeric else 'for each'} {x_label or x}")
    _finish(figure, data, [legend[key] for key in sorted(legend)], omitted)
    return figure


def distributions(data: "Dataset", metrics: Sequence[str]) -> Figure:
    """The empirical distribution of each metric at each point, with pointwise confidence limits."""
    series, omitted = _series(data, _axes_of(data))
    series = [entry._replace(style=entry.style | {"marker": ""}) for entry in series]
    figure, panels = _panels(1, len(metrics), bool(series[1:]))
    legend: dict[int, tuple[Any, str]] = {}
    for metric, axes in zip(metrics, panels, strict=True):
        for order, (place, label, style) in enumerate(series):
            values = data[metric].isel(place).values
            if not (count := len(ordered := np.sort(values[np.isfinite(values)]))):
                continue
            at = np.concatenate([ordered[:1], ordered])
            (line,) = axes.step(at, np.arange(count + 1) / count, where="post", linewidth=1.4, **style)
            legend[order] = line, label
            low, high = share_limits(count)
            axes.fill_between(at, low, high, step="post", color=style["color"], alpha=0.12, linewidth=0)
        axes.set(xlabel=_caption(data[metric]), ylabel="Share of trials at or below this value", ylim=(0, 1))
    figure.set_label(f"{_listed(data, metrics)}: distribution over the trials")
    _finish(figure, data, [legend[key] for key in sorted(legend)], omitted)
    return figure


def _draw(axes: Axes, at: Array, interval: Array, style: dict[str, Any], numeric: bool) -> Any:
    """Draw a line in a band, or markers with bars if there is nothing to join. Return it for the legend."""
    there = np.isfinite(interval[0])
    at, (value, low, high), colour = at[there], interval[:, there], style["color"]
    if not there.any():
        return None
    if numeric and len(at) > 1:
        axes.fill_between(at, low, high, color=colour, alpha=0.16, linewidth=0)
        return axes.plot(at, value, markersize=3.5, linewidth=1.4, **style)[0]
    bars = np.abs([low - value, high - value])
    return axes.errorbar(at, value, bars, fmt=style["marker"], color=colour, capsize=3)


def _draw_bound(axes: Axes, at: Array, values: Array, style: dict[str, Any], numeric: bool) -> Any:
    """Draw a dashed line, or markers alone if there is nothing to join. Return it for the legend."""
    there = np.isfinite(values)
    joined = numeric and np.count_nonzero(there) > 1
    shape: dict[str, Any] = (
        {"linestyle": "--", "markersize": 4} if joined else {"linestyle": "", "markersize": 8}
    )
    return axes.plot(at[there], values[there], linewidth=0.9, **shape, **style)[0]


def _same_for_all(bound: "DataArray", series: Sequence[_Series]) -> bool:
    """Whether all curves have the same bound, as they do when only the estimator differs."""
    each = [bound.isel(entry.place).values for entry in series]
    return all(np.array_equal(values, each[0], equal_nan=True) for values in each)


def _frame_lines(axes: Axes) -> None:
    """Fit the vertical axis to the curves, since the wide bands of a few trials would flatten them."""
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
    """(3, places): the statistic, its lower limit and its upper limit."""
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
        series.append(_Series(place, " ".join(", ".join(words).split()), style))
    return series, len(found) - len(series)


def _panels(rows: int, columns: int, legend: bool) -> tuple[Figure, list[Axes]]:
    width, height = (6.0, 4.2) if rows * columns == 1 else (3.9, 3.2)
    figure = new_figure(width * columns + 2.4 * legend, height * rows)
    panels = list(figure.subplots(rows, columns, squeeze=False).flat)
    for axes in panels:
        axes.grid(color="#e3e6ea", linewidth=0.7)
        axes.set_axisbelow(True)
    return figure, panels


def _finish(figure: Figure, data: "Dataset", legend: Sequence[tuple[Any, str]], omitted: int) -> None:
    """Add the legend, whose keys are the marks that were drawn, and a line that says what the data are."""
    if named := [(mark, "\n".join(map(_plain, label.split("\n")))) for mark, label in legend if label]:
        lines = sum(label.count("\n") + 1 for _, label in named)
        fits = lines <= _LEGEND_LINES_PER_INCH * figure.get_figheight()
        figure.legend(
            *zip(*named, strict=True),
            ncols=1 + (lines - 1) // _MOST_CURVES,
            loc="outside right center",
            frameon=False,
            fontsize=8.5 if fits else 5.5,
            labelspacing=0.5 if fits else 0.2,
            handlelength=3,
        )
    notes = [data.attrs["source"], f"{data.sizes['trial']} trials at each point", "95% confidence intervals"]
    notes += [f"{failed} trials failed"] if (failed := data.attrs["failed_trials"]) else []
    notes += [f"{pending} trials have not run"] if (pending := int((data["status"] == 0).sum())) else []
    notes += [f"{omitted} more curves are not drawn"] if omitted else []
    figure.suptitle(", ".join(notes), x=0.01, ha="left", size=8.5, color="#66707d")


def _listed(data: "Dataset", metrics: Sequence[str]) -> str:
    names = [data[metric].attrs["long_name"] for metric in metrics]
    return " and ".join([*(["; ".join(names[:-1])] if names[1:] else []), names[-1]])


def _caption(values: "DataArray", more: str = "") -> str:
    return f"{values.attrs['long_name']}{more} ({values.attrs['units']})"


def _plain(text: object) -> str:
    """A user's text, shortened to fit and escaped so that Matplotlib does not read it as a formula."""
    words = " ".join(str(text).split())
    return (words if len(words) <= _LONGEST_LABEL else f"{words[: _LONGEST_LABEL - 1]}…").replace("$", r"\$")
