"""VISA instruments: one transport, and a small dialect for each family."""

from heirs_drivers.instruments._analysers import KeysightXSeries, Recording, RohdeSchwarzFsw, SignalAnalyser
from heirs_drivers.instruments._generators import Generator, KeysightMxg, RohdeSchwarzSmw
from heirs_drivers.instruments._instrument import Instrument
from heirs_drivers.instruments._librevna import LibreVna
from heirs_drivers.instruments._link import Link
from heirs_drivers.instruments._network import (
    CopperMountain,
    KeysightPna,
    NetworkAnalyser,
    RohdeSchwarzZnb,
)
from heirs_drivers.instruments._switches import KeysightSwitch, MiniCircuitsSwitch, Switch

NETWORK_ANALYSERS: dict[str, type[NetworkAnalyser]] = {
    "keysight-pna": KeysightPna,
    "rs-znb": RohdeSchwarzZnb,
    "rs-zna": RohdeSchwarzZnb,
    "copper-mountain": CopperMountain,
    "librevna": LibreVna,
}
GENERATORS: dict[str, type[Generator]] = {"rs-smw": RohdeSchwarzSmw, "keysight-mxg": KeysightMxg}
SIGNAL_ANALYSERS: dict[str, type[SignalAnalyser]] = {
    "rs-fsw": RohdeSchwarzFsw,
    "keysight-x-series": KeysightXSeries,
}
SWITCHES: dict[str, type[Switch]] = {"keysight-rout": KeysightSwitch, "mini-circuits": MiniCircuitsSwitch}

__all__ = [
    "GENERATORS",
    "NETWORK_ANALYSERS",
    "SIGNAL_ANALYSERS",
    "SWITCHES",
    "Generator",
    "Instrument",
    "Link",
    "NetworkAnalyser",
    "Recording",
    "SignalAnalyser",
    "Switch",
]
