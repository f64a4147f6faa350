"""The emulated Keysight PNA (from its VNA Help) and R&S ZNB (from the ZNB, ZNA and ZVA manuals)."""

import re
from collections.abc import Iterable
from itertools import count
from typing import Any

import numpy as np

from heirs_hil.twin.instruments._emulated_network_analyser import (
    DISPLAY,
    EmulatedNetworkAnalyser,
    Trace,
    formatted,
)
from heirs_hil.twin.instruments._scpi_emulator import (
    BYTE_ORDER,
    ScpiError,
    boolean,
    choice,
    conflict,
    illegal,
    integer,
    quoted,
    real,
)

_POWER = real(-90, 20)


class _NamedTraces(EmulatedNetworkAnalyser):
    _preset_trace: tuple[str, str]
    _fixed_frequency: str

    def _define(self) -> None:
        self._define_sweep("[SENSe#:]", 1)
        self.setting("[SENSe#:]FREQuency:CW", "frequency", self._frequency, 1e9)
        self.setting("[SENSe#:]FREQuency:STARt", "start", self._frequency, 10e6)
        self.setting("[SENSe#:]FREQuency:STOP", "stop", self._frequency, 40e9)
        self.setting("[SENSe#:]SWEep:TIME", "time", real(0, 1e5), 0.0)
        self.setting("[SENSe#:]SWEep:TIME:AUTO", "automatic time", boolean, True)
        self.setting("SOURce#:POWer#:CORRection:STATe", "port correction", boolean, False)
        self.command("[SENSe#:]SWEep:TIME?", lambda _, channel: self.show(self._sweep_time_s(channel)))
        self.command("CALCulate#:PARameter:SELect", self._select)
        self.command("CALCulate#:PARameter:DELete", self._delete)
        self.command("CALCulate:PARameter:DELete:ALL", lambda _: self.traces.clear())
        self.command("CALCulate#:FORMat", self._set_display)
        self.command("CALCulate#:FORMat?", lambda _, channel: self._selected(channel).display)
        self.command("CALCulate#:DATA?", self._read)
        self.command("DISPlay:WINDow1:TRACe#:FEED", self._feed)

    def reset(self) -> None:
        super().reset()
        name, parameter = self._preset_trace
        self.traces, self._slots = {name: Trace(parameter)}, {1: name}
        self.change("selected", name)

    def change(self, name: str, value: Any, *at: int) -> None:
        if name == "time":
            self.change("automatic time", False, *at)
        super().change(name, value, *at)

    def _sweep_time_s(self, channel: int) -> float:
        set_s = 0.0 if self.get("automatic time", channel) else self.get("time", channel)
        return max(set_s, super()._sweep_time_s(channel))

    def _swept_frequency_hz(self, channel: int) -> float:
        fixed = self.get("type", channel) == self._fixed_frequency
        return float(self.get("frequency" if fixed else "start", channel))

    def _swept_span_hz(self, channel: int) -> float:
        fixed = self.get("type", channel) == self._fixed_frequency
        return 0.0 if fixed else float(self.get("stop", channel) - self.get("start", channel))

    def _add(self, name: str, parameter: str, channel: int) -> None:
        taken = {trace.number for trace in self.traces.values()}
        self.traces[name] = Trace(
            self._parameter(parameter), channel, next(n for n in count(1) if n not in taken)
        )

    def _name(self, argument: str, channel: int | None = None) -> str:
        if (name := quoted(argument)) not in (self.traces if channel is None else self._on(channel)):
            raise illegal()
        return name

    def _select(self, argument: str, channel: int) -> None:
        self.change("selected", self._name(argument, channel), channel)

    def _selected(self, channel: int) -> Trace:
        if (name := self.get("selected", channel)) not in self.traces:
            raise ScpiError(-200, "No measurement selected")
        return self.traces[name]

    def _delete(self, argument: str, channel: int) -> None:
        del self.traces[self._name(argument, channel)]
        self._slots = {slot: name for slot, name in self._slots.items() if name in self.traces}

    def _set_display(self, argument: str, channel: int) -> None:
        self._selected(channel).display = DISPLAY(argument)

    def _feed(self, argument: str, slot: int) -> None:
        if slot in self._slots:
            raise conflict()
        self._slots[slot] = self._name(argument)

    def _read(self, argument: str, channel: int) -> str | bytes:
        kind, trace = choice("SDATa", "FDATa")(argument), self._selected(channel)
        data = self._data(trace)
        return self.encode(data.view(np.float64) if kind == "SDAT" else formatted(data, trace.display))


