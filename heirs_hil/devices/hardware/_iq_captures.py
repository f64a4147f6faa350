"""Ways to get several patterns into one I/Q capture, so that their phases can be compared."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from heirs_drivers.instruments import Recording, SignalAnalyser
from heirs_hil.common import Array, DeviceError
from heirs_hil.devices._abstract_devices import BurstSurface, PatternLostError, SpoiltReadingError, Surface
from heirs_hil.devices.hardware._iq_pilot import PERIOD, SlotGains, demodulate
from heirs_hil.devices.hardware._iq_synchronisation import find_burst

_MOST_BURST_SLOTS = 256
# Gaps between reference slots. Even gaps would leave the carrier offset ambiguous, and hide a late start.
_GAPS = (0, 2, 5, 9, 6, 11, 7, 10, 8, 12)
_FILTER_SAMPLES = 16
_CLOCK_TOLERANCE = 1e-4
_SHORTEST_STRADDLE_S, _LONGEST_STRADDLE_S = 0.032, 8.0
_MARKER_PATTERNS, _MARKER_REPEATS = 6, 4
_SHORTEST_MARGIN_S, _LONGEST_MARGIN_S = 0.02, 1.0
_LARGEST_WANDER_STEP = 0.5


class IqReceiver(Protocol):
    """A receiver whose `capture` calls `before`, starts recording, and then calls `during`."""

    sample_rate_hz: float

    def capture(
        self, samples: int, *, before: Callable[[], None], during: Callable[[], None]
    ) -> Recording: ...


class BurstCaptures(ABC):
    """The board steps through a table at a fixed dwell, with a reference among every few slots.

    `air_slots_spent` counts the slots so far, those of references and of failed attempts too.
    """

    _extra_rows = _extra_guard = 0

    def __init__(self, sample_rate_hz: float, periods: int) -> None:
        self._rate_hz, self._periods = sample_rate_hz, periods
        self.air_slots_spent = 0

    def most_patterns(self, surface: BurstSurface) -> int:
        rows = surface.burst_timing().most_patterns
        for slots in range(_MOST_BURST_SLOTS, 0, -1):
            if len(_burst_order(slots)) + self._extra_rows <= rows:
                return slots
        raise DeviceError(f"surface: its table holds only {rows} patterns: set bench.surface.burst = false")

    def capture(self, surface: BurstSurface, reference: Array, states: Array) -> tuple[SlotGains, Array]:
        """The gains of all slots, and which of them are the reference."""
        is_reference = _burst_order(len(states))
        table = with_references(states, reference, is_reference)
        timing, rows = surface.burst_timing(), len(table) + self._extra_rows
        least_s = max(timing.settle_s + self._periods * PERIOD / self._rate_hz, timing.least_dwell_s)
        # The board has its own crystal, so its steps drift slowly against the samples.
        creep = math.ceil(2 * _CLOCK_TOLERANCE * rows * least_s * self._rate_hz)
        guard = _FILTER_SAMPLES + self._extra_guard + creep
        dwell_s = math.ceil((least_s + 2 * guard / self._rate_hz) * timing.clock_hz) / timing.clock_hz

        def run() -> None:
            self.air_slots_spent += rows
            surface.run_burst(dwell_s)

        return self._measure(
            surface, table, is_reference, _Steps(dwell_s * self._rate_hz, guard, run)
        ), is_reference

    @abstractmethod
    def _measure(
        self, surface: BurstSurface, table: Array, is_reference: Array, steps: "_Steps"
    ) -> SlotGains: ...


@dataclass(frozen=True)
class _Steps:
    """The dwell of a burst and the guard at each end of a slot, in samples. `run` starts the loaded burst."""

    dwell: float
    guard: int
    run: Callable[[], None]

    def starts(self, rows: int) -> Array:
        return np.round(np.arange(rows) * self.dwell).astype(int)


class TriggeredBurstCaptures(BurstCaptures):
    """The board's first trigger pulse starts the capture."""

    def __init__(self, analyser: SignalAnalyser, periods: int) -> None:
        super().__init__(analyser.sample_rate_hz, periods)
        self._analyser = analyser

    def _measure(self, surface: BurstSurface, table: Array, is_reference: Array, steps: _Steps) -> SlotGains:
        starts = steps.starts(len(table)) + steps.guard
        recording = self._analyser.capture(
            int(starts[-1]) + self._periods * PERIOD,
            triggered=True,
            before=lambda: surface.load_burst(table),
            during=steps.run,
        )
        return demodulate(recording.volts, starts, self._periods, is_reference)


