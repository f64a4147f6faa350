"""Emulated I/Q analysers, each starting from its maker's default layout and byte order."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heirs_hil.twin.instruments._scpi import (
    Emulator,
    ScpiError,
    boolean,
    choice,
    conflict,
    integer,
    quoted,
    real,
)

_MAX_SAMPLES = 1 << 24


@dataclass(frozen=True)
class Acquisition:
    """A capture that began at `start_s` on `time.perf_counter`, or at the trigger input if `triggered`."""

    frequency_hz: float
    sample_rate_hz: float
    samples: int
    start_s: float
    triggered: bool


class EmulatedSignalAnalyser(Emulator):
    """`receive` gives the volts of a finished acquisition, or None if its trigger never came.

    A capture takes its real time, and until it is waited for the old one stays in memory.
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
        self._in_iq_mode = False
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
            # Working out the samples can wait for the fetch, unless it has to say whether a trigger came.
            volts = cache(partial(self._receive, pending))
            if pending.triggered and volts() is None:
                raise ScpiError(-214, "Trigger deadlock")
            self._volts, self._pending = volts, None

    def _abort(self, _: str) -> None:
        self._pending = None

    def _condition(self, _: str) -> str:
        return self.show(0 if self._pending is None else 32 if self._pending.triggered else 16)

    def _initiate(self, samples: int) -> None:
        if not self._in_iq_mode or self.values["continuous"]:
            raise ScpiError(-213, "Init ignored")
        self.captures += 1
        triggered = self.values["trigger"] != "IMM"
        self._pending = Acquisition(
            self.values["frequency"], self.values["rate"], samples, time.perf_counter(), triggered
        )

    def _stored(self) -> NDArray[np.complex128]:
        if (volts := self._volts()) is None:
            raise ScpiError(-230, "Data corrupt or stale")
        return np.ascontiguousarray(volts)


class EmulatedFsw(EmulatedSignalAnalyser):
    identity = "Rohde&Schwarz,FSW-85,heirs-twin,0.00"

    def __init__(
        self, receive: Callable[[Acquisition], NDArray[np.complex128] | None], **options: Any
    ) -> None:
        super().__init__(receive, **options)
        self.values["order"] = "SWAP"
        self._channels: list[str] = []
        self.setting("FORMat[:DATA]", "format", choice("ASCii,0", "REAL,32", "REAL,64"), "ASC,0")
        self.setting("DISPlay[:WINDow1]:TRACe1:Y[:SCALe]:RLEVel", "level", real(-130, 30), 0.0)
        self.setting("TRACe:IQ:SRATe", "rate", real(100, 1e9), 32e6)
        self.setting("TRACe:IQ:RLENgth", "samples", integer(1, _MAX_SAMPLES), 1001)
        self.setting("TRACe:IQ:DATA:FORMat", "layout", choice("IQBLock", "IQPair"), "IQBL")
        self.setting("TRIGger[:SEQuence]:SOURce", "trigger", choice("IMMediate", "EXTernal"), "IMM")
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
    identity = "Keysight Technologies,N9041B,heirs-twin,A.00.00"
    no_error = '+0,"No error"'
    signed_numbers = True

    def __init__(
        self, receive: Callable[[Acquisition], NDArray[np.complex128] | None], **options: Any
    ) -> None:
        super().__init__(receive, **options)
        self.setting("FORMat[:TRACe][:DATA]", "format", choice("ASCii,8", "REAL,32", "REAL,64"), "ASC,8")
        self.setting("FORMat:BORDer", "order", choice("NORMal", "SWAPped"), "NORM")
        self.setting("[SENSe:]WAVeform:SRATe", "rate", real(12.5, 1e9), 125e3)
        self.setting("[SENSe:]WAVeform:SWEep:TIME", "time", real(1e-6, 100), 2e-3)
        self.setting("[SENSe:]WAVeform:AVERage[:STATe]", "averaging", boolean, False)
        self.setting("[SENSe:]POWer[:RF]:ATTenuation", "attenuation", real(0, 70), 10.0)
        self.setting("TRIGger:WAVeform[:SEQuence]:SOURce", "trigger", choice("IMMediate", "EXTernal1"), "IMM")
        self.command("INSTrument[:SELect]", lambda text: self.change("mode", choice("SA", "BASIC")(text)))
        self.command("CONFigure:WAVeform:NDEFault", self._configure)
        # Both ends of the interval are sampled, so there is one sample more than time times rate.
        self.command(
            "INITiate:WAVeform",
            lambda _: self._initiate(min(round(self.values["time"] * self.values["rate"]) + 1, _MAX_SAMPLES)),
        )
        self.command("FETCh:WAVeform#?", self._fetch)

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
