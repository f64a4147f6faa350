"""Signal analysers that capture I/Q: R&S FSW and Keysight X-series."""

import math
import time
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from heirs_drivers._driver_errors import DriverError, NoReplyError, ProtocolError
from heirs_drivers.instruments._instrument import Instrument
from heirs_drivers.instruments._scpi_replies import MAX_REPLY_BYTES, complex_values, number
from heirs_drivers.instruments._visa_link import Link

_LARGEST_VOLTS = 100.0
_WAITING_FOR_TRIGGER = 1 << 5


@dataclass(frozen=True)
class Recording:
    """Samples in volts across 50 ohm, all taken between two readings of `time.perf_counter`."""

    volts: NDArray[np.complex128]
    not_before_s: float
    not_after_s: float


class SignalAnalyser(Instrument):
    """The base class of an I/Q analyser's driver. It records single captures.

    Args:
        link: The connection to the instrument.
        frequency_hz: The centre frequency.
        sample_rate_hz: The complex sample rate.
        reference_level_dbm: The strongest signal to expect.
        external_reference: Whether to lock to the 10 MHz reference input.
        reset: Whether to preset the instrument first.
        attempts: The number of attempts at one operation.

    Attributes:
        start_command: The command that starts one capture.
        captures: The number of captures so far, including failed attempts.
    """

    start_command: str

    def __init__(
        self,
        link: Link,
        *,
        frequency_hz: float,
        sample_rate_hz: float,
        reference_level_dbm: float = 0.0,
        external_reference: bool = False,
        reset: bool = False,
        attempts: int = 3,
    ) -> None:
        super().__init__(link, reset=reset, attempts=attempts)
        self.frequency_hz = frequency_hz
        self.sample_rate_hz = sample_rate_hz
        self.captures = 0
        self.reference_level_dbm = reference_level_dbm
        self._external_reference = external_reference
        self._shape: tuple[int, bool] | None = None

    def capture(
        self,
        samples: int,
        *,
        triggered: bool = False,
        before: Callable[[], None] = lambda: None,
        during: Callable[[], None] = lambda: None,
    ) -> Recording:
        """Record one capture. Each attempt calls `before`, starts the analyser, and then calls `during`.

        With `triggered`, the capture starts on the external trigger input, and `during` is called only when
        the analyser is waiting for that trigger.

        Returns:
            The (samples,) complex `volts` across 50 ohm, and two times between which they were recorded.
        """
        if not 0 < 8 * samples <= MAX_REPLY_BYTES:
            raise DriverError(f"a capture holds 1 to {MAX_REPLY_BYTES // 8} samples, not {samples}")

        def attempt() -> Recording:
            if self._shape != (samples, triggered):
                self.set_capture(samples, triggered)
                self._shape = (samples, triggered)
            before()
            self.captures += 1
            started_s = time.perf_counter()
            # The query on the same line proves that the start arrived.
            status = self.link.query(self.start_command, "STAT:OPER:COND?")
            if triggered:
                self._await_armed(
                    True,
                    "the analyser does not wait for its external trigger; check the trigger cable",
                    status,
                )
            during()
            if triggered:
                self._await_armed(
                    False,
                    "no trigger came; check that the surface's trigger output is wired to the "
                    "analyser's trigger input",
                )
            self.complete(extra_s=1.5 * samples / self.sample_rate_hz)
            finished_s = time.perf_counter()
            volts = self.fetch(samples)
            self._check()
            return Recording(volts, started_s, finished_s)

        try:
            return self._retrying(attempt)
        except BaseException:
            self._ready = False  # It may still be armed.
            raise

    def configure(self) -> None:
        self._shape = None
        self.link.write("ABOR")
        self._await_armed(False, "the analyser is still waiting for an earlier trigger; preset it")
        self.set_up()
        if self._external_reference:
            self.set_checked("ROSC:SOUR", "EXT")

    def _await_armed(self, armed: bool, failure: str, status: str = "") -> None:
        """Poll until the analyser is waiting for a trigger, or with `armed` false until it no longer is.

        *OPC? for a trigger that never comes can block an analyser until a device clear, which a raw socket
        cannot send.
        """
        deadline = time.monotonic() + self.link.timeout_s
        while bool(int(number(status or self.link.query("STAT:OPER:COND?"))) & _WAITING_FOR_TRIGGER) != armed:
            if time.monotonic() > deadline:
                raise NoReplyError(failure)
            status = ""
            time.sleep(1e-3)

    def _check_rate(self, rate_hz: float) -> None:
        if not math.isclose(rate_hz, self.sample_rate_hz, rel_tol=1e-6):
            raise ProtocolError(
                f"the analyser was asked for {self.sample_rate_hz:.9g} samples/s but takes {rate_hz:.9g}; "
                "set sample_rate_hz to a rate that it supports"
            )

    @abstractmethod
    def set_up(self) -> None:
        """Choose the I/Q mode, and set the frequency, the sample rate and the reference level."""

    @abstractmethod
    def set_capture(self, samples: int, triggered: bool) -> None:
        """Set the length of a capture, and whether it waits for the external trigger."""

    @abstractmethod
    def fetch(self, samples: int) -> NDArray[np.complex128]:
        """(samples,) the complex voltages of the last capture. This must not start a new capture."""


