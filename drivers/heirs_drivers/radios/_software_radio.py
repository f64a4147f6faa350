"""What all software radios share: read-back, the checks of a capture, reconnection, and RF off."""

import contextlib
import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from heirs_drivers._driver_errors import DriverError, LinkLostError, ProtocolError

Samples = NDArray[np.complex128]

_MOST_SAMPLES = 4_000_000
"""The limit of one capture. A Pluto's kernel refuses larger buffers."""

# The filters after a converter round off its clipping, so the last 5% of the range count as clipped.
_CLIPPED = 0.95
_FREQUENCY_TOLERANCE_HZ, _RATE_TOLERANCE, _GAIN_TOLERANCE_DB = 50.0, 2e-6, 0.01


class SpoiltCaptureError(DriverError):
    """These samples cannot be used, but the next capture may be good."""


@dataclass(frozen=True)
class RadioCapture:
    """Samples with a full scale of 1, all taken between two readings of `time.perf_counter`."""

    samples: Samples
    not_before_s: float
    not_after_s: float


class SoftwareRadio(ABC):
    """One radio, which sends if it has a `tx_gain_db` and receives if it has an `rx_gain_db`.

    It repeats no measurement. After a `LinkLostError` the next call connects and sets the radio up again.

    Attributes:
        settings: every setting as the radio read it back.
        receiver_offset_hz: how far the receiver is tuned from `frequency_hz`.
    """

    library_errors: ClassVar[tuple[type[Exception], ...]]
    """What the maker's library raises when the radio does not answer."""

    def __init__(
        self,
        address: str,
        *,
        frequency_hz: float,
        sample_rate_hz: float,
        tx_gain_db: float | None,
        rx_gain_db: float | None,
        timeout_s: float,
    ) -> None:
        self.address, self.identity = address, ""
        self.frequency_hz, self.sample_rate_hz, self.timeout_s = frequency_hz, sample_rate_hz, timeout_s
        self.tx_gain_db, self.rx_gain_db = tx_gain_db, rx_gain_db
        self.settings: dict[str, float | str] = {}
        self.receiver_offset_hz = 0.0
        self._connected = self._ready = self._may_be_sending = False
        self._loop: Samples | None = None

    def open(self) -> None:
        try:
            with self._in_use():
                pass
        except BaseException:
            with contextlib.suppress(DriverError):
                self.close()
            raise

    def close(self) -> None:
        """Turn RF off and disconnect. Raises if RF may still be on."""
        try:
            self.silence()
        finally:
            self.reset()
            self.identity = ""

    def reset(self) -> None:
        """Disconnect, so that the next call sets the radio up again."""
        self._connected = self._ready = False
        self._loop = None
        self._disconnect()

    def play(self, loop: Samples) -> None:
        """Send (N,) samples with a full scale of 1 in a loop. Giving the same array again changes nothing."""
        if loop is self._loop:
            return
        if not np.abs(loop).max() <= 1 + 1e-9:
            raise DriverError("the waveform is above the transmitter's full scale: lower its power")
        self.silence()
        with self._in_use():
            self._may_be_sending = True
            self._start_sending(loop)
            self._loop = loop

    def silence(self) -> None:
        """Turn RF off, and the leakage of the carrier with it."""
        self._loop = None
        for last_try in (False, True) if self._may_be_sending else ():
            try:
                with self._in_use(set_up=False):
                    self._stop_sending()
            except DriverError as error:
                if last_try:
                    raise DriverError(f"RF MAY STILL BE ON, so unplug the radio: {error}") from error
            else:
                self._may_be_sending = False
                return

    def sent_without_gaps(self) -> bool:
        """Whether the transmitter had samples all the time since this was last asked."""
        with self._in_use():
            return not self._underflowed()

    def tune_receiver(self, offset_hz: float) -> None:
        self.receiver_offset_hz = offset_hz
        with self._in_use():
            self._tune_receiver()

    def capture(self, samples: int, during: Callable[[], None] = lambda: None) -> RadioCapture:
        """Take fresh samples without a gap. `during` is called once the first of them has been taken."""
        if not 0 < samples <= _MOST_SAMPLES:
            raise DriverError(
                f"a capture holds 1 to {_MOST_SAMPLES} samples, not {samples}: lower the sample rate"
            )
        with self._in_use():
            capture = self._capture(samples, during)
        if not np.abs(capture.samples.view(float)).max() < _CLIPPED:
            raise SpoiltCaptureError(
                f"{self.address}: the receiver clips: lower rx_gain_db (now {self.rx_gain_db:g}) or the "
                "transmitted power"
            )
        return capture

    @contextlib.contextmanager
    def _in_use(self, *, set_up: bool = True) -> Iterator[None]:
        """Connect and set up if need be. Every error gets the address."""
        try:
            if not self._connected:
                self.identity, self._connected = self._connect(), True
            if set_up and not self._ready:
                self._claim()
                self._may_be_sending = True  # The last program may have left it on.
                self._stop_sending()
                self._configure()
                self._stop_sending()
                self._may_be_sending, self._ready = False, True
            yield
        except DriverError as error:
            raise type(error)(f"{self.address}: {error}") from error
        except self.library_errors as error:
            # The frames hold the library's buffers, and the radio stays in use until those are freed.
            traceback.clear_frames(error.__traceback__)
            self.reset()
            raise LinkLostError(
                f"{self.address}: the radio does not answer ({error}): check its address, cable and power"
            ) from error

    def _check_range(self, ranges_hz: Sequence[Sequence[float]], advice: str = "") -> None:
        if ranges_hz and not any(low <= self.frequency_hz <= high for low, high in ranges_hz):
            reach = " and ".join(f"{low / 1e9:.4g} to {high / 1e9:.4g}" for low, high in ranges_hz)
            raise DriverError(
                f"the radio tunes from {reach} GHz, and not to {self.frequency_hz / 1e9:g} GHz: change "
                f"frequency_ghz{advice}"
            )

    def _check_gain(self, name: str, gain_db: float, least_db: float, most_db: float) -> None:
        if not least_db <= gain_db <= most_db:
            raise DriverError(f"{name} is {gain_db:g}: give a gain from {least_db:g} to {most_db:g} dB")

    def _read_back(self, name: str, asked: float, taken: float) -> None:
        """Check a setting that was read back, because radios round or ignore a value without an error.

        The ending of `name` selects the tolerance.
        """
        self.settings[name] = taken
        tolerance = _GAIN_TOLERANCE_DB if name.endswith("_db") else _FREQUENCY_TOLERANCE_HZ
        if abs(taken - asked) > (_RATE_TOLERANCE * asked if name.endswith("rate_hz") else tolerance):
            raise ProtocolError(
                f"{name} was set to {asked:.10g} but reads back as {taken:.10g}: give a value that the "
                "radio has"
            )

    def _underflowed(self) -> bool:
        return False

    @abstractmethod
    def _connect(self) -> str:
        """Change nothing on the radio, and return its identity."""

    @abstractmethod
    def _disconnect(self) -> None:
        """Release the radio. This must not raise an error."""

    def _claim(self) -> None:  # noqa: B027
        """Refuse a radio that another program uses, if connecting does not do so already."""

    @abstractmethod
    def _configure(self) -> None:
        """Bring a silent radio from any state to the one that this object describes."""

    @abstractmethod
    def _tune_receiver(self) -> None: ...

    @abstractmethod
    def _start_sending(self, loop: Samples) -> None: ...

    @abstractmethod
    def _stop_sending(self) -> None: ...

    @abstractmethod
    def _capture(self, samples: int, during: Callable[[], None]) -> RadioCapture: ...
