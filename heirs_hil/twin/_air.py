"""Between the emulated devices: what the simulated world makes of the latched bits and closed switches."""

import math
import time
from collections import deque
from collections.abc import Callable

import numpy as np

from heirs_hil.common import Array
from heirs_hil.devices.hardware import PERIOD, Wiring
from heirs_hil.model import from_dbm
from heirs_hil.scenario import Scenario
from heirs_hil.simulation import World
from heirs_hil.twin.boards import BurstStep, EmulatedBoard, HeirsBoard, OpenSourceRisBoard
from heirs_hil.twin.instruments import Acquisition, EmulatedGenerator, PortSweep

_OHMS = 50.0
_SAME_FREQUENCY_HZ = 1e3


class _Remembering(EmulatedBoard):
    """A board that notes when its outputs changed."""

    def __init__(self) -> None:
        super().__init__()
        self.history: deque[tuple[float, Array]] = deque(maxlen=256)

    def note(self) -> None:
        with self._lock:
            self.history.append((time.perf_counter(), self.latched))


class RememberingHeirsBoard(HeirsBoard, _Remembering):
    def receive(self, data: bytes) -> bytes:
        reply = super().receive(data)
        self.note()
        return reply

    def reboot(self) -> None:
        super().reboot()
        self.note()


class RememberingOpenSourceRisBoard(OpenSourceRisBoard, _Remembering):
    def receive(self, data: bytes) -> bytes:
        reply = super().receive(data)
        self.note()
        return reply

    def reboot(self) -> None:
        super().reboot()
        self.note()


class Air:
    """The scenario's noise power is that of one reading: a sweep's mean, or one slot of a burst.

    Attributes:
        positions: for "bs" and "ue", gives the position that the switch has really joined, or None.
        generator: what the I/Q analyser hears.
    """

    def __init__(self, scenario: Scenario, world: World, wiring: Wiring, board: _Remembering) -> None:
        self.positions: dict[str, Callable[[], int | None]] = {"bs": lambda: 0, "ue": lambda: 0}
        self.generator: EmulatedGenerator | None = None
        self._settings, self._frequency_hz = scenario.bench, scenario.frequency_ghz * 1e9
        self._world, self._wiring, self._board = world, wiring, board
        self._random = scenario._generator("twin")
        self._swept, self._drift = board.latched, np.ones(1)
        self._pulses: deque[tuple[float, BurstStep]] = deque(maxlen=1 << 16)
        board.note()
        if isinstance(board, HeirsBoard):
            board.on_trigger_out.append(lambda step: self._pulses.append((time.perf_counter(), step)))

    def sweep(self, sweep: PortSweep) -> Array:
        """(receive ports, points) wave ratios."""
        ratios = self._world.noise(len(sweep.receive_ports), sweep.points) * math.sqrt(sweep.points)
        ratios /= math.sqrt(from_dbm(sweep.power_dbm or 0.0))
        vna, tuned = self._settings.vna, abs(sweep.frequency_hz - self._frequency_hz) < _SAME_FREQUENCY_HZ
        if vna is None or sweep.power_dbm is None or not tuned:
            return ratios
        bits = self._board.latched
        if sweep.source_port in vna.ue_ports:  # Only a sweep from a user's port counts as a slot.
            self._drift = self._world.drift(1)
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

    def receive(self, acquisition: Acquisition) -> Array | None:
        """Volts at the analyser, with a new carrier phase and a new delay for every capture."""
        changes = self._burst(acquisition) if acquisition.triggered else self._changes(acquisition)
        if not changes:
            return None
        count, rate_hz = acquisition.samples, acquisition.sample_rate_hz
        periods = self._settings.analyser.periods if self._settings.analyser else 1
        signal = self._world.noise(count) * math.sqrt(periods * PERIOD)
        emission = self.generator.emission() if self.generator else None
        if emission is not None and abs(emission.frequency_hz - self._frequency_hz) < _SAME_FREQUENCY_HZ:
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
                drift = self._world.drift(len(gains)) if acquisition.triggered else self._world.drift(1)
                signal += (gains * drift)[shown] * played * carrier
        volts: Array = signal * math.sqrt(_OHMS)
        return volts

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
        """(patterns,) for (patterns, stages) bits. An open switch passes nothing."""
        if bs_antenna is None or sender is None:
            return np.zeros(len(bits), complex)
        truth = self._world.truth
        user, antenna = divmod(sender, truth.static.shape[2])
        reflections = truth.gamma[self._wiring.to_states(bits)].mean(axis=-1)
        gains: Array = reflections @ truth.cascade[user, :, bs_antenna, antenna]
        gains += truth.static[user, bs_antenna, antenna]
        return gains
