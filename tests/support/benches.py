"""Scenarios for the twin, and readings through it beside what its world says they should be."""

import numpy as np

from heirs_hil.experiments import load_scenario, make_bench, make_twin
from heirs_hil.scenario import template_path

PILOT = 1e-2  # sqrt(W) at the templates' -10 dBm

QUICK = {"channel.noise": False, "estimation.method": "least-squares", "ste.method": "random"}

# Short waits keep a soak quick. A wait that runs out on a busy machine is only one more fault.
SOAK = {
    "bench.attempts": 40,
    "bench.surface.timeout_s": 0.01,
    "bench.surface.patience_s": 20,
    "bench.twin.fault_rate": 0.01,
    "bench.twin.reboot_rate": 0.001,
}

# Random plane waves with the loss of two horns at 1.5 m, from beyond any Fraunhofer distance.
PLANE_WAVES = {
    "coverage": None,
    "channel.model": "saleh-valenzuela",
    "channel.bs_distance_m": 150,
    "channel.ue_distance_m": 150,
    "channel.loss_at_1m_db": -5,
}


def scenario(template="bench-vna", changes=None, **more):
    """A template with plane waves and without noise, on the quickest methods."""
    return load_scenario(load_scenario(template_path(template), PLANE_WAVES), QUICK | (changes or {}) | more)


def switch(end, driver, channels):
    return {f"bench.{end}_switch": {"driver": driver, "channels": channels, "settle_s": 0}}


def put_in_a_null(twin, states):
    """Change the static term so that it cancels the surface under these states."""
    truth = twin.world.truth
    truth.static[0] = -np.tensordot(1 - 2 * states, truth.cascade[0], 1)


def soak(settings, slots, *, blocks=1, radio_fault_rate=0.0):
    """Sound random patterns. Gives the twin, and each reading's error over the patterns' mean effect."""
    pilot = 10 ** (settings.link.pilot_power_dbm / 20 - 1.5)
    with make_twin(settings) as twin, make_bench(twin.scenario) as bench:
        generator = np.random.default_rng(settings.seed)
        states = generator.integers(2, size=(slots, bench.surface.elements))
        for radio in twin.radios.values():
            radio.hardware.fault_rate = radio_fault_rate
        parts = (
            bench.sound(0, part, np.full((len(part), 1), pilot)) for part in np.array_split(states, blocks)
        )
        readings = np.concatenate([block for part in parts for block in part])
    truth = twin.world.truth
    expected = pilot * (truth.static[0, :, 0] + np.tensordot(1 - 2 * states, truth.cascade[0, :, :, 0], 1))
    if bench.base_station.self_referenced:
        readings = readings * np.exp(1j * np.angle(np.sum(readings.conj() * expected, axis=0)))
    return twin, np.abs(readings - expected) / expected.std()
