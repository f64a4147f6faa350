"""Try every device of a bench by itself, then time a few slots."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from heirs_drivers.instruments import Switch
from heirs_hil.common import HeirsError, require
from heirs_hil.devices._bench import Bench
from heirs_hil.devices.hardware._driver_failures import translated
from heirs_hil.devices.hardware._instruments import check_radios, make_instrument
from heirs_hil.devices.hardware._serial_surface import make_surface
from heirs_hil.scenario import Scenario

_TIMED_SLOTS, _TIMED_BURST = 4, 64


@dataclass(frozen=True)
class DeviceFinding:
    """`text` is the device's identity, or what is wrong with it."""

    device: str
    driver: str
    address: str
    passed: bool
    text: str


def check_devices(scenario: Scenario) -> list[DeviceFinding]:
    """A finding for each device, and one for the scenario if it is at fault. RF stays off."""
    bench = scenario.bench
    checks: list[tuple[str, str, str, Callable[[], str | None]]] = [
        ("scenario", "", "", partial(check_radios, scenario)),
        ("surface", bench.surface.driver, bench.surface.port, partial(_try_surface, scenario)),
    ]
    for name, table in bench._instruments().items():
        checks.append((name, table.driver, table.address, partial(_try_instrument, scenario, name)))
    findings = []
    for name, driver, address, check in checks:
        try:
            if identity := check():
                findings.append(DeviceFinding(name, driver, address, True, identity))
        except HeirsError as error:
            text = str(error).removeprefix(f"{name}: ").removeprefix(f"{address}: ")
            findings.append(DeviceFinding(name, driver, address, False, text))
    return findings


def _try_surface(scenario: Scenario) -> str:
    require("serial", "bench")
    surface = make_surface(scenario)
    surface.open()
    try:
        for state in (surface.levels - 1, 0):
            surface.apply(np.full(surface.elements, state))
        return str(surface.describe().get("identity", type(surface).__name__))
    finally:
        surface.close()


def _try_instrument(scenario: Scenario, name: str) -> str:
    with translated(name), make_instrument(scenario, name, {}) as instrument:
        if isinstance(instrument, Switch):
            for position in reversed(range(len(instrument.routes))):
                instrument.select(position)
        lacks = f" (without {', '.join(instrument.lacks)})" if instrument.lacks else ""
        return instrument.identity + lacks


def time_slots(bench: Bench, pilot_power: float) -> tuple[float, float]:
    """Seconds for one slot at all of the base station's antennas, and the mean power received, in W."""
    first = np.sqrt(pilot_power) * np.eye(bench.users[0].antennas)[:1]
    passes = bench._passes(0, first)
    generator = np.random.default_rng(0)

    def timed(slots: int) -> tuple[float, float, int]:
        states = generator.integers(bench.surface.levels, size=(slots, bench.surface.elements))
        started = time.perf_counter()
        blocks = list(bench._measure(passes[0], states, first.repeat(slots, axis=0)))
        power = float(np.mean(np.abs(np.concatenate(blocks)) ** 2))
        return (time.perf_counter() - started) / slots * len(passes), power, len(blocks)

    timed(1)  # The first one pays for setting up.
    seconds, power, blocks = timed(_TIMED_SLOTS)
    if blocks == 1:
        seconds, power, _ = timed(_TIMED_BURST)
    bench.users[0].silence()
    return seconds, power
