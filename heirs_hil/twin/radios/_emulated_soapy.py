"""A radio behind SoapySDR. The module in `soapy_module.cpp` forwards each call of the library to it.

It has the ranges of a USRP B200 (UHD's `usrp_b200.dox`) and the stream codes of SoapySDR 0.8 (`Errors.h`).
It tests how SoapySDR is used, and is no model of any maker's module.

A request is the line "VERB BYTES WORDS...", and a reply the line "BYTES TEXT". That many bytes follow each.
"""

import math
import socket
import threading
import time
from typing import Any

import numpy as np

from heirs_hil.common import Array
from heirs_hil.devices.hardware import TWIN_SERIAL_NUMBER
from heirs_hil.twin.instruments import Emission, LoopbackServer
from heirs_hil.twin.radios._radio_hardware import COUNTS, RadioHardware, SampleStream, one_period
from heirs_hil.twin.radios._soapy_module import load_soapy_module

_TX, _RX = "0", "1"
_TIMEOUT, _STREAM_ERROR, _OVERFLOW, _UNDERFLOW = -1, -2, -4, -7
_TX_FULL_SCALE_DBM, _RX_FULL_SCALE_DBM = -75.0, -5.0  # At a gain of 0 dB.
_FAULTS = ("overflow", "interference", "stale", "dropped", "underflow")
# The least, the most and the step. A value outside is clamped without an error.
_RANGES = {
    ("frequency", _TX): (70e6, 6e9, 0.01),
    ("frequency", _RX): (70e6, 6e9, 0.01),
    ("rate", _TX): (200e3, 56e6, 0.01),
    ("rate", _RX): (200e3, 56e6, 0.01),
    ("gain", _TX): (0.0, 89.75, 0.25),
    ("gain", _RX): (0.0, 76.0, 1.0),
    ("agc", _RX): (0, 1, 1),
}
_FAULTY_SAMPLES = range(28_000, 42_000)
_LEFT_OVER, _MORE_LEFT_OVER = 6000, 24_000
_LEAST_READ, _MOST_READ, _MOST_BYTES = 8192, 65_000, 1 << 26


