"""The closed loop, on the abstract devices alone. Users import `Controller` from `heirs_hil`."""

from heirs_hil.control._comparison import GAIN_REPEATS, RANDOM_PATTERNS, ComparedGain
from heirs_hil.control._controller import Controller
from heirs_hil.control._data_link import DataLink
from heirs_hil.control._data_verification import DataResult, verify_with_data
from heirs_hil.control._journal import states_as_hex
from heirs_hil.control._level_meter import LevelMeter
from heirs_hil.control._outcome import Outcome
from heirs_hil.control._reception import Reception
from heirs_hil.control._scanner import Scanner, ScanReadings
from heirs_hil.control._self_test import NEEDED_SNR_DB, WEAK_DB, SelfTest, self_test
from heirs_hil.control._slot_timing import time_slots
from heirs_hil.control._tracking_loop import TrackingStep
from heirs_hil.control._verification import BASELINE_REPEATS, VERIFY_REPEATS

__all__ = [
    "BASELINE_REPEATS",
    "GAIN_REPEATS",
    "NEEDED_SNR_DB",
    "RANDOM_PATTERNS",
    "VERIFY_REPEATS",
    "WEAK_DB",
    "ComparedGain",
    "Controller",
    "DataLink",
    "DataResult",
    "LevelMeter",
    "Outcome",
    "Reception",
    "ScanReadings",
    "Scanner",
    "SelfTest",
    "TrackingStep",
    "self_test",
    "states_as_hex",
    "time_slots",
    "verify_with_data",
]
