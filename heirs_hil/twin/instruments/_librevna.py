"""The emulated LibreVNA, whose commands share little with those of the other network analysers."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heirs_hil.twin.instruments._network import EmulatedNetworkAnalyser, Sweep
from heirs_hil.twin.instruments._scpi import (
    choice,
    conflict,
    integer,
    real,
)


class EmulatedLibreVna(EmulatedNetworkAnalyser):
    """Stops at 6 GHz and has two ports, like the real one."""

    identity = "LibreVNA,LibreVNA-GUI,heirs-twin,0.0.0"
    has_error_queue = False

    def __init__(self, respond: Callable[[Sweep], NDArray[np.complex128]], **options: Any) -> None:
        super().__init__(respond, **{"max_frequency_hz": 6e9, **options, "ports": 2})

    def _define(self) -> None:
        self.setting("DEVice:MODE", "mode", choice("VNA", "SG", "SA"), "SA")
        self.setting("VNA:SWEEP", "type", choice("FREQUENCY", "POWER"), "FREQUENCY")
        self.setting("VNA:FREQuency:CENTer", "frequency", self._frequency, 3e9)
        self.setting("VNA:STIMulus:LVL", "power", real(-42, -10), -10.0)
        self.setting("VNA:ACQuisition:IFBW", "bandwidth", real(10, 5e4), 1e3)
        self.setting("VNA:ACQuisition:POINTS", "points", integer(2, 4501), 501)
        self.setting("VNA:ACQuisition:AVG", "averages", integer(1, 99), 1)
        self.command("*ESR?", self._event_status)
        self.command("DEVice:CONNect", lambda _: self.change("connected", True))
        self.command(
            "DEVice:CONNect?", lambda _: "heirs-twin" if self.values["connected"] else "Not connected"
        )
        self.command("DEVice:INFo:LIMits:MAXFrequency?", lambda _: self.show(self._frequency("1e12")))
        for flag in ("UNLOcked", "ADCOVERload", "UNLEVel"):
            self.command(f"DEVice:STAtus:{flag}?", lambda _, flag=flag: str(flag in self.flags).upper())
        self.command("VNA:FREQuency:ZERO", lambda _: self.change("zero span", True))
        self.command("VNA:ACQuisition:STOP", lambda _: self._stop())
        self.command("VNA:ACQuisition:SINGLE", self._single)
        self.command("VNA:ACQuisition:FINished?", self._finished)
        self.command("VNA:TRACe:DATA?", self._read)

    def reset(self) -> None:
        super().reset()
        self.flags: set[str] = set()
        self.traces = {"S21": "S21"}
        self.values.update({"connected": False, "zero span": False, "output": True, "continuous": True})

    def execute(self, units: list[bytes]) -> bytes:
        return b"".join(reply + b"\n" for reply in self._replies(units))

    def _operation_complete(self, _: str) -> str:
        return "1"  # It does not wait for the sweep.

    def _replies(self, units: list[bytes]) -> Iterator[bytes]:
        if self._real_time and time.monotonic() >= self._done_at_s:
            self.wait()
        return super()._replies(units)

    def _event_status(self, _: str) -> str:
        bits = {32 if -200 < error.code <= -100 else 16 for error in self.errors}
        self.errors.clear()
        return str(sum(bits))

    def _stop(self) -> None:
        self._pending = None
        self.values.update(output=False, continuous=False)

    def _single(self, argument: str) -> None:
        if not self.values["connected"] or self.values["mode"] != "VNA":
            raise conflict()
        self.values.update(output=True, continuous=choice("TRUE", "FALSE")(argument) == "FALSE")
        if self._pending is None:
            self.traces = {name: name for name in ("S11", "S12", "S21", "S22")}
            self._trigger()
            self.sweeps -= 1  # It reports both directions as one sweep.

    def _finished(self, _: str) -> str:
        if not self._real_time:
            self.wait()
        return "TRUE" if self._pending is None else "FALSE"

    def _read(self, argument: str) -> str:
        data = self._trace(self._parameter(argument), free_running=self.values["continuous"])
        step_s = 1 / self.values["bandwidth"]
        return ",".join(f"[{i * step_s:g},{value.real:.9g},{value.imag:.9g}]" for i, value in enumerate(data))

    def _swept_frequency_hz(self) -> float:
        return float(self.values["frequency"]) if self.values["zero span"] else 1e6
