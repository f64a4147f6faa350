"""The report of a comparison with the usual baselines."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator, ScalarFormatter
from numpy.typing import ArrayLike

from heirs_hil.model import Coverage
from heirs_hil.reporting._comparison_table import comparison_table, method_label
from heirs_hil.reporting._run_table import level_unit
from heirs_hil.reporting.pages._html_page import PageSection, new_figure
from heirs_hil.reporting.pages._summary_page import summary_page
from heirs_hil.reporting.pages._surface_plots import coverage_facts

_STYLES = (("#0072b2", "o"), ("#d55e00", "s"), ("#009e73", "^"), ("#cc79a7", "D"))


def gain_curves(axes: Axes, curves: Mapping[str, tuple[ArrayLike, ArrayLike]]) -> None:
    """Draw each method's gains in dB against its numbers of measurements."""
    for (method, (counts, gains_db)), (colour, marker) in zip(curves.items(), _STYLES, strict=False):
        axes.plot(counts, gains_db, color=colour, marker=marker, markersize=5, label=method_label(method))
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter(ScalarFormatter())
    axes.xaxis.set_minor_locator(NullLocator())
    axes.set(xlabel="number of measurements", ylabel="gain over random patterns (dB)")
    axes.grid(alpha=0.3)


def comparison_report(summary: Mapping[str, Any], areas: Sequence[Coverage]) -> str:
    points: dict[str, list[tuple[int, float | None]]] = {}
    for row in summary["compared_gains"]:
        points.setdefault(row["method"], []).append((row["measurements"], row["gain_over_random_db"]))
    figure = new_figure(9.5, 4.4)
    axes = figure.subplots()
    gain_curves(axes, {method: tuple(np.array(rows, float).T) for method, rows in points.items()})
    random_dbm, all_off_dbm = (summary["level_dbm"][name] for name in ("random", "all_off"))
    if all_off_dbm is not None:
        axes.axhline(all_off_dbm - random_dbm, color="#66707d", linestyle="--", label="All diodes off")
    axes.set_title(summary["source"].capitalize(), loc="right", fontsize="medium")
    figure.legend(loc="outside right center", frameon=False)

    readings = (
        "This bench reads only power."
        if summary["power_only"]
        else "The estimator uses the phases of the readings, and the baselines only their powers."
    )
    objective = (
        ""
        if summary["single_link"]
        else " The level is a mean over the users and their antennas. The baselines maximise that level, but "
        "the estimator's plan maximises the objective of the beamformer, so it can be the better plan at a "
        "lower level."
    )
    levels = {"Mean of random patterns": random_dbm, "All diodes off": all_off_dbm}
    sections = [
        PageSection(
            "Gain against the number of measurements",
            "Every point is one separate run, so a curve can also fall. The level of the chosen pattern was "
            f"then read {summary['repeats']} more times, and only those readings give the gain. The plot "
            f"counts all that a run cost, including reference readings and repeats. {readings}{objective}",
            figure=figure,
        ),
        PageSection("Gain over random patterns in dB", "", *comparison_table(summary)),
        PageSection(
            "Reference levels",
            f"The first is the mean power of {summary['random_patterns']} random patterns. Its sampling "
            "error, about 0.5 dB, shifts all curves alike.",
            rows=[
                [name, "below the noise" if dbm is None else f"{dbm:.1f} {level_unit(summary)}"]
                for name, dbm in levels.items()
            ],
        ),
        PageSection(
            "Geometry of the codebook",
            "Only the codebook sweep uses this geometry, which the scenario states. If it is not that of the "
            "bench, the codebook's curve is too low.",
            rows=list(coverage_facts(areas).items()),
        ),
    ]
    return summary_page("Comparison with the baselines", summary, sections)
