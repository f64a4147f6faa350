"""Between the emulated devices: what the simulated world makes of the latched bits and closed switches."""

import math
import time
from collections import deque
from collections.abc import Callable

import numpy as np

from heirs_hil.common import Array
from heirs_hil.devices import BenchSetup
from heirs_hil.devices.hardware import OHMS, PERIOD
from heirs_hil.model import from_dbm
from heirs_hil.simulation import World
from heirs_hil.twin.boards import BurstStep, EmulatedBoard
from heirs_hil.twin.instruments import Acquisition, Emission, EmulatedGenerator, PortSweep
from heirs_hil.twin.radios import RadioPath

_SAME_FREQUENCY_HZ = 1e3


class Air:
    """The simulated channel, from which an emulated instrument or radio gets its readings.

    It carries only the frequencies of the link. At any other frequency, an instrument reads only noise. The
    link's noise power applies to one reading: one tone or the mean of a sweep, or one slot of a burst over
    all its tones.

    Attributes:
        setup: The bench that is emulated.
        positions: For "bs" and "ue", a function that returns the actual position of that switch, or None.
        generator: The emulated generator whose signal the I/Q or spectrum analyser receives.
    """

    def __init__(
        self, setup: BenchSetup, world: World, board: EmulatedBoard, generator: np.random.Generator
    ) -> None:
        self.setup = setup
        self.positions: dict[str, Callable[[], int | None]] = {"bs": lambda: 0, "ue": lambda: 0}
        self.generator: EmulatedGenerator | None = None
        self._settings, self._world, self._board, self._random = setup.settings, world, board, generator
        self._swept, self._drift = board.latched, np.ones(1)
        self._pulses: deque[tuple[float, BurstStep]] = deque(maxlen=1 << 16)
        board.note_outputs()
        board.on_trigger_out.append(lambda step: self._pulses.append((time.perf_counter(), step)))

    @property
    def _tones_hz(self) -> Array:
        """The link's present frequencies. They are not stored, because a frequency scan changes them."""
        return np.array(self._world.tones_hz or (self._world.carrier_hz,))

    def turn_surface(self, angle_deg: float) -> None:
        """Turn the simulated surface. An emulated turntable calls this when it has reached an angle."""
        self._world.turn_surface(angle_deg, with_feed=self._settings.turntable_settings.with_feed)

    def receive(self, user: int, pilots: Array) -> Array:
        """Return the readings of a user's (T, U) `pilots` under the latched pattern.

        They are (T, B), or (T, B, F) on a wideband link. Pilots and readings are in sqrt(W).
        """
        bits = np.tile(self._board.latched, (len(pilots), 1))
        return self._world.as_received(self._signal(bits, user, np.asarray(pilots, complex)))

    def sweep(self, sweep: PortSweep) -> Array:
        """Return the complex (receive ports, points) S-parameters that a network analyser measures."""
        averaged = 1 if self._world.tones_hz else sweep.points
        ratios = self._world.noise(len(sweep.receive_ports), sweep.points) * math.sqrt(averaged)
        ratios /= math.sqrt(from_dbm(sweep.power_dbm or 0.0))
        vna = self._settings.vna
        points, tones = self._on_tones(sweep.frequency_hz + np.linspace(0, sweep.span_hz, sweep.points))
        if vna is None or sweep.power_dbm is None or not len(points):
            return ratios
        if sweep.source_port in vna.ue_ports:  # Only a sweep from a user's port counts as a slot.
            self._drift, bits = self._world.advance(1), self._bits_of_next_sweep()
        else:
            bits = self._board.latched
        for row, port in enumerate(sweep.receive_ports):
            # The link is reciprocal, so either end may send.
            for bs_port, ue_port in ((port, sweep.source_port), (sweep.source_port, port)):
                if bs_port in vna.bs_ports and ue_port in vna.ue_ports:
                    bs = self._antenna("bs", vna.bs_ports.index(bs_port), len(vna.bs_ports))
                    ue = self._antenna("ue", vna.ue_ports.index(ue_port), len(vna.ue_ports))
                    ratios[row, points] += self._drift * self._gains(bits[None], bs, ue)[0, tones]
        return ratios

    def record(self, acquisition: Acquisition) -> Array | None:
        """Return the (samples,) complex volts at an I/Q analyser, or None if its trigger never came.

        Every capture has a new carrier phase and a new delay.
        """
        began_s, changes = self._burst(acquisition) if acquisition.triggered else self._changes(acquisition)
        if not changes:
            return None
        count, rate_hz = acquisition.samples, acquisition.sample_rate_hz
        periods = self._settings.analyser.periods if self._settings.analyser else 1
        signal = self._world.noise(count) * math.sqrt(periods * PERIOD)
        if (emission := self._emission()) is not None:
            offset_hz = (
                emission.frequency_hz - acquisition.frequency_hz + self._settings.twin.carrier_offset_hz
            )
            if abs(offset_hz) < rate_hz / 2:
                times_s = np.arange(count) / rate_hz
                ago_s = time.perf_counter() - began_s - np.maximum([when_s for when_s, _ in changes], 0)
                loops = self._arriving_loops(emission, np.array([bits for _, bits in changes]), ago_s)
                shown = np.searchsorted([when_s for when_s, _ in changes[1:]], times_s, side="right")
                played = np.round(times_s * emission.sample_rate_hz).astype(int) % loops.shape[1]
                carrier = np.exp(2j * np.pi * (offset_hz * times_s + self._random.random()))
                drift = self._world.advance(len(loops) if acquisition.triggered else 1)
                signal += (loops * drift[:, None])[shown, played] * carrier
        volts: Array = signal * math.sqrt(OHMS)
        return volts

    def radio_path(self) -> RadioPath:
        """Return the channel for the built-in software radios, which have one antenna at each end."""
        return RadioPath(
            self._board, self._world, lambda bits, ago_s: self._gains(bits, 0, 0, ago_s), self._random
        )

    def zero_span(self, frequency_hz: float, bandwidth_hz: float, samples: int) -> Array:
        """Return (samples,) independent values in sqrt(W), after a Gaussian resolution filter.

        Each value includes the link's noise power. Only the generator's carrier passes, without modulation.
        """
        envelope = self._world.noise(samples)
        if (emission := self._emission()) is not None:
            offset_hz = emission.frequency_hz - frequency_hz + self._settings.twin.carrier_offset_hz
            passed = 0.5 ** (2 * (offset_hz / bandwidth_hz) ** 2)
            bits = self._bits_of_next_sweep()
            gain = self._gains(bits[None], self._antenna("bs", 0, 1), self._antenna("ue", 0, 1)).item()
            envelope += self._world.advance(1) * passed * gain * emission.samples.mean()
        return envelope

    def _emission(self) -> Emission | None:
        """Return what the generator sends, if it is tuned to the link's carrier."""
        emission = self.generator.emission() if self.generator else None
        if emission is not None and abs(emission.frequency_hz - self._world.carrier_hz) < _SAME_FREQUENCY_HZ:
            return emission
        return None

    def _bits_of_next_sweep(self) -> Array:
        """Return the latched bits, or with `bench.twin.lag` those that were latched in the sweep before."""
        earlier, self._swept = self._swept, self._board.latched
        return earlier if self._settings.twin.lag else self._swept

    def _arriving_loops(self, emission: Emission, bits: Array, ago_s: Array) -> Array:
        """Return the (patterns, samples) generator loop after each pattern's channel and a random delay."""
        length = len(emission.samples)
        cycles = np.fft.fftfreq(length)
        spectrum = np.fft.fft(emission.samples) * np.exp(
            -2j * np.pi * cycles * self._random.uniform(0, length)
        )
        gains = self._gains(bits, self._antenna("bs", 0, 1), self._antenna("ue", 0, 1), ago_s)
        if self._world.tones_hz is None:
            loops: Array = gains * np.fft.ifft(spectrum)
            return loops
        from scipy.interpolate import CubicSpline

        # The pilot lies on the link's tones, but a waveform with data also fills the gaps between them.
        frequencies_hz = np.clip(
            emission.frequency_hz + cycles * emission.sample_rate_hz, *self._tones_hz[[0, -1]]
        )
        return np.fft.ifft(CubicSpline(self._tones_hz, gains, axis=1)(frequencies_hz) * spectrum)

    def _on_tones(self, frequencies_hz: Array) -> tuple[Array, Array]:
        """Find the frequencies that are tones of the link.

        Return their indices, and the indices of the tones.
        """
        above = np.searchsorted(self._tones_hz, frequencies_hz - _SAME_FREQUENCY_HZ)
        tones = np.minimum(above, len(self._tones_hz) - 1)
        found = np.flatnonzero(np.abs(self._tones_hz[tones] - frequencies_hz) < _SAME_FREQUENCY_HZ)
        return found, tones[found]

    def _burst(self, acquisition: Acquisition) -> tuple[float, list[tuple[float, Array]]]:
        """Return the time of the first trigger pulse after arming, and the changes of pattern from then on.

        Each change is a pair of the seconds into the capture and the new bits.
        """
        pulses = [pulse for pulse in list(self._pulses) if pulse[0] >= acquisition.start_s]
        self._pulses.clear()
        if not pulses:
            return acquisition.start_s, []
        steps = [step for _, step in pulses]
        changes = [(index * step.dwell_s - step.settle_s, step.bits) for index, step in enumerate(steps)]
        return pulses[0][0], [*changes, (len(steps) * steps[-1].dwell_s, self._board.latched)]

    def _changes(self, acquisition: Acquisition) -> tuple[float, list[tuple[float, Array]]]:
        changes = [(when_s - acquisition.start_s, bits) for when_s, bits in list(self._board.history)]
        return acquisition.start_s, changes[max(0, sum(when_s <= 0 for when_s, _ in changes) - 1) :]

    def _antenna(self, end: str, port: int, ports: int) -> int | None:
        position = self.positions[end]()
        return None if position is None else position * ports + port

    def _gains(
        self, bits: Array, bs_antenna: int | None, sender: int | None, ago_s: Array | float = 0.0
    ) -> Array:
        """(patterns, tones) wave ratios between two antennas. An open switch passes nothing."""
        if bs_antenna is None or sender is None:
            return np.zeros((len(bits), len(self._tones_hz)), complex)
        user, antenna = divmod(sender, self.setup.ue_antennas)
        pilots = np.zeros((len(bits), self.setup.ue_antennas), complex)
        pilots[:, antenna] = 1
        gains: Array = self._signal(bits, user, pilots, ago_s)[:, bs_antenna].reshape(len(bits), -1)
        return gains

    def _signal(self, bits: Array, user: int, pilots: Array, ago_s: Array | float = 0.0) -> Array:
        """Return `World.signal` under (T, outputs) bits, which were latched now or (T,) `ago_s` seconds ago.

        Each element of a group carries an equal share.
        """
        states, world = self._board.states_of(bits), self._world
        group = states.shape[2]
        rows = states.swapaxes(1, 2).reshape(len(bits) * group, -1)
        times_s = (np.full(len(bits), world.time_s) - ago_s).repeat(group)
        signal = world.signal(user, rows, pilots.repeat(group, axis=0), times_s)
        mean: Array = signal.reshape(len(bits), group, *signal.shape[1:]).mean(axis=1)
        return mean
