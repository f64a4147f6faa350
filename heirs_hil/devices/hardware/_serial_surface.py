"""A surface behind a serial port."""

import time
from dataclasses import asdict
from typing import Any

from heirs_drivers.surfaces import HeirsDriver, OpenSourceRisDriver, StateLostError, SurfaceDriver
from heirs_hil.common import Array, InputError, load_plugin
from heirs_hil.devices._abstract_devices import Surface
from heirs_hil.devices.hardware._driver_failures import translated
from heirs_hil.devices.hardware._wiring import Wiring, wire
from heirs_hil.model import state_array
from heirs_hil.scenario import BoardSection, Scenario

BOARDS = ("heirs", "opensourceris")
# An acknowledgement is longer than this on the wire.
_NEGLIGIBLE_S = 20e-6


class SerialSurface(Surface):
    """`states` is the pattern last applied. Closing leaves it set."""

    def __init__(self, settings: BoardSection, wiring: Wiring) -> None:
        self.elements, self.levels = len(wiring.stages), 2 ** wiring.stages.shape[2]
        self.states: Array | None = None
        self._settings, self._wiring = settings, wiring
        common: dict[str, Any] = settings.model_dump(include={"baud", "timeout_s", "patience_s"})
        with translated("surface"):
            self.driver: SurfaceDriver = (
                HeirsDriver(
                    settings.port, elements=wiring.length, verify_chain=settings.verify_chain, **common
                )
                if settings.driver == "heirs"
                else OpenSourceRisDriver(settings.port, elements=wiring.length, **common)
            )

    def open(self) -> None:
        with translated("surface"):
            self.driver.open()

    def close(self) -> None:
        self.driver.close()

    def describe(self) -> dict[str, Any]:
        with translated("surface"):
            found = self.driver.identity
        identity = f"{found.model}, version {found.firmware}, {found.elements} outputs"
        return {"identity": identity, "address": self._settings.port, "settings": asdict(found)}

    def apply(self, states: Array) -> None:
        self.show(self.bits(states, "DTEs"))
        self.states = states

    def show(self, bits: Array) -> None:
        """`apply` for a pattern that is already in the chain's order."""
        with translated("surface"):
            self.driver.set(bits)
        if self._settings.settle_s > _NEGLIGIBLE_S:
            time.sleep(self._settings.settle_s)

    def confirm(self) -> bool:
        with translated("surface"):
            try:
                self.driver.confirm()
            except StateLostError:
                return False
        return True

    def bits(self, states: Array, axes: str) -> Array:
        checked = state_array("states", states, axes, self.levels)
        if checked.shape[-1] != self.elements:
            raise InputError(
                f"{checked.shape[-1]} states were given: give one for each of {self.elements} DTEs"
            )
        return self._wiring.to_bits(checked)


def wiring_of(scenario: Scenario) -> Wiring:
    bench = scenario.bench
    return wire(scenario.layout(), scenario.surface.bits, bench.wiring, bench.surface.driver)


def make_surface(scenario: Scenario) -> Surface:
    """The scenario's surface, unopened: a built-in board, or a plug-in called with the scenario."""
    settings = scenario.bench.surface
    if settings.driver not in BOARDS:
        surface = load_plugin("surfaces", settings.driver, "surface driver", BOARDS)(scenario)
        if not isinstance(surface, Surface):
            raise InputError(f"the surface driver '{settings.driver}' gave no Surface: correct that plug-in")
        return surface
    if settings.options:
        raise InputError(f"the driver '{settings.driver}' takes no bench.surface.options: remove them")
    wiring = wiring_of(scenario)
    if not settings.port:
        raise InputError("bench.surface.port is empty: name the board's serial port, or pass --twin")
    return SerialSurface(settings, wiring)
