"""States in which an operator can leave an instrument, each as the commands that bring it there."""

from heirs_hil.twin.instruments._emulated_copper_mountain import EmulatedCopperMountain
from heirs_hil.twin.instruments._emulated_generators import EmulatedMxg, EmulatedSmw
from heirs_hil.twin.instruments._emulated_librevna import EmulatedLibreVna
from heirs_hil.twin.instruments._emulated_pna_and_znb import EmulatedPna, EmulatedZnb
from heirs_hil.twin.instruments._emulated_signal_analysers import EmulatedFsw, EmulatedXSeries
from heirs_hil.twin.instruments._emulated_spectrum_analysers import (
    EmulatedFswSpectrum,
    EmulatedXSeriesSpectrum,
)
from heirs_hil.twin.instruments._scpi_emulator import ScpiEmulator

_MODULATIONS = {
    "pulse modulation": "PULM:STAT ON",
    "amplitude modulation": "AM:STAT ON",
    "frequency modulation": "FM2:STAT ON",
    "phase modulation": "PM:STAT ON",
}
_ZNB = {
    "averaging": "AVER:COUN 8;STAT ON",
    "other channel sweeping": "CALC2:PAR:SDEF 'Trc2','S21';:SOUR2:POW 15",
    "other channel in the trigger's scope": "CALC3:PAR:SDEF 'Trc3','S21';:SOUR3:POW 15;:INIT:SCOP ALL",
    "channel not measured": "CONF:CHAN1:MEAS OFF",
    "ports switched off": "SOUR:POW1:STAT OFF;:SOUR:POW2:STAT OFF",
    "port always on": "SOUR:POW3:PERM ON",
    "frequency conversion": "FREQ:CONV ARB",
    "external trigger": "TRIG:SOUR EXT",
    "long sweep time": "SWE:TIME 60",
}
_ZNB_OFFSETS = {
    "port offset": "SOUR:POW1:OFFS 20,CPAD;:SOUR:POW2:OFFS 20,CPAD",
    "port power in place of the channel's": "SOUR:POW1:OFFS 0,ONLY;:SOUR:POW2:OFFS 0,ONLY",
    "power calibration": "SOUR:POW1:CORR:STAT ON;:SOUR:POW2:CORR:STAT ON",
}
_GENERATOR_OFFSETS = {
    "frequency offset": "FREQ:OFFS 1e9",
    "frequency multiplier": "FREQ:MULT 2",
    "level correction": "CORR:STAT ON",
}
_SPECTRUM = {
    "video trigger": "TRIG:SOUR VID",
    "frequency offset": "FREQ:OFFS 1e9",
    "level offset": "DISP:TRAC:Y:RLEV:OFFS 10",
}