class MarkedBurstCaptures(BurstCaptures):
    """Captures without a trigger. A capture is longer than its burst, which is found by markers at both ends.

    Every burst has different markers. Old samples, or a capture with a gap, are therefore not accepted.
    """

    _extra_rows, _extra_guard = 2 * _MARKER_PATTERNS * _MARKER_REPEATS, 24

    def __init__(self, receiver: IqReceiver, periods: int, random: np.random.Generator) -> None:
        super().__init__(receiver.sample_rate_hz, periods)
        self._receiver, self._random, self._margin_s = receiver, random, _SHORTEST_MARGIN_S

    def _measure(self, surface: BurstSurface, table: Array, is_reference: Array, steps: _Steps) -> SlotGains:
        markers = self._random.integers(surface.levels, size=(2, _MARKER_PATTERNS, surface.elements))
        order = np.tile(np.arange(_MARKER_PATTERNS), (2, _MARKER_REPEATS))
        classes, count = self._random.permuted(order, axis=1), order.shape[1]
        marked = np.concatenate([markers[0, classes[0]], table, markers[1, classes[1]]])
        starts, length_s = steps.starts(len(marked)), len(marked) * steps.dwell / self._rate_hz
        # A slot is timed from its latch here, so the diodes' settling time comes before its samples.
        dwell, used, ran_s = int(steps.dwell), self._periods * PERIOD, [0.0]
        inside = (dwell - steps.guard - used, used)

        def run() -> None:
            steps.run()
            ran_s[0] = time.perf_counter()

        while self._margin_s < _LONGEST_MARGIN_S:
            samples = math.ceil((length_s + self._margin_s) * self._rate_hz)
            recording = self._receiver.capture(samples, before=lambda: surface.load_burst(marked), during=run)
            ends = np.array([starts[:count], starts[-count:]])
            if (first := find_burst(recording.volts, ends, classes, dwell, inside)) is not None:
                self._margin_s = max(0.95 * self._margin_s, _SHORTEST_MARGIN_S)
                slot_starts = first + starts[count:-count] + inside[0]
                return _without_wander(
                    demodulate(recording.volts, slot_starts, self._periods, is_reference), is_reference
                )
            if (latest_start_s := ran_s[0] - recording.not_before_s) < self._margin_s:
                break
            self._margin_s = max(2 * self._margin_s, min(1.2 * latest_start_s, _LONGEST_MARGIN_S / 2))
        self._margin_s = min(self._margin_s, _LONGEST_MARGIN_S / 2)
        raise SpoiltReadingError(
            "radio: the burst cannot be found in its capture, because the patterns change the signal too "
            "little or samples are lost: check the board's supply and the antennas, raise the power, or set "
            "bench.surface.burst = false"
        )


def _without_wander(slots: SlotGains, is_reference: Array) -> SlotGains:
    """Remove the interpolated phase of the references, if it is smooth and clearly above their noise."""
    references = slots.gains[is_reference]
    phases = np.unwrap(np.angle(references))
    noise = slots.noise / (2 * np.mean(np.abs(references) ** 2))
    if phases.var() < 3 * noise or np.abs(np.diff(phases)).max() > _LARGEST_WANDER_STEP:
        return slots
    turns = np.exp(-1j * np.interp(slots.starts, slots.starts[is_reference], phases))
    tone_gains = slots.tone_gains * turns[:, None]
    tone_gains *= np.exp(-1j * np.angle(tone_gains[is_reference].mean(axis=0)))
    return replace(slots, gains=slots.gains * turns, tone_gains=tone_gains)


def with_references(states: Array, reference: Array, is_reference: Array) -> Array:
    """Return the (slots, M) states of a whole capture: `reference` where marked, and `states` in between."""
    table = np.tile(reference, (len(is_reference), 1))
    table[~is_reference] = states
    return table


def _burst_order(slots: int) -> Array:
    """Return which rows hold the reference, in a table for `slots` patterns.

    The first and the last always do.
    """
    places = np.cumsum([0, *np.resize(_GAPS, slots)])
    return np.insert(np.zeros(slots, bool), [*places[places < slots], slots], True)


class StraddleCaptures:
    """Captures for any surface. Each begins with the reference, and changes to the pattern in the middle.

    The host's clock gives limits on when the capture began and when the pattern changed. Only samples that
    are certainly before or after the change are used. If there are too few, the capture is made longer.
    """

    def __init__(self, receiver: IqReceiver) -> None:
        self._receiver = receiver
        self._length_s, self._change_at, self._streak = _SHORTEST_STRADDLE_S, 0.45, 0
        self.air_slots_spent = 0

    def capture(self, surface: Surface, reference: Array, pattern: Array) -> tuple[SlotGains, Array]:
        """The gains of both slots, and which of them is the reference."""
        while (slots := self._straddle(surface, reference, pattern)) is None:
            self._length_s, self._streak = 1.5 * self._length_s, 0
            if self._length_s > _LONGEST_STRADDLE_S:
                self._length_s = _SHORTEST_STRADDLE_S
                raise DeviceError(
                    f"the change of pattern cannot be located within a capture of {_LONGEST_STRADDLE_S:g} "
                    "s: lower bench.surface.settle_s or the sample rate"
                )
        self._streak += 1
        if self._streak % 16 == 0:
            self._length_s = max(self._length_s / 1.5, _SHORTEST_STRADDLE_S)
        return slots, np.array([True, False])

    def _straddle(self, surface: Surface, reference: Array, pattern: Array) -> SlotGains | None:
        rate_hz = self._receiver.sample_rate_hz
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

        recording = self._receiver.capture(samples, before=lambda: surface.apply(reference), during=change)
        head_s = change_s[0] - (recording.not_after_s - length_s)
        tail_s = recording.not_before_s + length_s - change_s[1]
        # The receiver's processing time shortens the head, so the next change moves to make both equal.
        self._change_at = min(max(self._change_at + (tail_s - head_s) / length_s / 4, 0.3), 0.8)
        if min(head_s, tail_s) < length_s / 7:
            return None
        periods = (int(min(head_s, tail_s) * rate_hz) - _FILTER_SAMPLES) // PERIOD
        starts = np.array([0, samples - periods * PERIOD])
        return demodulate(recording.volts, starts, periods, np.array([True, False]))
