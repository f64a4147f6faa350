"""The bench's objects as the plain values that the page draws."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, Literal, NamedTuple

import numpy as np

from heirs_hil.common import Array
from heirs_hil.control import DataLink, Reception, SelfTest, TrackingStep
from heirs_hil.devices import Bench
from heirs_hil.experiments import Assembly, front_view_csv
from heirs_hil.model import Layout, Plan, to_db, to_dbm
from heirs_hil.reporting import self_test_faults, self_test_rows

_DRAWN_SYMBOLS = 768


class TimedLevel(NamedTuple):
    """(F,) powers in W, and when they were read."""

    time_s: float
    powers: Array


def setup_view(assembly: Assembly) -> dict[str, Any]:
    """Return the fixed part of the view. `dtes` is a front view with each DTE's number, and -1 elsewhere."""
    scenario, layout = assembly.scenario, assembly.scenario.layout()
    area = scenario.areas()[0]
    return {
        "name": scenario.name,
        "frequency_ghz": scenario.frequency_ghz,
        "users": scenario.link.users,
        "mask": layout.mask,
        "dtes": layout.to_front_view(np.arange(layout.dte_count), layout.dte_sites, -1).tolist(),
        "pitch_m": [layout.pitch_y, layout.pitch_z],
        "levels": 2**scenario.surface.bits,
        "aim": [float(np.mean(area.azimuth_deg)), float(np.mean(area.zenith_deg)), area.middle_distance_m],
    }


def bench_view(bench: Bench) -> dict[str, Any]:
    return {
        "source": bench.source,
        "tones_ghz": [tone / 1e9 for tone in bench.wideband_tones_hz() or ()],
        "unit": bench.base_station.reading_level_unit,
        "sends_data": bench.sends_waveforms,
    }


def progress_view(stage: str, done: int = 0, total: int = 1) -> dict[str, Any]:
    return {"stage": stage, "done": done, "total": total}


def room_view(assembly: Assembly) -> dict[str, Any]:
    if assembly.knows_truth:
        return asdict(assembly.world.placement()) | {"movable": assembly.world.can_move_users}
    return asdict(assembly.scenario.coverage.placement(assembly.scenario.link.users)) | {"movable": False}


def pattern_view(layout: Layout, states: Array) -> dict[str, Any]:
    return {"states": states.tolist(), "pattern_csv": front_view_csv(layout, states)}


def reading_view(user: int, level: TimedLevel, all_off: TimedLevel) -> dict[str, Any]:
    return {
        "user": user,
        "time_s": level.time_s,
        "level": _in_dbm(level.powers),
        "all_off": _in_dbm(all_off.powers),
        "all_off_age_s": level.time_s - all_off.time_s,
    }


def _in_dbm(powers: Array) -> dict[str, Any]:
    return {"mean": to_dbm(float(powers.mean())), "tones": [round(to_dbm(power), 2) for power in powers]}


def step_view(step: TrackingStep) -> str:
    if step.acquired:
        return f"Tracking: the channel was acquired with {step.pilot_slots} pilot slots."
    return (
        f"Tracking by {step.method.replace('-', ' ')}, with {step.pilot_slots} pilot slots in a frame. "
        f"The prediction error is {step.error_db:.0f} dB."
    )


def data_link_line(link: DataLink, user: int, pilot_power: float) -> str:
    back_off_db = to_db(pilot_power / link.sent_power(user))
    power = f"{back_off_db:.1f} dB below" if back_off_db >= 0.05 else "at"
    modulation = "QPSK" if link.qam.bits == 2 else f"{len(link.qam.points)}-QAM"
    return f"{modulation} over OFDM, {power} the pilot power."


def reception_view(got: Reception) -> dict[str, Any]:
    drawn = got.symbols[:: max(len(got.symbols) // _DRAWN_SYMBOLS, 1)]
    if not got.found:
        text = "The receiver found no frame."
    elif got.bit_errors:
        text = f"EVM {100 * got.evm:.1f} %, BER {got.bit_errors / got.bits:.1e}"
    else:
        text = f"EVM {100 * got.evm:.1f} %, BER < {got.bit_error_rate_bound:.1e}"
    return {"symbols": np.column_stack([drawn.real, drawn.imag]).round(2).tolist(), "text": text}


def notice(
    kind: Literal["done", "warning", "refused"], lines: Sequence[str], warnings: Sequence[str] = ()
) -> dict[str, Any]:
    return {"kind": kind, "lines": [*lines, *(f"Warning: {text}." for text in dict.fromkeys(warnings))]}


def plan_lines(plan: Plan, slots: int) -> list[str]:
    lines = [f"The optimised pattern is applied. It took {slots} pilot slots."]
    if plan.rates is not None:
        rates = ", ".join(f"{rate:.2f} for user {user}" for user, rate in enumerate(plan.rates))
        lines.append(f"The predicted rate in bit/s/Hz is {rates}.")
    return lines


def element_marks(result: SelfTest) -> dict[str, list[int]]:
    """The DTEs to mark on the picture. A test that could not judge them marks none."""
    judged = result.conclusive and not result.lagging
    return {
        "dead": np.flatnonzero(result.dead & judged).tolist(),
        "weak": np.flatnonzero(result.weak & judged).tolist(),
    }


def self_test_lines(result: SelfTest) -> list[str]:
    faults = self_test_faults(result, 1) or ["The self-test found no fault."]
    return [*faults, ". ".join(f"{name}: {value}" for name, value in self_test_rows(result)) + "."]
