"""The dialects by name."""

from heirs_hil.twin.instruments._emulated_copper_mountain import EmulatedCopperMountain
from heirs_hil.twin.instruments._emulated_generators import EmulatedGenerator, EmulatedMxg, EmulatedSmw
from heirs_hil.twin.instruments._emulated_librevna import EmulatedLibreVna
from heirs_hil.twin.instruments._emulated_network_analyser import EmulatedNetworkAnalyser
from heirs_hil.twin.instruments._emulated_pna_and_znb import EmulatedPna, EmulatedZnb
from heirs_hil.twin.instruments._emulated_signal_analysers import (
    EmulatedFsw,
    EmulatedSignalAnalyser,
    EmulatedXSeries,
)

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
