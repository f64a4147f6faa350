"""A serial port whose every call ends in bounded time and whose every failure is a `DriverError`."""

import contextlib
import errno
import sys
import time
from collections.abc import Iterable
from typing import Any

from heirs_drivers._driver_errors import DriverError, LinkLostError

if sys.platform == "win32":
    _FAILURES: tuple[type[Exception], ...] = (OSError,)
else:
    import termios

    _FAILURES = (OSError, termios.error)

POLL_S = 0.01
_DRAIN_S = 0.5
_USB_PREFIX = "usb:"
_RFC2217_PREFIX = "rfc2217://"


def find_usb_port(serial_number: str, ports: Iterable[Any]) -> str:
    """The device name of the one adapter in pyserial's list that has this USB serial number."""
    names = sorted(str(port.device) for port in ports if port.serial_number == serial_number)
    if not names:
        raise LinkLostError(f"No USB serial adapter has the serial number {serial_number!r}: plug it in.")
    if len(names) > 1:
        raise DriverError(f"{' and '.join(names)} share the serial number {serial_number!r}: name one.")
    return names[0]


class Port:
    """`name` is a device name, `usb:SERIAL_NUMBER`, `socket://HOST:PORT` or `rfc2217://HOST:PORT`.

    RTS is held as `rts` says, and DTR is held low, since opening with either high resets many boards.
    """

    def __init__(self, name: str, baud: int, patience_s: float, *, rts: bool = False) -> None:
        if not name.strip():
            raise DriverError("No serial port is named: give one such as /dev/ttyUSB0 or COM3.")
        if "://" in name and not name.startswith(("socket://", _RFC2217_PREFIX)):
            raise DriverError(
                f"{name!r} is not a serial port: give a device name, socket://HOST:PORT or "
                "rfc2217://HOST:PORT."
            )
        if baud <= 0:
            raise DriverError(f"The baud rate must be positive, not {baud}.")
        self.name = name
        self.baud = baud
        self._patience_s = patience_s
        self._rts = rts
        self._serial: Any = None

    def configure(self) -> Any:
        """The pyserial object, set up but not yet open, so that DTR and RTS are right from the start."""
        try:
            import serial
            from serial.tools import list_ports
        except ImportError as error:
            raise DriverError("Serial ports need pyserial: install heirs-hil's 'bench' extra.") from error
        name = self.name
        if name.startswith(_USB_PREFIX):
            name = find_usb_port(name.removeprefix(_USB_PREFIX), list_ports.comports())
        port = serial.serial_for_url(name, self.baud, timeout=POLL_S, exclusive=True, do_not_open=True)
        if not name.startswith(_RFC2217_PREFIX):  # That client refuses the setting, and has its own limit.
            port.write_timeout = self._patience_s + self.wire_time_s(1024)
        port.dtr, port.rts = False, self._rts
        return port

    def open(self) -> None:
        self.close()
        failures: tuple[type[Exception], ...] = (*_FAILURES, ValueError, OverflowError)
        try:
            port = self.configure()
            port.open()
        except failures as error:
            raise LinkLostError(f"Cannot open {self.name}: {_explain(error)}.") from error
        self._serial = port
        # An FTDI bridge otherwise holds each reply for 16 ms. Only Linux has the call, and not on all ports.
        with contextlib.suppress(AttributeError, ValueError, NotImplementedError):
            port.set_low_latency_mode(True)

    def close(self) -> None:
        port, self._serial = self._serial, None
        if port is not None:
            with contextlib.suppress(*_FAILURES):
                port.close()

    def wire_time_s(self, byte_count: int) -> float:
        return 10 * byte_count / self.baud

    def write(self, data: bytes) -> None:
        try:
            self._opened().write(data)
        except _FAILURES as error:
            raise self._lost(error) from error

    def read(self, count: int) -> bytes:
        """Read `count` bytes, or return fewer or none if `POLL_S` passes first."""
        try:
            data: bytes = self._opened().read(count)
        except _FAILURES as error:
            raise self._lost(error) from error
        return data

    def drain(self) -> bytes:
        """Read until the line is quiet, for at most half a second, and return the last bytes."""
        deadline = time.monotonic() + _DRAIN_S
        tail = b""
        while (data := self.read(4096)) and time.monotonic() < deadline:
            tail = (tail + data)[-4096:]
        return tail

    def _opened(self) -> Any:
        if self._serial is None:
            raise LinkLostError(f"{self.name} is not open: open the surface before using it.")
        return self._serial

    def _lost(self, error: Exception) -> LinkLostError:
        self.close()
        return LinkLostError(
            f"Lost the link to the surface on {self.name}, so its state is unknown: "
            f"check the cable and the board's power ({error})."
        )


def _explain(error: Exception) -> str:
    code = getattr(error, "errno", None)
    if code in (errno.EAGAIN, errno.EBUSY):
        return "another program is using it; close that program"
    if code == errno.EACCES:
        return "permission denied; on Linux, join the group that owns the device (often dialout)"
    if code == errno.ENOENT:
        return "there is no such port; check the name and the cable"
    return f"check the name and the cable, and that no other program is using it ({error})"
