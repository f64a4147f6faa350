"""A strict model of the OpenSourceRIS firmware, versions 1.0 and 1.1."""

import re
import time

import numpy as np
from numpy.typing import NDArray

from heirs_hil._errors import InputError
from heirs_hil.twin.boards._board import Board

_SET = re.compile(rb"!0x([0-9a-f]{64})")
_LONGEST_COMMAND = 67


class OpenSourceRisBoard(Board):
    """Bit 0 is the top-left element from the front. After a reboot the board is deaf for `boot_s`."""

    def __init__(self, *, firmware: str = "1.1", serial_number: int = 12, boot_s: float = 0.4) -> None:
        if firmware not in ("1.0", "1.1"):
            raise InputError(f"The OpenSourceRIS firmware is '1.0' or '1.1', not {firmware!r}.")
        super().__init__()
        self._firmware = firmware
        self._serial_number = serial_number
        self._boot_s = boot_s
        self._pattern = bytes(32)
        self._line = b""
        self._ready_at: float | None = None

    @property
    def latched(self) -> NDArray[np.uint8]:
        return np.unpackbits(np.frombuffer(self._pattern, np.uint8))

    def reboot(self) -> None:
        with self._lock:
            self.reboots += 1
            self._pattern = bytes(32)
            self._line = b""
            self._ready_at = time.monotonic() + self._boot_s

    def unprompted(self) -> bytes:
        with self._lock:
            if self._ready_at is None or time.monotonic() < self._ready_at:
                return b""
            self._ready_at = None
        number = f"Serial no.: {self._serial_number:3d}\n" if self._firmware == "1.1" else ""
        return (
            f"\nOpen Source RIS\nFirmware version: {self._firmware}\n{number}"
            "Row count: 16\nColumn count: 16\n\n#READY!\n"
        ).encode()

    def receive(self, data: bytes) -> bytes:
        with self._lock:
            banner = self.unprompted()
            if self._ready_at is not None:
                return b""
            *lines, rest = (self._line + data).split(b"\n")
            self._line = rest[: _LONGEST_COMMAND + 1]
            for line in lines:
                if (reply := self._answer(line.lower())) is not None:
                    self._line = b""  # whatever was sent behind a command is lost
                    return banner + reply
            return banner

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