class EmulatedPna(_NamedTraces):
    identity = "Keysight Technologies,N5227B,heirs-twin,A.00.00"
    no_error = '+0,"No error"'
    signed_numbers = True
    _preset_trace = ("CH1_S11_1", "S11")
    _fixed_frequency = "CW"

    def _define(self) -> None:
        super()._define()
        self.setting("FORMat[:DATA]", "format", choice("ASCii,0", "REAL,32", "REAL,64"), "ASC,0")
        self.setting("FORMat:BORDer", "order", BYTE_ORDER, "NORM")
        self.setting("[SENSe#:]SWEep:TYPE", "type", choice("LINear", "LOGarithmic", "CW"), "LIN")
        self.setting("[SENSe#:]SWEep:MODE", "mode", choice("HOLD", "CONTinuous", "SINGle"), "CONT")
        self.setting("[SENSe#:]SWEep:TRIGger:MODE", "trigger mode", choice("CHANnel", "POINt"), "CHAN")
        self.setting("[SENSe#:]FOM[:STATe]", "conversion", boolean, False)
        self.setting("TRIGger[:SEQuence]:SOURce", "trigger", choice("IMMediate", "MANual", "EXTernal"), "IMM")
        self.setting("SOURce#:POWer#[:LEVel][:IMMediate][:AMPLitude]", "port power", _POWER, -10.0)
        self.setting("SOURce#:POWer#:MODE", "port mode", choice("AUTO", "ON", "OFF"), "AUTO")
        self.setting("SOURce#:POWer:COUPle", "coupled", boolean, True)
        self.setting("SOURce#:POWer[:LEVel]:SLOPe", "slope", real(-2, 2), 0.0)
        self.setting("SOURce#:POWer[:LEVel]:SLOPe:STATe", "sloped", boolean, False)
        self.setting("SOURce#:POWer:ATTenuation", "attenuation", real(0, 60), 0.0)
        self.setting("SOURce#:POWer:ATTenuation:AUTO", "automatic attenuation", boolean, True)
        self.setting("DISPlay:WINDow1:STATe", "window", boolean, True)
        self.command("*OPT?", lambda _: '"419"')  # Four ports with source attenuators.
        self.command("[SENSe#:]SWEep:MODE?", self._mode)
        self.command("SYSTem:FPReset", self._full_preset)
        self.command("SYSTem:CHANnels:HOLD", self._hold)
        self.command("SYSTem:CAPability:HARDware:PORTs:COUNt?", lambda _: self.show(self._ports))
        self.command("SYSTem:MEASure:CATalog?", lambda _: _listed(t.number for t in self.traces.values()))
        self.command("SYSTem:MEASure#:NAME?", lambda _, number: f'"{self._numbered(number)}"')
        self.command("CALCulate#:PARameter[:DEFine]:EXTended", self._define_trace)
        self.command("CALCulate#:PARameter:MODify:EXTended", self._modify)
        self.command("CALCulate#:PARameter:CATalog:EXTended?", self._catalogue)
        self.command(
            "CALCulate#:PARameter:MNUMber[:SELect]",
            lambda text, channel: self._select(f"'{self._numbered(integer(0, 9999)(text))}'", channel),
        )
        self.command(
            "CALCulate#:PARameter:MNUMber[:SELect]?",
            lambda _, channel: self.show(self._selected(channel).number),
        )
        self.command("DISPlay:WINDow1:CATalog?", lambda _: _listed(self._window()))
        self.command("DISPlay:WINDow1:TRACe#:TITLe:DATA", self._entitle)

    def change(self, name: str, value: Any, *at: int) -> None:
        if (name, value) == ("mode", "SING"):
            value = "HOLD"
            if self.values["trigger"] == "IMM":
                self._single(*at)
        if name == "attenuation":
            self.change("automatic attenuation", False, *at)
        if (name, value) == ("window", False):
            self.traces = {
                key: trace for key, trace in self.traces.items() if key not in self._slots.values()
            }
            self._slots = {}
        super().change(name, value, *at)

    def _key(self, name: str, *at: int) -> str:
        key = super()._key(name, *at)
        return super()._key(name, at[0], 1) if name == "port power" and self.get("coupled", at[0]) else key

    def _single(self, channel: int) -> None:
        self._trigger(channel)
        if self.get("trigger mode", channel) == "POIN":
            self._pending = {name: data * (np.arange(data.size) == 0) for name, data in self._pending.items()}

    def _mode(self, _: str, channel: int) -> str:
        if self._pending and not self._free_running(channel):
            self.wait()  # A client may poll this in place of *OPC?.
        return str(self.get("mode", channel))

    def _hold(self, _: str) -> None:
        for channel in self._channels():
            self.change("mode", "HOLD", channel)

    def _full_preset(self, _: str) -> None:
        self.reset()
        self.change("window", False)

    def _window(self) -> dict[int, str]:
        if not self.values["window"]:
            raise ScpiError(-200, "Window number not found")
        return self._slots

    def _feed(self, argument: str, slot: int) -> None:
        self._window()
        super()._feed(argument, slot)

    def _entitle(self, argument: str, slot: int) -> None:
        if self._window().get(slot) not in self.traces:
            raise illegal()
        self.traces[self._slots[slot]].title = quoted(argument)

    def _define_trace(self, argument: str, channel: int) -> None:
        name, _, parameter = argument.partition(",")
        if quoted(name) in self.traces:
            raise ScpiError(-200, "Duplicate measurement name")
        self._add(quoted(name), parameter.strip(" '\""), channel)  # Working programs send it bare too.

    def _modify(self, argument: str, channel: int) -> None:
        self._selected(channel).parameter = self._parameter(quoted(argument))

    def _delete(self, argument: str, channel: int) -> None:
        self._selected(channel)
        super()._delete(argument, channel)

    def _numbered(self, number: int) -> str:
        for name, trace in self.traces.items():
            if trace.number == number:
                return name
        raise illegal()

    def _catalogue(self, argument: str, channel: int) -> str:
        titled = choice("NORMal", "DISPlay", "DEFine")(argument or "NORM") != "DEF"
        pairs = [
            f"{(titled and trace.title) or name},{trace.parameter}"
            for name, trace in self._on(channel).items()
        ]
        return _listed(pairs, "NO CATALOG")

    def _free_running(self, channel: int) -> bool:
        return bool(self.get("mode", channel) == "CONT" and self.values["trigger"] == "IMM")

    def _always_on(self, channel: int) -> Iterable[int]:
        return [port for port in range(1, self._ports + 1) if self.get("port mode", channel, port) == "ON"]

    def _level_dbm(self, channel: int, port: int) -> float | None:
        if self.get("port mode", channel, port) == "OFF":
            return None
        level: float = self.get("port power", channel, port)
        if self.get("sloped", channel):
            level += self.get("slope", channel) * self._swept_frequency_hz(channel) / 1e9
        if not self.get("automatic attenuation", channel):  # The levelling loop alone has a short range.
            attenuation_db = self.get("attenuation", channel)
            level = min(max(level, -30 - attenuation_db), 13 - attenuation_db)
        return level


