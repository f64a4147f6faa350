"""The emulated LibreVNA, from LibreVNA-GUI's source (scpi.cpp, appwindow.cpp, vna.cpp, tracewidget.cpp)."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heirs_hil.twin.instruments._emulated_network_analyser import EmulatedNetworkAnalyser, PortSweep, Trace
from heirs_hil.twin.instruments._scpi_emulator import ScpiError, choice, conflict, integer, real

_PARAMETERS = ("S11", "S12", "S21", "S22")


class EmulatedLibreVna(EmulatedNetworkAnalyser):
    """Stops at 6 GHz, and drives both of its ports in every sweep. It starts with no device connected.

    A sweep that would pass an end of the range causes no error: a new centre narrows the span, and a new span
    moves the centre. `flags` holds the device's status flags that are raised, by their commands' names.
    """

    has_error_queue = False

    def __init__(
        self,
        respond: Callable[[PortSweep], NDArray[np.complex128]],
        *,
        version: str = "1.6.4",
        **options: Any,
    ) -> None:
        super().__init__(partial(self._sweep, respond), **{"max_frequency_hz": 6e9, **options, "ports": 2})
        self._range_hz = self._frequency("0"), self._frequency("1e12")
        self.flags: set[str] = set()
        self._version = version
        self._connect("Not connected")

    def _define(self) -> None:
        self.setting("DEVice:MODE", "mode", choice("VNA", "GEN", "SA"), "SA")
        self.setting("VNA:SWEEP", "type", choice("FREQUENCY", "POWER"), "FREQUENCY")
        self.setting("VNA:SWEEPTYPE", "spacing", choice("LIN", "LOG"), "LIN")
        self.setting("VNA:FREQuency:CENTer", "frequency", self._frequency, 3e9)
        self.setting("VNA:FREQuency:SPAN", "span", real(0, 6e9), 5.998e9)
        self.setting("VNA:STIMulus:LVL", "power", real(-42, -10), -10.0)
        self.setting("VNA:ACQuisition:IFBW", "bandwidth", real(10, 5e4), 1e3)
        self.setting("VNA:ACQuisition:POINTS", "points", integer(2, 4501), 501)
        self.setting("VNA:ACQuisition:AVG", "averages", integer(1, 99), 1)
        self.command("*ESR?", self._event_status)
        self.command("DEVice:CONNect", lambda _: self._connect("heirs-twin"))
        self.command("DEVice:DISConnect", lambda _: self._connect("Not connected"))
        self.command("DEVice:CONNect?", lambda _: self._serial)
        self.command("DEVice:INFo:LIMits:MAXFrequency?", lambda _: self.show(self._range_hz[1]))
        for flag in ("UNLOcked", "ADCOVERload", "UNLEVel"):
            self.command(f"DEVice:STAtus:{flag}?", lambda _, flag=flag: str(flag in self.flags).upper())
        self.command("VNA:FREQuency:ZERO", lambda _: self.change("span", 0.0))
        self.command("VNA:ACQuisition:STOP", lambda _: self._stop())
        self.command("VNA:ACQuisition:SINGLE", self._single)
        self.command("VNA:ACQuisition:FINished?", self._finished)
        self.command("VNA:TRACe:LIST?", lambda _: ",".join(t.title for t in self.traces.values()) or None)
        self.command("VNA:TRACe:NEW", lambda name: self._add(name.upper(), "S11"))
        self.command("VNA:TRACe:DELete", self._delete)
        self.command(
            "VNA:TRACe:RENAME", lambda text: setattr(self._find(text), "title", text.split()[-1].upper())
        )
        self.command("VNA:TRACe:PAUSE", lambda name: setattr(self._find(name), "paused", True))
        self.command("VNA:TRACe:RESUME", lambda name: setattr(self._find(name), "paused", False))
        self.command("VNA:TRACe:PAUSED?", lambda name: str(self._find(name).paused).upper())
        self.command(
            "VNA:TRACe:PARAMeter",
            lambda text: setattr(self._find(text), "parameter", self._parameter(text.partition(" ")[2])),
        )
        self.command("VNA:TRACe:PARAMeter?", lambda name: self._find(name).parameter)
        self.command("VNA:TRACe:DATA?", self._read)

    def reset(self) -> None:
        super().reset()
        self.values.update(output=True, continuous=True, averaging=True)
        self.traces = {}
        for parameter in _PARAMETERS:
            self._add(parameter, parameter)

    def change(self, name: str, value: Any, *at: int) -> None:
        super().change(name, value, *at)
        if name in ("frequency", "span"):
            (low, high), centre, half = self._range_hz, self.values["frequency"], self.values["span"] / 2
            half = (
                min(half, centre - low, high - centre) if name == "frequency" else min(half, (high - low) / 2)
            )
            self.values.update(frequency=min(max(centre, low + half), high - half), span=2 * half)

    def execute(self, units: list[bytes]) -> bytes:
        return b"".join(reply + b"\n" for reply in self._replies(units))

    def _replies(self, units: list[bytes]) -> Iterator[bytes]:
        if self._real_time and time.monotonic() >= self._done_at_s:
            self.wait()
        return super()._replies(units)

    def _connect(self, serial: str) -> None:
        self._serial = serial
        self.identity = f"LibreVNA,LibreVNA-GUI,{serial},{self._version}"

    def _event_status(self, _: str) -> str:
        bits = {32 if -200 < error.code <= -100 else 16 for error in self.errors}
        self.errors.clear()
        return str(sum(bits))

    def _add(self, title: str, parameter: str) -> None:
        number = 1 + max((trace.number for trace in self.traces.values()), default=0)
        self.traces[str(number)] = Trace(parameter, number=number, title=title)

    def _find(self, argument: str) -> Trace:
        """Return the first trace with this name. Names may repeat, and need not say what a trace measures."""
        for trace in self.traces.values():
            if trace.title == argument.partition(" ")[0].upper():
                return trace
        raise ScpiError(-100, "Command error")

    def _delete(self, name: str) -> None:
        del self.traces[str(self._find(name).number)]

    def _stop(self) -> None:
        self._pending = {}
        self.values.update(output=False, continuous=False)

    def _single(self, argument: str) -> None:
        if self._serial == "Not connected" or self.values["mode"] != "VNA":
            raise conflict()
        self.values.update(output=True, continuous=choice("TRUE", "FALSE")(argument) == "FALSE")
        if not self._pending:
            for trace in self.traces.values():
                trace.sweeps = trace.sweeps if trace.paused else []
            self._trigger(1)
            self.sweeps -= 1  # It reports both directions as one sweep.

    def _finished(self, _: str) -> str:
        if not self._real_time:
            self.wait()
        return "FALSE" if self._pending else "TRUE"

    def _read(self, name: str) -> str:
        trace = self._find(name)
        data = self._data(trace)
        if not trace.sweeps:
            return "EMPTY"
        if self._swept_span_hz(1):
            places = [f"{frequency_hz:.0f}" for frequency_hz in self._frequencies_hz(len(data))]
        else:
            places = [f"{index / self.values['bandwidth']:.4f}" for index in range(len(data))]
        return ",".join(f"[{x},{y.real:.6g},{y.imag:.6g}]" for x, y in zip(places, data, strict=True))

    def _frequencies_hz(self, points: int) -> NDArray[np.float64]:
        first_hz = self._swept_frequency_hz(1)
        spaced = np.geomspace if self.values["spacing"] == "LOG" else np.linspace
        return np.asarray(spaced(first_hz, first_hz + self._swept_span_hz(1), points))

    def _sweep(
        self, respond: Callable[[PortSweep], NDArray[np.complex128]], sweep: PortSweep
    ) -> NDArray[np.complex128]:
        """A `PortSweep` has equal steps, so a logarithmic sweep is measured point by point."""
        if self.values["spacing"] == "LIN" or not sweep.span_hz:
            return respond(sweep)
        point = partial(replace, sweep, points=1, span_hz=0.0)
        return np.hstack([respond(point(frequency_hz=hz)) for hz in self._frequencies_hz(sweep.points)])

    def _measured(self, channel: int) -> set[str]:
        return set(_PARAMETERS)

    def _free_running(self, channel: int) -> bool:
        return bool(self.values["continuous"])

    def _swept_frequency_hz(self, channel: int) -> float:
        swept = self.values["type"] == "FREQUENCY"
        return float(self.values["frequency"] - self.values["span"] / 2) if swept else 1e9

    def _swept_span_hz(self, channel: int) -> float:
        return float(self.values["span"]) if self.values["type"] == "FREQUENCY" else 0.0

    def _level_dbm(self, channel: int, port: int) -> float:
        return float(self.values["power"]) if self.values["type"] == "FREQUENCY" else -10.0
