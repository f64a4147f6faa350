"""The numbers and layouts of the binary protocol, shared by the host, the gateware and the twin.

docs/protocol.md is the specification. Fields are little-endian.
"""

import binascii
import math
import struct
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from heirs_drivers._driver_errors import DriverError

VERSION = 1
REPLY_BIT = 0x80
VERIFY_OPTION = 0x01
MAX_ELEMENTS = 4096
MAX_TABLE_BYTES = 65536
MAX_TABLE_STATES = 65535
LOAD_BYTES = 256

HEADER = struct.Struct("<BIH")  # command, session, sequence
STATUS = struct.Struct("<BBHHH")  # result, flags, latches, steps, signature
ABOUT = struct.Struct("<BHHII")  # version, elements, table states, clock in Hz, shortest dwell in cycles
BURST = struct.Struct("<BHII")  # trigger, states, dwell in cycles, settling in cycles


class Command(IntEnum):
    HELLO = 1
    STATUS = 2
    SET = 3
    READ = 4
    OFF = 5
    LOAD = 6
    BURST = 7


class Result(IntEnum):
    OK = 0
    NO_SESSION = 1
    OUT_OF_ORDER = 2
    BAD_REQUEST = 3
    CHAIN_FAULT = 4


class Flag(IntEnum):
    ENABLED = 0x01
    RUNNING = 0x02
    STRAY_TRIGGER = 0x04
    CHAIN_FAULT = 0x08


class Trigger(IntEnum):
    """What the trigger input does in a burst."""

    NONE = 0
    START = 1
    STEP = 2


def pattern_bytes(elements: int) -> int:
    return (elements + 7) // 8


def pack(bits: NDArray[np.uint8]) -> bytes:
    """Patterns (..., elements) as big-endian numbers whose bit n is chain position n."""
    return np.packbits(bits, axis=-1, bitorder="little")[..., ::-1].tobytes()


def unpack(pattern: bytes, elements: int) -> NDArray[np.uint8]:
    return np.unpackbits(np.frombuffer(pattern[::-1], np.uint8), count=elements, bitorder="little")


def signature(pattern: bytes) -> int:
    """CRC-16/XMODEM of a packed pattern, which the board forms from the bits that it shifts."""
    return binascii.crc_hqx(pattern, 0)


def trigger_pulse_cycles(clock_hz: int) -> int:
    """The trigger output stays high for a microsecond, rounded up to whole cycles."""
    return -(-clock_hz // 1_000_000)


@dataclass(frozen=True)
class BoardSpec:
    """What is fixed when the gateware is built. `shift_hz` is an upper limit on the chain's clock."""

    elements: int
    clock_hz: int = 12_000_000
    baud: int = 115_200
    shift_hz: int = 12_000_000
    table_bytes: int = 8192

    def __post_init__(self) -> None:
        if not 1 <= self.elements <= MAX_ELEMENTS:
            raise DriverError(f"A chain has 1 to {MAX_ELEMENTS} elements, not {self.elements}.")
        if not 100_000 <= self.clock_hz <= 1_000_000_000:
            raise DriverError(f"The clock must be 100 kHz to 1 GHz, not {self.clock_hz} Hz.")
        if self.baud < 300:
            raise DriverError(f"The baud rate must be at least 300, not {self.baud}.")
        if self.shift_hz < 100_000:
            raise DriverError(f"The shift clock must be at least 100 kHz, not {self.shift_hz} Hz.")
        if not self.pattern_bytes <= self.table_bytes <= MAX_TABLE_BYTES:
            raise DriverError(
                f"The table must hold {self.pattern_bytes} to {MAX_TABLE_BYTES} bytes, "
                f"not {self.table_bytes}."
            )
        if self.bit_cycles < 4 or abs(self.clock_hz / self.bit_cycles / self.baud - 1) > 0.02:
            raise DriverError(
                f"A clock of {self.clock_hz} Hz cannot make {self.baud} baud within 2%: choose a rate "
                "that divides the clock by a whole number of at least 4."
            )

    @property
    def pattern_bytes(self) -> int:
        return pattern_bytes(self.elements)

    @property
    def table_states(self) -> int:
        return min(self.table_bytes // self.pattern_bytes, MAX_TABLE_STATES)

    @property
    def max_payload_bytes(self) -> int:
        return 2 + max(LOAD_BYTES, self.pattern_bytes)

    @property
    def bit_cycles(self) -> int:
        return round(self.clock_hz / self.baud)

    @property
    def half_shift_cycles(self) -> int:
        return math.ceil(self.clock_hz / (2 * self.shift_hz))

    @property
    def min_dwell_cycles(self) -> int:
        """The cycles for one pass through the chain and the latch pulse, with one more cycle before each."""
        shifting = (2 * self.elements + 1) * self.half_shift_cycles + 2
        return max(shifting, 2 * trigger_pulse_cycles(self.clock_hz))

    @property
    def about(self) -> bytes:
        return ABOUT.pack(VERSION, self.elements, self.table_states, self.clock_hz, self.min_dwell_cycles)
