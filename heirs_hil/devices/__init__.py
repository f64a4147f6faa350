"""The abstract devices and their back-ends. Users import the abstract classes from `heirs_hil`."""

from heirs_hil.devices._abstract_devices import (
    BaseStation,
    BurstSurface,
    BurstTiming,
    SignalPath,
    SpoiltReadingError,
    Surface,
    UserEquipment,
)
from heirs_hil.devices._bench import Bench
from heirs_hil.devices._bench_settings import (
    DEFAULT_ATTEMPTS,
    BenchSection,
    InstrumentSection,
    SwitchSection,
    VnaSection,
)
from heirs_hil.devices._bench_setup import BenchSetup, ChosenDriver, Radio
from heirs_hil.devices._opening import open_all, silence_all, silenced_on_failure
from heirs_hil.devices._reading_block import ReadingBlock
from heirs_hil.devices._turntable import Turntable
from heirs_hil.devices._waveform_devices import (
    DownlinkBaseStation,
    WaveformBaseStation,
    WaveformUser,
    peak_power,
)

__all__ = [
    "DEFAULT_ATTEMPTS",
    "BaseStation",
    "Bench",
    "BenchSection",
    "BenchSetup",
    "BurstSurface",
    "BurstTiming",
    "ChosenDriver",
    "DownlinkBaseStation",
    "InstrumentSection",
    "Radio",
    "ReadingBlock",
    "SignalPath",
    "SpoiltReadingError",
    "Surface",
    "SwitchSection",
    "Turntable",
    "UserEquipment",
    "VnaSection",
    "WaveformBaseStation",
    "WaveformUser",
    "open_all",
    "peak_power",
    "silence_all",
    "silenced_on_failure",
]
