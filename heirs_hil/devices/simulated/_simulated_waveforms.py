"""Simulated radios that also carry waveforms.

A waveform passes through the channel of that instant, without drift, and the simulated time does not advance.
It fills the link's bandwidth, so each subcarrier has the SNR that the link's powers give.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from heirs_hil.common import Array, DeviceError
from heirs_hil.devices._waveform_devices import DownlinkBaseStation, WaveformUser
from heirs_hil.devices.simulated._simulated_devices import (
    SimulatedBaseStation,
    SimulatedSurface,
    SimulatedUser,
)
from heirs_hil.simulation import World

_SAMPLE_RATE_OVER_BANDWIDTH = 2


class SimulatedWaveformUser(SimulatedUser, WaveformUser):
    """`playing` is its loop and the antenna that sends it, or None."""

    playing: tuple[Array, int] | None = None

    def peak_power_limit(self) -> float:
        return math.inf

    def send_waveform(self, loop: Array, antenna: int) -> None:
        self.playing = loop, antenna

    def silence(self) -> None:
        super().silence()
        self.playing = None


class SimulatedWaveformStation(SimulatedBaseStation, DownlinkBaseStation):
    def __init__(
        self, world: World, surface: SimulatedSurface, users: Sequence[SimulatedWaveformUser]
    ) -> None:
        super().__init__(world, surface, users)
        self._senders = users

    def receive_waveform(self, samples: int, antennas: range) -> Array:
        playing = [(index, *user.playing) for index, user in enumerate(self._senders) if user.playing]
        if len(playing) != 1:
            raise DeviceError("let exactly one user send a waveform, or call bench.measure_waveform")
        ((user, loop, antenna),) = playing
        return self._recorded(np.outer(loop, self._uplinks()[user, antennas, antenna]), samples)

    def broadcast(self, loop: Array, samples: int) -> Iterator[Array]:
        for uplink in self._uplinks():
            yield self._recorded(loop @ uplink, samples)

    def _uplinks(self) -> Array:
        """Return the (K, B, U) channels under the present pattern, at the waveform's tone."""
        world = self._world
        channel = world.channel(world.time_s, world.tones_hz or world.carrier_hz)
        uplinks = channel.uplink(self._surface.rows[-1])
        return uplinks[..., self.waveform_tone] if world.tones_hz else uplinks

    def _recorded(self, loop: Array, samples: int) -> Array:
        noise = self._world.noise(samples, loop.shape[1]) * math.sqrt(_SAMPLE_RATE_OVER_BANDWIDTH)
        recording: Array = loop[np.arange(samples) % len(loop)] + noise
        return recording
