"""The emulations are strict: a careless program, here plain PyVISA, gets what a real instrument gives."""

import contextlib

import numpy as np
import pytest
import pyvisa

from heirs_hil.twin import instruments as emulated
from support.instruments import FREQUENCY_HZ, Air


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
    with session(emulated.EmulatedPna(Air())) as visa:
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
    with session(kind(Air(1.0))) as visa:
        visa.write(f"{set_up};:FREQ:CW {FREQUENCY_HZ};:SWE:POIN 100;:BWID 1;:FORM REAL,64;:{trigger}")
        assert not any(visa.query_binary_values("CALC:DATA? SDATA", "d"))
        visa.query("*OPC?")
        values = visa.query_binary_values("CALC:DATA? SDATA", "d", is_big_endian=big_endian)
        assert values[:2] == [11 if big_endian else 21, 0]


def test_a_free_running_trace_lags():
    air = Air(1.0)
    with session(emulated.EmulatedZnb(air)) as visa:
        visa.write(f"CALC:PAR:SEL 'Trc1';:SWE:TYPE POIN;:FREQ:CW {FREQUENCY_HZ}")
        visa.query("CALC:DATA? SDAT")
        air.value = 2.0
        assert [visa.query_ascii_values("CALC:DATA? SDAT")[0] for _ in range(2)] == [21, 42]


def test_copper_mountain_data_follows_the_display():
    with session(emulated.EmulatedCopperMountain(Air(10 / 11))) as visa:
        visa.query(f"SENS:FREQ:SPAN 1;CENT {FREQUENCY_HZ};:TRIG:SOUR BUS;SING;*OPC?")
        assert visa.query_ascii_values("CALC:TRAC1:DATA:FDAT?")[:2] == pytest.approx([20, 0])


def test_the_fsw_starts_with_all_i_then_all_q():
    with session(emulated.EmulatedFsw(lambda _: np.array([1 + 2j, 3 + 4j]))) as visa:
        visa.write("INST:CRE:NEW IQ,'a';:INIT:CONT OFF;:FORM REAL,32")
        assert visa.query_binary_values("TRAC:IQ:DATA?") == [1, 3, 2, 4]


def test_an_rf_module_rejects_open():
    with session(emulated.EmulatedKeysightSwitch("34941A")) as visa:
        visa.write("ROUT:OPEN (@1101)")
        assert visa.query("SYST:ERR?").startswith("-241")
