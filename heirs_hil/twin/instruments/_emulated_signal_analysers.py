"""Emulated I/Q analysers, each starting from its maker's default layout and byte order.

The FSW is from the command descriptions in R&S's RsFsw package, and the X-series from Keysight's User's and
Programmer's References and example programs.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heirs_hil.twin.instruments._scpi_emulator import (
    BYTE_ORDER,
    ScpiEmulator,
    ScpiError,
    boolean,
    choice,
    conflict,
    integer,
    quoted,
    real,
)

_MAX_SAMPLES = 1 << 24
# The length of a trigger pulse, by which its falling edge is late.
_PULSE_S = 2e-6
_SLOPE = choice("POSitive", "NEGative")


@dataclass(frozen=True)
class Acquisition:
    """One capture of an emulated I/Q analyser.

    Attributes:
        frequency_hz: The centre frequency.
        sample_rate_hz: The complex sample rate.
        samples: The number of samples.
        start_s: The `time.perf_counter` time at which the analyser was started.
        triggered: True if the capture begins on the trigger input, and not at `start_s`.
    """

    frequency_hz: float
    sample_rate_hz: float
    samples: int
    start_s: float
    triggered: bool


class EmulatedSignalAnalyser(ScpiEmulator):
    """The base class of an emulated I/Q analyser.

    `receive` returns the volts of a finished acquisition, or None if its trigger never came. A capture takes
    its real time. The old capture stays in memory until the client has waited for the new one.
    """

    def __init__(
        self,
        receive: Callable[[Acquisition], NDArray[np.complex128] | None],
        *,
        max_frequency_hz: float = 110e9,
    ) -> None:
        super().__init__()
        self.captures = 0
        self._receive = receive
        self._volts: Callable[[], NDArray[np.complex128] | None] = lambda: None
        self._pending: Acquisition | None = None
        self._taken: Callable[[], NDArray[np.complex128] | None] = lambda: None
        self._just_armed = False
        self._in_iq_mode = False
        self.setting("[SENSe:]FREQuency:OFFSet", "frequency offset", real(-1e12, 1e12), 0.0)
        self.setting("[SENSe:]FREQuency:CENTer", "frequency", real(10, max_frequency_hz), 13.25e9)
        self.setting("[SENSe:]ROSCillator:SOURce", "reference", choice("INTernal", "EXTernal"), "INT")
        self.setting("INITiate:CONTinuous", "continuous", boolean, True)
        self.command("ABORt", self._abort)
        self.command("STATus:OPERation:CONDition?", self._condition)

    def reset(self) -> None:
        super().reset()
        self._pending, self._volts, self._in_iq_mode = None, lambda: None, False

    def wait(self) -> None:
        if (pending := self._pending) is not None:
            end_s = pending.start_s + pending.samples / pending.sample_rate_hz
            time.sleep(max(0.0, end_s - time.perf_counter()))
            if not self._has_started():
                raise ScpiError(-214, "Trigger deadlock")
            self._volts, self._pending = self._taken, None

    def _has_started(self) -> bool:
        """Return whether the capture has started.

        The samples are usually computed when they are fetched. A triggered capture is computed here, because
        only that shows whether the trigger came.
        """
        if self._pending is not None and self._pending.triggered and self._taken() is None:
            self._taken = cache(partial(self._take, self._pending))
            return False
        return True

    def _abort(self, _: str) -> None:
        self._pending = None

    def _condition(self, _: str) -> str:
        just_armed, self._just_armed = self._just_armed, False
        if self._pending is None:
            return self.show(0)
        return self.show(32 if just_armed or not self._has_started() else 16)

    def _initiate(self, samples: int) -> None:
        if not self._in_iq_mode or self.values["continuous"] or self.get("sequencer"):
            raise ScpiError(-213, "Init ignored")
        self.captures += 1
        self._just_armed = triggered = self.values["trigger"] != "IMM"
        frequency_hz = self.values["frequency"] - self.values["frequency offset"]
        self._pending = Acquisition(
            frequency_hz, self.values["rate"], samples, time.perf_counter(), triggered
        )
        self._taken = cache(partial(self._take, self._pending))

    def _take(self, acquisition: Acquisition) -> NDArray[np.complex128] | None:
        """The last of the captures that one start asks for, or their mean, as the settings change it."""
        captures = []
        for _ in range(self._repeats()):
            if (volts := self._receive(acquisition)) is None:
                return None
            captures.append(volts)
        volts = np.mean(captures, axis=0) if self.values["averaging"] else captures[-1]
        if acquisition.triggered:
            late_s = self._delay_s() + _PULSE_S * (self.values["slope"] == "NEG")
            volts = np.roll(volts, -round(late_s * acquisition.sample_rate_hz))
            if self.get("gated"):
                volts = volts * (np.arange(volts.size) < volts.size // 2)
        if self.get("swapped"):
            volts = 1j * volts.conj()
        return np.asarray(volts * 10 ** (self._gain_db() / 20) * (self.values["input"] == "RF"))

    def _repeats(self) -> int:
        raise NotImplementedError

    def _delay_s(self) -> float:
        raise NotImplementedError

    def _gain_db(self) -> float:
        raise NotImplementedError

    def _stored(self) -> NDArray[np.complex128]:
        if (volts := self._volts()) is None:
            raise ScpiError(-230, "Data corrupt or stale")
        return np.ascontiguousarray(volts)


class EmulatedFsw(EmulatedSignalAnalyser):
    """An FSW. If it waits for a trigger that never comes, it accepts no command until a device clear."""

    identity = "Rohde&Schwarz,FSW-85,heirs-twin,0.00"

    def __init__(
        self, receive: Callable[[Acquisition], NDArray[np.complex128] | None], **options: Any
    ) -> None:
        super().__init__(receive, **options)
        self.values["order"] = self._defaults["order"] = "SWAP"
        self._blocked = False
        self._channels: list[str] = []
        self.setting("FORMat[:DATA]", "format", choice("ASCii,0", "REAL,32", "REAL,64"), "ASC,0")
        self.setting("DISPlay[:WINDow1]:TRACe1:Y[:SCALe]:RLEVel", "level", real(-130, 30), 0.0)
        self.setting("TRACe:IQ:SRATe", "rate", real(100, 1e9), 32e6)
        self.setting("TRACe:IQ:RLENgth", "samples", integer(1, _MAX_SAMPLES), 1001)
        self.setting("TRACe:IQ:DATA:FORMat", "layout", choice("IQBLock", "IQPair"), "IQBL")
        self.setting("TRIGger[:SEQuence]:SOURce", "trigger", choice("IMMediate", "EXTernal"), "IMM")
        self.setting("TRIGger[:SEQuence]:SLOPe", "slope", _SLOPE, "POS")
        self.setting("TRIGger[:SEQuence]:HOLDoff[:TIME]", "delay", real(-30, 30), 0.0)
        self.setting("TRACe:IQ:EGATe[:STATe]", "gated", boolean, False)
        self.setting("TRACe:IQ:AVERage[:STATe]", "averaging", boolean, False)
        self.setting("TRACe:IQ:AVERage:COUNt", "count", integer(0, 100), 0)
        self.setting("[SENSe:]SWEep:COUNt", "count", integer(0, 100), 0)
        self.setting("[SENSe:]SWAPiq", "swapped", boolean, False)
        self.setting("INPut:SELect", "input", choice("RF", "AIQ", "DIQ"), "RF")
        self.setting("DISPlay[:WINDow1]:TRACe1:Y[:SCALe]:RLEVel:OFFSet", "level offset", real(-200, 200), 0.0)
        self.setting("SYSTem:SEQuencer", "sequencer", boolean, False)
        self.command("INSTrument:CREate[:NEW]", self._create)
        self.command("INSTrument[:SELect]", self._select)
        self.command(
            "INSTrument:LIST?",
            lambda _: ",".join(["'SANALYZER','Spectrum'", *(f"'IQ','{name}'" for name in self._channels)]),
        )
        self.command("INITiate[:IMMediate]", lambda _: self._initiate(self.values["samples"]))
        self.command("TRACe:IQ:DATA:MEMory?", lambda _: self._read())
        self.command("TRACe:IQ:DATA?", self._capture_and_read)

    def reset(self) -> None:
        super().reset()
        self._channels = []

    def wait(self) -> None:
        self._blocked = not self._has_started()
        super().wait()

    def device_clear(self) -> None:
        self._blocked = False

    def execute(self, units: list[bytes]) -> bytes:
        return b"" if self._blocked else super().execute(units)

    def _repeats(self) -> int:
        return max(1, int(self.values["count"]))

    def _delay_s(self) -> float:
        return float(self.values["delay"])

    def _gain_db(self) -> float:
        return float(self.values["level offset"])

    def _create(self, argument: str) -> None:
        kind, _, name = argument.partition(",")
        choice("IQ")(kind)
        if quoted(name) in self._channels:
            raise conflict()
        self._channels.append(quoted(name))
        self._in_iq_mode = True

    def _select(self, argument: str) -> None:
        if quoted(argument) not in (*self._channels, "Spectrum"):
            raise conflict()
        self._in_iq_mode = quoted(argument) in self._channels

    def _capture_and_read(self, _: str) -> str | bytes:
        self._initiate(self.values["samples"])
        self.wait()
        return self._read()

    def _read(self) -> str | bytes:
        volts = self._stored()
        paired = self.values["layout"] == "IQP"
        return self.encode(volts.view(np.float64) if paired else np.concatenate([volts.real, volts.imag]))


class EmulatedXSeries(EmulatedSignalAnalyser):
    """With `old_firmware` the sample rate follows the IF bandwidth, and its query gives that bandwidth."""

    identity = "Keysight Technologies,N9041B,heirs-twin,A.00.00"
    no_error = '+0,"No error"'
    signed_numbers = True

    def __init__(
        self,
        receive: Callable[[Acquisition], NDArray[np.complex128] | None],
        *,
        old_firmware: bool = False,
        **options: Any,
    ) -> None:
        super().__init__(receive, **options)
        self._rate_per_bandwidth = 7.5 if old_firmware else 1.25
        self.setting("FORMat[:TRACe][:DATA]", "format", choice("ASCii,8", "REAL,32", "REAL,64"), "ASC,8")
        self.setting("FORMat:BORDer", "order", BYTE_ORDER, "NORM")
        self.setting("[SENSe:]WAVeform:SRATe", "rate", real(12.5, 1e9), 125e3)
        self.setting("[SENSe:]WAVeform:SWEep:TIME", "time", real(1e-6, 100), 2e-3)
        self.setting("[SENSe:]WAVeform:AVERage[:STATe]", "averaging", boolean, False)
        self.setting("[SENSe:]POWer[:RF]:ATTenuation", "attenuation", real(0, 70), 10.0)
        self.setting("TRIGger:WAVeform[:SEQuence]:SOURce", "trigger", choice("IMMediate", "EXTernal1"), "IMM")
        self.setting("TRIGger[:SEQuence]:EXTernal1:SLOPe", "slope", _SLOPE, "POS")
        self.setting("TRIGger[:SEQuence]:EXTernal1:DELay", "delay", real(-0.15, 0.5), 1e-6)
        self.setting("TRIGger[:SEQuence]:EXTernal1:DELay:STATe", "delayed", boolean, False)
        self.setting("[SENSe:]WAVeform:DIF:BANDwidth", "bandwidth", real(10, 1e9), 1e5)
        self.setting("[SENSe:]FEED", "input", choice("RF", "AIQ", "EMIXer"), "RF")
        self.setting("[SENSe:]CORRection:SA[:RF]:GAIN", "external gain", real(-120, 120), 0.0)
        if old_firmware:
            self.omit("WAV:SRAT")
            self.command("[SENSe:]WAVeform:SRATe?", lambda _: self.show(self.values["bandwidth"]))
        self.command("INSTrument[:SELect]", lambda text: self.change("mode", choice("SA", "BASIC")(text)))
        self.command("CONFigure:WAVeform:NDEFault", self._configure)
        # Both ends of the interval are sampled, so there is one sample more than time times rate.
        self.command(
            "INITiate:WAVeform",
            lambda _: self._initiate(min(round(self.values["time"] * self.values["rate"]) + 1, _MAX_SAMPLES)),
        )
        self.command("FETCh:WAVeform#?", self._fetch)

    def reset(self) -> None:
        gain_db = self.values["external gain"]
        super().reset()
        self.values["external gain"] = gain_db  # It survives a preset.

    def change(self, name: str, value: Any, *at: int) -> None:
        if name == "bandwidth":
            self.change("rate", value * self._rate_per_bandwidth)
        super().change(name, value, *at)

    def _repeats(self) -> int:
        return 10 if self.values["averaging"] else 1

    def _delay_s(self) -> float:
        return float(self.values["delay"] * self.values["delayed"])

    def _gain_db(self) -> float:
        return -float(self.values["external gain"])

    def _configure(self, _: str) -> None:
        if self.values.get("mode") != "BASIC":
            raise ScpiError(-113, "Undefined header")
        self._in_iq_mode = True

    def _fetch(self, _: str, result: int) -> str | bytes:
        volts = self._stored()
        if result == 0:
            return self.encode(volts.view(np.float64))
        if result != 1:
            raise ScpiError(-114, "Header suffix out of range")
        watts = abs(volts) ** 2 / 50 + 1e-30
        mean, most, least = 10 * np.log10([watts.mean(), watts.max(), watts.min()]) + 30
        return self.encode(
            np.array([1 / self.values["rate"], mean, mean, volts.size, most - mean, most, least])
        )
