"""Frames on the serial line: a flag, the escaped body and its CRC-32, a flag (see docs/protocol.md)."""

import zlib

FLAG = b"\x7e"
ESCAPE = b"\x7d"
CRC_BYTES = 4
MAX_BODY_BYTES = 1024


def encode_frame(body: bytes) -> bytes:
    checked = body + zlib.crc32(body).to_bytes(CRC_BYTES, "little")
    return FLAG + checked.replace(ESCAPE, b"\x7d\x5d").replace(FLAG, b"\x7d\x5e") + FLAG


class FrameParser:
    """Finds the valid frames in a byte stream and drops all else, in bounded memory."""

    def __init__(self, max_body_bytes: int = MAX_BODY_BYTES) -> None:
        self._limit = max_body_bytes + CRC_BYTES
        self.pending = b""

    def feed(self, data: bytes) -> list[bytes]:
        """The bodies of the frames that `data` completes."""
        *pieces, rest = (self.pending + data).split(FLAG)
        # One byte more than any frame can hold is kept, so that an overlong one stays overlong.
        self.pending = rest[: 2 * self._limit + 1]
        return [body for piece in pieces if piece and (body := self._decode(piece))]

    def _decode(self, piece: bytes) -> bytes:
        if ESCAPE in piece:
            if piece.count(ESCAPE) != piece.count(b"\x7d\x5e") + piece.count(b"\x7d\x5d"):
                return b""
            piece = piece.replace(b"\x7d\x5e", FLAG).replace(b"\x7d\x5d", ESCAPE)
        body = piece[:-CRC_BYTES]
        if len(piece) > self._limit or zlib.crc32(body) != int.from_bytes(piece[-CRC_BYTES:], "little"):
            return b""
        return body
