"""Emulated vector signal generators. They play what was really uploaded, in their own byte order."""

import re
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
    file_argument,
    integer,
    quoted,
    real,
)


@dataclass(frozen=True)
class Emission:
    """One period of what leaves the generator, in square-root watts."""

    samples: NDArray[np.complex128]
    sample_rate_hz: float
    frequency_hz: float


class EmulatedGenerator(Emulator):
    def __init__(self, *, max_frequency_hz: float = 110e9) -> None:
        super().__init__()
        self.files: dict[str, bytes] = {}
        self._waveform: NDArray[np.complex128] | None = None
        self.setting("[SOURce1:]FREQuency[:CW]", "frequency", real(100e3, max_frequency_hz), 1e9)
        self.setting("[SOURce1:]POWer[:LEVel][:IMMediate][:AMPLitude]", "power", real(-130, 30), -30.0)
        self.setting("[SOURce1:]ROSCillator:SOURce", "reference", choice("INTernal", "EXTernal"), "INT")
        self.setting("OUTPut1[:STATe]", "output", boolean, False)
        self.command("MMEMory:DATA", lambda argument: self.files.update([file_argument(argument)]))

    @property
    def rf_on(self) -> bool:
        return bool(self.values["output"])

    def emission(self) -> Emission | None:
        if not self.rf_on:
            return None
        playing = self.values["playing"] and self.values["modulated"]
        samples = self._waveform if playing and self._waveform is not None else np.ones(1, complex)
        amplitude = 10 ** ((self.values["power"] - 30) / 20)
        return Emission(amplitude * samples, self.values["rate"], self.values["frequency"])

    def change(self, name: str, value: Any) -> None:
        if (name, value) == ("playing", True) and self._waveform is None:
            raise conflict()
        super().change(name, value)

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

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.values["rate"] = 1e6
        self.setting("[SOURce1:]FREQuency:MODE", "mode", choice("CW", "SWEep"), "CW")
        self.setting("[SOURce1:]IQ:STATe", "modulated", boolean, False)
        self.setting("[SOURce1:]BB:ARBitrary:STATe", "playing", boolean, False)
        self.setting("[SOURce1:]BB:ARBitrary:TRIGger:SEQuence", "sequence", choice("AUTO", "SINGle"), "AUTO")
        self.command("[SOURce1:]BB:ARBitrary:WAVeform:SELect", self._select)
        self.command(
            "[SOURce1:]BB:ARBitrary:WAVeform:POINts?",
            lambda _: str(0 if self._waveform is None else self._waveform.size),
        )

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
        self.values["rate"] = float(clock[1])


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

    def _select(self, argument: str) -> str:
        samples = _samples(self._file(argument), ">")
        if samples.size < 60 or samples.size % 2 or not samples.any():
            raise ScpiError(-232, "Invalid format")
        self._waveform = samples / np.sqrt(np.mean(abs(samples) ** 2))
        return f'"{quoted(argument)}"'
