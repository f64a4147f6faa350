"""The report of one run."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from heirs_hil.common import Array, describe_tones
from heirs_hil.model import (
    Capture,
    Channel,
    Coverage,
    Layout,
    Placement,
    Plan,
    Point,
    SolverReport,
    bearing_of,
    fraunhofer_distance,
    to_db,
    to_dbm,
)
from heirs_hil.reporting._run_table import level_unit, run_table, run_table_remark
from heirs_hil.reporting._solver_words import in_words
from heirs_hil.reporting.pages._constellation_plots import data_link_sections
from heirs_hil.reporting.pages._html_page import PageSection, new_figure, render_page
from heirs_hil.reporting.pages._room_plots import level_against_frequency, room_from_above
from heirs_hil.reporting.pages._summary_page import provenance
from heirs_hil.reporting.pages._surface_plots import beam_maps, coverage_facts, front_view

_POWER_LABELS = {
    "transmit": "transmitted",
    "bs_circuit": "base-station circuits",
    "ue_circuits": "users' circuits",
    "surface_static": "surface control",
    "pin_diodes": "PIN diodes",
}


def run_report(
    summary: Mapping[str, Any],
    areas: Sequence[Coverage],
    placement: Placement,
    capture: Capture,
    channel: Channel,
    plan: Plan,
    constellations: Array | None = None,
) -> str:
    header, rows = run_table(summary)
    sections = [
        PageSection("Result", run_table_remark(len(plan.precoder)), header=header, rows=rows),
        *([] if constellations is None else data_link_sections(summary["data_link"], constellations)),
        PageSection("Set-up", rows=list(_set_up(capture, channel, level_unit(summary)).items())),
        _geometry(capture.layout, areas, placement),
    ]
    if channel.cascade.any():  # A baseline's search estimates no channel to predict levels from.
        sections.append(_levels(channel, plan))
    if (layout := capture.layout) is not None:
        sections += [
            PageSection("Surface", figure=front_view(layout, capture.ste, plan.states, len(channel.gamma))),
            _beams(layout, areas, placement, capture.ste, channel, plan),
        ]
    reports = {"Estimation": channel.report, "Beamforming": plan.report}
    solved = {stage: report for stage, report in reports.items() if report is not None}
    sections += [
        PageSection(
            "Rates and power",
            "The predicted rates come from the estimated channel. The verified rates come from a second "
            f"sounding with the plan applied. The power model gives {sum(summary['power_w'].values()):.2f} "
            "W in total.",
            figure=_rates_and_power(summary, len(plan.precoder)),
        ),
        PageSection(
            "Convergence",
            rows=[[stage, in_words(report)] for stage, report in solved.items()],
            figure=_convergence(solved) if solved else None,
        ),
        provenance(summary),
    ]
    return render_page(
        summary.get("name") or "heirs-hil run", summary["source"], sections, summary.get("warnings", ())
    )


def _set_up(capture: Capture, channel: Channel, unit: str) -> dict[str, str]:
    layout, tones = capture.layout, capture.frequencies_hz
    facts = {}
    if layout is not None:
        facts["Carrier"] = f"{layout.frequency_hz / 1e9:g} GHz"
        facts["Surface"] = (
            f"{layout.dte_count} DTEs and {layout.ste_count} STEs in {layout.rows} rows and {layout.columns} "
            f"columns, at a pitch of {1000 * layout.pitch_y:.1f} by {1000 * layout.pitch_z:.1f} mm"
        )
        facts["Fraunhofer distance"] = f"{fraunhofer_distance(layout):.3g} m"
    if tones is not None:
        facts["Tones"] = describe_tones(tones)
    users, _, ue_antennas = capture.pilots.shape
    facts["Users"] = str(users)
    facts["Antennas"] = f"{capture.received.shape[2]} at the base station, {ue_antennas} at each user"
    powers = {
        "Pilot power of a user": np.mean(np.sum(np.abs(capture.pilots) ** 2, axis=2)),
        "Downlink power": capture.downlink_power,
        "Noise at each antenna": capture.noise_power,
        "Noise, estimated from the readings": channel.noise_power if capture.noise_power is None else None,
    }
    facts |= {name: f"{to_dbm(watts):.1f} {unit}" for name, watts in powers.items() if watts}
    if tones is not None:
        facts["Powers and tones"] = (
            "The figures take each tone to have these powers. Where the tones share the pilot power, as on "
            "an I/Q bench or a software radio, the readings are scaled up to match."
        )
    return facts


def _geometry(layout: Layout | None, areas: Sequence[Coverage], placement: Placement) -> PageSection:
    def described(point: Point) -> str:
        azimuth, zenith, distance = bearing_of(point)
        place = ", ".join(f"{round(value, 2) + 0:g}" for value in point)
        return f"azimuth {azimuth:.1f}°, zenith {zenith:.1f}°, {distance:.3g} m away, at ({place}) m"

    facts = coverage_facts(areas)
    if placement.base_station is not None:
        facts["Base station"] = described(placement.base_station)
    facts |= {f"User {user}": described(point) for user, point in enumerate(placement.users)}
    if placement.walls_m is not None:
        spans = zip("xyz", placement.walls_m, strict=True)
        facts["Walls"] = ", ".join(f"{axis} from {low:g} to {high:g} m" for axis, (low, high) in spans)
    origin = (
        "These are the positions in the simulation."
        if placement.simulated
        else "These positions come from the scenario or its defaults. They were not measured."
    )
    drawn = placement.base_station or placement.users or any(area.distance_m for area in areas)
    return PageSection(
        "Geometry",
        f"{origin} The origin is the centre of the surface, which faces +x.",
        rows=list(facts.items()),
        figure=room_from_above(layout, areas, placement) if layout is not None and drawn else None,
    )


def _levels(channel: Channel, plan: Plan) -> PageSection:
    before, after = (
        np.mean(np.abs(channel.uplink(states)) ** 2, axis=(1, 2)).reshape(len(channel.static), -1) + 1e-30
        for states in (np.zeros_like(plan.states), plan.states)
    )
    text = (
        "Both levels are predicted from the estimated channel. A level is the ratio of received to "
        'transmitted power (|S21|², averaged over the pairs of antennas). "Before" is with all diodes '
        'off, and "after" is with the plan\'s states.'
    )
    columns = {"before (dB)": before.mean(axis=1), "after (dB)": after.mean(axis=1)}
    columns["change (dB)"] = columns["after (dB)"] / columns["before (dB)"]
    figure = None
    if channel.frequencies_hz is not None:
        text += " The first three figures are for the mean power over the tones."
        columns |= {"worst tone before (dB)": before.min(axis=1), "worst tone after (dB)": after.min(axis=1)}
        figure = level_against_frequency(channel.frequencies_hz, 10 * np.log10(before), 10 * np.log10(after))
    rows = [
        [user, *(f"{to_db(values[user]):+.1f}" for values in columns.values())] for user in range(len(after))
    ]
    return PageSection("Level before and after", text, ["user", *columns], rows, figure)


def _beams(
    layout: Layout,
    areas: Sequence[Coverage],
    placement: Placement,
    ste: Array | None,
    channel: Channel,
    plan: Plan,
) -> PageSection:
    dte = channel.gamma[plan.states]
    if channel.frequencies_hz is not None and dte.ndim == 2:
        dte = dte[:, np.abs(channel.frequencies_hz - layout.frequency_hz).argmin()]
    beams = {"STEs": (ste, None), "DTEs": (None, dte), "Combined": (ste, dte)}
    return PageSection(
        "Beams",
        "These are the beams of ideal elements at the carrier, illuminated along the line of sight from "
        f"the base station (triangle).{' The circles are the users.' * bool(placement.users)} The red frame "
        "is the users' area. The DTEs also use scattered paths, so some of their lobes may lie outside the "
        "frame." + " The maps are correct only if the geometry above is correct." * (not placement.simulated),
        figure=beam_maps(
            layout, areas, beams if layout.ste_count else {"DTEs": beams["DTEs"]}, placement.users
        ),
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
        elif len(costs) and np.ptp(costs) < (margin := 0.01 * abs(costs[-1])):  # Do not magnify rounding.
            axes.set_ylim(costs[-1] - 2 * margin, costs[-1] + 2 * margin)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.set(title=f"{stage}: {report.method}", xlabel="iteration", ylabel="cost")
    return figure
