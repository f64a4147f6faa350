"""As much of HiSLIP (IVI-6.1) as a client needs to open a session, exchange messages and clear a device."""

import socket
import struct
from collections.abc import Callable
from functools import partial

OPENING = b"HS"
"""Every HiSLIP message starts with these bytes, and no SCPI command of the twin does."""

_HEADER = struct.Struct("!2sBBIQ")
_PART_BYTES = 8192
_ERROR, _DATA, _DATA_END, _ASYNC_MAXIMUM_SIZE, _ASYNC_DEVICE_CLEAR = 3, 6, 7, 15, 19
# Initialize, DeviceClearComplete, AsyncMaximumMessageSize, AsyncInitialize and AsyncDeviceClear.
_ANSWERS = {0: 1, 8: 9, 15: 16, 17: 18, 19: 23}
_INITIALIZE_RESPONSE = 1
_PREFER_OVERLAP = False


def serve(
    client: socket.socket,
    run: Callable[[bytes, Callable[[bytes], None]], bytes],
    device_clear: Callable[[], None],
    limit_bytes: int,
) -> None:
    """Serve one of a session's two connections until it closes. `run(lines, send)` executes the commands."""

    def send(kind: int, parameter: int, payload: bytes) -> None:
        control = _PREFER_OVERLAP and kind == _INITIALIZE_RESPONSE
        client.sendall(_HEADER.pack(OPENING, kind, control, parameter, len(payload)) + payload)

    def reply(message_id: int, data: bytes) -> None:
        for start in range(0, len(data), _PART_BYTES):
            end = start + _PART_BYTES
            send(_DATA if end < len(data) else _DATA_END, message_id, data[start:end])

    message = b""
    with client.makefile("rb") as stream:
        while len(header := stream.read(_HEADER.size)) == _HEADER.size:
            opening, kind, _, parameter, length = _HEADER.unpack(header)
            if opening != OPENING or len(message) + length > limit_bytes:
                return
            payload = stream.read(length)
            if kind == _DATA:
                message += payload
            elif kind == _DATA_END:
                run(message + payload + b"\n" * (not payload.endswith(b"\n")), partial(reply, parameter))
                message = b""
            else:
                if kind == _ASYNC_DEVICE_CLEAR:
                    device_clear()
                send(_ANSWERS.get(kind, _ERROR), 0, payload if kind == _ASYNC_MAXIMUM_SIZE else b"")
