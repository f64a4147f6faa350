"""Emulated instruments, under the names of their drivers."""

from heirs_hil.twin.instruments._analysers import (
    Acquisition,
    EmulatedFsw,
    EmulatedSignalAnalyser,
    EmulatedXSeries,
)
from heirs_hil.twin.instruments._copper_mountain import EmulatedCopperMountain
from heirs_hil.twin.instruments._generators import EmulatedGenerator, EmulatedMxg, EmulatedSmw
from heirs_hil.twin.instruments._librevna import EmulatedLibreVna
from heirs_hil.twin.instruments._named_traces import EmulatedPna, EmulatedZnb
from heirs_hil.twin.instruments._network import EmulatedNetworkAnalyser, Sweep
from heirs_hil.twin.instruments._server import Faults, InstrumentServer
from heirs_hil.twin.instruments._switches import EmulatedKeysightSwitch, EmulatedMiniCircuits, EmulatedSwitch

NETWORK_ANALYSERS: dict[str, type[EmulatedNetworkAnalyser]] = {
    "keysight-pna": EmulatedPna,
    "rs-znb": EmulatedZnb,
    "rs-zna": EmulatedZnb,
    "copper-mountain": EmulatedCopperMountain,
    "librevna": EmulatedLibreVna,
}
GENERATORS: dict[str, type[EmulatedGenerator]] = {"rs-smw": EmulatedSmw, "keysight-mxg": EmulatedMxg}
SIGNAL_ANALYSERS: dict[str, type[EmulatedSignalAnalyser]] = {
    "rs-fsw": EmulatedFsw,
    "keysight-x-series": EmulatedXSeries,
}

__all__ = [
    "GENERATORS",
    "NETWORK_ANALYSERS",
    "SIGNAL_ANALYSERS",
    "Acquisition",
    "EmulatedGenerator",
    "EmulatedKeysightSwitch",
    "EmulatedMiniCircuits",
    "EmulatedSwitch",
    "Faults",
    "InstrumentServer",
    "Sweep",
]
