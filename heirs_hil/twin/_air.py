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
from heirs_hil.twin.instruments import Acquisition, EmulatedGenerator, PortSweep

_SAME_FREQUENCY_HZ = 1e3


class Air:
    """What an emulated instrument or radio asks for its readings.

    The link's noise power is that of one reading: a sweep's mean, or one slot of a burst.

    Attributes:
        setup: the bench that is emulated.
        positions: for "bs" and "ue", gives the position that the switch has really joined, or None.
        generator: what the I/Q analyser hears.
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

    def receive(self, user: int, pilots: Array) -> Array:
        """(T, B) noisy readings in sqrt(W) of a user's (T, U) pilots, under the pattern that is latched."""
        bits = np.tile(self._board.latched, (len(pilots), 1))
        signal = (
            self._signal(bits, user, np.asarray(pilots, complex)) * self._world.advance(len(bits))[:, None]
        )
        readings: Array = signal + self._world.noise(*signal.shape)
        return readings

    def sweep(self, sweep: PortSweep) -> Array:
        """(receive ports, points) the wave ratios that a network analyser measures."""
        ratios = self._world.noise(len(sweep.receive_ports), sweep.points) * math.sqrt(sweep.points)
        ratios /= math.sqrt(from_dbm(sweep.power_dbm or 0.0))
        vna = self._settings.vna
        if vna is None or sweep.power_dbm is None or not self._is_tuned(sweep.frequency_hz):
            return ratios
        bits = self._board.latched
        if sweep.source_port in vna.ue_ports:  # Only a sweep from a user's port counts as a slot.
            self._drift = self._world.advance(1)
            if self._settings.twin.lag:
                bits, self._swept = self._swept, bits
        for row, port in enumerate(sweep.receive_ports):
            # The link is reciprocal, so either end may send.
            for bs_port, ue_port in ((port, sweep.source_port), (sweep.source_port, port)):
                if bs_port in vna.bs_ports and ue_port in vna.ue_ports:
                    bs = self._antenna("bs", vna.bs_ports.index(bs_port), len(vna.bs_ports))
                    ue = self._antenna("ue", vna.ue_ports.index(ue_port), len(vna.ue_ports))
                    ratios[row] += self._drift * self._gains(bits[None], bs, ue)
        return ratios

    def record(self, acquisition: Acquisition) -> Array | None:
        """(samples,) volts at an I/Q analyser, or None if its trigger never came.

        Every capture has a new carrier phase and a new delay.
        """
        changes = self._burst(acquisition) if acquisition.triggered else self._changes(acquisition)
        if not changes:
            return None
        count, rate_hz = acquisition.samples, acquisition.sample_rate_hz
        periods = self._settings.analyser.periods if self._settings.analyser else 1
        signal = self._world.noise(count) * math.sqrt(periods * PERIOD)
        emission = self.generator.emission() if self.generator else None
        if emission is not None and self._is_tuned(emission.frequency_hz):
            offset_hz = (
                emission.frequency_hz - acquisition.frequency_hz + self._settings.twin.carrier_offset_hz
            )
            if abs(offset_hz) < rate_hz / 2:
                times_s, length = np.arange(count) / rate_hz, len(emission.samples)
                delay = np.exp(-2j * np.pi * np.fft.fftfreq(length) * self._random.uniform(0, length))
                played = np.fft.ifft(np.fft.fft(emission.samples) * delay)
                played = played[np.round(times_s * emission.sample_rate_hz).astype(int) % length]
                bs, ue = self._antenna("bs", 0, 1), self._antenna("ue", 0, 1)
                gains = self._gains(np.array([bits for _, bits in changes]), bs, ue)
                shown = np.searchsorted([when_s for when_s, _ in changes[1:]], times_s, side="right")
                carrier = np.exp(2j * np.pi * (offset_hz * times_s + self._random.random()))
                drift = self._world.advance(len(gains) if acquisition.triggered else 1)
                signal += (gains * drift)[shown] * played * carrier
        volts: Array = signal * math.sqrt(OHMS)
        return volts

    def _is_tuned(self, frequency_hz: float) -> bool:
        return abs(frequency_hz - self._world.carrier_hz) < _SAME_FREQUENCY_HZ

    def _burst(self, acquisition: Acquisition) -> list[tuple[float, Array]]:
        """(seconds into the capture, bits) from the first trigger pulse after arming."""
        steps = [step for when_s, step in list(self._pulses) if when_s >= acquisition.start_s]
        self._pulses.clear()
        changes = [(index * step.dwell_s - step.settle_s, step.bits) for index, step in enumerate(steps)]
        if steps:
            changes.append((len(steps) * steps[-1].dwell_s, self._board.latched))
        return changes

    def _changes(self, acquisition: Acquisition) -> list[tuple[float, Array]]:
        changes = [(when_s - acquisition.start_s, bits) for when_s, bits in list(self._board.history)]
        return changes[max(0, sum(when_s <= 0 for when_s, _ in changes) - 1) :]

    def _antenna(self, end: str, port: int, ports: int) -> int | None:
        position = self.positions[end]()
        return None if position is None else position * ports + port

    def _gains(self, bits: Array, bs_antenna: int | None, sender: int | None) -> Array:
        """(patterns,) wave ratios between two antennas. An open switch passes nothing."""
        if bs_antenna is None or sender is None:
            return np.zeros(len(bits), complex)
        user, antenna = divmod(sender, self.setup.ue_antennas)
        pilots = np.zeros((len(bits), self.setup.ue_antennas), complex)
        pilots[:, antenna] = 1
        gains: Array = self._signal(bits, user, pilots)[:, bs_antenna]
        return gains

    def _signal(self, bits: Array, user: int, pilots: Array) -> Array:
        """(T, B) under (T, outputs) latched bits. Each element of a group carries an equal share."""
        states, world = self._board.states_of(bits), self._world
        group = states.shape[2]
        rows = states.swapaxes(1, 2).reshape(len(bits) * group, -1)
        signal = world.signal(user, rows, pilots.repeat(group, axis=0), world.carrier_hz, world.time_s)
        mean: Array = signal.reshape(len(bits), group, -1).mean(axis=1)
        return mean
