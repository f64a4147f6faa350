"""Readings as the tracking filter sees them: scaled, and each with its time."""

from typing import NamedTuple

from heirs_hil.common import Array


class TimedSlots(NamedTuple):
    """T slots of each of K users. A slot that was not sent has zeros for its pilot and its reading.

    Attributes:
        reflections: (K, T, M) of the DTEs.
        pilots: (K, T, U) with unit power.
        received: (K, T, D), where D is the base station's antennas times the tones.
        times_s: (K, T) on the bench's clock.
        readings: (K,) D times the slots that were sent.
        most_misfit: (K,) the largest misfit that noise explains, in units of a reading's variance.
    """

    reflections: Array
    pilots: Array
    received: Array
    times_s: Array
    readings: Array
    most_misfit: Array

    @property
    def middle_s(self) -> Array:
        """(K,): the time of each user's middle slot."""
        return self.times_s[:, self.times_s.shape[1] // 2]
