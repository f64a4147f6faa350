"""What particular models, modules and versions do, by their makers' sources."""

import numpy as np
import pytest

from heirs_drivers._driver_errors import DriverError
from heirs_drivers.instruments import Link
from heirs_hil.twin import instruments as emulated
from heirs_hil.twin.instruments._start_states import operate
from support.dialects import SWITCHES
from support.instruments import FREQUENCY_HZ, generator, network_analyser, signal_analyser


def test_a_librevna_that_the_driver_connected_is_recognised_again_to_turn_rf_off():
    with network_analyser("librevna") as (driver, server, _):
        with driver:
            driver.measure()
            assert driver.identity == "LibreVNA,LibreVNA-GUI,heirs-twin,1.6.4"
            driver.link.abandon()
        assert not server.instrument.rf_on


def test_a_librevna_sweep_of_both_ports_may_outlast_the_timeout():
    slow = {"link": {"timeout_s": 0.3}, "twin": {"real_time": True}, "if_bandwidth_hz": 10, "points": 8}
    with network_analyser("librevna", attempts=1, **slow) as (driver, _, air), driver:
        np.testing.assert_allclose(driver.measure(), 21 * air.value)


def test_a_band_beyond_the_range_of_a_librevna_is_refused():
    with network_analyser("librevna", frequency_hz=5.98e9, span_hz=160e6) as (driver, server, _):
        with pytest.raises(DriverError, match=r"sweeps 160 MHz around 5\.92 GHz"):
            driver.open()
        assert not server.instrument.emitted_dbm


@pytest.mark.parametrize("has_command", [True, False])
def test_a_librevna_left_in_a_logarithmic_sweep_gives_no_reading_of_other_frequencies(has_command):
    band = {"frequency_hz": FREQUENCY_HZ, "span_hz": 160e6, "points": 33}
    with network_analyser("librevna", **band) as (driver, server, _):
        operate(server.instrument, "VNA:SWEEPTYPE LOG")
        if not has_command:
            server.instrument.omit("VNA:SWEEPTYPE")
            driver.link.timeout_s = 0.3
        with driver:
            driver.link.timeout_s = 5
            if has_command:
                driver.measure()
                points = server.instrument.execute([b"VNA:TRAC:DATA? HEIRS1"]).split(b"],[")
                assert float(points[16].split(b",")[0]) == FREQUENCY_HZ
            else:
                with pytest.raises(DriverError, match="turn off the logarithmic sweep"):
                    driver.measure()


@pytest.mark.parametrize(("version", "works"), [("1.5.1", False), ("1.6.0-a849f64", True), ("1.10.0", True)])
def test_librevna_gui_must_have_status_registers(version, works):
    with network_analyser("librevna", twin={"version": version}) as (driver, _, air):
        if works:
            np.testing.assert_allclose(driver.measure(), 21 * air.value)
        else:
            with pytest.raises(DriverError, match=r"install LibreVNA-GUI 1\.6\.0 or later"):
                driver.open()


def test_a_pna_is_read_after_a_full_preset_which_removes_its_window():
    with network_analyser(attempts=1) as (driver, server, air):
        operate(server.instrument, "SYST:FPR")
        np.testing.assert_allclose(driver.measure(), 21 * air.value)


def test_a_clock_that_the_smws_options_do_not_reach_is_refused():
    with (
        generator("rs-smw", twin={"max_rate_hz": 200e6}, sample_rate_hz=5e8) as (driver, _),
        pytest.raises(DriverError, match=r"asked for 5e\+08 samples/s but plays 2e\+08"),
    ):
        driver.open()


def tone(taken):
    return np.exp(2j * np.pi * 2.3e6 * np.arange(taken.samples) / taken.sample_rate_hz)


def test_an_x_series_that_cannot_set_its_sample_rate_still_gives_that_rate():
    with signal_analyser("keysight-x-series", tone, twin={"old_firmware": True}) as (driver, server), driver:
        volts = driver.capture(300).volts
    assert server.instrument.values["rate"] == 7.5e7
    assert volts.shape == (300,)
    np.testing.assert_allclose(volts[10:-10], np.exp(2j * np.pi * 0.23 * np.arange(10, 290)), atol=1e-4)


def test_an_fsw_may_call_its_trigger_input_ext1():
    with signal_analyser("rs-fsw", tone, attempts=1) as (driver, server), driver:
        server.faults.stage(b"TRIG:SOUR?", lambda _: b"EXT1\n")
        np.testing.assert_allclose(abs(driver.capture(10, triggered=True).volts), 1, rtol=1e-6)


def test_an_fsw_on_a_raw_socket_is_usable_after_a_missed_trigger():
    cable = []
    with signal_analyser("rs-fsw", lambda taken: tone(taken) if cable else None, attempts=1) as (driver, _):
        driver.open()
        driver.link.timeout_s = 0.2
        with pytest.raises(DriverError, match="trigger output is wired"):
            driver.capture(10, triggered=True)
        cable.append("connected")
        driver.link.timeout_s = 2
        np.testing.assert_allclose(abs(driver.capture(10, triggered=True).volts), 1, rtol=1e-6)


def switch(name, server, routes):
    return SWITCHES[name](Link(server.address), routes=routes, settle_s=0, attempts=1)


@pytest.mark.parametrize("module", ["34945A", "L4445A"])
@pytest.mark.parametrize(
    "drive",
    [
        "ROUT:CHAN:DRIV:PULS ON,(@1101,1102);:ROUT:CHAN:VER ON,(@1101,1102)",
        "ROUT:CHAN:DRIV:PULS ON,(@1101,1102);PAIR ON,(@1101,1102)",
        "ROUT:CHAN:DRIV:PULS OFF,(@1101,1102)",
    ],
)
def test_a_microwave_switch_driver_moves_in_every_drive_mode(module, drive):
    instrument = emulated.EmulatedKeysightSwitch(module)
    operate(instrument, drive)
    with (
        emulated.InstrumentServer(instrument) as server,
        switch("keysight-rout", server, [["1101"], ["1102"]]) as driver,
    ):
        for route, closed in enumerate(("1101", "1102")):
            driver.select(route)
            assert instrument.closed == {closed}


def test_a_single_coil_without_verification_is_refused_with_the_remedy():
    instrument = emulated.EmulatedKeysightSwitch("34945A")
    operate(instrument, "ROUT:CHAN:DRIV:PULS ON,(@1111)")
    with (
        emulated.InstrumentServer(instrument) as server,
        pytest.raises(DriverError, match=r"ROUT:CHAN:VER ON,\(@1111\)"),
    ):
        switch("keysight-rout", server, [["1111"]]).open()


def test_a_switch_letter_that_the_box_lacks_moves_nothing():
    with (
        emulated.InstrumentServer(emulated.EmulatedMiniCircuits("RCS-1SP8T-A673")) as server,
        switch("mini-circuits", server, [["B2"]]) as driver,
        pytest.raises(DriverError, match="has no channel B2"),
    ):
        driver.select(0)
    assert not server.instrument.closed
