"""The bench of a scan, and how it gets from one stop to the next."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np

from heirs_hil.common import DeviceError, InputError
from heirs_hil.devices import Bench, open_all
from heirs_hil.devices.hardware import translated
from heirs_hil.experiments._assembly import Assembly
from heirs_hil.experiments._scan_plan import ScanPlan
from heirs_hil.scenario import load_scenario

_SAME_FREQUENCY_HZ = 1e3


@dataclass(frozen=True)
class ScanStops:
    """An open bench, and the stops as `Scanner` takes them. `devices` describes all that is open."""

    bench: Bench
    names: list[str]
    move: Callable[[int], Bench]
    devices: dict[str, Any]


def open_stops(stack: ExitStack, assembly: Assembly, plan: ScanPlan) -> ScanStops:
    """Open the devices that the scan needs. They stay open until `stack` ends."""
    if plan.over == "turntable":
        return _on_turntable(stack, assembly, plan.axes["turntable_deg"].tolist())
    if plan.over == "frequency":
        tones_hz = tuple(plan.axes["frequency_hz"].tolist())
        if tones_hz != assembly.scenario.tones_hz():
            if not _sweeps_any_band(assembly):
                return _stepped(stack, assembly, tones_hz)
            assembly = _retuned(assembly, tones_hz)
    bench = _opened(stack, assembly)
    return ScanStops(bench, [f"{plan.over} scan"], lambda _: bench, bench.describe())


def _on_turntable(stack: ExitStack, assembly: Assembly, angles_deg: list[float]) -> ScanStops:
    settings, table = assembly.scenario.bench.turntable_settings, assembly.turntable()
    bench = _opened(stack, assembly)
    with translated("turntable"):
        open_all(stack, [table])

    def move(stop: int) -> Bench:
        with translated("turntable"):
            table.turn_to(angle_deg := angles_deg[stop])
            time.sleep(0 if assembly.knows_truth else settings.settle_s)
            found_deg = table.position_deg()
        if (
            found_deg is not None
            and not abs((found_deg - angle_deg + 180) % 360 - 180) <= settings.tolerance_deg
        ):
            raise DeviceError(
                f"turntable: it stands at {found_deg:g} degrees, not {angle_deg:g}: check that nothing "
                "blocks it, or raise bench.turntable.tolerance_deg"
            )
        return bench

    names = [f"turntable at {angle:.12g} degrees" for angle in angles_deg]
    return ScanStops(bench, names, move, bench.describe() | {"turntable": table.describe()})


def _stepped(stack: ExitStack, assembly: Assembly, tones_hz: tuple[float, ...]) -> ScanStops:
    """A radio is tuned when it opens, so the bench is opened again for each frequency."""
    tuned = stack.enter_context(ExitStack())

    def move(stop: int) -> Bench:
        tuned.close()
        return _opened(tuned, _retuned(assembly, tones_hz[stop : stop + 1]))

    move(len(tones_hz) - 1)  # A frequency that an instrument lacks is refused before the first reading.
    bench = move(0)
    return ScanStops(bench, [f"tuned to {tone / 1e9:.12g} GHz" for tone in tones_hz], move, bench.describe())


def _sweeps_any_band(assembly: Assembly) -> bool:
    settings = assembly.scenario.bench
    if settings.backend != "hardware" or settings.vna is None:
        return settings.simulated and settings.analyser is None  # An I/Q pilot has its own tones.
    return bool(getattr(assembly.bench_setup.drivers["vna"].device, "sweeps_a_band", False))


def _retuned(assembly: Assembly, tones_hz: tuple[float, ...]) -> Assembly:
    """The same surface in the same world, with the radios on one frequency or on evenly spaced ones."""
    layout, band = assembly.scenario.layout(), len(tones_hz) > 1
    changes = {
        "frequency_ghz": (tones_hz[0] + tones_hz[-1]) / 2e9,
        "surface.pitch_y_mm": 1000 * layout.pitch_y,
        "surface.pitch_z_mm": 1000 * layout.pitch_z,
        "link.tones": len(tones_hz) if band else None,
        "link.span_mhz": (tones_hz[-1] - tones_hz[0]) / 1e6 if band else None,
    }
    retuned = Assembly(load_scenario(assembly.scenario, changes), assembly.ste)
    if assembly.knows_truth:
        retuned.world, retuned.knows_truth = assembly.world, True
        assembly.world.tune(tones_hz if band else tones_hz[0])
    return retuned


def _opened(stack: ExitStack, assembly: Assembly) -> Bench:
    """Open the bench. Refuse it if it does not read the scenario's frequencies, as a plug-in might not."""
    bench, scenario = stack.enter_context(assembly.bench()), assembly.scenario
    wanted = scenario.tones_hz() or (scenario.frequency_ghz * 1e9,)
    read = bench.base_station.reading_frequencies_hz or wanted[:1]
    if len(read) != len(wanted) or np.abs(np.subtract(read, wanted)).max() > _SAME_FREQUENCY_HZ:
        raise InputError(
            f"the bench reads {len(read)} tone(s) from {read[0] / 1e9:g} GHz, where the scan needs "
            f"{len(wanted)} from {wanted[0] / 1e9:g} GHz: let its driver follow frequency_ghz and link.tones"
        )
    return bench