class EmulatedSoapyRadio(LoopbackServer):
    """It serves one client at a time, and starts with its gain control automatic.

    Every receive stream begins with samples that the last one left over. The transmitter repeats the last
    block that it was given, so a slow host causes no underflow.

    Attributes:
        values: its settings, by name and direction.
        sender: the radio that it hears, in which an underflow happens.
    """

    def __init__(self, hardware: RadioHardware) -> None:
        load_soapy_module()
        super().__init__()
        self.hardware, self.sender = hardware, self
        self.values: dict[tuple[str, str], float] = {key: span[0] for key, span in _RANGES.items()}
        self.values |= {("agc", _RX): 1, ("gain", _TX): 40.0}
        self.underflow_s = math.inf
        self._loop: Array | None = None
        self._stream: SampleStream | None = None
        self._left_over: Array = np.zeros(0, np.complex64)
        self._recent: Array = np.zeros(_MORE_LEFT_OVER, np.complex64)
        self._next, self._recent_s, self._overflowed = 0, 0.0, False
        self._owner = threading.Lock()

    @property
    def address(self) -> str:
        return f"driver=heirs_twin,port={self.port}"

    def emission(self) -> Emission | None:
        """Return the output signal.

        The carrier leaks while the transmit stream is open, even without a client.
        """
        if (loop := self._loop) is None:
            return None
        frequency_hz, rate_hz, gain_db = (self.values[name, _TX] for name in ("frequency", "rate", "gain"))
        if self.underflow_s < math.inf:
            loop = np.roll(loop, 1 + int(1e6 * time.perf_counter()) % 60)
        return self.hardware.emission(loop, frequency_hz, rate_hz, _TX_FULL_SCALE_DBM + gain_db)

    def converse(self, client: socket.socket) -> None:
        if not self._owner.acquire(timeout=0.5):
            client.sendall(b"0 busy\n")
            return
        try:
            client.sendall(f"0 {TWIN_SERIAL_NUMBER}\n".encode())
            with client.makefile("rb") as incoming:
                while line := incoming.readline(1024):
                    verb, size, *words = line.decode().split()
                    text, data = self._answer(verb, words, incoming.read(min(int(size), _MOST_BYTES)))
                    client.sendall(f"{len(data)} {text}\n".encode() + data)
        except (ValueError, KeyError):
            return  # It is not the module that speaks.
        finally:
            self._loop = None if self._loop is None else np.zeros(1)
            self._owner.release()

    def _answer(self, verb: str, words: list[str], data: bytes) -> tuple[Any, bytes]:
        match verb, words:
            case "RANGE", [name, direction]:
                return " ".join(map(str, _RANGES[name, direction])), b""
            case "GET", [name, direction]:
                return self.values[name, direction], b""
            case "SET", [name, direction, value]:
                least, most, step = _RANGES[name, direction]
                if (name, direction) != ("gain", _RX) or not self.values["agc", _RX]:
                    self.values[name, direction] = min(max(round(float(value) / step) * step, least), most)
            case "TRANSMITTER", [state]:
                self._loop = np.zeros(1) if state == "open" else None
            case "WRITE", []:
                self._loop = one_period(np.frombuffer(data, np.complex64))
            case "STATUS", []:
                happened = self.underflow_s <= time.perf_counter()
                self.underflow_s = math.inf if happened else self.underflow_s
                return (_UNDERFLOW if happened else _TIMEOUT), b""
            case "RECEIVER", [state]:
                self._stream = self._start_stream() if state == "on" else None
            case "READ", [count, timeout_us]:
                return self._read(int(count), 1e-6 * int(timeout_us))
            case _:
                raise ValueError
        return 0, b""

    def _start_stream(self) -> SampleStream:
        stream = self.hardware.start_stream(
            self.values["frequency", _RX], self.values["rate", _RX], _FAULTS, _FAULTY_SAMPLES
        )
        self._left_over = self._recent[-(_MORE_LEFT_OVER if stream.fault == "stale" else _LEFT_OVER) :]
        self._next, self._overflowed = 0, False
        if stream.fault == "underflow":
            self.sender.underflow_s = stream.time_s(stream.fault_at)
        return stream

    def _read(self, count: int, timeout_s: float) -> tuple[str, bytes]:
        """Return a text and the samples. The text has their count or an error, and their start in ns."""
        if (stream := self._stream) is None:
            return f"{_STREAM_ERROR} 0", b""
        rate_hz = self.values["rate", _RX]
        if left := len(self._left_over):
            samples, self._left_over = self._left_over[:count], self._left_over[count:]
            return f"{len(samples)} {round(1e9 * (self._recent_s - left / rate_hz))}", samples.tobytes()
        if self._next == stream.fault_at and stream.fault == "dropped":
            self.hang_up()
        if self._next == stream.fault_at and stream.lost and not self._overflowed:
            self._overflowed = True
            return f"{_OVERFLOW} 0", b""
        count = min(
            count, _MOST_READ, stream.fault_at - self._next if self._next < stream.fault_at else count
        )
        least = min(count, _LEAST_READ)
        wait_s = stream.time_s(self._next + least) - time.perf_counter()
        time.sleep(min(max(wait_s, 0.0), timeout_s))
        if wait_s > timeout_s:
            return f"{_TIMEOUT} 0", b""
        count = min(count, max(least, int((time.perf_counter() - stream.time_s(self._next)) * rate_hz)))
        manual_dbm = None if self.values["agc", _RX] else _RX_FULL_SCALE_DBM - self.values["gain", _RX]
        samples = (stream.counts(self._next, count, manual_dbm) / COUNTS).astype(np.complex64)
        # Timestamps count the radio's own clock.
        first_s = stream.time_s(self._next) * stream.rate_hz / rate_hz
        self._next += count
        self._recent = np.concatenate([self._recent, samples])[-_MORE_LEFT_OVER:]
        self._recent_s = first_s + count / rate_hz
        return f"{count} {round(1e9 * first_s)}", samples.tobytes()
