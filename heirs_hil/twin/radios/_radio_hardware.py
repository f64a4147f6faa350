"""The analogue parts and converters of an emulated radio, and the faults of its captures."""

import math
import time
from collections import Counter, deque
from collections.abc import Sequence

import numpy as np

from heirs_hil.common import Array
from heirs_hil.model import from_db, from_dbm, to_db
from heirs_hil.twin.instruments import Emission
from heirs_hil.twin.radios._radio_path import RadioPath

COUNTS = 2048
"""The reading of a 12-bit converter at full scale."""

# Typical of a direct-conversion transceiver, and measured on none. All are relative to full scale.
_RX_IMAGE, _RX_DC = 0.018 * np.exp(0.8j), 0.02 - 0.013j
_TX_IMAGE, _TX_LEAKAGE = 0.005 * np.exp(-2.0j), 0.003 + 0.001j
_AGC_TARGET_DB = -12.0
_INTERFERENCE_SAMPLES = 300


class RadioHardware:
    """What a radio does between its antennas and its sample buffers.

    Args:
        clock_error: the relative error of its reference, which affects the oscillators and the sample rate.
        wander_rad: the slow wander of its phase against the other radio's.

    Attributes:
        fault_rate: the share of captures that have a fault.
        staged: faults for the next captures, before any random one. None is a capture without a fault.
        injected: how often each fault has happened.
    """

    def __init__(
        self, path: RadioPath, *, clock_error: float = 0.0, wander_rad: float = 0.0, fault_rate: float = 0.0
    ) -> None:
        self.path, self.clock_error, self.wander_rad = path, clock_error, wander_rad
        self.fault_rate = fault_rate
        self.staged: deque[str | None] = deque()
        self.injected: Counter[str] = Counter()
        self._random = path.random.spawn(1)[0]

    def emission(self, loop: Array, frequency_hz: float, rate_hz: float, full_scale_dbm: float) -> Emission:
        """What leaves a transmitter that plays (N,) samples. With zeros, the carrier still leaks."""
        played = _converted(loop) / COUNTS
        waves = (played + _TX_IMAGE * played.conj() + _TX_LEAKAGE) * math.sqrt(from_dbm(full_scale_dbm))
        return Emission(waves, rate_hz * (1 + self.clock_error), frequency_hz * (1 + self.clock_error))

    def start_stream(
        self, frequency_hz: float, rate_hz: float, faults: Sequence[str], within: range
    ) -> "SampleStream":
        """Start a stream of received samples.

        One of the `faults` may occur at a sample in the range `within`.
        """
        draw, kind, place = self._random.random(3)
        fault = None
        if faults and self.staged:
            fault = self.staged.popleft()
        elif faults and draw < self.fault_rate:
            fault = faults[int(kind * len(faults))]
        if fault:
            self.injected[fault] += 1
        return SampleStream(self, frequency_hz, rate_hz, fault, within[int(place * len(within))])


class SampleStream:
    """A receiver's samples, numbered from the start of the stream.

    Attributes:
        fault: "overflow" loses `lost` samples before sample `fault_at`, and "interference" drives the
            converter into clipping there. The radio's emulator acts out all other faults.
    """

    def __init__(
        self, radio: RadioHardware, frequency_hz: float, rate_hz: float, fault: str | None, fault_at: int
    ) -> None:
        self.fault, self.start_s = fault, time.perf_counter()
        self.rate_hz = rate_hz * (1 + radio.clock_error)
        self.fault_at = fault_at
        self.lost = 1 + fault_at % 4096 if fault == "overflow" else 0
        self._waves = radio.path.listen(frequency_hz * (1 + radio.clock_error), rate_hz, radio.wander_rad)

    def time_s(self, sample: int) -> float:
        """When a sample is taken, on `time.perf_counter`."""
        return self.start_s + (sample + self.lost * (sample >= self.fault_at)) / self.rate_hz

    def counts(self, first: int, count: int, full_scale_dbm: float | None) -> Array:
        """(count,) converter readings. Without a `full_scale_dbm`, the automatic gain control sets it."""
        numbers = np.arange(first, first + count)
        waves = self._waves(self.start_s + (numbers + self.lost * (numbers >= self.fault_at)) / self.rate_hz)
        if full_scale_dbm is None:
            full_scale_dbm = to_db(1e3 * np.mean(np.abs(waves) ** 2) + 1e-12) - _AGC_TARGET_DB
        samples = waves / math.sqrt(from_dbm(full_scale_dbm))
        if self.fault == "interference":
            hit = (numbers >= self.fault_at) & (numbers < self.fault_at + _INTERFERENCE_SAMPLES)
            samples[hit] += math.sqrt(from_db(10)) * np.exp(1j * numbers[hit])
        return _converted(samples + _RX_IMAGE * samples.conj() + _RX_DC)


def one_period(loop: Array) -> Array:
    """Return the shortest first part of (N,) samples that gives all of them when it is repeated."""
    lengths = np.arange(1, len(loop) + 1)
    for length in lengths[len(loop) % lengths == 0]:
        if loop[length % len(loop)] == loop[0] and np.array_equal(loop[length:], loop[:-length]):
            return loop[:length]
    return loop


def _converted(samples: Array) -> Array:
    parts = np.round(COUNTS * np.ascontiguousarray(samples, complex).view(float))
    counts: Array = np.clip(parts, -COUNTS, COUNTS - 1).view(complex)
    return counts
