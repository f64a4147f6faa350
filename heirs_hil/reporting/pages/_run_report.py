"""The report of one run."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from heirs_hil.model import Capture, Channel, Coverage, Plan, SolverReport
from heirs_hil.reporting._run_table import as_text, run_table
from heirs_hil.reporting.pages._html_page import PageSection, new_figure, render_page
from heirs_hil.reporting.pages._surface_plots import beam_maps, front_view

_POWER_LABELS = {
    "transmit": "transmitted",
    "bs_circuit": "base-station circuits",
    "ue_circuits": "users' circuits",
    "surface_static": "surface control",
    "pin_diodes": "PIN diodes",
}


def run_report(
    summary: Mapping[str, Any], areas: Sequence[Coverage], capture: Capture, channel: Channel, plan: Plan
) -> str:
    header, rows = run_table(summary)
    sections = [PageSection("Result", header=header, rows=rows)]
    if (layout := capture.layout) is not None:
        ste, dte = capture.ste, channel.gamma[plan.states]
        beams = {"STEs": (ste, None), "DTEs": (None, dte), "Combined": (ste, dte)}
        sections += [
            PageSection("Surface", figure=front_view(layout, ste, plan.states, len(channel.gamma))),
            PageSection(
                "Beams",
                "The far field of ideal isotropic elements, lit along the line of sight from the base "
                "station "
                "(triangle). The red frame is the users' area. The DTEs also serve scattered paths, so their "
                "lobes need not all fall inside it.",
                figure=beam_maps(layout, areas, beams if layout.ste_count else {"DTEs": beams["DTEs"]}),
            ),
        ]
    reports = {"Estimation": channel.report, "Beamforming": plan.report}
    solved = {stage: report for stage, report in reports.items() if report is not None}
    facts = {"seed": summary["seed"], **summary.get("devices", {}), "versions": summary.get("versions")}
    sections += [
        PageSection(
            "Rates and power",
            "Predicted rates come from the estimated channel, and verified ones from sounding again with the "
            f"plan applied. The power model gives {sum(summary['power_w'].values()):.2f} W in all.",
            figure=_rates_and_power(summary, len(plan.precoder)),
        ),
        PageSection(
            "Convergence",
            rows=[
                [stage, report.method, report.stop_reason, as_text(report.details)]
                for stage, report in solved.items()
            ],
            figure=_convergence(solved) if solved else None,
        ),
        PageSection(
            "Provenance", rows=[[key.replace("_", " "), as_text(value)] for key, value in facts.items()]
        ),
    ]
    return render_page(
        summary.get("name") or "heirs-hil run", summary["source"], sections, summary.get("warnings", ())
    )


def _rates_and_power(summary: Mapping[str, Any], user_count: int) -> Figure:
    figure = new_figure(9.5, 3)
    rates, power = figure.subplots(1, 2)
    users = np.arange(user_count)
    for shift, label, colour in ((-0.2, "predicted", "#a9bfd6"), (0.2, "verified", "#1f5c99")):
        if (values := summary[f"{label}_rates_bps_hz"]) is not None:
            rates.bar(users + shift, values, 0.4, label=label, color=colour)
    rates.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    rates.set(xlabel="user", ylabel="rate (bit/s/Hz)")
    rates.legend(ncols=2, frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1))
    parts = summary["power_w"]
    power.bar_label(
        power.barh([_POWER_LABELS.get(key, key) for key in parts], list(parts.values()), color="#1f5c99"),
        fmt=" %.3g",
    )
    power.invert_yaxis()
    power.margins(x=0.2)
    power.set_xlabel("power (W)")
    return figure


def _convergence(reports: Mapping[str, SolverReport]) -> Figure:
    figure = new_figure(9.5, 2.8)
    for axes, (stage, report) in zip(
        figure.subplots(1, len(reports), squeeze=False)[0], reports.items(), strict=True
    ):
        costs = np.array(report.cost_history)
        axes.plot(costs, ".-", color="#1f5c99")
        if len(costs) and costs.min() > 0 and costs.max() > 20 * costs.min():
            axes.set_yscale("log")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.set(title=f"{stage}: {report.method}", xlabel="iteration", ylabel="cost")
    return figure
