"""Prints S21 as QCoDeS reads it. Arguments: the addresses of a PNA and a ZNB, and the frequency in Hz."""

import json
import sys

import qcodes
from qcodes.instrument_drivers.Keysight import KeysightN5245A
from qcodes.instrument_drivers.rohde_schwarz import RohdeSchwarzZNBBase


def from_pna(address, frequency_hz):
    pna = KeysightN5245A("pna", address, visalib="@py")
    pna.sweep_type("CW")
    pna.cw(frequency_hz)
    pna.points(2)
    pna.power(-10)
    pna.output(True)
    trace = pna.traces[0]
    trace.trace("S21")
    s21 = complex(trace.polar().mean())
    return [s21.real, s21.imag], pna.ask("SYST:ERR?")


def from_znb(address, frequency_hz):
    znb = RohdeSchwarzZNBBase("znb", address, visalib="@py")
    channel = znb.S21
    channel.npts(2)
    channel.setup_cw_sweep()
    channel.cw_frequency(frequency_hz)
    channel.power(-10)
    znb.rf_on()
    return channel.point_fixed_frequency(), znb.ask("SYST:ERR?")


if __name__ == "__main__":
    assert not qcodes.config.telemetry.enabled
    frequency_hz = float(sys.argv[3])
    print(json.dumps([from_pna(sys.argv[1], frequency_hz), from_znb(sys.argv[2], frequency_hz)]))
