"""Stand-ins for the air and for a HiSLIP port, for tests of the instrument drivers."""

import contextlib
import socket
import struct
import threading

import numpy as np

from heirs_drivers.instruments import NETWORK_ANALYSERS, Link
from heirs_hil.twin import instruments as emulated
from heirs_hil.twin.instruments._scpi import split_message

FREQUENCY_HZ = 5_500_123_456.0


class Air:
    """Gives `value` times the two port numbers (S21 is 21 times it), only with RF on and on frequency."""

    def __init__(self, value=0.001 - 0.002j):
        self.value = value

    def __call__(self, sweep):
        alive = sweep.power_dbm is not None and abs(sweep.frequency_hz - FREQUENCY_HZ) < 1
        gains = [alive * self.value * (10 * port + sweep.source_port) for port in sweep.receive_ports]
        return np.repeat(np.array(gains, complex)[:, None], sweep.points, axis=1)


@contextlib.contextmanager
def network_analyser(name="keysight-pna", *, link=None, twin=None, **settings):
    """Yields an unopened driver, the server of its emulation, and the air."""
    air = Air()
    instrument = emulated.NETWORK_ANALYSERS[name](air, **(twin or {}))
    with emulated.InstrumentServer(instrument, record=True) as server:
        settings = {"frequency_hz": FREQUENCY_HZ, "power_dbm": -12, "max_power_dbm": 0, **settings}
        driver = NETWORK_ANALYSERS[name](Link(server.address, **(link or {})), **settings)
        try:
            yield driver, server, air
        finally:
            driver.link.close()


@contextlib.contextmanager
def hislip(instrument, change=lambda reply: reply):
    """Serves one HiSLIP session (IVI-6.1) on loopback, in messages of 8 KiB, and yields its address."""
    header = struct.Struct("!2sBBIQ")

    def serve(connection):
        with connection, connection.makefile("rb") as stream, contextlib.suppress(OSError):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while len(head := stream.read(header.size)) == header.size:
                _, kind, _, message_id, length = header.unpack(head)
                payload = stream.read(length)
                if kind == 7:  # DataEnd
                    reply = change(instrument.execute(split_message(payload)[0]))
                    for start in range(0, len(reply), 8192):
                        part, kind = reply[start : start + 8192], 7 if start + 8192 >= len(reply) else 6
                        connection.sendall(header.pack(b"HS", kind, 0, message_id, len(part)) + part)
                else:  # Initialize, AsyncInitialize and AsyncMaxMsgSize are each answered by the next code.
                    answer = payload if kind == 15 else b""
                    connection.sendall(header.pack(b"HS", kind + 1, 0, 0, len(answer)) + answer)

    def accept():
        for _ in range(2):
            threading.Thread(target=serve, args=(listener.accept()[0],), daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=accept, daemon=True).start()
        yield f"TCPIP0::127.0.0.1::hislip0,{listener.getsockname()[1]}::INSTR"
