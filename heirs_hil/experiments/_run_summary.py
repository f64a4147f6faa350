"""The figures of a run, as `summary.json` holds them."""

import dataclasses
import json
import platform
from importlib import metadata
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, BeforeValidator, NonNegativeFloat, TypeAdapter, ValidationError

from heirs_hil import __version__
from heirs_hil.common import InputError, Source
from heirs_hil.control import Outcome
from heirs_hil.devices import BaseStation
from heirs_hil.experiments._assembly import Assembly
from heirs_hil.experiments._scoring import errors_db, has_nmse, perfect_csi_sum_rate
from heirs_hil.model import Capture, Channel, Placement, Plan, SolverReport, user_rates
from heirs_hil.scenario import Scenario

FORMAT_VERSION = 2
"""The newest version that is read. A run is written as version 1 unless release 0.1.0 would misread it."""

_PLACEMENT = TypeAdapter[Placement | None](Placement | None)


class _Reported(BaseModel):
    """The keys of a stored summary without which there is no report."""

    source: Source
    seed: int
    states: list[int]
    verified_rates_bps_hz: list[float] | None
    predicted_rates_bps_hz: list[float] | None
    power_w: dict[str, NonNegativeFloat]
    level_dbm: dict[str, float | None] | None = None
    comparison: list[dict[str, Any]] = []
    devices: dict[str, Any] = {}
    warnings: list[str] = []
    estimation: dict[str, Any] | None = None
    placement: Annotated[
        Placement | None, BeforeValidator(lambda value: _PLACEMENT.validate_python(value))
    ] = None


def summarise(assembly: Assembly, outcome: Outcome, station: BaseStation) -> dict[str, Any]:
    """The summary in plain values. It has scores against the true channel if that is known."""
    scenario, plan, channel = assembly.scenario, outcome.plan, outcome.channel
    model = scenario.power_model()
    ste_method = "file" if scenario.ste.file else scenario.ste.method
    summary = {
        "format_version": 1 if station.reading_level_unit == "dBm" else 2,
        "source": outcome.capture.source,
        "name": scenario.name,
        "seed": scenario.seed,
        "ste_method": ste_method if scenario.layout().ste_count else "none",
        "estimator": scenario.sounding.search or scenario.estimation.method,
        "beamformer": scenario.beamforming.method,
        "pilot_slots": outcome.pilot_slots,
        "level_dbm": {name: _measured(level) for name, level in outcome.level_dbm.items()},
        "sum_rate_bps_hz": _measured(outcome.sum_rate),
        "effective_sum_rate_bps_hz": _measured(outcome.effective_sum_rate),
        "random_states_sum_rate_bps_hz": _measured(outcome.random_states_sum_rate),
        "verified_rates_bps_hz": _measured(outcome.verified_rates),
        "predicted_rates_bps_hz": None if plan.rates is None else plan.rates.tolist(),
        "energy_efficiency_bps_hz_w": _measured(model.energy_efficiency(plan, outcome.effective_sum_rate)),
        "power_w": model.breakdown(plan),
        "states": plan.states.tolist(),
    }
    if plan.frequencies_hz is not None:
        summary["frequencies_hz"] = plan.frequencies_hz.tolist()
    if assembly.knows_truth:
        if station.reading_level_unit == "dBm":  # Without a calibration, the estimate has an unknown scale.
            summary |= _scores(assembly, outcome, station.self_referenced)
        if (placement := assembly.world.source.placement) is not None:
            summary["placement"] = _PLACEMENT.dump_python(placement, mode="json")
    for stage, report in (("estimation", channel.report), ("beamforming", plan.report)):
        if report is not None:
            summary[stage] = _in_short(report)
    return summary


def placement_of(summary: dict[str, Any], scenario: Scenario) -> Placement:
    """Where the run's simulated world had the nodes, or else what its scenario states."""
    simulated = _PLACEMENT.validate_python(summary.get("placement"))
    return simulated or scenario.coverage.placement(scenario.link.users)


def _in_short(report: SolverReport) -> dict[str, Any]:
    return {key: value for key, value in dataclasses.asdict(report).items() if key != "cost_history"}


def check_summary(
    folder: Path, summary: dict[str, Any], capture: Capture, channel: Channel, plan: Plan
) -> None:
    """Refuse a stored summary that is incomplete, and records that come from another run than it does."""
    try:
        stored = _Reported.model_validate(summary, strict=True)
    except ValidationError as error:
        raise InputError(
            f"{folder / 'summary.json'} is damaged ('{error.errors()[0]['loc'][0]}' is missing or wrong): "
            "restore it, or run again"
        ) from None
    users, elements, bs_antennas, ue_antennas = channel.cascade.shape[:4]
    estimation = channel.report and _in_short(channel.report)
    belongs = {
        "plan.npz": plan.states.tolist() == stored.states
        and (None if plan.rates is None else plan.rates.tolist()) == stored.predicted_rates_bps_hz,
        "channel.npz": (users, bs_antennas, elements) == (*plan.precoder.shape[:2], len(plan.states))
        and plan.states.max() < len(channel.gamma)
        and json.dumps(estimation, sort_keys=True) == json.dumps(stored.estimation, sort_keys=True),
        "capture.npz": (capture.source, capture.states.shape[::2]) == (stored.source, (users, elements))
        and (capture.received.shape[2], capture.pilots.shape[2]) == (bs_antennas, ue_antennas),
    }
    for name in (name for name, fits in belongs.items() if not fits):
        raise InputError(
            f"{folder / name} does not belong to the run that summary.json describes: restore this run's "
            "own file, or run again"
        )


def _scores(assembly: Assembly, outcome: Outcome, self_referenced: bool) -> dict[str, float | None]:
    scenario, world = assembly.scenario, assembly.world
    estimate, truth, plan = outcome.channel, world.truth, outcome.plan
    scored = has_nmse(scenario, outcome.capture)
    if not self_referenced:
        scores = errors_db(estimate, truth, scored)
    else:  # Separate I/Q captures do not measure the phases between antennas.
        scored = scored and truth.static.shape[1:3] == (1, 1)
        scores = errors_db(
            _without_carrier_phase(estimate, plan), _without_carrier_phase(truth, plan), scored
        )
    scores["true_sum_rate_bps_hz"] = float(user_rates(truth, plan, world.powers.noise).sum())
    if scenario.bench.simulated:
        scores["perfect_csi_sum_rate_bps_hz"] = perfect_csi_sum_rate(assembly)
    return scores


def _without_carrier_phase(channel: Channel, plan: Plan) -> Channel:
    """Each user's single link, turned so that its gain under the plan is real and positive at each tone.

    No I/Q receiver can measure that phase. Each channel is turned by its own, and nothing is fitted.
    """
    turn = np.exp(-1j * np.angle(channel.uplink(plan.states)))
    return dataclasses.replace(channel, cascade=channel.cascade * turn[:, None], static=channel.static * turn)


def _measured(value: Any) -> Any:
    """A rate or a list of rates, or None if it was withheld. JSON has no NaN."""
    return None if np.isnan(value).any() else np.asarray(value).tolist()


def versions() -> dict[str, str]:
    """The versions of the software that a result can depend on."""
    found = {"heirs-hil": __version__, "python": platform.python_version()}
    for package in ("numpy", "scipy", "pymanopt", "numba"):
        for distribution in metadata.distributions(name=package):
            found.setdefault(package, distribution.version)
    return found
