"""Send QAM over OFDM through the pattern that is applied, and score what arrives."""

from collections.abc import Iterator
from typing import cast

import numpy as np

from heirs_hil.algorithms import SYMBOL_SAMPLES, OfdmFrame, Qam, random_frame, receive_frame
from heirs_hil.common import Array, limits
from heirs_hil.control._reception import Reception, pooled, scored
from heirs_hil.devices import Bench, DownlinkBaseStation, WaveformUser, peak_power
from heirs_hil.model import from_db, positive_number, whole_number

# The mean power stays this far below a source's limit. Frames with higher peaks than the second value are
# not sent, which leaves room for a source that rounds its level.
_HEADROOM, _HIGHEST_PEAK = from_db(10.0), from_db(9.7)
_MOST_TONES = 8


class DataLink:
    """The data link of a bench. A bench that cannot send waveforms is refused here, before it is open.

    Args:
        power: the mean power that a user should send, in W.
        generator: draws the data and the pilots.

    Attributes:
        qam: the constellation, with its ideal `points`.
    """

    def __init__(
        self, bench: Bench, power: float, generator: np.random.Generator, modulation: str = "16-qam"
    ) -> None:
        bench.check_waveforms()
        self.bench, self.qam = bench, Qam(modulation)
        self.power, self._generator = positive_number("power", power), generator

    def sent_power(self, user: int) -> float:
        """A user's mean power in W. It is lower than was asked for if the peaks would pass the limit."""
        return min(self.power, cast(WaveformUser, self.bench.users[user]).peak_power_limit() / _HEADROOM)

    def send(self, user: int = 0, *, ue_antenna: int = 0, bs_antenna: int = 0) -> Reception:
        """Send one frame from a user to the base station, on each of `tones`. RF is off afterwards.

        The base station combines `bs_antenna` with the antennas that it receives at the same time.
        """
        amplitude = np.sqrt(self.sent_power(whole_number("user", user, 0, len(self.bench.users) - 1)))
        parts = []
        for _ in self.tones():
            frame, loop = self._frame_with_low_peaks()
            recording = self.bench.measure_waveform(
                user,
                amplitude * loop,
                len(loop) + SYMBOL_SAMPLES,
                ue_antenna=ue_antenna,
                bs_antenna=bs_antenna,
            )
            parts.append(scored(frame, receive_frame(recording, frame.pilots), 0))
        return pooled(parts)

    def broadcast(self, precoder: Array, owners: Array) -> list[Reception]:
        """Send one frame of J streams through a (B, J) precoder. Stream j is for the user `owners[j]`.

        Each user knows the pilots of all streams, and equalises with its own antennas alone.
        """
        frame = random_frame(self.qam, len(owners), self._generator)
        loop = frame.waveform()
        widest = max(len(precoder), self.bench.users[0].antennas)
        limits.check_size("downlink samples", len(loop) * widest, limits.ARRAY_ENTRIES, "use fewer streams")
        station = cast(DownlinkBaseStation, self.bench.base_station)
        parts: dict[int, Reception] = {}
        for user, recording in enumerate(station.broadcast(loop @ precoder.T, len(loop) + SYMBOL_SAMPLES)):
            if user in owners:
                symbols = receive_frame(recording, frame.pilots)
                for stream in np.flatnonzero(owners == user).tolist():
                    parts[stream] = scored(frame, symbols, stream)
        return [parts[stream] for stream in sorted(parts)]

    def tones(self) -> Iterator[int]:
        """Select a few evenly spaced tones of a simulated band for the waveforms, and yield each index.

        On any other bench, yield only 0.
        """
        station, tones_hz = self.bench.base_station, self.bench.wideband_tones_hz()
        if tones_hz is None or not isinstance(station, DownlinkBaseStation):
            yield 0
            return
        for part in np.array_split(np.arange(len(tones_hz)), min(len(tones_hz), _MOST_TONES)):
            station.waveform_tone = int(part[len(part) // 2])
            yield station.waveform_tone

    def _frame_with_low_peaks(self) -> tuple[OfdmFrame, Array]:
        while True:
            frame = random_frame(self.qam, 1, self._generator)
            loop = frame.waveform()[:, 0]
            loop /= np.sqrt(np.mean(np.abs(loop) ** 2))
            if np.abs(loop).max() ** 2 < _HIGHEST_PEAK and peak_power(loop) < _HIGHEST_PEAK:
                return frame, loop