class FswApplication(Instrument):
    """What the drivers of an FSW's applications share. Each application runs in a measurement channel."""

    def _enter_channel(self, application: str, name: str) -> None:
        """Select the channel with this quoted name, or create it, and put it into single sweep mode."""
        self._set_where_present({"SYST:SEQ": "OFF"})
        exists = name in self.link.query("INST:LIST?")
        self.complete(f"INST:SEL {name}" if exists else f"INST:CRE:NEW {application},{name}", extra_s=5.0)
        self.set_checked("INIT:CONT", "OFF")


class RohdeSchwarzFsw(SignalAnalyser, FswApplication):
    """From the R&S FSW user manual, and the command descriptions in R&S's RsFsw package."""

    maker = "Rohde"
    start_command = "INIT:IMM"
    _CHANNEL = "'IQ Analyzer'"

    def set_up(self) -> None:
        self._enter_channel("IQ", self._CHANNEL)
        self._set_where_present(
            {
                "INP:SEL": "RF",
                "FREQ:OFFS": 0,
                "DISP:WIND:TRAC:Y:RLEV:OFFS": 0,
                "SENS:SWAP": "OFF",
                "TRAC:IQ:AVER": "OFF",
                "SENS:SWE:COUN": 1,
            }
        )
        self.set_frequency("FREQ:CENT", self.frequency_hz)
        self.set_number("DISP:WIND:TRAC:Y:RLEV", self.reference_level_dbm, "reference_level_dbm")
        self._check_rate(self.set_number("TRAC:IQ:SRAT", self.sample_rate_hz, "sample_rate_hz"))
        self.set_checked("FORM", "REAL,32")
        self.set_checked("TRAC:IQ:DATA:FORM", "IQP")

    def set_capture(self, samples: int, triggered: bool) -> None:
        self.set_checked("TRAC:IQ:RLEN", samples)
        self.set_checked("TRIG:SOUR", "EXT" if triggered else "IMM")
        if triggered:
            self._set_where_present({"TRAC:IQ:EGAT": "OFF", "TRIG:HOLD": 0, "TRIG:SLOP": "POS"})

    def fetch(self, samples: int) -> NDArray[np.complex128]:
        # TRAC:IQ:DATA? would start another capture.
        block = self.link.query_block("TRAC:IQ:DATA:MEM?", expected=8 * samples)
        return complex_values(np.frombuffer(block, "<f4"), samples, _LARGEST_VOLTS)


def x_series_attenuation_db(reference_level_dbm: float) -> int:
    """Return the attenuation, in steps of 2 dB, that keeps the mixer level at -10 dBm or less."""
    return 2 * max(0, math.ceil((reference_level_dbm + 10) / 2))


class KeysightXSeries(SignalAnalyser):
    """From Keysight's X-Series User's and Programmer's References, and its I/Q example programs.

    Some firmware cannot set the sample rate. It is then given an IF bandwidth, and its captures are
    resampled from the rate that it reports with them.
    """

    maker = "Keysight|Agilent"
    start_command = "INIT:WAV"

    def set_up(self) -> None:
        self.complete("INST:SEL BASIC", extra_s=30.0)
        self.complete("CONF:WAV:NDEF", extra_s=5.0)
        self.set_checked("INIT:CONT", 0)
        self.require_setting("CORR:SA:GAIN", 0, "an external gain, which scales its readings")
        self._set_where_present({"FEED": "RF", "FREQ:OFFS": 0})
        self.set_frequency("SENS:FREQ:CENT", self.frequency_hz)
        self._resamples = bool(self._refusals(f"WAV:SRAT {self.sample_rate_hz:.12g}"))
        if self._resamples:
            self.set_number("SENS:WAV:DIF:BAND", self.sample_rate_hz, "if_bandwidth_hz")
        else:
            self._check_rate(self.set_number("WAV:SRAT", self.sample_rate_hz, "sample_rate_hz"))
        self.set_checked("WAV:AVER:STAT", "OFF")
        self.set_number("POW:ATT", x_series_attenuation_db(self.reference_level_dbm), "attenuation_db")
        self.set_checked("FORM:TRAC:DATA", "REAL,32")
        self.set_checked("FORM:BORD", "SWAP")

    def set_capture(self, samples: int, triggered: bool) -> None:
        self.set_number("SENS:WAV:SWE:TIME", samples / self.sample_rate_hz, "capture_time_s")
        self.set_checked("TRIG:WAV:SOUR", "EXT1" if triggered else "IMM")
        if triggered:
            self._set_where_present({"TRIG:EXT1:DEL:STAT": "OFF", "TRIG:EXT1:SLOP": "POS"})

    def fetch(self, samples: int) -> NDArray[np.complex128]:
        summary = np.frombuffer(self.link.query_block("FETC:WAV1?", expected=28), "<f4")
        interval_s, count = float(summary[0]), float(summary[3])
        step = interval_s * self.sample_rate_hz  # The time between its samples, in ours.
        if not (0 < step < math.inf and samples - 0.5 <= count * step and count <= MAX_REPLY_BYTES // 8):
            raise ProtocolError(
                f"{samples} samples were expected, but the analyser took {count:g}, {interval_s:g} s apart"
            )
        ratio = Fraction(step).limit_denominator(1000) if self._resamples and 1e-3 < step < 1 else Fraction(1)
        self._check_rate(float(ratio) / interval_s)
        block = self.link.query_block("FETC:WAV0?", expected=8 * int(count))
        volts = complex_values(np.frombuffer(block, "<f4"), int(count), _LARGEST_VOLTS)
        if ratio != 1:
            from scipy.signal import resample_poly

            volts = resample_poly(volts, ratio.numerator, ratio.denominator, window=("kaiser", 10.0))
        return volts[:samples]
