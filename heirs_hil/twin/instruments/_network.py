"""Emulated network analysers, each starting from its maker's defaults."""

import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heirs_hil.twin.instruments._scpi import (
    Emulator,
    ScpiError,
    boolean,
    choice,
    conflict,
    illegal,
    integer,
    quoted,
    real,
)

_BANDWIDTH = real(1, 1e6, steps=(1, 1.5, 2, 3, 5, 7))
_ORDER = choice("NORMal", "SWAPped")


@dataclass(frozen=True)
class Sweep:
    """One port driven. `power_dbm` is None while RF is off."""

    source_port: int
    receive_ports: tuple[int, ...]
    frequency_hz: float
    power_dbm: float | None
    if_bandwidth_hz: float
    points: int


class EmulatedNetworkAnalyser(Emulator):
    """`respond` gives the wave ratios of a sweep, shaped (receive ports, points).

    Data changes only when a triggered sweep completes, so a driver that does not wait reads the sweep
    before. A free-running trace is always one reading behind. With `real_time`, sweeps take their time.
    """

    def __init__(
        self,
        respond: Callable[[Sweep], NDArray[np.complex128]],
        *,
        ports: int = 4,
        max_frequency_hz: float = 110e9,
        real_time: bool = False,
    ) -> None:
        super().__init__()
        self.sweeps = 0
        self.traces: dict[str, str] = {}
        self._respond = respond
        self._ports = ports
        self._frequency = real(100e3, max_frequency_hz)
        self._real_time = real_time
        self._data: dict[str, NDArray[np.complex128]] = {}
        self._pending: dict[str, NDArray[np.complex128]] | None = None
        self._done_at_s = 0.0
        self._define()
        self.reset()

    @property
    def rf_on(self) -> bool:
        return bool(self.values["output"])

    def wait(self) -> None:
        if self._pending is not None:
            if self._real_time:
                time.sleep(max(0.0, self._done_at_s - time.monotonic()))
            self._data, self._pending = self._pending, None

    def _define(self) -> None:
        raise NotImplementedError

    def _swept_frequency_hz(self) -> float:
        raise NotImplementedError

    def _sweep_time_s(self) -> float:
        return float(self.values["points"] / self.values["bandwidth"])

    def _parameter(self, text: str) -> str:
        found = re.fullmatch(r"S([1-9])([1-9])", text.strip().upper())
        if found is None or max(int(found[1]), int(found[2])) > self._ports:
            raise illegal()
        return found[0]

    def _trigger(self) -> None:
        self._pending = {}
        sources = sorted({parameter[2] for parameter in self.traces.values()})
        for source in sources:
            parameters = sorted({parameter for parameter in self.traces.values() if parameter[2] == source})
            sweep = Sweep(
                int(source),
                tuple(int(parameter[1]) for parameter in parameters),
                self._swept_frequency_hz(),
                self.values["power"] if self.rf_on else None,
                self.values["bandwidth"],
                self.values["points"],
            )
            self._pending.update(zip(parameters, self._respond(sweep), strict=True))
        self.sweeps += len(sources)
        self._done_at_s = time.monotonic() + self._sweep_time_s() * len(sources)

    def _trace(self, parameter: str, *, free_running: bool) -> NDArray[np.complex128]:
        if free_running or time.monotonic() >= self._done_at_s:
            self.wait()
        data = self._data.get(parameter, np.zeros(self.values["points"], complex))
        if free_running:
            self._trigger()
        return np.ascontiguousarray(data)


class _NamedTraces(EmulatedNetworkAnalyser):
    _selected: str | None = None

    def _define(self) -> None:
        self.setting("[SENSe1:]FREQuency:CW", "frequency", self._frequency, 1e9)
        self.setting("[SENSe1:]SWEep:POINts", "points", integer(1, 100_001), 201)
        self.setting("[SENSe1:]BWIDth[:RESolution]", "bandwidth", _BANDWIDTH, 1e4)
        self.setting("[SENSe1:]BANDwidth[:RESolution]", "bandwidth", _BANDWIDTH, 1e4)
        self.setting("[SENSe1:]AVERage[:STATe]", "averaging", boolean, False)
        self.setting("SOURce1:POWer1", "power", real(-90, 20), -10.0)
        self.setting("OUTPut1[:STATe]", "output", boolean, True)
        self.command("[SENSe1:]SWEep:TIME?", lambda _: self.show(self._sweep_time_s()))
        self.command("CALCulate1:PARameter:SELect", self._select)
        self.command("CALCulate1:PARameter:DELete", self._delete)
        self.command("DISPlay:WINDow1:TRACe#:FEED", self._feed)
        self.command("CALCulate1:DATA?", self._read)

    def reset(self) -> None:
        super().reset()
        self._slots = dict(enumerate(self.traces, 1))
        self._selected = None

    def _free_running(self) -> bool:
        raise NotImplementedError

    def _name(self, argument: str) -> str:
        if (name := quoted(argument)) not in self.traces:
            raise illegal()
        return name

    def _select(self, argument: str) -> None:
        self._selected = self._name(argument)

    def _delete(self, argument: str) -> None:
        del self.traces[self._name(argument)]
        self._slots = {slot: name for slot, name in self._slots.items() if name in self.traces}

    def _feed(self, argument: str, slot: int) -> None:
        if slot in self._slots:
            raise conflict()
        self._slots[slot] = self._name(argument)

    def _catalogue(self) -> str:
        return ",".join(f"{name},{parameter}" for name, parameter in self.traces.items())

    def _read(self, argument: str) -> str | bytes:
        choice("SDATa")(argument)
        if self._selected not in self.traces:
            raise ScpiError(-200, "No measurement selected")
        trace = self._trace(self.traces[self._selected], free_running=self._free_running())
        return self.encode(trace.view(np.float64))


