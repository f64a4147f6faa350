"""Two ways to get several patterns into one I/Q capture, so that their phases can be compared."""

import math
import time

import numpy as np

from heirs_drivers.instruments import SignalAnalyser
from heirs_hil.common import Array, DeviceError
from heirs_hil.devices._abstract_devices import BurstSurface, PatternLostError, Surface
from heirs_hil.devices.hardware._iq_pilot import PERIOD, SlotGains, demodulate

_MOST_BURST_SLOTS = 256
# Gaps between reference slots. Even gaps would leave the carrier offset ambiguous, and hide a late start.
_GAPS = (0, 2, 5, 9, 6, 11, 7, 10, 8, 12)
_FILTER_SAMPLES = 16
_CLOCK_TOLERANCE = 1e-4
_SHORTEST_STRADDLE_S, _LONGEST_STRADDLE_S = 0.032, 8.0


class BurstCaptures:
    """The board steps through a table at a fixed dwell, and its first trigger pulse starts the capture.

    `air_slots_spent` counts the slots so far, those of references and of failed attempts too.
    """

    def __init__(self, analyser: SignalAnalyser, periods: int) -> None:
        self._analyser, self._periods = analyser, periods
        self.air_slots_spent = 0

    def most_patterns(self, surface: BurstSurface) -> int:
        rows = surface.burst_timing().most_patterns
        for slots in range(_MOST_BURST_SLOTS, 0, -1):
            if len(_burst_order(slots)) <= rows:
                return slots
        raise DeviceError(f"surface: its table holds only {rows} patterns: set bench.surface.burst = false")

    def capture(self, surface: BurstSurface, reference: Array, states: Array) -> tuple[SlotGains, Array]:
        """The gains of all slots, and which of them are the reference."""
        is_reference = _burst_order(len(states))
        table = np.tile(reference, (len(is_reference), 1))
        table[~is_reference] = states
        rate_hz, timing = self._analyser.sample_rate_hz, surface.burst_timing()
        used = self._periods * PERIOD
        least_s = max(timing.settle_s + used / rate_hz, timing.least_dwell_s)
        # The board has its own crystal, so its steps creep against the samples.
        guard = _FILTER_SAMPLES + math.ceil(2 * _CLOCK_TOLERANCE * len(table) * least_s * rate_hz)
        dwell_s = math.ceil((least_s + 2 * guard / rate_hz) * timing.clock_hz) / timing.clock_hz
        starts = np.round(np.arange(len(table)) * dwell_s * rate_hz).astype(int) + guard

        def run() -> None:
            self.air_slots_spent += len(table)
            surface.run_burst(dwell_s)

        recording = self._analyser.capture(
            int(starts[-1]) + used, triggered=True, before=lambda: surface.load_burst(table), during=run
        )
        return demodulate(recording.volts, starts, self._periods, is_reference), is_reference


def _burst_order(slots: int) -> Array:
    """Which rows of a table for `slots` patterns hold the reference. The first and the last do."""
    places = np.cumsum([0, *np.resize(_GAPS, slots)])
    return np.insert(np.zeros(slots, bool), [*places[places < slots], slots], True)


class StraddleCaptures:
    """For any surface: the pattern changes from the reference in the middle of a capture.

    The host's clock bounds when the capture began and when the pattern changed, and only samples that
    are certainly before or after the change are used. If too few are, the capture is made longer.
    """

    def __init__(self, analyser: SignalAnalyser) -> None:
        self._analyser = analyser
        self._length_s, self._change_at, self._streak = _SHORTEST_STRADDLE_S, 0.45, 0
        self.air_slots_spent = 0

    def capture(self, surface: Surface, reference: Array, pattern: Array) -> tuple[SlotGains, Array]:
        """The gains of both slots, and which of them is the reference."""
        while (slots := self._straddle(surface, reference, pattern)) is None:
            self._length_s, self._streak = 1.5 * self._length_s, 0
            if self._length_s > _LONGEST_STRADDLE_S:
                self._length_s = _SHORTEST_STRADDLE_S
                raise DeviceError(
                    f"the change of pattern cannot be placed within a capture of {_LONGEST_STRADDLE_S:g} s: "
                    "lower bench.surface.settle_s or bench.analyser.sample_rate_hz"
                )
        self._streak += 1
        if self._streak % 16 == 0:
            self._length_s = max(self._length_s / 1.5, _SHORTEST_STRADDLE_S)
        return slots, np.array([True, False])

    def _straddle(self, surface: Surface, reference: Array, pattern: Array) -> SlotGains | None:
        rate_hz = self._analyser.sample_rate_hz
        samples = max(round(self._length_s * rate_hz), 32 * PERIOD)
        length_s = samples / rate_hz
        change_s = [0.0, 0.0]

        def change() -> None:
            self.air_slots_spent += 2
            time.sleep(self._change_at * length_s)
            change_s[0] = time.perf_counter()
            if not surface.confirm():
                raise PatternLostError
            surface.apply(pattern)
            change_s[1] = time.perf_counter()

        recording = self._analyser.capture(samples, before=lambda: surface.apply(reference), during=change)
        head_s = change_s[0] - (recording.not_after_s - length_s)
        tail_s = recording.not_before_s + length_s - change_s[1]
        # The analyser's own processing time counts against the head, so the next change moves to even them.
        self._change_at = min(max(self._change_at + (tail_s - head_s) / length_s / 4, 0.3), 0.8)
        if min(head_s, tail_s) < length_s / 7:
            return None
        periods = (int(min(head_s, tail_s) * rate_hz) - _FILTER_SAMPLES) // PERIOD
        starts = np.array([0, samples - periods * PERIOD])
        return demodulate(recording.volts, starts, periods, np.array([True, False]))
