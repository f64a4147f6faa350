"""The true channel of one arrangement of the nodes, at any time and frequency."""

from dataclasses import replace
from typing import TypeAlias

import numpy as np

from heirs_hil.common import Array, InputError
from heirs_hil.model import Channel, join_channels
from heirs_hil.simulation._channel_source import ChannelSource, Propagation, WorldSetup
from heirs_hil.simulation._flaws import FlawedHardware
from heirs_hil.simulation._movable_source import MovableSource

Frequency: TypeAlias = float | tuple[float, ...]
"""One frequency in Hz, or the tones of a band."""

_RAYS_AT_ONCE = 2**16


class TrueChannel:
    """A source as seen through flawed hardware. Its answers never change, so threads may share it."""

    def __init__(self, setup: WorldSetup, source: ChannelSource, hardware: FlawedHardware) -> None:
        self._setup, self.source, self._hardware = setup, source, hardware
        self._latest: tuple[float, Frequency, Channel] | None = None
        self._to_bs: tuple[Frequency, list[Array]] | None = None

    def at(self, time_s: float, frequency_hz: Frequency) -> Channel:
        time_s, latest = time_s if self.source.moves else 0.0, self._latest
        if latest is None or latest[:2] != (time_s, frequency_hz):
            if isinstance(frequency_hz, tuple):
                channel = join_channels([self._narrowband(time_s, one) for one in frequency_hz], frequency_hz)
            else:
                channel = self._narrowband(time_s, frequency_hz)
            latest = self._latest = time_s, frequency_hz, channel
        return latest[2]

    def signal(
        self, user: int, states: Array, pilots: Array, times_s: Array, frequency_hz: Frequency
    ) -> Array:
        """(T, B) or (T, B, F): what arrives for (T, M) states and a user's (T, U) pilots at (T,) times."""
        source = self.source
        if not source.moves:
            return self._predicted(user, states, pilots, 0.0, frequency_hz)
        if not isinstance(source, MovableSource):  # A plug-in gives its whole channel for each slot.
            slots = zip(states[:, None], pilots[:, None], times_s.tolist(), strict=True)
            return np.concatenate([self._predicted(user, *slot, frequency_hz) for slot in slots])
        step = max(1, _RAYS_AT_ONCE // source.rays_per_slot)
        blocks = [slice(start, start + step) for start in range(0, len(states), step)]
        return np.concatenate(
            [self._in_motion(source, user, states[b], pilots[b], times_s[b], frequency_hz) for b in blocks]
        )

    def _predicted(
        self, user: int, states: Array, pilots: Array, time_s: float, frequency_hz: Frequency
    ) -> Array:
        channel, one = self.at(time_s, frequency_hz), slice(user, user + 1)
        if len(channel.static) > 1:
            channel = replace(channel, cascade=channel.cascade[one], static=channel.static[one])
        signal: Array = channel.predict(states[None], pilots[None])[0]
        return signal

    def _in_motion(
        self,
        source: MovableSource,
        user: int,
        states: Array,
        pilots: Array,
        times_s: Array,
        frequency_hz: Frequency,
    ) -> Array:
        tones_hz, known = frequency_hz if isinstance(frequency_hz, tuple) else (frequency_hz,), self._to_bs
        if known is None or known[0] != tones_hz:
            known = self._to_bs = tones_hz, [source.base_station_link(tone) for tone in tones_hz]
        link = source.user_link(user, times_s)
        signals = [
            self._hardware.signal(user, states, pilots, (to_bs, *link(tone)), tone)
            for tone, to_bs in zip(tones_hz, known[1], strict=True)
        ]
        return np.stack(signals, axis=-1) if isinstance(frequency_hz, tuple) else signals[0]

    def _narrowband(self, time_s: float, frequency_hz: float) -> Channel:
        setup, ideal = self._setup, self.source.propagation(time_s, frequency_hz)
        if isinstance(ideal, Propagation):
            sites = len(setup.layout.positions)
            found = np.shape(ideal.to_bs), np.shape(ideal.from_users)
            if found != (needed := ((setup.bs_antennas, sites), (setup.users, sites, setup.ue_antennas))):
                raise InputError(
                    f"the channel model '{setup.settings.model}' gave to_bs and from_users the shapes "
                    f"{found}, not {needed}: correct that plug-in"
                )
        return self._hardware.channel(ideal, frequency_hz)
