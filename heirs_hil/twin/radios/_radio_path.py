"""From one radio's antenna to another's: continuous samples, under the patterns that were really latched."""

import math
import time
from collections import deque
from collections.abc import Callable

import numpy as np

from heirs_hil.common import Array
from heirs_hil.devices.hardware import RADIO_SLOT_SAMPLES
from heirs_hil.simulation import World
from heirs_hil.twin.boards import BurstStep, EmulatedBoard
from heirs_hil.twin.instruments import Emission

_OVERSAMPLING = 32
_PASSBAND = 0.45
_SAME_CHANNEL = 1e-3
_BOARD_CLOCK_ERROR = 20e-6
_WANDER_HZ = np.geomspace(3.0, 60.0, 6)


class RadioPath:
    """The link's noise power is that of one slot of a burst, over all its tones.

    Args:
        gains: gives the (patterns, tones) wave ratios for (patterns, outputs) bits that were latched
            (patterns,) seconds ago.

    Attributes:
        emission: gives what the user's radio sends now.
    """

    def __init__(
        self,
        board: EmulatedBoard,
        world: World,
        gains: Callable[[Array, Array], Array],
        random: np.random.Generator,
    ) -> None:
        self.emission: Callable[[], Emission | None] = lambda: None
        self.random, self._board, self._world, self._gains = random, board, world, gains
        self._bursts: deque[tuple[float, list[BurstStep]]] = deque(maxlen=4)
        board.on_trigger_out.append(self._note_step)

    def listen(self, frequency_hz: float, rate_hz: float, wander_rad: float) -> Callable[[Array], Array]:
        """Return a function that gives a receiver's waves in sqrt(W), at rising `time.perf_counter` times.

        Each call gives the carrier a new phase and the loop a new start. The phase also wanders slowly, with
        the root-mean-square value `wander_rad`.
        """
        origin_s = time.perf_counter() - self.random.random()
        wander_phases = 2 * np.pi * self.random.random(len(_WANDER_HZ))
        # The amplitudes fall with frequency, as those of a random walk do.
        wander = wander_rad * math.sqrt(2) / _WANDER_HZ / np.linalg.norm(1 / _WANDER_HZ)
        turn = self._world.advance(1) * np.exp(2j * np.pi * self.random.random())

        def waves(times_s: Array) -> Array:
            signal = self._world.noise(len(times_s)) * math.sqrt(RADIO_SLOT_SAMPLES)
            emission = self.emission()
            if emission is None or abs(emission.frequency_hz / self._world.carrier_hz - 1) > _SAME_CHANNEL:
                return signal
            offset_hz, since_s = emission.frequency_hz - frequency_hz, times_s - origin_s
            phases = 2 * np.pi * offset_hz * since_s
            if wander_rad:
                knots_s = np.linspace(since_s[0], since_s[-1], 2 + len(since_s) // 256)
                at_knots = np.sin(2 * np.pi * np.outer(knots_s, _WANDER_HZ) + wander_phases) @ wander
                phases += np.interp(since_s, knots_s, at_knots)
            arriving = self._arriving(emission, times_s, since_s, offset_hz, rate_hz)
            return np.asarray(signal + turn * arriving * np.exp(1j * phases))

        return waves

    def _arriving(
        self, emission: Emission, times_s: Array, since_s: Array, offset_hz: float, rate_hz: float
    ) -> Array:
        """Interpolate the loop at `times_s`, after each pattern's channel and the receiver's filter."""
        length, changes = len(emission.samples), self._changes(times_s[0], times_s[-1])
        bins = np.round(np.fft.fftfreq(length) * length).astype(int)
        bins_hz = bins * emission.sample_rate_hz / length
        spectrum = np.fft.fft(emission.samples) * (np.abs(bins_hz + offset_hz) < _PASSBAND * rate_hz)
        tones_hz = np.array(self._world.tones_hz or (self._world.carrier_hz,)) - emission.frequency_hz
        size = _OVERSAMPLING * length
        places = since_s * (_OVERSAMPLING * emission.sample_rate_hz)
        whole = places.astype(int)
        share, whole = places - whole, whole % size
        edges = [0, *np.searchsorted(times_s, [when_s for when_s, _ in changes[1:]]), len(times_s)]
        arriving, padded = np.empty(len(times_s), complex), np.zeros(size, complex)
        ago_s = time.perf_counter() - np.maximum([when_s for when_s, _ in changes], times_s[0])
        for index, gains in enumerate(self._gains(np.array([bits for _, bits in changes]), ago_s)):
            padded[bins] = _OVERSAMPLING * spectrum * np.interp(bins_hz, tones_hz, gains)
            loop, part = np.fft.ifft(padded), slice(edges[index], edges[index + 1])
            earlier, later = loop[whole[part]], loop[whole[part] + (1 - size)]
            arriving[part] = earlier + share[part] * (later - earlier)
        return arriving

    def _note_step(self, step: BurstStep) -> None:
        if step.number == 0:
            self._bursts.append((time.perf_counter(), []))
        self._bursts[-1][1].append(step)

    def _changes(self, from_s: float, to_s: float) -> list[tuple[float, Array]]:
        """Return (time, bits) for the pattern at `from_s`, and for each change until `to_s`.

        An emulated board runs a whole burst at once, so its steps are given their real times here.
        """
        changes = list(self._board.history)
        for start_s, steps in [(start_s, list(steps)) for start_s, steps in list(self._bursts) if steps]:
            dwell_s = steps[0].dwell_s * (1 + _BOARD_CLOCK_ERROR)
            end_s = start_s + steps[0].states * dwell_s
            changes = [
                (when_s, bits)
                for when_s, bits in changes
                if not (start_s <= when_s < end_s and np.array_equal(bits, steps[-1].bits))
            ]
            changes += [(start_s + step.number * dwell_s, step.bits) for step in steps]
        changes.sort(key=lambda change: change[0])
        first, last = np.searchsorted([when_s for when_s, _ in changes], [from_s, to_s], side="right")
        return changes[max(first - 1, 0) : max(last, 1)]
