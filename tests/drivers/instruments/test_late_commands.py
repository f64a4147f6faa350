"""A command that was sent on an abandoned connection may still run after the instrument is set up again."""

import threading
import time

import numpy as np
import pytest

from heirs_drivers import DriverError
from support.instruments import FREQUENCY_HZ, generator, network_analyser


@pytest.mark.parametrize("name", ["keysight-pna", "rs-znb", "copper-mountain"])
def test_a_sweep_after_a_late_rf_off_is_taken_again(name):
    with network_analyser(name) as (vna, server, air), vna:
        server.faults.stage(b"*OPC?", lambda reply: None)
        vna.measure()
        assert vna.recoveries == 1
        server.instrument.execute([b"OUTP OFF"])
        np.testing.assert_allclose(vna.measure(), 21 * air.value)


def hold_back(server, command):
    """The next line with `command` stays 0.4 s on its way, while other connections are served."""
    run, held = server._run, []

    def delayed(data, send):
        if command not in data or held:
            return run(data, send)
        held.append(arrived := threading.Event())
        time.sleep(0.4)
        try:
            return run(data, send)
        finally:
            arrived.set()

    server._run = delayed
    return held


def time_out_on(source, server, command):
    """Send a command that is held back for longer than the driver waits."""
    held = hold_back(server, command.encode())
    source.link.timeout_s = 0.1
    with pytest.raises(DriverError):
        source.link.query(command, "*OPC?")
    source.link.timeout_s = 5.0
    return held


def test_a_late_rf_on_does_not_outlast_rf_off():
    with generator("rs-smw") as (source, server), source:
        held = time_out_on(source, server, "OUTP1:STAT ON")
        source.close()
        assert held[0].wait(10)
        assert not server.instrument.rf_on


def test_a_late_setting_does_not_undo_the_next_set_up():
    with generator("rs-smw") as (source, server), source:
        held = time_out_on(source, server, "SOUR1:FREQ:CW 1e9")
        source.transmit()
        assert held[0].wait(10)
        assert server.instrument.values["frequency"] == FREQUENCY_HZ
