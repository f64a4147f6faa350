"""Single stages on stored files."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from heirs_hil.algorithms import (
    Groups,
    beamform_band,
    estimate_band,
    held_out_error_db,
    held_out_weakness,
    make_beamformer,
    make_estimator,
)
from heirs_hil.common import InputError, describe_tones, noted_warnings, warn
from heirs_hil.experiments._csv_text import csv_text
from heirs_hil.experiments._pattern_setting import front_view_csv
from heirs_hil.experiments._predicted_levels import level_rows, strongest_readings
from heirs_hil.experiments._run_folder import CAPTURE, SUMMARY
from heirs_hil.experiments._run_summary import FORMAT_VERSION
from heirs_hil.files import read_versioned
from heirs_hil.model import Capture, Channel, Plan, SolverReport, from_dbm, one_of
from heirs_hil.reporting import STRONGEST_READINGS, level_unit


def estimate_file(path: Path, method: str, options: Mapping[str, Any]) -> Channel:
    """The estimate, with its held-out error, its warnings and the strongest readings in its report.

    A capture that does not say where it came from is "replayed".
    """
    estimator = make_estimator(method, options)
    path = path / CAPTURE if path.is_dir() else path
    capture = Capture.load(path)
    with noted_warnings() as noted:  # A plug-in does not put them in its report.
        channel = estimate_band(estimator, capture)
        report = channel.report or SolverReport(method, 0, (), "")
        details = {**report.details, STRONGEST_READINGS: strongest_readings(capture, _level_unit(path))}
        if "held_out_error_db" not in details:
            details = {"held_out_error_db": held_out_error_db(estimator, capture), **details}
            if weakness := held_out_weakness(details["held_out_error_db"]):
                warn(weakness)
    if noted:
        details["warnings"] = noted
    return replace(
        channel,
        report=replace(report, details=details),
        source=capture.source or "replayed",
        coherent_antennas=capture.coherent_antennas,
    )


def _level_unit(capture_path: Path) -> str:
    """A capture does not record the unit of its levels, but the summary of its run does."""
    if capture_path.name == CAPTURE:
        with suppress(InputError, AttributeError):  # The folder may be the user's own.
            return level_unit(read_versioned(capture_path.with_name(SUMMARY), FORMAT_VERSION, "run again"))
    return "dBm"


def beamform_file(
    path: Path,
    method: str,
    options: Mapping[str, Any],
    power_dbm: float | None,
    noise_dbm: float | None,
    streams: int,
) -> tuple[Plan, list[tuple[str, Any]]]:
    """The plan, and rows on what it predicts. It repeats the estimate's warnings, and keeps them."""
    beamformer = make_beamformer(method, options)
    channel = Channel.load(path / "channel.npz" if path.is_dir() else path)
    power = channel.downlink_power if power_dbm is None else from_dbm(power_dbm)
    noise = channel.noise_power if noise_dbm is None else from_dbm(noise_dbm)
    if not power or not noise:
        flags = " and ".join(
            flag for flag, value in (("--power-dbm", power), ("--noise-dbm", noise)) if not value
        )
        raise InputError(f"{path} does not state the powers that rates depend on: give {flags}")
    plan = beamform_band(beamformer, channel, power, noise, streams)
    details = channel.report.details if channel.report else {}
    if cautions := list(_cautions(channel, plan, details)):
        report = plan.report or SolverReport(method, 0, (), "")
        plan = replace(plan, report=replace(report, details={**report.details, "warnings": cautions}))
    for caution in cautions:
        warn(caution)

    rows = [("groups", details["groups"])] if "groups" in details else []
    if channel.frequencies_hz is not None:
        rows.append(
            ("tones", f"{describe_tones(channel.frequencies_hz)}; rates and levels are means over them")
        )
    if plan.rates is not None:
        rows.append(("predicted rates (bit/s/Hz)", plan.rates.tolist()))
        rows.append(("predicted sum rate (bit/s/Hz)", float(plan.rates.sum())))
    strongest = details.get(STRONGEST_READINGS)
    if strongest is None and (path / CAPTURE).is_file():
        strongest = strongest_readings(Capture.load(path / CAPTURE), _level_unit(path / CAPTURE))
    if strongest is None:
        rows.append(("levels", "not stored in this file; 'heirs estimate' stores them"))
    else:
        rows += level_rows(channel, plan, strongest)
    return replace(plan, source=channel.source or "replayed", layout=channel.layout), rows


def _cautions(channel: Channel, plan: Plan, details: Mapping[str, Any]) -> Iterator[str]:
    stored = details.get("warnings", [])
    for caution in stored if isinstance(stored, list) else [stored]:
        yield f"from the estimate: {caution}"
    groups = Groups.of_channel(channel)
    if not np.array_equal(groups.states(groups.group_states(plan.states)), plan.states):
        yield (
            "the plan splits a group of elements, or switches an element that never toggled, so its "
            "prediction is not valid: use rate-search or wmmse-ei"
        )


def states_grid(plan: Plan, rows: int | None, order: str | None) -> str:
    """The states as CSV, seen from the front, top row first. A site without a DTE reads -1."""
    if plan.layout is not None:
        if rows not in (None, plan.layout.rows) or order is not None:
            raise InputError("the channel already has a layout: leave out --rows and --order")
        return front_view_csv(plan.layout, plan.states)
    if rows is None or order is None:
        raise InputError(
            "the channel has no layout, so a grid needs --rows, and --order reading (from the front, top "
            "left first, row by row) or --order index (bottom left first, column by column)"
        )
    if rows < 1 or len(plan.states) % rows:
        raise InputError(f"{len(plan.states)} elements do not fill {rows} rows: correct --rows")
    if one_of("--order", order, "reading", "index") == "reading":
        return csv_text(plan.states.reshape(rows, -1))
    return csv_text(plan.states.reshape(-1, rows).T[::-1])
