"""SoapySDR's two streams. Each needs a thread, since a radio buffers only a few milliseconds."""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from types import ModuleType
from typing import Any

import numpy as np

from heirs_drivers.radios._software_radio import RadioCapture, Samples, SpoiltCaptureError

_BLOCK_S = 0.02
_LEAST_DISCARDED, _MOST_DISCARDED = 1 << 14, 1 << 20
_FIRST_READ = 1024
_CLOCK_TOLERANCE = 2e-4
_MOST_EVENTS, _DRAIN_US = 1000, 5000
_OVERFLOW = "the receiver overflows and loses samples: lower the sample rate, or use a faster USB port"
_STALE = "the radio delivers stale samples: restart it"


class SoapyLoop:
    """Feeds one waveform to the transmitter in a loop. Failures are `RuntimeError`, as SoapySDR's are."""

    def __init__(self, soapy: ModuleType, device: Any, rate_hz: float, timeout_s: float) -> None:
        self._soapy, self._device, self._rate_hz, self._timeout_s = soapy, device, rate_hz, timeout_s
        self._stream = device.setupStream(soapy.SOAPY_SDR_TX, soapy.SOAPY_SDR_CF32, [0])
        self._sending, self._stopping = threading.Event(), threading.Event()
        self._feeder: threading.Thread | None = None
        self._failure = ""

    def start(self, loop: Samples) -> None:
        """Returns once the radio has taken the first block."""
        block = np.tile(loop.astype(np.complex64), math.ceil(_BLOCK_S * self._rate_hz / len(loop)))
        _checked(self._soapy, self._device.activateStream(self._stream))
        self._feeder = threading.Thread(target=self._feed, args=(block,), daemon=True)
        self._feeder.start()
        self._sending.wait()
        self.underflowed()

    def underflowed(self) -> bool:
        """Whether the module has reported a gap since the last call. Not every module reports them."""
        if self._failure:
            raise RuntimeError(self._failure)
        soapy, gaps = self._soapy, False
        for _ in range(_MOST_EVENTS):
            code = self._device.readStreamStatus(self._stream, timeoutUs=0).ret
            if code in (soapy.SOAPY_SDR_TIMEOUT, soapy.SOAPY_SDR_NOT_SUPPORTED):
                break
            gaps |= code < 0
        return gaps

    def close(self) -> None:
        """End the burst and close the stream. On some radios the carrier leaks for as long as it is open."""
        self._stopping.set()
        try:
            if self._feeder is not None:
                self._feeder.join()
                self._write(np.zeros(_FIRST_READ, np.complex64), self._soapy.SOAPY_SDR_END_BURST)
                self._device.deactivateStream(self._stream)
        finally:
            self._device.closeStream(self._stream)

    def _feed(self, block: np.ndarray[Any, Any]) -> None:
        position = 0
        try:
            while not self._stopping.is_set():
                position = (position + self._write(block[position:])) % len(block)
                if position == 0:
                    self._sending.set()
        except RuntimeError as error:
            self._failure = str(error)
        finally:
            self._sending.set()

    def _write(self, samples: np.ndarray[Any, Any], flags: int = 0) -> int:
        wait_us = round(1e6 * (self._timeout_s + len(samples) / self._rate_hz))
        result = self._device.writeStream(self._stream, [samples], len(samples), flags, timeoutUs=wait_us)
        return _checked(self._soapy, result.ret)


class SoapyReceiver:
    """Starts the stream for each capture, and discards the first samples, which may be old on some radios.

    If too few are discarded, the timestamps jump, or samples arrive earlier than is possible. That capture is
    then invalid, and later captures discard twice as many samples.
    """

    def __init__(self, soapy: ModuleType, device: Any, rate_hz: float, timeout_s: float) -> None:
        self._soapy, self._device, self._rate_hz, self._timeout_s = soapy, device, rate_hz, timeout_s
        self._stream = device.setupStream(soapy.SOAPY_SDR_RX, soapy.SOAPY_SDR_CF32, [0])
        self._discarded = _LEAST_DISCARDED
        self._first_ns: float | None = None
        self._latest_start_s = math.inf

    def close(self) -> None:
        self._device.closeStream(self._stream)

    def capture(self, samples: int, during: Callable[[], None]) -> RadioCapture:
        kept, first = np.empty(samples, np.complex64), min(samples, _FIRST_READ)
        activated_s = time.perf_counter()
        _checked(self._soapy, self._device.activateStream(self._stream))
        try:
            self._fill(np.empty(self._discarded, np.complex64), 0, checked=False)
            self._first_ns, self._latest_start_s = None, math.inf
            self._fill(kept[:first], 0)
            with ThreadPoolExecutor(1) as reader:
                rest: Future[None] = reader.submit(self._fill, kept, first)
                during()
                rest.result()
        finally:
            self._stop()
        length_s = samples / self._rate_hz
        if self._latest_start_s + _CLOCK_TOLERANCE * length_s < activated_s:
            raise self._stale()
        self._discarded = max(self._discarded * 7 // 8, _LEAST_DISCARDED)
        return RadioCapture(kept.astype(complex), activated_s, self._latest_start_s + length_s)

    def _stop(self) -> None:
        """Stop the stream and read the remaining samples, so that the next capture does not get them."""
        self._device.deactivateStream(self._stream)
        spare = np.empty(_LEAST_DISCARDED, np.complex64)
        for _ in range(_MOST_EVENTS):
            code = self._device.readStream(self._stream, [spare], len(spare), timeoutUs=_DRAIN_US).ret
            if code <= 0 and code != self._soapy.SOAPY_SDR_OVERFLOW:
                return

    def _fill(self, buffer: np.ndarray[Any, Any], done: int, *, checked: bool = True) -> None:
        soapy = self._soapy
        while done < len(buffer):
            wanted = len(buffer) - done
            wait_us = round(1e6 * (self._timeout_s + wanted / self._rate_hz))
            result = self._device.readStream(self._stream, [buffer[done:]], wanted, timeoutUs=wait_us)
            if result.ret in (soapy.SOAPY_SDR_OVERFLOW, soapy.SOAPY_SDR_CORRUPTION):
                raise SpoiltCaptureError(_OVERFLOW)
            count = _checked(soapy, result.ret)
            if checked and result.flags & soapy.SOAPY_SDR_HAS_TIME:
                self._check_timestamp(result.timeNs - 1e9 * done / self._rate_hz, done)
            done += count
            self._latest_start_s = min(self._latest_start_s, time.perf_counter() - done / self._rate_hz)

    def _check_timestamp(self, first_ns: float, done: int) -> None:
        """Every read must imply the same time for the capture's first sample, within two samples."""
        if self._first_ns is None:
            self._first_ns = first_ns
        if abs(first_ns - self._first_ns) > 2e9 / self._rate_hz:
            raise self._stale() if done <= self._discarded else SpoiltCaptureError(_OVERFLOW)

    def _stale(self) -> SpoiltCaptureError:
        self._discarded = min(2 * self._discarded, _MOST_DISCARDED)
        return SpoiltCaptureError(_STALE)


def _checked(soapy: ModuleType, code: int) -> int:
    if code < 0:
        raise RuntimeError(f"the stream reports {soapy.errToStr(code)}")
    return code
