"""The binary protocol written out again from docs/protocol.md, sharing no code with the drivers."""

import struct
from typing import NamedTuple

from heirs_hil.twin.boards import EmulatedBoard

HELLO, STATUS, SET, READ, OFF, LOAD, BURST = range(1, 8)
OK, NO_SESSION, OUT_OF_ORDER, BAD_REQUEST, CHAIN_FAULT = range(5)


def crc32(data):
    value = 0xFFFFFFFF
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ (0xEDB88320 if value & 1 else 0)
    return struct.pack("<I", value ^ 0xFFFFFFFF)


def frame(body):
    escaped = ([0x7D, byte ^ 0x20] if byte in (0x7D, 0x7E) else [byte] for byte in body + crc32(body))
    return bytes([0x7E, *(byte for group in escaped for byte in group), 0x7E])


def unframe(data):
    assert data[0] == data[-1] == 0x7E
    assert 0x7E not in data[1:-1]
    stream = iter(data[1:-1])
    plain = bytes(next(stream) ^ 0x20 if byte == 0x7D else byte for byte in stream)
    assert plain[-4:] == crc32(plain[:-4])
    return plain[:-4]


def request(command, session, sequence, payload=b""):
    return frame(struct.pack("<BIH", command, session, sequence) + payload)


class Reply(NamedTuple):
    result: int
    flags: int
    latches: int
    steps: int
    signature: int
    data: bytes


class RawHost:
    """Hands frames straight to a board, so that a test can send what the driver never would."""

    def __init__(self, board, session=0x11223344, sequence=0):
        self.board, self.session, self.sequence = board, session, sequence - 1

    def ask(self, command, payload=b"", *, advance=1):
        self.sequence = (self.sequence + advance) % 65536
        body = unframe(self.board.receive(request(command, self.session, self.sequence, payload)))
        assert body[:7] == struct.pack("<BIH", command | 0x80, self.session, self.sequence)
        return Reply(*struct.unpack_from("<BBHHH", body, 7), body[15:])


class Tap(EmulatedBoard):
    """Notes all that passes to and from a board. `edit(request, reply)` may replace a reply."""

    def __init__(self, board, edit=lambda request, reply: reply):
        super().__init__()
        self.board, self.edit, self.log = board, edit, []

    @property
    def latched(self):
        return self.board.latched

    def receive(self, data):
        reply = self.edit(data, self.board.receive(data))
        self.log.append((data, reply))
        return reply

    def reboot(self):
        self.board.reboot()

    def unprompted(self):
        return self.board.unprompted()
