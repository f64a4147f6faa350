"""VISA instruments: one transport, and a small dialect for each family."""

from heirs_drivers.instruments._dialect_names import GENERATORS, NETWORK_ANALYSERS, SIGNAL_ANALYSERS, SWITCHES
from heirs_drivers.instruments._generators import Generator
from heirs_drivers.instruments._instrument import Instrument
from heirs_drivers.instruments._network_analysers import NetworkAnalyser
from heirs_drivers.instruments._signal_analysers import SignalAnalyser
from heirs_drivers.instruments._switches import Switch
from heirs_drivers.instruments._visa_link import Link

__all__ = [
    "GENERATORS",
    "NETWORK_ANALYSERS",
    "SIGNAL_ANALYSERS",
    "SWITCHES",
    "Generator",
    "Instrument",
    "Link",
    "NetworkAnalyser",
    "SignalAnalyser",
    "Switch",
]
