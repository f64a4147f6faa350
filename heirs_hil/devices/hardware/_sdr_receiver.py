"""Makes a software radio's captures of the pilot look like those of an I/Q analyser on a shared reference."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from heirs_drivers import DriverError, LinkLostError
from heirs_drivers.instruments import Recording
from heirs_drivers.radios import RadioCapture, SoftwareRadio, SpoiltCaptureError
from heirs_hil.common import Array, DeviceError
from heirs_hil.devices._abstract_devices import SpoiltReadingError
from heirs_hil.devices.hardware._iq_pilot import OHMS, PERIOD
from heirs_hil.devices.hardware._iq_synchronisation import on_senders_clock, pilot_offset, shifted

SLOT_PERIODS = 4
RADIO_SLOT_SAMPLES = SLOT_PERIODS * PERIOD
_SHORTEST_CAPTURE = 32_768

# All three are in tone spacings.
_AIM, _RETUNE_AT, _SPOILT_AT = 1 / 4, 1 / 64, 1 / 8
NO_PILOT = (
    "radio: the pilot cannot be detected above the noise: check the cables and antennas, or raise "
    "link.pilot_power_dbm, tx_gain_db or rx_gain_db"
)


@contextmanager
def radio_faults() -> Iterator[None]:
    """A spoilt capture or a lost connection makes the bench measure again. Any other failure is final."""
    try:
        yield
    except DriverError as error:
        temporary = isinstance(error, SpoiltCaptureError | LinkLostError)
        raise (SpoiltReadingError if temporary else DeviceError)(f"radio: {error}") from error


class SdrReceiver:
    """Keeps the receiver tuned a quarter of a tone spacing below the pilot.

    The receiver's DC offset then lies a quarter of a spacing from the tones, and the image that its I/Q
    imbalance makes lies half a spacing from them. Over four periods, both are orthogonal to every tone.

    Attributes:
        raw: the uncorrected samples of the last capture of the pilot.
        raw_frequency_hz: the frequency of the receiver during that capture.
        clock_error: the ratio of the sender's to the receiver's reference frequency in it, minus 1.
    """

    def __init__(self, radio: SoftwareRadio, sender: SoftwareRadio, full_scale_w: float) -> None:
        self._radio, self._sender, self._volts = radio, sender, math.sqrt(OHMS * full_scale_w)
        self.sample_rate_hz, self._tuned = radio.sample_rate_hz, False
        self.raw: Array = np.empty(0, complex)
        self.raw_frequency_hz, self.clock_error = radio.frequency_hz, 0.0

    def capture(
        self,
        samples: int,
        *,
        before: Callable[[], None] = lambda: None,
        during: Callable[[], None] = lambda: None,
    ) -> Recording:
        """Record volts without DC, carrier offset or clock offset. Call `during` after the first sample."""
        if not self._tuned:
            self._find_pilot(self.record(_SHORTEST_CAPTURE).samples)
            self._tuned = True
        before()
        capture = self.record(max(samples, _SHORTEST_CAPTURE), during)
        self.raw, self.raw_frequency_hz = (
            capture.samples,
            self._radio.frequency_hz + self._radio.receiver_offset_hz,
        )
        offset = self._find_pilot(self.raw)
        if abs(offset * PERIOD - _AIM) > _SPOILT_AT:
            raise SpoiltReadingError(
                "radio: the frequency offset between the two radios changes suddenly: let both warm up, or "
                "give them a common reference"
            )
        volts = shifted((self.raw - self.raw.mean()) * self._volts, offset)
        if self._sender is not self._radio:
            # A radio's oscillator and its sample clock come from one reference, so they err alike.
            pilot_hz = self.raw_frequency_hz + offset * self.sample_rate_hz
            self.clock_error = pilot_hz / self._radio.frequency_hz - 1
            volts = on_senders_clock(volts, self.clock_error)
        unused_s = (len(volts) - samples) / self.sample_rate_hz
        return Recording(volts[:samples], capture.not_before_s, capture.not_after_s - unused_s)

    def record(self, samples: int, during: Callable[[], None] = lambda: None) -> RadioCapture:
        """Raw samples of whatever the sender plays."""
        with radio_faults():
            self._sender.sent_without_gaps()
            capture = self._radio.capture(samples, during)
            if not self._sender.sent_without_gaps():
                raise SpoiltCaptureError(
                    f"{self._sender.address}: the transmitter runs out of samples: lower the sample rate, or "
                    "close other programs"
                )
        return capture

    def _find_pilot(self, samples: Array) -> float:
        """Return the pilot's offset in cycles per sample, and retune the receiver for the next capture."""
        if (offset := pilot_offset(samples - samples.mean())) is None:
            self._sender.reset()  # Sets it up again, in case it restarted or lost its buffer.
            raise SpoiltReadingError(NO_PILOT)
        if abs(error := offset * PERIOD - _AIM) > _RETUNE_AT:
            with radio_faults():
                self._radio.tune_receiver(
                    self._radio.receiver_offset_hz + error * self.sample_rate_hz / PERIOD
                )
        return offset
