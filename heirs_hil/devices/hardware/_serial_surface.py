"""The built-in surfaces, each behind a serial port."""

import time
from abc import abstractmethod
from dataclasses import asdict
from typing import Any, ClassVar, Generic, TypeVar

from heirs_drivers.surfaces import HeirsDriver, OpenSourceRisDriver, StateLostError, SurfaceDriver
from heirs_hil.common import Array, InputError, require
from heirs_hil.devices._abstract_devices import (
    BurstSurface,
    BurstTiming,
    PatternLostError,
    Surface,
)
from heirs_hil.devices._bench_setup import BenchSetup
from heirs_hil.devices.hardware._driver_failures import translated
from heirs_hil.devices.hardware._wiring import Wiring, wire
from heirs_hil.model import state_array

# A shorter settling time passes while the board's acknowledgement is being sent.
_NEGLIGIBLE_S = 20e-6

_Driver = TypeVar("_Driver", bound=SurfaceDriver)


class SerialSurface(Surface, Generic[_Driver]):
    """A board that drives a chain of shift registers. Closing leaves the pattern set."""

    _top_left_rows: ClassVar[bool]

    def __init__(self, setup: BenchSetup) -> None:
        require("serial", "bench")
        self._settings, self._wiring = setup.settings.surface, self.wiring_for(setup)
        if not self._settings.port:
            raise InputError("bench.surface.port is empty: name the board's serial port, or pass --twin")
        self.elements, self.levels = len(self._wiring.stages), 2**setup.bits
        line = self._settings.model_dump(include={"port", "baud", "timeout_s", "patience_s"})
        with translated("surface"):
            self.driver = self._make_driver(elements=self._wiring.length, **line)

    @classmethod
    def wiring_for(cls, setup: BenchSetup) -> Wiring:
        return wire(setup.layout, setup.bits, setup.settings.wiring, top_left_rows=cls._top_left_rows)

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
        with translated("surface"):
            self.driver.set(self._bits(states, "DTEs"))
        if self._settings.settle_s > _NEGLIGIBLE_S:
            time.sleep(self._settings.settle_s)

    def confirm(self) -> bool:
        with translated("surface"):
            try:
                self.driver.confirm()
            except StateLostError:
                return False
        return True

    @abstractmethod
    def _make_driver(self, **arguments: Any) -> _Driver: ...

    def _bits(self, states: Array, axes: str) -> Array:
        checked = state_array("states", states, axes, self.levels)
        if checked.shape[-1] != self.elements:
            raise InputError(
                f"{checked.shape[-1]} states were given: give one for each of {self.elements} DTEs"
            )
        return self._wiring.to_bits(checked)


class HeirsSurface(SerialSurface[HeirsDriver], BurstSurface):
    """A board with the gateware of `heirs gateware` (docs/protocol.md)."""

    _top_left_rows = False

    def burst_timing(self) -> BurstTiming:
        found = self.driver.identity
        return BurstTiming(found.table_states, found.clock_hz, found.min_dwell_s, self._settings.settle_s)

    def load_burst(self, states: Array) -> None:
        with translated("surface"):
            self.driver.load_table(self._bits(states, "slots, DTEs"))

    def run_burst(self, dwell_s: float) -> None:
        with translated("surface"):
            try:
                self.driver.start_burst(dwell_s, settle_s=self._settings.settle_s)
                self.driver.finish_burst()
            except StateLostError:
                raise PatternLostError from None

    def _make_driver(self, **arguments: Any) -> HeirsDriver:
        return HeirsDriver(verify_chain=self._settings.verify_chain, **arguments)


class OpenSourceRisSurface(SerialSurface[OpenSourceRisDriver]):
    """The 16 x 16 OpenSourceRIS of Heinrichs et al."""

    _top_left_rows = True

    def _make_driver(self, **arguments: Any) -> OpenSourceRisDriver:
        return OpenSourceRisDriver(**arguments)
