"""Test each device of a bench separately."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial

import numpy as np

from heirs_drivers.instruments import Switch
from heirs_hil.common import HeirsError
from heirs_hil.devices._bench_setup import BenchSetup
from heirs_hil.devices._opening import open_all
from heirs_hil.devices.hardware._driver_failures import translated
from heirs_hil.devices.hardware._hardware_bench import make_radio, surface_of
from heirs_hil.devices.hardware._instruments import check_radios, make_instrument
from heirs_hil.devices.hardware._sdr_radio import SdrRadio


@dataclass(frozen=True)
class DeviceFinding:
    """The result of checking one device. `text` is its identity, or a description of its fault."""

    device: str
    driver: str
    address: str
    passed: bool
    text: str


def check_devices(setup: BenchSetup) -> list[DeviceFinding]:
    """Check each device with RF off, and return the findings. An error in the scenario adds one finding."""
    bench = setup.settings
    checks: list[tuple[str, str, str, Callable[[], str | None]]] = [
        ("scenario", "", "", partial(check_radios, setup)),
        ("surface", bench.surface.driver, bench.surface.port, partial(_try_surface, setup)),
    ]
    for name, table in bench.instruments().items():
        check = partial(_try_radio, setup) if table is bench.radio else partial(_try_instrument, setup, name)
        checks.append((name, table.driver, table.address, check))
    if (turntable := bench.turntable) and (setup.drivers["turntable"].emulator or not bench.twin.active):
        checks.append(("turntable", turntable.driver, turntable.address, partial(_try_turntable, setup)))
    findings = []
    for name, driver, address, attempt in checks:
        try:
            if identity := attempt():
                findings.append(DeviceFinding(name, driver, address, True, identity))
        except HeirsError as error:
            text = str(error).removeprefix(f"{name}: ").removeprefix(f"{address}: ")
            findings.append(DeviceFinding(name, driver, address, False, text))
    return findings


def _try_surface(setup: BenchSetup) -> str:
    surface = surface_of(setup)
    surface.open()
    try:
        for state in (surface.levels - 1, 0):
            surface.apply(np.full(surface.elements, state))
        return str(surface.describe().get("identity", type(surface).__name__))
    finally:
        surface.close()


def _try_instrument(setup: BenchSetup, name: str) -> str:
    with translated(name), make_instrument(setup, name, {}) as instrument:
        if isinstance(instrument, Switch):
            for position in reversed(range(len(instrument.routes))):
                instrument.select(position)
        lacks = f" (without {', '.join(instrument.lacks)})" if instrument.lacks else ""
        return instrument.identity + lacks


def _try_radio(setup: BenchSetup) -> str:
    radio = make_radio(setup)
    with ExitStack() as stack:
        open_all(stack, (radio.base_station, *radio.users))
        about = radio.base_station.describe()
        if isinstance(radio, SdrRadio):
            return " and ".join(one["identity"] for one in (about | radio.users[0].describe()).values())
        return str(about.get("identity", type(radio).__name__))


def _try_turntable(setup: BenchSetup) -> str:
    """Open the turntable and read its angle, without moving it."""
    with translated("turntable"), ExitStack() as stack:
        open_all(stack, [turntable := setup.drivers["turntable"].make(setup)])
        identity, angle_deg = turntable.describe().get("identity"), turntable.position_deg()
    return f"{identity or type(turntable).__name__}" + (
        "" if angle_deg is None else f" at {angle_deg:g} degrees"
    )
