"""From ideal propagation to the channel of imperfect hardware. The same seeds give the same flaws."""

from dataclasses import replace

import numpy as np

from heirs_hil.common import Array
from heirs_hil.model import Channel, Layout, Seeds, array_response, from_db
from heirs_hil.simulation._channel_source import Propagation
from heirs_hil.simulation._world_settings import ImpairmentsSection


def flawed_channel(
    ideal: Propagation | Channel,
    layout: Layout,
    ste: Array,
    gamma: Array,
    flaws: ImpairmentsSection,
    seeds: Seeds,
) -> Channel:
    """The channel of a surface whose STEs have the (STEs,) reflections `ste`, and whose DTEs have `gamma`."""
    channel = _with_element_spread(ideal, layout, ste, gamma, flaws, seeds.generator("element spread"))
    if flaws.direct_path_db is not None:
        channel = _with_direct_path(channel, flaws.direct_path_db, seeds.generator("direct path"))
    if stuck := sorted(set(flaws.stuck_elements)):
        static = channel.static + gamma[flaws.stuck_state] * channel.cascade[:, stuck].sum(axis=1)
        cascade = channel.cascade.copy()
        cascade[:, stuck] = 0
        channel = replace(channel, cascade=cascade, static=static)
    if flaws.unknown_antenna_phases:
        channel = _with_cables(channel, seeds.generator("antenna phases"))
    return channel


def _with_element_spread(
    ideal: Propagation | Channel,
    layout: Layout,
    ste: Array,
    gamma: Array,
    flaws: ImpairmentsSection,
    generator: np.random.Generator,
) -> Channel:
    """The spread has to enter before the STEs are summed."""
    gain, phase = generator.standard_normal((2, len(layout.positions)))
    spread = 10 ** (gain * flaws.element_gain_spread_db / 20)
    spread = spread * np.exp(1j * np.radians(phase * flaws.element_phase_spread_deg))
    dte_sites, ste_sites = layout.dte_sites, layout.ste_sites
    if isinstance(ideal, Channel):
        return Channel(ideal.cascade * spread[dte_sites, None, None], ideal.static, gamma, source="simulated")
    to_bs = ideal.to_bs * spread
    cascade = np.einsum("bm,kmu->kmbu", to_bs[:, dte_sites], ideal.from_users[:, dte_sites])
    static = ideal.direct + (to_bs[:, ste_sites] * ste) @ ideal.from_users[:, ste_sites]
    return Channel(cascade, static, gamma, source="simulated")


def _with_direct_path(channel: Channel, level_db: float, generator: np.random.Generator) -> Channel:
    cascade, static = channel.cascade, channel.static.copy()
    users, bs_antennas, ue_antennas = static.shape
    mean = static + channel.gamma.mean() * cascade.sum(axis=1)
    powers = np.abs(mean) ** 2 + np.var(channel.gamma) * np.sum(np.abs(cascade) ** 2, axis=1)
    for user in range(users):
        at_bs, at_ue, phase = generator.uniform(0, [np.pi, np.pi, 2 * np.pi])
        path = np.outer(
            array_response(bs_antennas, np.cos(at_bs)), array_response(ue_antennas, np.cos(at_ue))
        )
        static[user] += np.sqrt(from_db(level_db) * powers[user].mean()) * np.exp(1j * phase) * path
    return replace(channel, static=static)


def _with_cables(channel: Channel, generator: np.random.Generator) -> Channel:
    users, bs_antennas, ue_antennas = channel.static.shape
    turns = generator.random((bs_antennas, 1)) + generator.random((users, 1, ue_antennas))
    cables = np.exp(2j * np.pi * turns)
    return replace(channel, cascade=channel.cascade * cables[:, None], static=channel.static * cables)
