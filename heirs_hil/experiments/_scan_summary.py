"""The levels of a scan at each of its points, and the figures that `summary.json` holds."""

import math
from typing import Any

import numpy as np

from heirs_hil.common import Array, Source, warn
from heirs_hil.control import ScanReadings
from heirs_hil.experiments._lobe_figures import lobe_figures
from heirs_hil.experiments._scan_plan import ScanPlan
from heirs_hil.experiments._scan_prediction import level_is_predictable
from heirs_hil.model import to_dbm
from heirs_hil.scenario import Scenario

SCAN_FORMAT_VERSION = 1

_LEVELS = {"plan": "level_dbm", "all_off": "all_off_dbm", "random": "random_dbm"}
_LEAST_STEPS_IN_A_BEAM, _LEAST_SNR_DB, _LEAST_BEAM_DB, _LEAST_LEAD_DB = 2, 15, 3, 1
# A predicted null has no level in dB. This is far below any leakage.
_DEEPEST_NULL = 1e-12


def scan_columns(
    scenario: Scenario, plan: ScanPlan, readings: ScanReadings, predicted: Array | None, pilot_power: float
) -> dict[str, Array]:
    """The (points,) columns of `scan.csv`. A level is NaN where it is below the noise."""
    grids = np.meshgrid(*plan.axes.values(), indexing="ij")
    columns = {name: grid.ravel() for name, grid in zip(plan.axes, grids, strict=True)}
    count, first, every = math.prod(plan.shape), len(plan.baselines), slice(None)

    def levels(point: int) -> list[float]:
        stop = point if readings.uplinks.shape[1] > 1 else 0
        tones = (
            slice(point, point + 1) if plan.over == "frequency" and readings.uplinks.shape[1] == 1 else every
        )
        own = first + point % len(plan.patterns)
        chosen = (slice(own, own + 1), slice(1), slice(1, first))
        return [readings.sounded(stop, patterns, tones).level_dbm(pilot_power) for patterns in chosen]

    measured = np.array([levels(point) for point in range(count)]).T
    columns["gain_db"] = measured[0] - measured[1]
    columns |= dict(zip(_LEVELS.values(), measured, strict=True))
    if predicted is not None and predicted.any():
        audible = np.where(predicted > _DEEPEST_NULL * predicted.max(), predicted, np.nan)
        level, all_off = expected = 10 * np.log10(audible) + to_dbm(pilot_power)
        if not level_is_predictable(scenario, readings.level_unit):
            expected += np.fmax.reduce(measured[0]) - np.fmax.reduce(level)
        columns |= {
            "predicted_gain_db": level - all_off,
            "predicted_level_dbm": level,
            "predicted_all_off_dbm": all_off,
        }
    return columns


def summarise_scan(
    scenario: Scenario,
    plan: ScanPlan,
    columns: dict[str, Array],
    source: Source,
    pilot_power: float,
    readings: ScanReadings,
) -> dict[str, Any]:
    """The summary in plain values. Its levels are at the peak, or for a frequency scan, at the carrier."""
    figures = {
        name: lobe_figures(plan.axes, columns[column].reshape(plan.shape), beam=plan.over != "frequency")
        if column in columns
        else None
        for name, column in (("measured", "level_dbm"), ("predicted", "predicted_level_dbm"))
    }
    if plan.over == "frequency":
        point = np.abs(columns["frequency_hz"] - scenario.frequency_ghz * 1e9).argmin()
    else:
        point = np.nan_to_num(columns["level_dbm"], nan=-np.inf).argmax()
    noise_gain = readings.noise_gain()
    noise_dbm = to_dbm(pilot_power * noise_gain) if noise_gain else None

    def at_point(column: str) -> float | None:
        value = float(columns[column][point]) if column in columns else math.nan
        return None if math.isnan(value) else value

    _warn_of_doubts(plan, figures["measured"], at_point("random_dbm"), noise_dbm)
    scan = {
        "over": plan.over,
        "points": dict(zip(plan.axes, plan.shape, strict=True)),
        "pattern": plan.description,
        "user": plan.user,
        "repeats": plan.repeats,
        "pilot_power_dbm": to_dbm(pilot_power),
        "noise_dbm": noise_dbm,
        "base_station": str(plan.bs_place),
        "receiver": plan.user_place and str(plan.user_place),
        "prediction": figures["predicted"]
        and ("absolute" if level_is_predictable(scenario, readings.level_unit) else "shape"),
    }
    if plan.over == "turntable":
        scan["with_feed"] = scenario.bench.turntable_settings.with_feed
    return {
        "format_version": SCAN_FORMAT_VERSION,
        "source": source,
        "name": scenario.name,
        "seed": scenario.seed,
        "gain_db": at_point("gain_db"),
        "level_dbm": {name: at_point(column) for name, column in _LEVELS.items()},
        "predicted_level_dbm": {name: at_point(f"predicted_{_LEVELS[name]}") for name in ("plan", "all_off")},
        "levels_at": {name: at_point(name) for name in plan.axes},
        "scan": scan,
        **figures,
        "states": plan.patterns[point % len(plan.patterns)].tolist(),
    }


def _warn_of_doubts(
    plan: ScanPlan, measured: dict[str, Any] | None, random_dbm: float | None, noise_dbm: float | None
) -> None:
    if measured is None or (noise_dbm is not None and measured["peak_dbm"] < noise_dbm + _LEAST_SNR_DB):
        warn(
            f"no level of the scan is {_LEAST_SNR_DB} dB above the noise, so its figures may describe "
            "the noise: check the cables, or raise the pilot power or --repeats"
        )
        return
    if plan.over == "frequency":
        ((name, tones_hz),) = plan.axes.items()
        width_hz = measured["width"][name]
        if width_hz is not None and width_hz < _LEAST_STEPS_IN_A_BEAM * (tones_hz[1] - tones_hz[0]):
            warn(
                f"the frequency step is more than half of the bandwidth of {width_hz / 1e6:.3g} MHz, so the "
                "peak and the bandwidth are inexact: use a smaller step"
            )
        return
    if random_dbm is not None and measured["peak_dbm"] < random_dbm + _LEAST_BEAM_DB:
        warn(
            f"the peak is less than {_LEAST_BEAM_DB} dB above the level of random patterns, so it may not be "
            "the surface's beam: check the places in the scenario, the wiring, and the direct path between "
            "the antennas"
        )
        return
    if measured["side_lobe"] and measured["side_lobe_db"] > -_LEAST_LEAD_DB:
        warn(
            f"a second lobe is within {_LEAST_LEAD_DB} dB of the peak, so the figures may describe the "
            "mirror lobe of a 1-bit surface or a grating lobe: scan a narrower range around the intended beam"
        )
    for name, values in plan.axes.items():
        label, width = name.removesuffix("_deg"), measured["width"][name]
        if width is None:
            warn(
                f"the level does not fall by 3 dB on both sides of its peak within the {label} angles of the "
                "scan, so the beam width is not known: scan a wider range"
            )
        elif width < _LEAST_STEPS_IN_A_BEAM * (values[1] - values[0]):
            warn(
                f"the {label} step is more than half of the beam width of {width:.2g} degrees, so the peak, "
                "the width and the side lobes are inexact: use a smaller step"
            )
