"""Emulated vector signal generators. They play what was really uploaded, in their own byte order.

The SMW is from the command descriptions in R&S's RsSmw package, and the MXG from Keysight's X-Series
Signal Generators SCPI Command Reference and User's Guide.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heirs_hil.twin.instruments._scpi_emulator import (
    DBUV_AT_0_DBM,
    ScpiEmulator,
    ScpiError,
    boolean,
    choice,
    conflict,
    file_argument,
    integer,
    quoted,
    real,
)

# What a flatness table for a lossy cable adds, and what a power search with too low a reference does.
_CORRECTION_DB = 6.0
_SEARCH_ERROR_DB = 4.0
# Stand-ins for what each setting does to the signal `x` at phase `t` of its period. They show that a
# setting was left on, and are no model of the maker's processing.
_DISTORTIONS: dict[str, Callable[[NDArray[np.complex128], NDArray[np.float64]], Any]] = {
    "swapped": lambda x, t: 1j * x.conj(),
    "impaired": lambda x, t: x + 0.1 * x.conj() + 0.1,
    "fading": lambda x, t: 0.5 * (x + np.roll(x, 3)),
    "noise": lambda x, t: x + 0.5 * np.exp(1j * t**2 * t.size),
    "pulse": lambda x, t: x * (t < np.pi),
    "AM": lambda x, t: x * (1 + 0.5 * np.cos(t)),
    "FM": lambda x, t: x * np.exp(1j * np.sin(t)),
    "PM": lambda x, t: x * np.exp(1j * np.cos(t)),
}
_OF_THE_BASEBAND = ("swapped", "impaired", "fading", "noise")
"""These distortions act on the baseband, so they do not affect a plain carrier."""


@dataclass(frozen=True)
class Emission:
    """One period of what leaves the generator, in square-root watts."""

    samples: NDArray[np.complex128]
    sample_rate_hz: float
    frequency_hz: float


class EmulatedGenerator(ScpiEmulator):
    """`values` holds the power and frequency at the connector. The commands show them with their offsets."""

    def __init__(self, *, max_frequency_hz: float = 110e9) -> None:
        super().__init__()
        self.files: dict[str, bytes] = {}
        self._waveform: NDArray[np.complex128] | None = None
        self._frequency = real(100e3, max_frequency_hz)
        self._defaults.update(frequency=1e9, power=-30.0, rate=1e6)
        self.values.update(self._defaults)
        level = "[SOURce1:]POWer[:LEVel][:IMMediate]"
        self.command("[SOURce1:]FREQuency[:CW]", self._set_frequency)
        self.command("[SOURce1:]FREQuency[:CW]?", self._shown_frequency)
        self.command(f"{level}[:AMPLitude]", lambda text: self._set_level(text, self._level_offset_db()))
        self.command(f"{level}[:AMPLitude]?", lambda _: self._shown_level(self._level_offset_db()))
        self.setting(f"{level}:OFFSet", "level offset", real(-100, 100), 0.0)
        self.setting("UNIT:POWer", "unit", choice("DBM", "DBUV"), "DBM")
        self.setting("[SOURce1:]POWer:STOP", "stop power", real(-130, 30), -10.0)
        self.setting("[SOURce1:]FREQuency:OFFSet", "frequency offset", real(-1e11, 1e11), 0.0)
        self.setting("[SOURce1:]FREQuency:MULTiplier", "multiplier", real(1e-3, 1e3), 1.0)
        self.setting("[SOURce1:]CORRection[:STATe]", "corrected", boolean, False)
        self.setting("[SOURce1:]PULM:STATe", "pulse", boolean, False)
        for modulation in ("AM", "FM", "PM"):
            self.setting(f"[SOURce1:]{modulation}#:STATe", modulation, boolean, False)
        self.setting("[SOURce1:]ROSCillator:SOURce", "reference", choice("INTernal", "EXTernal"), "INT")
        self.setting("OUTPut1[:STATe]", "output", boolean, False)
        self.command("MMEMory:DATA", lambda argument: self.files.update([file_argument(argument)]))

    @property
    def rf_on(self) -> bool:
        return bool(self.values["output"])

    def emission(self) -> Emission | None:
        """Return the output signal, or None while RF is off or the modulator waits for a signal.

        If a sweep is turned on, the output is that of its last point.
        """
        values = self.values
        playing = values["playing"] and values["modulated"]
        if not self.rf_on or (playing and not self._loops()):
            return None
        samples: Any = self._waveform if playing and self._waveform is not None else np.ones(1, complex)
        for name, distort in _DISTORTIONS.items():
            if (self.get(name) or self.get(name, 2)) and (playing or name not in _OF_THE_BASEBAND):
                samples = distort(samples, np.linspace(0, 2 * np.pi, samples.size, endpoint=False))
        level_dbm = values["power" if values["power mode"] in ("CW", "FIX") else "stop power"]
        level_dbm = self._levelled_dbm(level_dbm + _CORRECTION_DB * values["corrected"])
        carrier_hz = values["frequency"] if values["mode"] in ("CW", "FIX") else 500e6
        amplitude = 10 ** ((level_dbm - 30) / 20)
        return Emission(amplitude * samples, values["rate"], carrier_hz + values["baseband offset"] * playing)

    def change(self, name: str, value: Any, *at: int) -> None:
        if (name, value) == ("playing", True) and self._waveform is None:
            raise conflict()
        super().change(name, value, *at)

    def _loops(self) -> bool:
        """Return whether the waveform reaches the modulator repeatedly, and without a trigger."""
        raise NotImplementedError

    def _levelled_dbm(self, level_dbm: float) -> float:
        raise NotImplementedError

    def _level_offset_db(self) -> float:
        return float(self.values["level offset"])

    def _frequency_offset_hz(self) -> float:
        return float(self.values["frequency offset"])

    def _set_level(self, argument: str, offset_db: float) -> None:
        level = real(-1e3, 1e3)(argument) - DBUV_AT_0_DBM * (self.values["unit"] == "DBUV")
        self.change("power", min(max(level - offset_db, -130.0), 30.0))

    def _shown_level(self, offset_db: float) -> str:
        return self.show(self.values["power"] + offset_db + DBUV_AT_0_DBM * (self.values["unit"] == "DBUV"))

    def _set_frequency(self, argument: str) -> None:
        carrier_hz = (real(-1e15, 1e15)(argument) - self._frequency_offset_hz()) / self.values["multiplier"]
        self.change("frequency", self._frequency(repr(carrier_hz)))

    def _shown_frequency(self, _: str) -> str:
        return self.show(self.values["frequency"] * self.values["multiplier"] + self._frequency_offset_hz())

    def _file(self, argument: str) -> bytes:
        if quoted(argument) not in self.files:
            raise ScpiError(-256, "File name not found")
        return self.files[quoted(argument)]


def _samples(data: bytes, order: str) -> NDArray[np.complex128]:
    if not data or len(data) % 4:
        raise ScpiError(-232, "Invalid format")
    return np.asarray(np.frombuffer(data, f"{order}i2") / 32767).view(np.complex128)


class EmulatedSmw(EmulatedGenerator):
    identity = "Rohde&Schwarz,SMW200A,heirs-twin,0.00"

    def __init__(self, *, max_rate_hz: float = 2.4e9, **options: Any) -> None:
        super().__init__(**options)
        self._clock = real(400, max_rate_hz)
        self.command("[SOURce1:]POWer:POWer", lambda text: self._set_level(text, 0.0))
        self.command("[SOURce1:]POWer:POWer?", lambda _: self._shown_level(0.0))
        self.setting("[SOURce1:]POWer:MODE", "power mode", choice("CW", "FIXed", "SWEep"), "CW")
        self.setting("[SOURce1:]POWer:LIMit[:AMPLitude]", "limit", real(-130, 30), 30.0)
        self.setting("[SOURce1:]POWer:ATTenuation:DIGital", "digital attenuation", real(-3.522, 80), 0.0)
        self.setting("[SOURce1:]FREQuency:MODE", "mode", choice("CW", "FIXed", "SWEep"), "CW")
        self.setting("[SOURce1:]IQ:SOURce", "source", choice("BASeband", "ANALog"), "BAS")
        self.setting("[SOURce1:]IQ:SWAP[:STATe]", "swapped", boolean, False)
        self.setting("[SOURce1:]IQ:IMPairment[:STATe]", "impaired", boolean, False)
        self.setting("[SOURce1:]FSIMulator[:STATe]", "fading", boolean, False)
        self.setting("[SOURce1:]AWGN:STATe", "noise", boolean, False)
        self.setting("[SOURce1:]BB:FOFFset", "baseband offset", real(-60e6, 60e6), 0.0)
        self.setting("[SOURce1:]BB:ARBitrary:CLOCk", "rate", self._clock, 1e6)
        self.setting("[SOURce1:]IQ:STATe", "modulated", boolean, False)
        self.setting("[SOURce1:]BB:ARBitrary:STATe", "playing", boolean, False)
        self.setting("[SOURce1:]BB:ARBitrary:TRIGger:SEQuence", "sequence", choice("AUTO", "SINGle"), "AUTO")
        self.command("[SOURce1:]BB:ARBitrary:WAVeform:SELect", self._select)
        self.command(
            "[SOURce1:]BB:ARBitrary:WAVeform:POINts?",
            lambda _: str(0 if self._waveform is None else self._waveform.size),
        )

    def _loops(self) -> bool:
        return bool(self.values["sequence"] == "AUTO" and self.values["source"] == "BAS")

    def _levelled_dbm(self, level_dbm: float) -> float:
        return float(min(level_dbm, self.values["limit"]) - self.values["digital attenuation"])

    def _select(self, argument: str) -> None:
        content = self._file(argument)
        start = re.search(rb"\{WAVEFORM-(\d{1,9}): ?#", content)
        tags = content[: start.start()] if start else b""
        clock = re.search(rb"\{CLOCK: ?(\d+(\.\d*)?(e\+?\d\d?)?)\}", tags)
        level = re.search(rb"\{LEVEL OFFS: ?(\d{1,2}(\.\d*)?),", tags)
        end = start.end() + int(start[1]) - 1 if start else 0
        if not (start and clock and tags.startswith(b"{TYPE:") and content[end:] == b"}"):
            raise ScpiError(-232, "Invalid format")
        # The level is that of the stated mean power, not of the data.
        self._waveform = _samples(content[start.end() : end], "<") * 10 ** (
            float(level[1] if level else 0) / 20
        )
        self.values["rate"] = self._clock(clock[1].decode())


class EmulatedMxg(EmulatedGenerator):
    identity = "Keysight Technologies,E8267D,heirs-twin,C.00.00"
    no_error = '+0,"No error"'
    signed_numbers = True

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.setting("OUTPut:MODulation[:STATe]", "modulated", boolean, True)
        self.setting("[SOURce:]RADio:ARB[:STATe]", "playing", boolean, False)
        self.setting("[SOURce:]RADio:ARB:SCLock:RATE", "rate", real(1e3, 200e6), 125e6)
        self.setting("[SOURce:]RADio:ARB:RSCaling", "scale", integer(1, 100), 70)
        self.setting("[SOURce:]RADio:ARB:WAVeform", "name", self._select, '""')
        self.setting("[SOURce:]FREQuency:MODE", "mode", choice("CW", "FIXed", "LIST"), "CW")
        self.setting("[SOURce:]FREQuency:REFerence", "frequency reference", real(0, 1e11), 0.0)
        self.setting("[SOURce:]FREQuency:REFerence:STATe", "relative frequency", boolean, False)
        self.setting("[SOURce:]POWer:MODE", "power mode", choice("FIXed", "LIST"), "FIX")
        self.setting("[SOURce:]POWer:REFerence", "level reference", real(-400, 300), 0.0)
        self.setting("[SOURce:]POWer:REFerence:STATe", "relative level", boolean, False)
        self.setting("[SOURce:]POWer:ALC[:STATe]", "levelled", boolean, True)
        self.setting("[SOURce:]DM:POLarity[:ALL]", "polarity", choice("NORMal", "INVert"), "NORM")
        self.setting("[SOURce:]DM:IQADjustment[:STATe]", "impaired", boolean, False)
        self.setting("[SOURce:]RADio:ARB:NOISe[:STATe]", "noise", boolean, False)
        self.setting(
            "[SOURce:]RADio:ARB:BASeband:FREQuency:OFFSet", "baseband offset", real(-50e6, 50e6), 0.0
        )
        trigger = "[SOURce:]RADio:ARB:TRIGger:TYPE"
        self.setting(trigger, "trigger", choice("CONTinuous", "SINGle", "GATE"), "CONT")
        self.setting(f"{trigger}:CONTinuous[:TYPE]", "start", choice("FREE", "TRIGger", "RESet"), "FREE")

    def change(self, name: str, value: Any, *at: int) -> None:
        if name == "polarity":
            self.change("swapped", value == "INV")
        super().change(name, value, *at)

    def _loops(self) -> bool:
        return bool(self.values["trigger"] == "CONT" and self.values["start"] == "FREE")

    def _levelled_dbm(self, level_dbm: float) -> float:
        return level_dbm + _SEARCH_ERROR_DB * (not self.values["levelled"])

    def _level_offset_db(self) -> float:
        reference_dbm: float = self.values["level reference"] * self.values["relative level"]
        return super()._level_offset_db() - reference_dbm

    def _frequency_offset_hz(self) -> float:
        reference_hz: float = self.values["frequency reference"] * self.values["relative frequency"]
        return super()._frequency_offset_hz() - reference_hz

    def _select(self, argument: str) -> str:
        samples = _samples(self._file(argument), ">")
        if samples.size < 60 or samples.size % 2 or not samples.any():
            raise ScpiError(-232, "Invalid format")
        self._waveform = samples / np.sqrt(np.mean(abs(samples) ** 2))
        return f'"{quoted(argument)}"'
