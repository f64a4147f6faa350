"""Single stages on stored files."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from heirs_hil._errors import InputError
from heirs_hil.algorithms._registry import make_beamformer, make_estimator
from heirs_hil.algorithms.estimation._held_out import held_out_error_db, warn_if_poor
from heirs_hil.model._checks import one_of
from heirs_hil.model._records import Capture, Channel, Plan, usable_for_precoding
from heirs_hil.model._report import SolverReport
from heirs_hil.model._units import from_dbm


def estimate_file(path: Path, method: str, options: Mapping[str, Any]) -> Channel:
    """The estimate, with its held-out error. A capture that does not say where it came from is "replayed"."""
    estimator = make_estimator(method, options)
    capture = Capture.load(path / "capture.npz" if path.is_dir() else path)
    channel = estimator.estimate(capture)
    report = channel.report or SolverReport(method, 0, (), "")
    if "held_out_error_db" not in report.details:
        error_db = held_out_error_db(estimator, capture)
        warn_if_poor(error_db)
        report = replace(report, details={"held_out_error_db": error_db, **report.details})
    return replace(
        channel,
        report=report,
        source=capture.source or "replayed",
        coherent_antennas=capture.coherent_antennas,
    )


def beamform_file(
    path: Path,
    method: str,
    options: Mapping[str, Any],
    power_dbm: float | None,
    noise_dbm: float | None,
    streams: int,
) -> Plan:
    beamformer = make_beamformer(method, options)
    channel = Channel.load(path / "channel.npz" if path.is_dir() else path)
    power = channel.downlink_power if power_dbm is None else from_dbm(power_dbm)
    noise = channel.noise_power if noise_dbm is None else from_dbm(noise_dbm)
    if not power or not noise:
        flags = " and ".join(
            flag for flag, value in (("--power-dbm", power), ("--noise-dbm", noise)) if not value
        )
        raise InputError(f"{path} does not state the powers that rates depend on: give {flags}")
    plan = beamformer.solve(usable_for_precoding(channel), power=power, noise_power=noise, streams=streams)
    return replace(plan, source=channel.source or "replayed", layout=channel.layout)


def states_grid(plan: Plan, rows: int | None, order: str | None) -> str:
    """The states as CSV, seen from the front, top row first. A site without a DTE reads -1."""
    if plan.layout is not None:
        if rows not in (None, plan.layout.rows) or order is not None:
            raise InputError("the channel has a layout of its own: leave out --rows and --order")
        grid = plan.layout.to_front_view(plan.states, plan.layout.dte_sites, -1)
    elif rows is None or order is None:
        raise InputError(
            "the channel has no layout, so a grid needs --rows, and --order reading (from the front, "
            "top left "
            "first, row by row) or --order index (bottom left first, column by column)"
        )
    elif rows < 1 or len(plan.states) % rows:
        raise InputError(f"{len(plan.states)} elements do not fill {rows} rows: correct --rows")
    elif one_of("--order", order, "reading", "index") == "reading":
        grid = plan.states.reshape(rows, -1)
    else:
        grid = plan.states.reshape(-1, rows).T[::-1]
    return "".join(",".join(map(str, row)) + "\n" for row in grid)
