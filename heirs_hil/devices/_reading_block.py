"""The readings that a bench yields for one signal path."""

from dataclasses import dataclass
from typing import Literal

from heirs_hil.common import Array

Comparable = Literal["bench", "path", "none"]


@dataclass(frozen=True)
class ReadingBlock:
    """Readings that were measured together, under patterns that the surface has confirmed.

    Attributes:
        received: (slots, antennas of the path) the readings in sqrt(W). A wideband bench adds a last axis of
            tones.
        start_s: A time on the bench's clock before the first reading.
        end_s: A time on the bench's clock after the last reading.
        frequencies_hz: The frequencies of the readings, if the base station reports them.
        cost: The sweeps or slots of air time since the previous block, including references and repeats.
        comparable: "bench" if the phases can be compared with all other readings, or "path" if only with
            those of the same path. It is "none" on a bench that reads only power, where `received` holds
            magnitudes.
    """

    received: Array
    start_s: float
    end_s: float
    frequencies_hz: tuple[float, ...] | None
    cost: int
    comparable: Comparable
