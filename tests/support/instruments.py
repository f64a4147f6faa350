"""A stand-in for the air, for tests of the instrument drivers."""

import contextlib

import numpy as np

from heirs_drivers.instruments import Link
from heirs_hil.twin import instruments as emulated
from support.dialects import EMULATORS, GENERATORS, NETWORK_ANALYSERS, SIGNAL_ANALYSERS

FREQUENCY_HZ = 5_500_123_456.0
RATE_HZ = 1e7
POWERS = {"power_dbm": -12, "max_power_dbm": 0}
WAVEFORM = np.exp(1j * np.pi * np.arange(64) ** 2 / 64)


class FixedAir:
    """Gives `value` times the two port numbers (S21 is 21 times it), only with RF on and on frequency."""

    def __init__(self, value=0.001 - 0.002j):
        self.value = value

    def __call__(self, sweep):
        alive = sweep.power_dbm is not None and abs(sweep.frequency_hz - FREQUENCY_HZ) < 1
        gains = [alive * self.value * (10 * port + sweep.source_port) for port in sweep.receive_ports]
        return np.repeat(np.array(gains, complex)[:, None], sweep.points, axis=1)


@contextlib.contextmanager
def _served(instrument, kind, link, settings):
    with emulated.InstrumentServer(instrument, record=True) as server:
        driver = kind(Link(server.address, **(link or {})), **{"frequency_hz": FREQUENCY_HZ, **settings})
        try:
            yield driver, server
        finally:
            driver.link.close()


@contextlib.contextmanager
def network_analyser(name="keysight-pna", *, link=None, twin=None, **settings):
    """Yields an unopened driver, the server of its emulation, and the air."""
    air = FixedAir()
    instrument = EMULATORS[name](air, **(twin or {}))
    with _served(instrument, NETWORK_ANALYSERS[name], link, POWERS | settings) as (driver, server):
        yield driver, server, air


def generator(name, *, link=None, twin=None, **settings):
    """Yields an unopened driver that will play `WAVEFORM`, and the server of its emulation."""
    settings = POWERS | {"waveform": WAVEFORM, "sample_rate_hz": RATE_HZ} | settings
    return _served(EMULATORS[name](**(twin or {})), GENERATORS[name], link, settings)


def signal_analyser(name, receive, *, link=None, twin=None, **settings):
    """Yields an unopened driver, and the server of its emulation."""
    instrument = EMULATORS[name](receive, **(twin or {}))
    return _served(instrument, SIGNAL_ANALYSERS[name], link, {"sample_rate_hz": RATE_HZ} | settings)
