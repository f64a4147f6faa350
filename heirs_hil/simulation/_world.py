"""One simulated world: a true channel, its flaws, and the noisy readings that leave it."""

from dataclasses import dataclass, replace

import numpy as np

from heirs_hil.common import Array, InputError
from heirs_hil.model import Channel, array_response, from_db, from_dbm, read_reflections
from heirs_hil.scenario import Scenario
from heirs_hil.simulation._propagation import (
    Propagation,
    complex_normal,
    from_paths,
    path_gains,
    saleh_valenzuela,
)
from heirs_hil.simulation._ray_traced import ray_traced
from heirs_hil.simulation._stored_matrices import from_file

# In the paper's model a cascade entry has ((1 + 0.1 + 0.1) / 3)^2 of the product of the path gains.
# Other sources take the same ratio, so that one PNR means one received power whatever the source.
_CASCADE_OVER_PATH_GAINS = 0.16

_DEFAULT_PNR_DB, _DEFAULT_SNR_DB = 15.0, 0.0


@dataclass(frozen=True)
class Powers:
    """A scenario's powers in W."""

    pilot: float
    transmit: float
    noise: float


class World:
    """The world of a scenario whose STEs have the reflections `ste`. The same seed gives the same world.

    Attributes:
        truth: the channel before any drift. It is for scoring; no algorithm may see it.
        powers: the scenario's powers, with PNR and SNR turned into watts.
        noise_power: of each reading; 0 if the scenario turns noise off.
    """

    def __init__(self, scenario: Scenario, ste: Array) -> None:
        if scenario.layout().dte_count == 0:
            raise InputError(
                "the surface has no DTEs, so there is nothing to control: add some, or export it"
            )
        self.truth = _with_flaws(scenario, _channel(scenario, ste))
        self.powers = _powers(scenario, self.truth)
        self.noise_power = self.powers.noise if scenario.channel.noise else 0.0
        self._flaws = scenario.impairments
        self._noise, self._walk = scenario._generator("noise"), scenario._generator("drift")
        self._phase_deg = 0.0

    def receive(self, user: int, states: Array, pilots: Array) -> Array:
        """(T, B) readings in sqrt(W) for (T, M) states and one user's (T, U) pilots. T slots pass."""
        one = slice(user, user + 1)
        channel = replace(self.truth, cascade=self.truth.cascade[one], static=self.truth.static[one])
        signal = channel.predict(states[None], pilots[None])[0] * self.drift(len(states))[:, None]
        readings: Array = signal + self.noise(*signal.shape)
        return readings

    def drift(self, slots: int) -> Array:
        """(slots,) the common phase factor of each of the next slots, which thereby pass."""
        steps = self._flaws.drift_deg_per_slot + self._flaws.drift_walk_deg * self._walk.standard_normal(
            slots
        )
        phases_deg = self._phase_deg + np.cumsum(steps) - steps
        self._phase_deg += float(steps.sum())
        factors: Array = np.exp(1j * np.radians(phases_deg))
        return factors

    def noise(self, *shape: int) -> Array:
        """Fresh receiver noise in sqrt(W)."""
        noise: Array = np.sqrt(self.noise_power) * complex_normal(self._noise, *shape)
        return noise


def _channel(scenario: Scenario, ste: Array) -> Channel:
    """The channel with the spread between elements, which has to enter before the STEs are summed."""
    source: Propagation | Channel
    if scenario.channel.model == "saleh-valenzuela":
        source = from_paths(scenario, *saleh_valenzuela(scenario))
    else:
        source = ray_traced(scenario) if scenario.channel.model == "ray-traced" else from_file(scenario)
    layout, flaws = scenario.layout(), scenario.impairments
    gain, phase = scenario._generator("element spread").standard_normal((2, len(layout.positions)))
    spread = 10 ** (gain * flaws.element_gain_spread_db / 20)
    spread = spread * np.exp(1j * np.radians(phase * flaws.element_phase_spread_deg))
    dte_sites, ste_sites = layout.dte_sites, layout.ste_sites
    gamma = source.gamma if isinstance(source, Channel) else scenario.gamma()
    if flaws.reflections_file is not None:
        gamma = read_reflections(flaws.reflections_file, scenario.frequency_ghz, len(gamma))
    if isinstance(source, Channel):
        if len(gamma) != 2**scenario.surface.bits:
            raise InputError(f"{scenario.channel.file} has {len(gamma)} states: set surface.bits to match")
        return Channel(
            source.cascade * spread[dte_sites, None, None], source.static, gamma, source="simulated"
        )
    to_bs = source.to_bs * spread
    cascade = np.einsum("bm,kmu->kmbu", to_bs[:, dte_sites], source.from_users[:, dte_sites])
    static = source.direct + (to_bs[:, ste_sites] * ste) @ source.from_users[:, ste_sites]
    return Channel(cascade, static, gamma, source="simulated")


def _with_flaws(scenario: Scenario, channel: Channel) -> Channel:
    flaws = scenario.impairments
    cascade, static = channel.cascade.copy(), channel.static.copy()
    users, bs_antennas, ue_antennas = static.shape
    if flaws.direct_path_db is not None:
        generator = scenario._generator("direct path")
        mean = static + channel.gamma.mean() * cascade.sum(axis=1)
        powers = np.abs(mean) ** 2 + np.var(channel.gamma) * np.sum(np.abs(cascade) ** 2, axis=1)
        for user in range(users):
            at_bs, at_ue, phase = generator.uniform(0, [np.pi, np.pi, 2 * np.pi])
            path = np.outer(
                array_response(bs_antennas, np.cos(at_bs)), array_response(ue_antennas, np.cos(at_ue))
            )
            static[user] += (
                np.sqrt(from_db(flaws.direct_path_db) * powers[user].mean()) * np.exp(1j * phase) * path
            )
    stuck = sorted(set(flaws.stuck_elements))
    static += channel.gamma[flaws.stuck_state] * cascade[:, stuck].sum(axis=1)
    cascade[:, stuck] = 0
    if flaws.unknown_antenna_phases:
        generator = scenario._generator("antenna phases")
        turns = generator.random((bs_antennas, 1)) + generator.random((users, 1, ue_antennas))
        cables = np.exp(2j * np.pi * turns)
        cascade, static = cascade * cables[:, None], static * cables
    return replace(channel, cascade=cascade, static=static)


def _powers(scenario: Scenario, truth: Channel) -> Powers:
    link, noise = scenario.link, scenario.link._noise_power()
    if scenario.channel.model == "saleh-valenzuela":
        gain = float(np.prod(path_gains(scenario)))
    else:
        gain = float(np.mean(np.abs(truth.cascade) ** 2)) / _CASCADE_OVER_PATH_GAINS
    if gain == 0:
        raise InputError("nothing passes through the DTEs: check the channel and the stuck elements")

    def power(dbm: float | None, ratio_db: float | None, default_db: float) -> float:
        if dbm is not None:
            return from_dbm(dbm)
        return from_db(default_db if ratio_db is None else ratio_db) * noise / gain

    pilot = power(link.pilot_power_dbm, link.pnr_db, _DEFAULT_PNR_DB)
    return Powers(pilot, power(link.transmit_power_dbm, link.snr_db, _DEFAULT_SNR_DB), noise)
