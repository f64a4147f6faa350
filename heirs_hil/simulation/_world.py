"""One simulated world: the true channel at any time and frequency, and the noisy readings that leave it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from heirs_hil.common import Array, InputError
from heirs_hil.model import Channel, from_db, from_dbm, join_channels, read_reflections
from heirs_hil.simulation._channel_source import ChannelSource, Propagation, WorldSetup
from heirs_hil.simulation._flaws import flawed_channel
from heirs_hil.simulation._noise import complex_normal
from heirs_hil.simulation._world_settings import ImpairmentsSection

# In the paper's model a cascade entry has ((1 + 0.1 + 0.1) / 3)^2 of the product of the path gains.
# Other sources take the same ratio, so that one PNR means one received power whatever the source.
_CASCADE_OVER_PATH_GAINS = 0.16

Frequency: TypeAlias = float | tuple[float, ...]
"""One frequency in Hz, or the tones of a band."""

_DEFAULT_PNR_DB, _DEFAULT_SNR_DB = 15.0, 0.0


@dataclass(frozen=True, kw_only=True)
class LinkLevels:
    """The powers as the user states them: each in dBm, or as a ratio to `noise_power` (W), or not at all."""

    noise_power: float
    pilot_power_dbm: float | None
    pnr_db: float | None
    transmit_power_dbm: float | None
    snr_db: float | None


@dataclass(frozen=True)
class Powers:
    """The powers of a link in W."""

    pilot: float
    transmit: float
    noise: float


class World:
    """The only holder of the true channel. The same seed gives the same world.

    Args:
        ste: (STEs,) the reflections of the printed elements.
        gamma: gives the (states,) reflections of a DTE at a frequency in Hz.
        slot_s: the duration of one slot.
        tones_hz: the frequencies of a wideband link. Its readings and its `truth` have a last axis for them.

    Attributes:
        truth: the link's channel at the start. It is for scoring; no algorithm may see it.
        powers: the link's powers, with PNR and SNR turned into watts.
        noise_power: of each reading; 0 if noise is turned off.
        time_s: advances with every slot that is read.
    """

    def __init__(
        self,
        setup: WorldSetup,
        source: ChannelSource,
        flaws: ImpairmentsSection,
        levels: LinkLevels,
        *,
        ste: Array,
        gamma: Callable[[float], Array],
        slot_s: float,
        tones_hz: tuple[float, ...] | None = None,
    ) -> None:
        if setup.layout.dte_count == 0:
            raise InputError(
                "the surface has no DTEs, so there is nothing to control: add some, or export it"
            )
        self._setup, self.source, self._flaws = setup, source, flaws
        self._ste, self._gamma, self._slot_s = ste, gamma, slot_s
        self._noise, self._walk = setup.seeds.generator("noise"), setup.seeds.generator("drift")
        self._latest: dict[Frequency, tuple[float, Channel]] = {}
        self.time_s = self._phase_deg = 0.0
        self.carrier_hz = setup.layout.frequency_hz
        self.tones_hz = tones_hz
        self.truth = self.channel(0.0, tones_hz or self.carrier_hz)
        self.powers = self._powers(levels)
        self.noise_power = self.powers.noise if setup.settings.noise else 0.0

    def channel(self, time_s: float, frequency_hz: Frequency) -> Channel:
        """The true channel, without the drift of the instruments. For several frequencies it is wideband."""
        time_s = time_s if self.source.moves else 0.0
        if frequency_hz not in self._latest or self._latest[frequency_hz][0] != time_s:
            if isinstance(frequency_hz, tuple):
                channel = join_channels(
                    [self._narrowband(time_s, tone) for tone in frequency_hz], frequency_hz
                )
            else:
                channel = self._narrowband(time_s, frequency_hz)
            self._latest[frequency_hz] = time_s, channel
        return self._latest[frequency_hz][1]

    def signal(self, user: int, states: Array, pilots: Array, time_s: float) -> Array:
        """(T, B) or (T, B, F): what arrives at one time for (T, M) states and a user's (T, U) pilots."""
        channel, one = self.channel(time_s, self.tones_hz or self.carrier_hz), slice(user, user + 1)
        if len(channel.static) > 1:
            channel = replace(channel, cascade=channel.cascade[one], static=channel.static[one])
        signal: Array = channel.predict(states[None], pilots[None])[0]
        return signal

    def receive(self, user: int, states: Array, pilots: Array) -> Array:
        """Readings in sqrt(W), shaped as `signal`, with drift and noise. T slots pass."""
        step = 1 if self.source.moves else len(states)
        parts = [
            self.signal(user, states[at : at + step], pilots[at : at + step], self.time_s + at * self._slot_s)
            for at in range(0, len(states), step)
        ]
        return self.as_received(np.concatenate(parts))

    def as_received(self, signal: Array) -> Array:
        """A (slots, ...) signal with drift and noise. Those slots pass."""
        readings: Array = (signal.T * self.advance(len(signal))).T + self.noise(*signal.shape)
        return readings

    def advance(self, slots: int) -> Array:
        """Let slots pass, and return the (slots,) factors by which the common phase drifted in them."""
        walk = self._flaws.drift_walk_deg * self._walk.standard_normal(slots)
        steps = self._flaws.drift_deg_per_slot + walk
        phases_deg = self._phase_deg + np.cumsum(steps) - steps
        self._phase_deg += float(steps.sum())
        self.time_s += slots * self._slot_s
        factors: Array = np.exp(1j * np.radians(phases_deg))
        return factors

    def noise(self, *shape: int) -> Array:
        """Fresh receiver noise in sqrt(W)."""
        noise: Array = np.sqrt(self.noise_power) * complex_normal(self._noise, *shape)
        return noise

    def _narrowband(self, time_s: float, frequency_hz: float) -> Channel:
        ideal = self._checked(self.source.propagation(time_s, frequency_hz))
        gamma = self._reflections(ideal, frequency_hz)
        return flawed_channel(ideal, self._setup.layout, self._ste, gamma, self._flaws, self._setup.seeds)

    def _checked(self, ideal: Propagation | Channel) -> Propagation | Channel:
        setup = self._setup
        if isinstance(ideal, Propagation):
            sites = len(setup.layout.positions)
            found = np.shape(ideal.to_bs), np.shape(ideal.from_users)
            if found != (needed := ((setup.bs_antennas, sites), (setup.users, sites, setup.ue_antennas))):
                raise InputError(
                    f"the channel model '{setup.settings.model}' gave to_bs and from_users the shapes "
                    f"{found}, not {needed}: correct that plug-in"
                )
        return ideal

    def _reflections(self, ideal: Propagation | Channel, frequency_hz: float) -> Array:
        gamma = self._gamma(frequency_hz)
        if isinstance(ideal, Channel):
            if len(ideal.gamma) != len(gamma):
                raise InputError(
                    f"the stored channel has {len(ideal.gamma)} states: set surface.bits to match"
                )
            gamma = ideal.gamma
        if self._flaws.reflections_file is None:
            return gamma
        return read_reflections(self._flaws.reflections_file, frequency_hz / 1e9, len(gamma))

    def _powers(self, levels: LinkLevels) -> Powers:
        gain = self.source.path_gain
        if gain is None:
            gain = float(np.mean(np.abs(self.truth.cascade) ** 2)) / _CASCADE_OVER_PATH_GAINS
        if gain == 0:
            raise InputError("nothing passes through the DTEs: check the channel and the stuck elements")

        def power(dbm: float | None, ratio_db: float | None, default_db: float) -> float:
            if dbm is not None:
                return from_dbm(dbm)
            return from_db(default_db if ratio_db is None else ratio_db) * levels.noise_power / gain

        pilot = power(levels.pilot_power_dbm, levels.pnr_db, _DEFAULT_PNR_DB)
        transmit = power(levels.transmit_power_dbm, levels.snr_db, _DEFAULT_SNR_DB)
        return Powers(pilot, transmit, levels.noise_power)