ALTERED: dict[type, dict[str, str]] = {
    EmulatedPna: {
        "averaging": "SENS:AVER:COUN 8;STAT ON",
        "window closed": "DISP:WIND1:STAT OFF",
        "titled traces of ours": "DISP:WIND1:STAT ON;:CALC:PAR:EXT 'heirs1','S11';EXT 'heirs2','S22';"
        ":DISP:WIND1:TRAC7:FEED 'heirs1';TITL:DATA 'Match'",
        "uncoupled ports": "SOUR:POW:COUP OFF;:SOUR:POW2 10;:SOUR:POW3 10;:SOUR:POW4 10",
        "power slope": "SOUR:POW:SLOP 2;SLOP:STAT ON",
        "fixed attenuator": "SOUR:POW:ATT 40",
        "other channel sweeping": "CALC2:PAR:EXT 'CH2_S21','S21';:SOUR2:POW 15",
        "ports switched off": "SOUR:POW1:MODE OFF;:SOUR:POW2:MODE OFF",
        "port always on": "SOUR:POW3:MODE ON",
        "frequency offset mode": "SENS:FOM ON",
        "point trigger": "SENS:SWE:TRIG:MODE POIN",
        "long sweep time": "SENS:SWE:TIME 60",
    },
    EmulatedZnb: _ZNB,
    EmulatedCopperMountain: {
        "averaging": "SENS:AVER:COUN 8;STAT ON",
        "segment sweep": "SENS:SWE:TYPE SEGM",
        "power sweep": "SOUR:POW:STOP 10;:SENS:SWE:TYPE POW",
        "uncoupled ports": "SOUR:POW:PORT:COUP OFF;:SOUR:POW:PORT1 10;PORT2 10",
        "power slope": "SOUR:POW:SLOP 2",
        "other channel sweeping": "DISP:SPL 2;:SOUR2:POW 10",
        "other channel active": "DISP:SPL 2;WIND2:ACT;:TRIG:SCOP ACT",
        "frequency offset mode": "SENS:OFFS ON",
        "trace maths": "CALC:MATH:FUNC DIV",
        "impedance conversion": "CALC:CONV ON",
        "time domain": "CALC:TRAN:TIME:STAT ON",
        "time gate": "CALC:FILT:TIME:STAT ON",
        "electrical delay": "CALC:CORR:EDEL:TIME 1.23e-9",
        "phase offset": "CALC:CORR:OFFS:PHAS 90",
    },
    EmulatedLibreVna: {
        "averaging": "VNA:ACQ:AVG 8",
        "paused traces": "DEV:CONN;MODE VNA;:VNA:ACQ:POINTS 2;SINGLE TRUE;*WAI;:VNA:TRAC:PAUSE S21;PAUSE S12",
        "renamed traces": "VNA:TRAC:RENAME S21 A;RENAME S11 S21;RENAME S12 B;RENAME S22 S12",
        "paused trace of an earlier run": "VNA:TRAC:NEW HEIRS1;PAUSE HEIRS1",
        "power sweep": "VNA:SWEEP POWER",
        "logarithmic sweep": "VNA:SWEEPTYPE LOG",
        "generator mode": "DEV:MODE GEN",
    },
    EmulatedSmw: {
        "level offset": "POW:OFFS -20",
        "level unit": "UNIT:POW DBUV",
        "level sweep": "POW:STOP 10;MODE SWE",
        "digital attenuation": "POW:ATT:DIG -3",
        "frequency sweep": "FREQ:MODE SWE",
        "external I/Q": "IQ:SOUR ANAL",
        "I and Q swapped": "IQ:SWAP ON",
        "I/Q impairments": "IQ:IMP ON",
        "baseband offset": "BB:FOFF 2e6",
        "fading": "FSIM ON",
        "noise": "AWGN:STAT ON",
        "single playback": "BB:ARB:TRIG:SEQ SING",
        **_MODULATIONS,
    },
    EmulatedMxg: {
        "level unit": "UNIT:POW DBUV",
        "relative level": "POW:REF 15;REF:STAT ON",
        "relative frequency": "FREQ:REF 1e9;REF:STAT ON",
        "level list": "POW:STOP 10;MODE LIST",
        "frequency list": "FREQ:MODE LIST",
        "levelling off": "POW:ALC OFF",
        "single playback": "RAD:ARB:TRIG:TYPE SING",
        "playback after a trigger": "RAD:ARB:TRIG:TYPE:CONT TRIG",
        "I and Q swapped": "DM:POL INV",
        "I/Q impairments": "DM:IQAD ON",
        "baseband offset": "RAD:ARB:BAS:FREQ:OFFS 2e6",
        "noise": "RAD:ARB:NOIS ON",
        **_MODULATIONS,
    },
    EmulatedFsw: {
        "sweep count": "SWE:COUN 4",
        "averaging": "TRAC:IQ:AVER ON;AVER:COUN 4",
        "I and Q swapped": "SWAP ON",
        "gate": "TRAC:IQ:EGAT ON",
        "trigger offset": "TRIG:HOLD 5e-6",
        "falling trigger edge": "TRIG:SLOP NEG",
        "baseband input": "INP:SEL AIQ",
        "frequency offset": "FREQ:OFFS 1e9",
        "level offset": "DISP:TRAC:Y:RLEV:OFFS 10",
        "sequencer": "SYST:SEQ ON",
    },
    EmulatedXSeries: {
        "averaging": "WAV:AVER ON",
        "trigger delay": "TRIG:EXT1:DEL 5e-6;DEL:STAT ON",
        "falling trigger edge": "TRIG:EXT1:SLOP NEG",
        "baseband input": "FEED AIQ",
        "frequency offset": "FREQ:OFFS 1e9",
    },
    EmulatedFswSpectrum: {
        "max hold": "DISP:TRAC:MODE MAXH",
        "voltage average": "DET AVER",
        "gate": "SWE:EGAT ON",
        "baseband input": "INP:SEL AIQ",
        "level unit": "CALC:UNIT:POW DBUV",
        "sequencer": "SYST:SEQ ON",
        **_SPECTRUM,
    },
    EmulatedXSeriesSpectrum: {
        "trace average": "TRAC:TYPE AVER",
        "baseband input": "FEED AIQ",
        "level unit": "UNIT:POW W",
        "I/Q mode": "INST:SEL BASIC",
        **_SPECTRUM,
    },
}
"""The settings that the drivers correct."""

OFFSETS: dict[type, dict[str, str]] = {
    EmulatedPna: {"power calibration": _ZNB_OFFSETS["power calibration"]},
    EmulatedZnb: _ZNB_OFFSETS,
    EmulatedCopperMountain: {"power calibration": "SOUR:POW:PORT1:CORR ON;:SOUR:POW:PORT2:CORR ON"},
    EmulatedSmw: {"level limit": "POW:LIM -100", **_GENERATOR_OFFSETS},
    EmulatedMxg: {"level offset": "POW:OFFS -20", **_GENERATOR_OFFSETS},
    EmulatedXSeries: {"external gain": "CORR:SA:GAIN 10"},
    EmulatedXSeriesSpectrum: {"external gain": "CORR:SA:GAIN 10"},
}
"""The settings that describe or protect equipment outside the instrument. The drivers do not change them."""


def operate(instrument: ScpiEmulator, commands: str) -> None:
    """Run one line of commands, and raise if the instrument refuses any."""
    instrument.execute(commands.encode().split(b";"))
    if instrument.errors:
        raise instrument.errors.popleft()


def leave(instrument: ScpiEmulator, start_state: str) -> None:
    """Bring a preset instrument to a `start_state` of [bench.twin]."""
    for table in {"preset": (), "altered": (ALTERED,), "offsets": (ALTERED, OFFSETS)}[start_state]:
        for commands in table.get(type(instrument), {}).values():
            operate(instrument, commands)