def _listed(entries: Iterable[object], empty: str = "EMPTY") -> str:
    return f'"{",".join(map(str, entries)) or empty}"'


class EmulatedZnb(_NamedTraces):
    identity = "Rohde-Schwarz,ZNB40-4Port,heirs-twin,0.00"
    _preset_trace = ("Trc1", "S21")
    _fixed_frequency = "POIN"

    def _define(self) -> None:
        super()._define()
        formats = choice("ASCii,0", "REAL,32", "REAL,64", "REAL")
        self.setting("FORMat[:DATA]", "format", lambda text: re.sub("L$", "L,32", formats(text)), "ASC,0")
        self.setting("FORMat:BORDer", "order", BYTE_ORDER, "SWAP")
        self.setting("[SENSe#:]SWEep:TYPE", "type", choice("LINear", "LOGarithmic", "POINt", "CW"), "LIN")
        self.setting("[SENSe#:]SWEep:COUNt", "count", integer(1, 100_000), 1)
        self.setting(
            "[SENSe#:]FREQuency:CONVersion", "conversion", choice("FUNDamental", "ARBitrary"), "FUND"
        )
        self.setting("TRIGger#[:SEQuence]:SOURce", "trigger", choice("IMMediate", "EXTernal"), "IMM")
        self.setting("INITiate#:CONTinuous", "continuous", boolean, True)
        self.setting("INITiate1[:IMMediate]:SCOPe", "scope", choice("ALL", "SINGle"), "SING")
        self.setting("CONFigure:CHANnel#:MEASure[:STATe]", "measured", boolean, True)
        self.setting("SOURce#:POWer1[:LEVel][:IMMediate][:AMPLitude]", "power", _POWER, -10.0)
        self.setting("SOURce#:POWer#[:LEVel][:IMMediate]:OFFSet", "port offset", _port_offset, "0,CPAD")
        self.setting("SOURce#:POWer#:STATe", "port enabled", boolean, True)
        self.setting("SOURce#:POWer#:PERManent[:STATe]", "port permanent", boolean, False)
        self.command("INITiate:CONTinuous:ALL", self._continuous_everywhere)
        self.command("INITiate#[:IMMediate]", self._initiate)
        self.command("INSTrument:PORT:COUNt?", lambda _: self.show(self._ports))
        self.command("[SENSe#:]FREQuency:STARt?", self._start_frequency)
        self.command("CALCulate#:PARameter:SDEFine", self._define_trace)
        self.command("CALCulate#:PARameter:CATalog?", self._catalogue)
        self.command(
            "CALCulate#:PARameter:MEASure?",
            lambda text, channel: f"'{self.traces[self._name(text, channel)].parameter}'",
        )
        for screen in ("SYSTem:DISPlay:UPDate", "DISPlay:LAYout[:GRID]", "DISPlay:TRACe1:Y:SCALe:AUTO"):
            self.command(screen, lambda _: None)

    def _define_trace(self, argument: str, channel: int) -> None:
        name, _, parameter = argument.partition(",")
        self._add(quoted(name), quoted(parameter), channel)
        self._select(name, channel)

    def _catalogue(self, _: str, channel: int) -> str:
        pairs = ",".join(f"{name},{trace.parameter}" for name, trace in self._on(channel).items())
        return f"'{pairs}'"

    def _continuous_everywhere(self, argument: str) -> None:
        for channel in {1, *self._channels()}:
            self.change("continuous", boolean(argument), channel)

    def _initiate(self, _: str, channel: int) -> None:
        if self.get("continuous", channel):
            raise ScpiError(-213, "Init ignored")
        for one in self._channels() if self.values["scope"] == "ALL" else [channel]:
            if self.get("measured", one) and self.get("trigger", one) == "IMM":
                self._trigger(one)

    def _start_frequency(self, _: str, channel: int) -> str:
        if self.get("type", channel) == "POIN":
            raise conflict()
        return self.show(self.get("start", channel))

    def _free_running(self, channel: int) -> bool:
        return bool(self.get("continuous", channel) and self.get("measured", channel))

    def _always_on(self, channel: int) -> Iterable[int]:
        return [port for port in range(1, self._ports + 1) if self.get("port permanent", channel, port)]

    def _level_dbm(self, channel: int, port: int) -> float | None:
        if not self.get("port enabled", channel, port):
            return None
        offset, kind = self.get("port offset", channel, port).split(",")
        return float(float(offset) + (self.get("power", channel) if kind == "CPAD" else 0))


def _port_offset(argument: str) -> str:
    """Set a port's power offset. CPADd adds it to the channel's power, and ONLY replaces that power."""
    offset, _, kind = argument.partition(",")
    return f"{real(-300, 300)(offset):g},{choice('CPADd', 'ONLY')(kind)}"
