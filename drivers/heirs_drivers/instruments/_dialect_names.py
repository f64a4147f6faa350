"""The dialects by name."""

from heirs_drivers.instruments._generators import Generator, KeysightMxg, RohdeSchwarzSmw
from heirs_drivers.instruments._librevna import LibreVna
from heirs_drivers.instruments._network_analysers import (
    CopperMountain,
    KeysightPna,
    NetworkAnalyser,
    RohdeSchwarzZnb,
)
from heirs_drivers.instruments._signal_analysers import KeysightXSeries, RohdeSchwarzFsw, SignalAnalyser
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
