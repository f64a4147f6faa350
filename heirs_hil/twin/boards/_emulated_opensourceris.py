"""A strict model of the OpenSourceRIS firmware, versions 1.0 and 1.1."""

import re
import time
from collections import deque

import numpy as np
from numpy.typing import NDArray

from heirs_hil.common import InputError
from heirs_hil.twin.boards._emulated_board import EmulatedBoard

_SET = re.compile(rb"!0x([0-9a-f]{64})")
_LONGEST_COMMAND = 67


class OpenSourceRisBoard(EmulatedBoard):
    """The emulated OpenSourceRIS. Bit 0 is the top-left element, as seen from the front.

    The board sends only while RTS is asserted. Each string waits up to `transmit_timeout_s` for RTS, and is
    then lost. The board accepts no command while a string waits, or between a reboot and the end of its
    banner. The banner starts after `boot_s`.
    """

    def __init__(
        self,
        *,
        firmware: str = "1.1",
        serial_number: int = 12,
        boot_s: float = 0.4,
        transmit_timeout_s: float = 1.0,
    ) -> None:
        if firmware not in ("1.0", "1.1"):
            raise InputError(f"The OpenSourceRIS firmware is '1.0' or '1.1', not {firmware!r}.")
        super().__init__()
        self._firmware = firmware
        self._serial_number = serial_number
        self._boot_s = boot_s
        self._pattern = bytes(32)
        self._line = b""
        self._transmit_timeout_s = transmit_timeout_s
        self._unsent: deque[bytes] = deque()
        self._send_at = 0.0

    @property
    def latched(self) -> NDArray[np.uint8]:
        return np.unpackbits(np.frombuffer(self._pattern, np.uint8))

    def reboot(self) -> None:
        with self._lock:
            self.reboots += 1
            self._pattern = bytes(32)
            self._line = b""
            number = b"Serial no.: %3d\n" % self._serial_number if self._firmware == "1.1" else b""
            version = b"Firmware version: %b\n%b" % (self._firmware.encode(), number)
            size = (b"Row count: 16\n", b"Column count: 16\n")
            self._unsent = deque((b"\n", b"Open Source RIS\n", version, *size, b"\n#READY!\n"))
            self._send_at = time.monotonic() + self._boot_s

    def unprompted(self) -> bytes:
        with self._lock:
            now = time.monotonic()
            if self.rts and now >= self._send_at:
                sent, self._unsent = b"".join(self._unsent), deque()
                return sent
            while self._unsent and now >= self._send_at + self._transmit_timeout_s:
                self._unsent.popleft()
                self._send_at += self._transmit_timeout_s
            return b""

    def receive(self, data: bytes) -> bytes:
        with self._lock:
            sent = self.unprompted()
            if self._unsent:
                return b""
            *lines, rest = (self._line + data).split(b"\n")
            self._line = rest[: _LONGEST_COMMAND + 1]
            for line in lines:
                if (reply := self._answer(line.lower())) is not None:
                    self._line = b""  # whatever was sent behind a command is lost
                    if reply:
                        self._unsent, self._send_at = deque([reply]), time.monotonic()
                        sent += self.unprompted()
                    break
            return sent

    def _answer(self, line: bytes) -> bytes | None:
        if match := _SET.fullmatch(line):
            self._pattern = bytes.fromhex(match[1].decode())
            return b"#OK\n"
        if line == b"?pattern":
            return f"#0X{self._pattern.hex().upper()}\n".encode()
        if line == b"?vext":
            return b"#09.14 V\n"
        if self._firmware == "1.1" and line == b"?serialno":
            return f"#SerNo: {self._serial_number:3d}\n".encode()
        if self._firmware == "1.1" and line == b"!reset":
            self.reboot()
            return b""
        return None
