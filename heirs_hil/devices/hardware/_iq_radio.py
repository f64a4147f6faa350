"""A generator and an I/Q analyser as the two ends of the link.

Every capture has a carrier phase of its own. So each one also holds a reference pattern, whose gain is
taken to be real and positive: the channel of each pair of antennas is found up to a phase of its own.
"""

import math
import time
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from heirs_drivers.instruments import Generator, SignalAnalyser
from heirs_drivers.surfaces import HeirsDriver, StateLostError
from heirs_hil.common import Array, DeviceError
from heirs_hil.devices._abstract_devices import Surface
from heirs_hil.devices._bench import pattern_lost
from heirs_hil.devices.hardware._driver_failures import translated
from heirs_hil.devices.hardware._iq_pilot import PERIOD, Slots, demodulate
from heirs_hil.devices.hardware._serial_surface import SerialSurface
from heirs_hil.devices.hardware._vna_radio import Radio
from heirs_hil.model import from_dbm

CANDIDATES = 8
"""Random patterns tried at each position of the switches. The strongest becomes the reference."""

_OHMS = 50.0
_MOST_BURST_SLOTS = 256
# Gaps between reference slots. Even gaps would leave the carrier offset ambiguous, and hide a late start.
_GAPS = (0, 2, 5, 9, 6, 11, 7, 10, 8, 12)
_FILTER_SAMPLES = 16
_CLOCK_TOLERANCE = 1e-4
_SHORTEST_STRADDLE_S, _LONGEST_STRADDLE_S = 0.032, 8.0


class _RepeatError(Exception):
    """This capture cannot be trusted. The message serves if the last attempt fails too."""


class IqRadio(Radio):
    _block_slots = 1

    def __init__(
        self, surface: Surface, attempts: int, generator: Generator, analyser: SignalAnalyser
    ) -> None:
        super().__init__(surface, attempts)
        self._generator, self._analyser = generator, analyser
        self._volts_per_gain = math.sqrt(_OHMS * from_dbm(generator.power_dbm))
        self._spent = 0

    @property
    def spent(self) -> int:
        return self._spent

    def measure(self, port: int, states: Array, memory: dict[str, Any]) -> Iterator[Array]:
        if "reference" not in memory:
            shape = (CANDIDATES, self._surface.elements)
            candidates = np.random.default_rng(0).integers(self._surface.levels, size=shape)
            # Magnitudes need no reference, so any pattern will do as one here.
            gains = np.concatenate(list(self._blocks(candidates[0], candidates, need_phase=False)))
            memory["reference"] = candidates[np.argmax(np.abs(gains))].tolist()
        yield from self._blocks(np.array(memory["reference"]), states, need_phase=True)

    def silence(self) -> None:
        with translated("generator"):
            self._generator.silence()

    def _blocks(self, reference: Array, states: Array, *, need_phase: bool) -> Iterator[Array]:
        for block in np.array_split(states, math.ceil(len(states) / self._block_slots)):
            for attempt in range(1, self._attempts + 1):
                with translated("generator"):
                    self._generator.transmit()
                try:
                    with translated("analyser"):
                        slots, is_reference = self._capture(reference, block)
                    if need_phase:
                        self._check(slots, is_reference)
                    break
                except _RepeatError as error:
                    if attempt == self._attempts:
                        raise DeviceError(str(error)) from None
            yield slots.gains[~is_reference, None] / self._volts_per_gain

    def _check(self, slots: Slots, is_reference: Array) -> None:
        references = slots.gains[is_reference]
        level = abs(references.mean()) ** 2
        if level * len(references) <= 25 * slots.noise:
            self._generator.link.abandon()  # Sets it up again, in case it was reset.
            raise _RepeatError(
                "analyser: the pilot does not stand out from the noise: check the cables and the shared "
                "10 MHz reference, or raise link.pilot_power_dbm"
            )
        allowed = max(5 * slots.noise, 0.01 * level, 0.25 * np.var(slots.gains[~is_reference]))
        if np.var(references) > allowed:
            raise _RepeatError(
                "analyser: the reference slots of a burst disagree, so it started late or its phase wanders: "
                "check the trigger cable and the shared 10 MHz reference"
            )

    @abstractmethod
    def _capture(self, reference: Array, states: Array) -> tuple[Slots, Array]:
        """One capture of the states and the reference, and which of its slots are the reference."""


