"""The emulations are strict: a careless program, here plain PyVISA, gets what a real instrument gives."""

import contextlib

import numpy as np
import pytest
import pyvisa

from heirs_hil.twin import instruments as emulated
from support.instruments import FREQUENCY_HZ, FixedAir


@contextlib.contextmanager
def session(instrument):
    with (
        emulated.InstrumentServer(instrument) as server,
        pyvisa.ResourceManager("@py").open_resource(
            server.address, read_termination="\n", write_termination="\n"
        ) as resource,
    ):
        yield resource


def test_a_bad_query_gets_silence_and_an_error_entry():
    with session(emulated.EmulatedPna(FixedAir())) as visa:
        visa.write("NONSENSE?")
        visa.write("SENS1:SWE:POIN 2;FORM REAL,64")
        assert [visa.query("SYST:ERR?") for _ in range(3)] == [
            *['-113,"Undefined header"'] * 2,
            '+0,"No error"',
        ]
        assert visa.query("sense:sweep:points?;type?") == "+2;LIN"


@pytest.mark.parametrize(
    ("kind", "set_up", "trigger", "big_endian"),
    [
        (emulated.EmulatedPna, "CALC:PAR:SEL 'CH1_S11_1';:SENS:SWE:TYPE CW;MODE HOLD", "SWE:MODE SING", True),
        (emulated.EmulatedZnb, "CALC:PAR:SEL 'Trc1';:SENS:SWE:TYPE POIN;:INIT:CONT OFF", "INIT", False),
    ],
)
def test_default_byte_order_and_the_old_trace_until_the_sweep_is_waited_for(
    kind, set_up, trigger, big_endian
):
    with session(kind(FixedAir(1.0))) as visa:
        visa.write(f"{set_up};:FREQ:CW {FREQUENCY_HZ};:SWE:POIN 100;:BWID 1;:FORM REAL,64;:{trigger}")
        assert not any(visa.query_binary_values("CALC:DATA? SDATA", "d"))
        visa.query("*OPC?")
        values = visa.query_binary_values("CALC:DATA? SDATA", "d", is_big_endian=big_endian)
        assert values[:2] == [11 if big_endian else 21, 0]


def test_a_free_running_trace_lags():
    air = FixedAir(1.0)
    with session(emulated.EmulatedZnb(air)) as visa:
        visa.write(f"CALC:PAR:SEL 'Trc1';:SWE:TYPE POIN;:FREQ:CW {FREQUENCY_HZ}")
        visa.query("CALC:DATA? SDAT")
        air.value = 2.0
        assert [visa.query_ascii_values("CALC:DATA? SDAT")[0] for _ in range(2)] == [21, 42]


def test_copper_mountain_data_follows_the_display():
    with session(emulated.EmulatedCopperMountain(FixedAir(10 / 11))) as visa:
        visa.query(f"SENS:FREQ:SPAN 1;CENT {FREQUENCY_HZ};:TRIG:SOUR BUS;SING;*OPC?")
        assert visa.query_ascii_values("CALC:TRAC1:DATA:FDAT?")[:2] == pytest.approx([20, 0])


def test_the_fsw_starts_with_all_i_then_all_q():
    with session(emulated.EmulatedFsw(lambda _: np.array([1 + 2j, 3 + 4j]))) as visa:
        visa.write("INST:CRE:NEW IQ,'a';:INIT:CONT OFF;:FORM REAL,32")
        assert visa.query_binary_values("TRAC:IQ:DATA?") == [1, 3, 2, 4]


def test_the_smws_level_includes_its_offset():
    smw = emulated.EmulatedSmw()
    with session(smw) as visa:
        assert visa.query("POW:OFFS -20;:POW -10;:OUTP ON;:POW?;:POW:POW?") == "-10;10"
    assert abs(smw.emission().samples) ** 2 == pytest.approx([0.01])


def test_the_pnas_power_without_a_port_number_is_that_of_port_1():
    pna = emulated.EmulatedPna(FixedAir())
    with session(pna) as visa:
        visa.write("SOUR:POW:COUP OFF;:SOUR:POW2 10;:SOUR:POW -12;:CALC:PAR:EXT 'a','S12'")
        assert float(visa.query("SWE:MODE SING;:SOUR:POW?")) == -12
    assert pna.emitted_dbm == {1: -12, 2: 10}


def test_a_paused_librevna_trace_keeps_its_six_digits_while_sweeps_finish():
    air = FixedAir(1 / 63)
    with session(emulated.EmulatedLibreVna(air)) as visa:
        assert visa.query("*IDN?").split(",")[2] == "Not connected"
        assert visa.query("VNA:TRAC:DATA? S21") == "EMPTY"
        visa.write(f"DEV:CONN;MODE VNA;:VNA:FREQ:ZERO;CENT {FREQUENCY_HZ};:VNA:ACQ:POINTS 2")
        for air.value in (1 / 63, 1.0):
            visa.query("VNA:ACQ:STOP;SINGLE TRUE;*OPC?")
            assert visa.query("VNA:TRAC:PAUSE S21;:VNA:ACQ:FIN?") == "TRUE"
            assert visa.query("VNA:TRAC:DATA? S21") == "[0.0000,0.333333,0],[0.0010,0.333333,0]"
        assert visa.query("DEV:MODE SG;MODE GEN;MODE?") == "GEN"
        assert visa.query("*ESR?") != "0"


@pytest.mark.parametrize(
    ("commands", "centre_and_span"),
    [
        ("ZERO;CENT 7.5e9", [6e9, 0]),
        ("ZERO;CENT 5.98e9;SPAN 160e6", [5.92e9, 160e6]),
        ("SPAN 160e6;CENT 5.98e9", [5.98e9, 40e6]),
    ],
)
def test_a_librevna_keeps_its_sweep_below_6_ghz_without_an_error(commands, centre_and_span):
    with session(emulated.EmulatedLibreVna(FixedAir())) as visa:
        visa.write(f"VNA:FREQ:{commands}")
        assert [float(visa.query(f"VNA:FREQ:{name}?")) for name in ("CENT", "SPAN")] == centre_and_span
        assert visa.query("*ESR?") == "0"


def test_an_fsw_that_is_made_to_wait_for_a_missing_trigger_needs_a_device_clear():
    fsw = emulated.EmulatedFsw(lambda _: None)
    for line in (b"INST:CRE:NEW IQ,'a';:INIT:CONT OFF;:TRIG:SOUR EXT;:INIT;*OPC?", b"*IDN?"):
        assert fsw.execute(line.split(b";")) == b""
    with (
        emulated.InstrumentServer(fsw) as server,
        pyvisa.ResourceManager("@py").open_resource(server.hislip_address) as visa,
    ):
        visa.clear()
        assert visa.query("*IDN?").startswith("Rohde")


def test_an_rf_module_rejects_open():
    with session(emulated.EmulatedKeysightSwitch("34941A")) as visa:
        visa.write("ROUT:OPEN (@1101)")
        assert visa.query("SYST:ERR?").startswith("-241")
