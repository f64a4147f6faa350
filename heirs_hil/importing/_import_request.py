"""What the user said about the files."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from heirs_hil.common import InputError
from heirs_hil.files import Name
from heirs_hil.model import positive_number


@dataclass(frozen=True)
class Request:
    """The arguments of `import_capture` that choose rows and columns. `parameter` is in capitals."""

    frequency_hz: float | None
    parameter: str | None
    form: str | None
    pattern_columns: tuple[Name, ...]
    reading_columns: tuple[Name, ...]
    frequency_column: Name | None
    file_column: Name | None
    ignore_columns: tuple[Name, ...]
    where: Mapping[str, float | str]
    band_hz: tuple[float, float] | None = None

    @property
    def carrier_hz(self) -> float | None:
        """A frequency near the wanted ones, by which a column of frequencies and its unit are recognised."""
        if self.band_hz is None or math.isinf(self.band_hz[1]):
            return self.frequency_hz
        return sum(self.band_hz) / 2


def checked_band(band_hz: Any) -> tuple[float, float] | None:
    """The lowest and the highest frequency to keep, from "all" or a pair in Hz."""
    if band_hz is None:
        return None
    if isinstance(band_hz, str) and band_hz.lower() == "all":
        return 0.0, math.inf
    if not isinstance(band_hz, Collection) or isinstance(band_hz, str) or len(band_hz) != 2:
        raise InputError(f'band_hz is {band_hz!r}: give "all", or the lowest and the highest frequency in Hz')
    low, high = (positive_number("an end of the band", end, or_zero=True) for end in band_hz)
    if low > high:
        raise InputError(f"the band runs from {low / 1e9:g} to {high / 1e9:g} GHz: give its lower end first")
    return low, high