class EmulatedPna(_NamedTraces):
    identity = "Keysight Technologies,N5227B,heirs-twin,A.00.00"
    no_error = '+0,"No error"'
    signed_numbers = True

    def _define(self) -> None:
        super()._define()
        self.setting("FORMat[:DATA]", "format", choice("ASCii,0", "REAL,32", "REAL,64"), "ASC,0")
        self.setting("FORMat:BORDer", "order", _ORDER, "NORM")
        self.setting("[SENSe1:]SWEep:TYPE", "type", choice("LINear", "LOGarithmic", "CW"), "LIN")
        self.setting("[SENSe1:]SWEep:MODE", "mode", choice("HOLD", "CONTinuous", "SINGle"), "CONT")
        self.setting("TRIGger[:SEQuence]:SOURce", "trigger", choice("IMMediate", "MANual", "EXTernal"), "IMM")
        self.setting("DISPlay:WINDow1:STATe", "window", boolean, True)
        self.command("SYSTem:FPReset", lambda _: self._full_preset())
        self.command("SYSTem:CAPability:HARDware:PORTs:COUNt?", lambda _: self.show(self._ports))
        self.command("CALCulate1:PARameter:DEFine:EXTended", self._add)
        self.command(
            "CALCulate1:PARameter:CATalog:EXTended?", lambda _: f'"{self._catalogue() or "NO CATALOG"}"'
        )
        self.command("DISPlay:WINDow1:CATalog?", lambda _: f'"{",".join(map(str, self._slots)) or "EMPTY"}"')

    def reset(self) -> None:
        self.traces = {"CH1_S11_1": "S11"}
        super().reset()

    def change(self, name: str, value: Any) -> None:
        if (name, value) == ("mode", "SING"):
            value = "HOLD"
            if self.values["trigger"] == "IMM":
                self._trigger()
        super().change(name, value)

    def _full_preset(self) -> None:
        self.reset()
        self.traces, self._slots = {}, {}

    def _add(self, argument: str) -> None:
        name, _, parameter = argument.partition(",")
        if quoted(name) in self.traces:
            raise ScpiError(-200, "Duplicate measurement name")
        self.traces[quoted(name)] = self._parameter(parameter.strip(" '\""))

    def _free_running(self) -> bool:
        return bool(self.values["mode"] == "CONT")

    def _swept_frequency_hz(self) -> float:
        return float(self.values["frequency"]) if self.values["type"] == "CW" else 10e6