class BurstRadio(IqRadio):
    """The board steps through a table at a fixed dwell, and its first trigger pulse starts the capture."""

    def __init__(
        self,
        surface: SerialSurface,
        attempts: int,
        generator: Generator,
        analyser: SignalAnalyser,
        *,
        periods: int,
        settle_s: float,
    ) -> None:
        super().__init__(surface, attempts, generator, analyser)
        if not isinstance(surface.driver, HeirsDriver):
            raise TypeError(surface.driver)
        self._board, self._bits = surface.driver, surface.bits
        self._periods, self._settle_s = periods, settle_s

    def measure(self, port: int, states: Array, memory: dict[str, Any]) -> Iterator[Array]:
        rows = self._board.identity.table_states
        fitting = [slots for slots in range(1, _MOST_BURST_SLOTS + 1) if len(_burst_order(slots)) <= rows]
        if not fitting:
            raise DeviceError(
                f"surface: its table holds only {rows} patterns: set bench.surface.burst = false"
            )
        self._block_slots = fitting[-1]
        return super().measure(port, states, memory)

    def _capture(self, reference: Array, states: Array) -> tuple[Slots, Array]:
        is_reference = _burst_order(len(states))
        table = np.tile(reference, (len(is_reference), 1))
        table[~is_reference] = states
        rate_hz, clock_hz = self._analyser.sample_rate_hz, self._board.identity.clock_hz
        used = self._periods * PERIOD
        least_s = max(self._settle_s + used / rate_hz, self._board.identity.min_dwell_s)
        # The board has its own crystal, so its steps creep against the samples.
        guard = _FILTER_SAMPLES + math.ceil(2 * _CLOCK_TOLERANCE * len(table) * least_s * rate_hz)
        dwell_s = math.ceil((least_s + 2 * guard / rate_hz) * clock_hz) / clock_hz
        starts = np.round(np.arange(len(table)) * dwell_s * rate_hz).astype(int) + guard

        def load() -> None:
            with translated("surface"):
                self._board.load_table(self._bits(table, "slots, DTEs"))

        def run() -> None:
            self._spent += len(table)
            with translated("surface"):
                try:
                    self._board.start_burst(dwell_s, settle_s=self._settle_s)
                    self._board.finish_burst()
                except StateLostError:
                    raise _RepeatError(str(pattern_lost(self._attempts))) from None

        recording = self._analyser.capture(int(starts[-1]) + used, triggered=True, before=load, during=run)
        return demodulate(recording.volts, starts, self._periods, is_reference), is_reference


def _burst_order(slots: int) -> Array:
    """Which rows of a table for `slots` patterns hold the reference. The first and the last do."""
    places = np.cumsum([0, *np.resize(_GAPS, slots)])
    return np.insert(np.zeros(slots, bool), [*places[places < slots], slots], True)


class StraddleRadio(IqRadio):
    """For a surface with no burst mode: the pattern changes in the middle of a capture.

    The host's clock bounds when the capture began and when the pattern changed, and only samples that
    are certainly before or after the change are used. If too few are, the capture is made longer.
    """

    _length_s = _SHORTEST_STRADDLE_S
    _change_at = 0.45
    _streak = 0

    def _capture(self, reference: Array, states: Array) -> tuple[Slots, Array]:
        while (slots := self._straddle(reference, states[0])) is None:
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

    def _straddle(self, reference: Array, pattern: Array) -> Slots | None:
        rate_hz = self._analyser.sample_rate_hz
        samples = max(round(self._length_s * rate_hz), 32 * PERIOD)
        length_s = samples / rate_hz
        change_s = [0.0, 0.0]

        def change() -> None:
            self._spent += 2
            time.sleep(self._change_at * length_s)
            change_s[0] = time.perf_counter()
            if not self._surface.confirm():
                raise _RepeatError(str(pattern_lost(self._attempts)))
            self._surface.apply(pattern)
            change_s[1] = time.perf_counter()

        recording = self._analyser.capture(
            samples, before=lambda: self._surface.apply(reference), during=change
        )
        if not self._surface.confirm():
            raise _RepeatError(str(pattern_lost(self._attempts)))
        head_s = change_s[0] - (recording.not_after_s - length_s)
        tail_s = recording.not_before_s + length_s - change_s[1]
        # The analyser's own processing time counts against the head, so the next change moves to even them.
        self._change_at = min(max(self._change_at + (tail_s - head_s) / length_s / 4, 0.3), 0.8)
        if min(head_s, tail_s) < length_s / 7:
            return None
        periods = (int(min(head_s, tail_s) * rate_hz) - _FILTER_SAMPLES) // PERIOD
        starts = np.array([0, samples - periods * PERIOD])
        return demodulate(recording.volts, starts, periods, np.array([True, False]))
