"""Spectrum analysers that read the power of a carrier in zero span: R&S FSW and Keysight X-series."""

import math
from abc import abstractmethod
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from heirs_drivers._driver_errors import DriverError, ProtocolError
from heirs_drivers.instruments._instrument import Instrument
from heirs_drivers.instruments._signal_analysers import FswApplication, x_series_attenuation_db
from heirs_drivers.instruments._visa_link import Link

_POINTS = 101
"""The smallest number of points that an FSW accepts."""
_LARGEST_DBM = 400.0


class SpectrumAnalyser(Instrument):
    """The base class of a spectrum analyser's driver. It measures single zero-span sweeps with an RMS
    detector.

    Args:
        link: The connection to the instrument.
        frequency_hz: The centre frequency.
        resolution_bandwidth_hz: The resolution bandwidth.
        sweep_time_s: The time over which one reading averages the power.
        reference_level_dbm: The strongest signal to expect. A stronger reading is refused.
        external_reference: Whether to lock to the 10 MHz reference input.
        reset: Whether to preset the instrument first.
        attempts: The number of attempts at one operation.

    Attributes:
        start_command: The command that starts one sweep.
        sweeps: The number of sweeps so far, including failed attempts.
    """

    start_command: ClassVar[str]

    def __init__(
        self,
        link: Link,
        *,
        frequency_hz: float,
        resolution_bandwidth_hz: float = 1e4,
        sweep_time_s: float = 1e-3,
        reference_level_dbm: float = 0.0,
        external_reference: bool = False,
        reset: bool = False,
        attempts: int = 3,
    ) -> None:
        super().__init__(link, reset=reset, attempts=attempts)
        self.frequency_hz, self.resolution_bandwidth_hz = frequency_hz, resolution_bandwidth_hz
        self.sweep_time_s, self.reference_level_dbm = sweep_time_s, reference_level_dbm
        self.sweeps = 0
        self._external_reference = external_reference

    def measure(self) -> float:
        """Return the mean power in W over one sweep, which starts after this call begins."""

        def attempt() -> float:
            self.sweeps += 1
            self.complete(self.start_command, extra_s=1.5 * self.sweep_time_s)
            trace_dbm = self.fetch(_POINTS)
            self._check()
            if trace_dbm.size != _POINTS or not np.all(np.abs(trace_dbm) < _LARGEST_DBM):
                raise ProtocolError(
                    f"{_POINTS} levels in dBm were expected, but the trace holds other values"
                )
            return float(np.mean(10 ** (trace_dbm.astype(float) / 10 - 3)))

        watts = self._retrying(attempt)
        if (level_dbm := 10 * math.log10(watts) + 30) > self.reference_level_dbm:
            raise DriverError(
                f"the analyser reads {level_dbm:.1f} dBm, which is above its reference level of "
                f"{self.reference_level_dbm:g} dBm and may be compressed; raise reference_level_dbm"
            )
        return watts

    def configure(self) -> None:
        self.link.write("ABOR")
        self.set_up()
        self.set_frequency("SENS:FREQ:CENT", self.frequency_hz)
        self.set_checked("SENS:FREQ:SPAN", 0)
        self.set_number("SENS:BAND:RES", self.resolution_bandwidth_hz, "resolution_bandwidth_hz")
        self.set_checked("SENS:SWE:POIN", _POINTS)
        self.sweep_time_s = self.set_number("SENS:SWE:TIME", self.sweep_time_s, "sweep_time_s")
        self.set_number("DISP:WIND:TRAC:Y:RLEV", self.reference_level_dbm, "reference_level_dbm")
        self.set_checked("TRIG:SOUR", "IMM")
        if self._external_reference:
            self.set_checked("ROSC:SOUR", "EXT")

    @abstractmethod
    def set_up(self) -> None:
        """Choose single sweeps, an RMS detector, a trace that every sweep overwrites, and dBm."""

    @abstractmethod
    def fetch(self, points: int) -> NDArray[np.floating]:
        """Return the (points,) levels of the last sweep, in dBm."""


class RohdeSchwarzFswSpectrum(SpectrumAnalyser, FswApplication):
    """The FSW's Spectrum application, from the command descriptions in R&S's RsFsw package.

    It works in a channel of its own, so the operator's channels keep their settings.
    """

    maker = "Rohde"
    start_command = "INIT:IMM"

    def set_up(self) -> None:
        self._enter_channel("SANALYZER", "'heirs power'")
        self._set_where_present(
            {
                "INP:SEL": "RF",
                "FREQ:OFFS": 0,
                "DISP:WIND:TRAC:Y:RLEV:OFFS": 0,
                "INP:ATT:AUTO": "ON",
                "SENS:SWE:COUN": 1,
                "SENS:SWE:EGAT": "OFF",
                "SENS:BAND:VID:AUTO": "ON",
            }
        )
        self.set_checked("CALC:UNIT:POW", "DBM")
        self.set_checked("DISP:WIND:TRAC1:MODE", "WRIT")
        self.set_checked("SENS:DET1", "RMS")
        self.set_checked("FORM", "REAL,32")

    def fetch(self, points: int) -> NDArray[np.floating]:
        return np.frombuffer(self.link.query_block("TRAC:DATA? TRACE1", expected=4 * points), "<f4")


class KeysightXSeriesSpectrum(SpectrumAnalyser):
    """The Swept SA measurement, from Keysight's Spectrum Analyzer Mode User's and Programmer's Reference.

    The start and the fetch are those of Keysight's zero-span example program.
    """

    maker = "Keysight|Agilent"
    start_command = "INIT:SAN"

    def set_up(self) -> None:
        self.complete("INST:SEL SA", extra_s=30.0)
        self.complete("CONF:SAN:NDEF", extra_s=5.0)
        self.set_checked("INIT:CONT", 0)
        self.require_setting("CORR:SA:GAIN", 0, "an external gain, which scales its readings")
        self._set_where_present({"FEED": "RF", "FREQ:OFFS": 0, "DISP:WIND:TRAC:Y:RLEV:OFFS": 0})
        self.set_checked("UNIT:POW", "DBM")
        self.set_checked("TRAC1:TYPE", "WRIT")
        self.set_checked("DET:TRAC1", "AVER")
        self.set_checked("AVER:TYPE", "RMS")  # As preset, the detector would average the levels in dB.
        self.set_number("POW:ATT", x_series_attenuation_db(self.reference_level_dbm), "attenuation_db")
        self.set_checked("FORM:TRAC:DATA", "REAL,32")
        self.set_checked("FORM:BORD", "SWAP")

    def fetch(self, points: int) -> NDArray[np.floating]:
        # Each level follows its time.
        return np.frombuffer(self.link.query_block("FETC:SAN1?", expected=8 * points), "<f4")[1::2]