class EmulatedZnb(_NamedTraces):
    identity = "Rohde-Schwarz,ZNB43-4Port,heirs-twin,0.00"

    def _define(self) -> None:
        super()._define()
        formats = choice("ASCii,0", "REAL,32", "REAL,64", "REAL")
        self.setting("FORMat[:DATA]", "format", lambda text: re.sub("L$", "L,32", formats(text)), "ASC,0")
        self.setting("FORMat:BORDer", "order", _ORDER, "SWAP")
        self.setting("[SENSe1:]SWEep:TYPE", "type", choice("LINear", "LOGarithmic", "POINt", "CW"), "LIN")
        self.setting("[SENSe1:]SWEep:COUNt", "count", integer(1, 100_000), 1)
        self.setting("[SENSe1:]SWEep:TIME:AUTO", "automatic time", boolean, True)
        self.setting("TRIGger1[:SEQuence]:SOURce", "trigger", choice("IMMediate", "EXTernal"), "IMM")
        self.setting("INITiate1:CONTinuous[:ALL]", "continuous", boolean, True)
        self.command("INITiate1[:IMMediate]", self._initiate)
        self.command("INSTrument:PORT:COUNt?", lambda _: self.show(self._ports))
        self.command("[SENSe1:]FREQuency:STARt?", self._start_frequency)
        self.command("CALCulate1:PARameter:SDEFine", self._add)
        self.command("CALCulate1:PARameter:CATalog?", lambda _: f"'{self._catalogue()}'")

    def reset(self) -> None:
        self.traces = {"Trc1": "S21"}
        super().reset()

    def _add(self, argument: str) -> None:
        name, _, parameter = argument.partition(",")
        self.traces[quoted(name)] = self._parameter(quoted(parameter))

    def _initiate(self, _: str) -> None:
        if self.values["continuous"]:
            raise ScpiError(-213, "Init ignored")
        self._trigger()

    def _start_frequency(self, _: str) -> str:
        if self.values["type"] == "POIN":
            raise conflict()
        return self.show(100e3)

    def _free_running(self) -> bool:
        return bool(self.values["continuous"])

    def _swept_frequency_hz(self) -> float:
        return float(self.values["frequency"]) if self.values["type"] == "POIN" else 100e3


class EmulatedCopperMountain(EmulatedNetworkAnalyser):
    identity = "CMT,C4420,heirs-twin,0.0"

    def _define(self) -> None:
        self.setting("SENSe1:FREQuency:CENTer", "frequency", self._frequency, 1e9)
        self.setting("SENSe1:FREQuency:SPAN", "span", real(1, 1e11), 1e9)
        self.setting("SENSe1:SWEep:POINts", "points", integer(2, 200_001), 201)
        self.setting("SENSe1:BWIDth[:RESolution]", "bandwidth", _BANDWIDTH, 1e4)
        self.setting("SENSe1:AVERage[:STATe]", "averaging", boolean, False)
        self.setting("SOURce1:POWer", "power", real(-60, 10), 0.0)
        self.setting("OUTPut[:STATe]", "output", boolean, True)
        self.setting("FORMat:DATA", "format", choice("ASCii", "REAL", "REAL32"), "ASC")
        self.setting("FORMat:BORDer", "order", _ORDER, "NORM")
        self.setting("TRIGger[:SEQuence]:SOURce", "trigger", choice("INTernal", "EXTernal", "BUS"), "INT")
        self.setting("INITiate1:CONTinuous", "continuous", boolean, True)
        self.setting("CALCulate1:PARameter:COUNt", "count", integer(1, 16), 1)
        self.command("INITiate1[:IMMediate]", lambda _: self.change("initiated", True))
        self.command("TRIGger[:SEQuence]:SINGle", self._single)
        self.command(
            "CALCulate1:PARameter#:DEFine",
            lambda text, trace: self.traces.update({self._key(trace): self._parameter(text)}),
        )
        self.command("CALCulate1:PARameter#:DEFine?", lambda _, trace: self.traces[self._key(trace)])
        self.command(
            "CALCulate1:TRACe#:FORMat",
            lambda text, trace: self._displays.update(
                {self._key(trace): choice("MLOGarithmic", "POLar")(text)}
            ),
        )
        self.command(
            "CALCulate1:TRACe#:FORMat?", lambda _, trace: self._displays.get(self._key(trace), "MLOG")
        )
        self.command("CALCulate1:TRACe#:DATA:FDATa?", self._read)

    def reset(self) -> None:
        super().reset()
        self.traces = {"1": "S11"}
        self._displays: dict[str, str] = {}
        self.values["initiated"] = False

    def change(self, name: str, value: Any) -> None:
        super().change(name, value)
        if name == "count":
            self.traces = {str(trace): self.traces.get(str(trace), "S11") for trace in range(1, value + 1)}

    def _key(self, trace: int) -> str:
        if str(trace) not in self.traces:
            raise ScpiError(-114, "Header suffix out of range")
        return str(trace)

    def _single(self, _: str) -> None:
        if self.values["trigger"] != "BUS" or not (self.values["initiated"] or self.values["continuous"]):
            raise ScpiError(-211, "Trigger ignored")
        self.values["initiated"] = False
        self._trigger()

    def _read(self, _: str, trace: int) -> str | bytes:
        free_running = self.values["trigger"] == "INT" and self.values["continuous"]
        data = self._trace(self.traces[self._key(trace)], free_running=free_running)
        if self._displays.get(str(trace)) != "POL":
            data = 20 * np.log10(abs(data) + 1e-20) + 0j
        return self.encode(data.view(np.float64))

    def _swept_frequency_hz(self) -> float:
        return float(self.values["frequency"] - self.values["span"] / 2)
