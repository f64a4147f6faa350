"""The emulated Copper Mountain analyser, from the S2VNA and S4VNA SCPI Programming Manual."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from heirs_hil.twin.instruments._emulated_network_analyser import (
    DISPLAY,
    EmulatedNetworkAnalyser,
    Trace,
    formatted,
)
from heirs_hil.twin.instruments._scpi_emulator import BYTE_ORDER, ScpiError, boolean, choice, integer, real

_POWER = real(-60, 10)


class EmulatedCopperMountain(EmulatedNetworkAnalyser):
    """Traces are identified by channel and number. Settings that start with "trace" belong to one trace."""

    identity = "CMT,C4420,heirs-twin,0.0"

    def _define(self) -> None:
        self._define_sweep("SENSe#:", 2)
        self.setting("SENSe#:FREQuency:CENTer", "frequency", self._frequency, 1e9)
        self.setting("SENSe#:FREQuency:SPAN", "span", real(1, 1e11), 1e9)
        self.setting("SENSe#:FREQuency[:CW]", "power sweep frequency", self._frequency, 100e3)
        self.setting("SENSe#:SWEep:TYPE", "type", choice("LINear", "LOGarithmic", "SEGMent", "POWer"), "LIN")
        self.setting("SENSe#:OFFSet[:STATe]", "conversion", boolean, False)
        self.setting("SOURce#:POWer[:LEVel][:IMMediate][:AMPLitude]", "power", _POWER, 0.0)
        self.setting("SOURce#:POWer:STOP", "stop power", _POWER, 0.0)
        self.setting("SOURce#:POWer[:LEVel]:SLOPe[:DATA]", "slope", real(-2, 2), 0.0)
        self.setting("SOURce#:POWer:PORT:COUPle", "coupled", boolean, True)
        self.setting("SOURce#:POWer:PORT#", "port power", _POWER, 0.0)
        self.setting("SOURce#:POWer:PORT#:CORRection[:STATe]", "port correction", boolean, False)
        self.setting("FORMat:DATA", "format", choice("ASCii", "REAL", "REAL32"), "ASC")
        self.setting("FORMat:BORDer", "order", BYTE_ORDER, "NORM")
        self.setting("TRIGger[:SEQuence]:SOURce", "trigger", choice("INTernal", "EXTernal", "BUS"), "INT")
        self.setting("TRIGger[:SEQuence]:SCOPe", "scope", choice("ALL", "ACTive"), "ALL")
        self.setting("INITiate#:CONTinuous", "continuous", boolean, True)
        self.setting("DISPlay:SPLit", "channels", integer(1, 2), 1)
        self.setting("CALCulate#:PARameter:COUNt", "count", integer(1, 16), 1)
        selected = "CALCulate#[:SELected]:"
        self.setting(
            f"{selected}MATH:FUNCtion", "trace maths", choice("NORMal", "DIVide", "SUBTract"), "NORM"
        )
        self.setting(f"{selected}CONVersion[:STATe]", "trace conversion", boolean, False)
        self.setting(f"{selected}TRANsform:TIME:STATe", "trace transform", boolean, False)
        self.setting(f"{selected}FILTer[:GATE]:TIME:STATe", "trace gate", boolean, False)
        self.setting(f"{selected}CORRection:EDELay:TIME", "trace delay", real(-10, 10), 0.0)
        self.setting(f"{selected}CORRection:OFFSet:PHASe", "trace phase", real(-360, 360), 0.0)
        self.command("DISPlay:WINDow#:ACTivate", lambda _, channel: self.change("active", channel))
        self.command("INITiate#[:IMMediate]", lambda _, channel: self.change("initiated", True, channel))
        self.command("TRIGger[:SEQuence]:SINGle", self._single)
        self.command(
            "CALCulate#:PARameter#:SELect",
            lambda _, *at: self.change("selected", self._trace(*at).number, at[0]),
        )
        self.command(
            "CALCulate#:PARameter#:DEFine",
            lambda text, *at: setattr(self._trace(*at), "parameter", self._parameter(text)),
        )
        self.command("CALCulate#:PARameter#:DEFine?", lambda _, *at: self._trace(*at).parameter)
        self.command(
            "CALCulate#:TRACe#:FORMat", lambda text, *at: setattr(self._trace(*at), "display", DISPLAY(text))
        )
        self.command("CALCulate#:TRACe#:FORMat?", lambda _, *at: self._trace(*at).display)
        self.command(
            "CALCulate#:TRACe#:DATA:SDATa?", lambda _, *at: self.encode(self._processed(*at).view(float))
        )
        self.command("CALCulate#:TRACe#:DATA:FDATa?", self._read_formatted)

    def reset(self) -> None:
        super().reset()
        self.traces = {"1 1": Trace("S11")}

    def change(self, name: str, value: Any, *at: int) -> None:
        super().change(name, value, *at)
        if name in ("count", "channels"):
            self.traces = {
                f"{channel} {number}": self.traces.get(f"{channel} {number}", Trace("S11", channel, number))
                for channel in range(1, self.values["channels"] + 1)
                for number in range(1, self.get("count", channel) + 1)
            }

    def _key(self, name: str, *at: int) -> str:
        if name.startswith("trace ") and len(at) == 1:
            at = (*at, self.get("selected", *at) or 1)
        return super()._key(name, *at)

    def _trace(self, channel: int, number: int) -> Trace:
        if (trace := self.traces.get(f"{channel} {number}")) is None:
            raise ScpiError(-114, "Header suffix out of range")
        return trace

    def _single(self, _: str) -> None:
        scope = self._channels() if self.values["scope"] == "ALL" else [self.get("active") or 1]
        waiting = [one for one in scope if self.get("initiated", one) or self.get("continuous", one)]
        if self.values["trigger"] != "BUS" or not waiting:
            raise ScpiError(-211, "Trigger ignored")
        for channel in waiting:
            self.change("initiated", False, channel)
            self._trigger(channel)

    def _processed(self, *at: int) -> NDArray[np.complex128]:
        """Return the corrected data, after every processing step except formatting.

        The memory trace is a constant. The gate does not contain the signal, and attenuates it by 40 dB.
        """
        data = self._data(self._trace(*at))
        turns = (
            self.get("trace delay", *at) * self._swept_frequency_hz(at[0])
            + self.get("trace phase", *at) / 360
        )
        data = {"DIV": data / 0.5j, "SUBT": data - 0.5j}.get(self.get("trace maths", *at), data)
        data = data * np.exp(2j * np.pi * turns) * (0.01 if self.get("trace gate", *at) else 1)
        if self.get("trace conversion", *at):
            data = 50 * (1 + data) / (1 - data)
        return np.asarray(np.fft.ifft(data) if self.get("trace transform", *at) else data)

    def _read_formatted(self, _: str, *at: int) -> str | bytes:
        data = self._processed(*at)
        shown = formatted(data, self._trace(*at).display)
        return self.encode(shown.astype(complex).view(float) if shown.size == data.size else shown)

    def _free_running(self, channel: int) -> bool:
        return bool(self.values["trigger"] == "INT" and self.get("continuous", channel))

    def _swept_frequency_hz(self, channel: int) -> float:
        if self.get("type", channel) in ("POW", "SEGM"):
            return float(self.get("power sweep frequency", channel))
        return float(self.get("frequency", channel) - self.get("span", channel) / 2)

    def _swept_span_hz(self, channel: int) -> float:
        return 0.0 if self.get("type", channel) in ("POW", "SEGM") else float(self.get("span", channel))

    def _level_dbm(self, channel: int, port: int) -> float:
        if self.get("type", channel) == "POW":
            return float(self.get("stop power", channel))
        level = (
            self.get("power", channel)
            if self.get("coupled", channel)
            else self.get("port power", channel, port)
        )
        return float(level + self.get("slope", channel) * self._swept_frequency_hz(channel) / 1e9)
