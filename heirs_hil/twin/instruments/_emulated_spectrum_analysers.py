"""Emulated spectrum analysers in zero span, each starting from its maker's preset.

The FSW is from the command descriptions in R&S's RsFsw package. The X-series is from Keysight's Spectrum
Analyzer Mode User's and Programmer's Reference and its zero-span example program. A sweep over a span is
not emulated, and is refused.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from heirs_hil.twin.instruments._scpi_emulator import (
    BYTE_ORDER,
    DBUV_AT_0_DBM,
    ScpiEmulator,
    ScpiError,
    boolean,
    choice,
    conflict,
    integer,
    quoted,
    real,
)

Envelope: TypeAlias = Callable[[float, float, int], NDArray[np.complex128]]
"""A function of centre frequency, resolution bandwidth and count. It returns independent samples in sqrt(W).
"""

_MOST_SAMPLES = 1 << 16
_TRACE_TYPES = ("WRITe", "AVERage", "MAXHold", "MINHold")
_HELD: dict[str, Callable[..., NDArray[np.float64]]] = {
    "MAXH": np.maximum,
    "MINH": np.minimum,
    "AVER": lambda old, new: (old + new) / 2,
}


class EmulatedSpectrumAnalyser(ScpiEmulator):
    """An emulated spectrum analyser. It keeps the old trace until the client has waited for the new sweep."""

    def __init__(self, envelope: Envelope, *, max_frequency_hz: float = 110e9) -> None:
        super().__init__()
        self._envelope, self._started = envelope, False
        self._trace_dbm: NDArray[np.float64] | None = None
        level = "DISPlay[:WINDow1]:TRACe1:Y[:SCALe]:RLEVel"
        self.setting(level, "level", real(-130, 30), 0.0)
        self.setting(f"{level}:OFFSet", "level offset", real(-200, 200), 0.0)
        self.setting("[SENSe:]FREQuency:CENTer", "frequency", real(10, max_frequency_hz), 13.25e9)
        self.setting("[SENSe:]FREQuency:SPAN", "span", real(0, max_frequency_hz), 26.5e9)
        self.setting("[SENSe:]FREQuency:OFFSet", "frequency offset", real(-1e12, 1e12), 0.0)
        self.setting("[SENSe:]BANDwidth[:RESolution]", "bandwidth", real(1, 8e6, (1, 2, 3, 5)), 3e6)
        self.setting("[SENSe:]SWEep:TIME", "time", real(1e-6, 6000), 0.1)
        self.setting("[SENSe:]ROSCillator:SOURce", "reference", choice("INTernal", "EXTernal"), "INT")
        self.setting("TRIGger[:SEQuence]:SOURce", "trigger", choice("IMMediate", "EXTernal", "VIDeo"), "IMM")
        self.setting("INITiate:CONTinuous", "continuous", boolean, True)
        self.command("ABORt", self._abort)
        self.command("INITiate[:IMMediate]", self._initiate)

    def reset(self) -> None:
        super().reset()
        self._started, self._trace_dbm = False, None

    def wait(self) -> None:
        started, self._started = self._started, False
        if not started:
            return
        if self.values["trigger"] != "IMM" or self.get("gated"):
            raise ScpiError(-214, "Trigger deadlock")
        old, new, kind = self._trace_dbm, self._swept_dbm(), self.values["trace"]
        if old is not None and old.shape == new.shape and kind != "WRIT":
            new = _HELD[kind](old, new) if kind in _HELD else old
        self._trace_dbm = new

    def _abort(self, _: str) -> None:
        self._started = False

    def _initiate(self, _: str) -> None:
        if self.values["continuous"] or self.get("sequencer"):
            raise ScpiError(-213, "Init ignored")
        if self.values["span"] or self.values["mode"] != "SA":
            raise conflict()
        self._started = True

    def _swept_dbm(self) -> NDArray[np.float64]:
        """Return the trace of one sweep.

        It is made from about bandwidth times sweep time independent samples.
        """
        values, points = self.values, self.values["points"]
        count = min(max(round(values["bandwidth"] * values["time"]), 1), _MOST_SAMPLES)
        samples = self._envelope(values["frequency"] - values["frequency offset"], values["bandwidth"], count)
        watts = np.abs(samples) ** 2 * (values["input"] == "RF") + 1e-30
        shown = points * math.ceil(count / points)
        buckets = watts[np.arange(shown) * count // shown].reshape(points, -1)
        detected = {
            "RMS": buckets.mean(axis=1),
            "SCAL": np.sqrt(buckets).mean(axis=1) ** 2,
            "LOG": np.exp(np.log(buckets).mean(axis=1)),
            "NEG": buckets.min(axis=1),
            "SAMP": buckets[:, 0],
        }.get(self._detector(), buckets.max(axis=1))
        return np.asarray(10 * np.log10(detected) + 30 + values["level offset"] - (self.get("gain") or 0))

    def _detector(self) -> str:
        raise NotImplementedError

    def _shown(self) -> NDArray[np.float64]:
        if self._trace_dbm is None:
            raise ScpiError(-230, "Data corrupt or stale")
        if self.values["unit"] == "W":
            return 10 ** (self._trace_dbm / 10 - 3)
        return self._trace_dbm + DBUV_AT_0_DBM * bool(self.values["unit"] == "DBUV")


class EmulatedFswSpectrum(EmulatedSpectrumAnalyser):
    """All its channels share one set of settings, so a new channel is not preset."""

    identity = "Rohde&Schwarz,FSW-85,heirs-twin,0.00"

    def __init__(self, envelope: Envelope, *, max_frequency_hz: float = 110e9) -> None:
        super().__init__(envelope, max_frequency_hz=max_frequency_hz)
        self._defaults.update(order="SWAP", mode="SA", channels=("Spectrum",))
        self.values.update(self._defaults)
        detectors = choice("APEak", "POSitive", "NEGative", "SAMPle", "RMS", "AVERage")
        self.setting("[SENSe:][WINDow1:]DETector1[:FUNCtion]", "detector", detectors, "APE")
        self.setting("DISPlay[:WINDow1]:TRACe1:MODE", "trace", choice(*_TRACE_TYPES, "VIEW"), "WRIT")
        self.setting("CALCulate1:UNIT:POWer", "unit", choice("DBM", "DBUV", "W"), "DBM")
        self.setting("FORMat[:DATA]", "format", choice("ASCii,0", "REAL,32", "REAL,64"), "ASC,0")
        self.setting("[SENSe:]SWEep[:WINDow1]:POINts", "points", integer(101, 100_001), 1001)
        self.setting("[SENSe:]SWEep:COUNt", "count", integer(0, 200_000), 0)
        self.setting("[SENSe:]SWEep:EGATe", "gated", boolean, False)
        self.setting("[SENSe:]BANDwidth:VIDeo:AUTO", "video coupled", boolean, True)
        self.setting("INPut:ATTenuation:AUTO", "attenuation coupled", boolean, True)
        self.setting("INPut:SELect", "input", choice("RF", "AIQ", "DIQ"), "RF")
        self.setting("SYSTem:SEQuencer", "sequencer", boolean, False)
        self.command("INSTrument:CREate[:NEW]", self._create)
        self.command("INSTrument[:SELect]", self._select)
        self.command(
            "INSTrument:LIST?", lambda _: ",".join(f"'SANALYZER','{name}'" for name in self.get("channels"))
        )
        self.command("TRACe1[:DATA]?", self._trace)

    def _detector(self) -> str:
        return "SCAL" if self.values["detector"] == "AVER" else str(self.values["detector"])

    def _create(self, argument: str) -> None:
        kind, _, name = argument.partition(",")
        choice("SANalyzer")(kind)
        if quoted(name) in self.values["channels"]:
            raise conflict()
        self.values["channels"] += (quoted(name),)

    def _select(self, argument: str) -> None:
        if quoted(argument) not in self.values["channels"]:
            raise conflict()

    def _trace(self, argument: str) -> str | bytes:
        choice("TRACE1")(argument)
        return self.encode(self._shown())


class EmulatedXSeriesSpectrum(EmulatedSpectrumAnalyser):
    identity = "Keysight Technologies,N9041B,heirs-twin,A.00.00"
    no_error = '+0,"No error"'
    signed_numbers = True

    def __init__(self, envelope: Envelope, *, max_frequency_hz: float = 110e9) -> None:
        super().__init__(envelope, max_frequency_hz=max_frequency_hz)
        detectors = choice("NORMal", "AVERage", "POSitive", "SAMPle", "NEGative")
        self.setting("[SENSe:]DETector:TRACe1", "detector", detectors, "NORM")
        self.setting("[SENSe:]AVERage:TYPE", "average type", choice("LOG", "RMS", "SCALar"), "LOG")
        self.setting("TRACe1:TYPE", "trace", choice(*_TRACE_TYPES), "WRIT")
        self.setting("UNIT:POWer", "unit", choice("DBM", "DBUV", "W"), "DBM")
        self.setting("FORMat[:TRACe][:DATA]", "format", choice("ASCii,8", "REAL,32", "REAL,64"), "ASC,8")
        self.setting("FORMat:BORDer", "order", BYTE_ORDER, "NORM")
        self.setting("[SENSe:]SWEep:POINts", "points", integer(1, 100_001), 1001)
        self.setting("[SENSe:]POWer[:RF]:ATTenuation", "attenuation", real(0, 70), 10.0)
        self.setting("[SENSe:]FEED", "input", choice("RF", "AIQ", "EMIXer"), "RF")
        self.setting("[SENSe:]CORRection:SA[:RF]:GAIN", "gain", real(-120, 120), 0.0)
        self.setting("INSTrument[:SELect]", "mode", choice("SA", "BASIC"), "SA")
        self.command("CONFigure:SANalyzer:NDEFault", self._configure)
        self.command("INITiate:SANalyzer", self._initiate)
        self.command("FETCh:SANalyzer1?", self._fetch)

    def reset(self) -> None:
        gain_db = self.values["gain"]
        super().reset()
        self.values["gain"] = gain_db  # It survives a preset.

    def _detector(self) -> str:
        return str(self.values["average type" if self.values["detector"] == "AVER" else "detector"])

    def _configure(self, _: str) -> None:
        if self.values["mode"] != "SA":
            raise ScpiError(-113, "Undefined header")

    def _fetch(self, _: str) -> str | bytes:
        levels = self._shown()
        return self.encode(
            np.column_stack([np.linspace(0, self.values["time"], len(levels)), levels]).ravel()
        )
