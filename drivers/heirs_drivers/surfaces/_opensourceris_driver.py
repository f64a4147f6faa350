"""Host driver for the OpenSourceRIS 16 x 16 board, firmware 1.0 and 1.1 (github.com/mheinri/OpenSourceRIS).

The sources are that repository's README, its firmware (main.c) and the controller's schematic.

The text protocol has neither checksums nor sequence numbers, so the driver follows two rules. First, every
pattern is read back. Second, two consecutive requests never expect the same kind of reply. A serial line
keeps the order of its bytes, so a late or duplicated reply is of the wrong kind, and is ignored.
"""

import contextlib
import re
import time
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from heirs_drivers._driver_errors import DriverError, NoReplyError, ProtocolError
from heirs_drivers.surfaces._serial_port import POLL_S
from heirs_drivers.surfaces._surface_driver import Identity, SurfaceDriver

ELEMENTS = 256
_SET_ATTEMPTS = 10
_LONGEST_LINE = 128
# The firmware listens only after its banner, whose six strings each wait up to 1 s for RTS.
_POWER_UP_S = 7.0
_BANNER = re.compile(rb"Open Source RIS|Firmware version|#READY!")


class _Kind(NamedTuple):
    """A kind of reply, and the length of its shortest line."""

    form: re.Pattern[bytes]
    length: int


_OK = _Kind(re.compile(rb"(#OK)"), 4)
_PATTERN = _Kind(re.compile(rb"#0[Xx]([0-9A-Fa-f]{64})"), 68)
_VOLTAGE = _Kind(re.compile(rb"# *(\d+\.\d+) V"), 8)
_SERIAL_NUMBER = _Kind(re.compile(rb"#SerNo: *(\d+)"), 9)
_READY = _Kind(re.compile(rb"(#READY!)"), 8)


class OpenSourceRisDriver(SurfaceDriver):
    """Bit 0 of a pattern is the top-left element seen from the front; the rest follow in reading order."""

    _needs_rts = True  # It is the microcontroller's CTS, and does not reach its reset pin.

    def __init__(
        self,
        port: str,
        *,
        elements: int | None = None,
        baud: int = 115_200,
        timeout_s: float = 0.2,
        patience_s: float = 3.0,
    ) -> None:
        if elements not in (None, ELEMENTS):
            raise DriverError(f"An OpenSourceRIS has {ELEMENTS} elements, not {elements}: use 16 x 16.")
        super().__init__(port, baud, timeout_s, patience_s)
        self._pending = b""
        self._last_kind: _Kind | None = None  # None when replies of any kind may be on their way
        self._shown: bytes | None = None
        self._rebooted = False

    def set(self, bits: ArrayLike) -> None:
        digits = np.packbits(self._checked_bits(bits, 1)).tobytes().hex().upper().encode()
        self._shown = None
        for _ in range(_SET_ATTEMPTS):
            self._ask(b"!0x" + digits, _OK)
            self._rebooted = False
            if self._ask(b"?Pattern", _PATTERN).upper() == digits and not self._rebooted:
                self._shown = digits
                return
            self.events["retries"] += 1
        raise ProtocolError(
            f"The board on {self._port.name} read back another pattern {_SET_ATTEMPTS} times in a row: "
            "check its power supply and the cable."
        )

    def confirm(self) -> None:
        shown, self._shown = self._shown, None
        if shown is None:
            raise self._state_lost("has no pattern set that it can confirm")
        held = self._ask(b"?Pattern", _PATTERN).upper()
        if self._rebooted:
            raise self._state_lost("rebooted")
        if held != shown:
            raise self._state_lost("reports a pattern that differs from the one that was set")
        self._shown = shown

    def read_back(self) -> NDArray[np.uint8]:
        """The bits (256,) in the firmware's memory. A broken contact to the elements does not show here."""
        previous = None
        for _ in range(_SET_ATTEMPTS):
            digits = self._ask(b"?Pattern", _PATTERN).upper()
            if digits == previous:
                return np.unpackbits(np.frombuffer(bytes.fromhex(digits.decode()), np.uint8))
            previous = digits
        raise ProtocolError(
            f"The board on {self._port.name} never reads back the same pattern twice: check the cable."
        )

    def off(self) -> None:
        self.set(np.zeros(ELEMENTS, np.uint8))
        self._shown = None

    def supply_voltage(self) -> float:
        """The external supply, in volts."""
        return float(self._ask(b"?Vext", _VOLTAGE))

    def reset(self) -> None:
        """Restart the firmware, which turns every element off, and wait until it listens again."""
        if self.identity.firmware == "1.0":
            raise DriverError("OpenSourceRIS firmware 1.0 has no reset command: cycle the board's power.")
        self._shown = None
        self._ask(b"!Reset", _READY)

    def _greet(self) -> Identity:
        self._shown = self._last_kind = None
        self._synchronise(_POWER_UP_S)
        for _ in range(2):
            # Silence means firmware 1.0, but only from a board that answers before and after.
            with contextlib.suppress(NoReplyError):
                number = self._repeat(b"?SerialNo", _SERIAL_NUMBER, patience_s=0.0)
                return Identity("OpenSourceRIS", "1.1", ELEMENTS, str(int(number)))
            self._synchronise()
        return Identity("OpenSourceRIS", "1.0", ELEMENTS)

    def _synchronise(self, at_least_s: float = 0.0) -> None:
        """Skip the boot text, any incomplete command that another program left, and any unread replies."""
        self._port.write(b"\n")
        if _BANNER.search(self._pending + self._port.drain()):
            self._note_reboot()
        self._pending = b""
        for command, kind in ((b"?Vext", _VOLTAGE), (b"?Pattern", _PATTERN), (b"?Vext", _VOLTAGE)):
            self._repeat(command, kind, max(self._patience_s, at_least_s))

    def _ask(self, command: bytes, kind: _Kind) -> bytes:
        if self._last_kind is None:
            self._synchronise()
        if self._last_kind is kind:
            fence = (b"?Pattern", _PATTERN) if kind is _VOLTAGE else (b"?Vext", _VOLTAGE)
            self._repeat(*fence, self._patience_s)
        return self._repeat(command, kind, self._patience_s)

    def _repeat(self, command: bytes, kind: _Kind, patience_s: float) -> bytes:
        """Send a command until a reply of its kind comes, and return the reply's value."""
        port = self._port
        self._last_kind = None
        allowed_s = self._timeout_s + port.wire_time_s(len(command) + 1 + kind.length)
        if kind is _READY:
            allowed_s = max(allowed_s, patience_s / 2)
        give_up = time.monotonic() + patience_s
        while True:
            port.write(command + b"\n")
            if value := self._await(kind, time.monotonic() + allowed_s):
                self._last_kind = kind
                return value
            if time.monotonic() >= give_up:
                raise self._silent(patience_s)
            self.events["retries"] += 1
            # End a command whose line feed was lost. The board must not get the next while it is busy.
            port.write(b"\n")
            time.sleep(POLL_S)

    def _await(self, kind: _Kind, deadline: float) -> bytes | None:
        while True:
            data = self._port.read(max(1, kind.length - len(self._pending)))
            *lines, rest = (self._pending + data).split(b"\n")
            self._pending = rest[-_LONGEST_LINE:]
            value = None
            for line in lines:
                if _BANNER.search(line):
                    self._note_reboot()
                if match := kind.form.fullmatch(line.rstrip(b"\r")):
                    value = match[1]
            if value or time.monotonic() >= deadline:
                return value

    def _note_reboot(self) -> None:
        self.events["reboots"] += not self._rebooted
        self._rebooted = True
