"""The board's end of a serial line: a pseudo-terminal, a loopback socket, or RFC 2217 on such a socket."""

import contextlib
import os
import select
import socket
import struct
import sys
from types import SimpleNamespace
from typing import Any, Protocol

_CHUNK = 4096


class Line(Protocol):
    port: str

    @property
    def rts(self) -> bool:
        """The host's RTS. A line that does not carry it gives True."""
        return True

    def read(self, timeout_s: float) -> bytes | None:
        """Return the host's bytes, which are empty after a timeout, or None if the port was just opened."""

    def write(self, data: bytes) -> None:
        """Send without waiting. As on a UART, bytes that the host does not read are eventually lost."""

    def close(self) -> None: ...


class SocketLine(Line):
    """A serial line on a socket. Like a port that is opened exclusively, it refuses a second host."""

    def __init__(self) -> None:
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._host: socket.socket | None = None
        self.port = f"socket://127.0.0.1:{self._listener.getsockname()[1]}"

    def read(self, timeout_s: float) -> bytes | None:
        watched = [self._listener] if self._host is None else [self._host, self._listener]
        ready = select.select(watched, [], [], timeout_s)[0]
        if self._host is not None and self._host in ready:
            with contextlib.suppress(OSError):
                if data := self._host.recv(_CHUNK):
                    return data
            self._host.close()
            self._host = None
        elif ready:
            newcomer = self._listener.accept()[0]
            if self._host is None:
                newcomer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                newcomer.setblocking(False)
                self._host = newcomer
                return None
            newcomer.close()
        return b""

    def write(self, data: bytes) -> None:
        if self._host is not None:
            with contextlib.suppress(OSError):
                self._host.send(data)

    def close(self) -> None:
        self._listener.close()
        if self._host is not None:
            self._host.close()


class Rfc2217Line(SocketLine):
    """A serial port over Telnet, served by pyserial. It carries RTS, which is low while no host is there."""

    def __init__(self) -> None:
        super().__init__()
        self.port = self.port.replace("socket", "rfc2217")
        self._uart = _Uart()
        self._manager: Any = None

    @property
    def rts(self) -> bool:
        return self._host is not None and self._uart.rts

    def read(self, timeout_s: float) -> bytes | None:
        from serial.rfc2217 import PortManager

        data = super().read(timeout_s)
        if data is None:
            self._uart = _Uart()
            self._manager = PortManager(self._uart, SimpleNamespace(write=super().write))
        return data and b"".join(self._manager.filter(data))

    def write(self, data: bytes) -> None:
        if self._manager is not None:
            super().write(b"".join(self._manager.escape(data)))


class _Uart:
    """What pyserial's RFC 2217 server sets and reads on a port."""

    baudrate, bytesize, parity, stopbits = 115_200, 8, "N", 1
    rts = dtr = cts = dsr = ri = cd = xonxoff = rtscts = break_condition = False

    def reset_input_buffer(self) -> None:
        pass

    reset_output_buffer = reset_input_buffer


if sys.platform != "win32":

    class TerminalLine(Line):
        """A pseudo-terminal. It has no DTR, so packet mode detects the host's flush when the port opens."""

        def __init__(self) -> None:
            import fcntl
            import termios
            import tty

            # Holding the host's end open too keeps the line alive between hosts.
            self._ours, self._theirs = os.openpty()
            tty.setraw(self._theirs)
            fcntl.ioctl(self._ours, termios.TIOCPKT, struct.pack("i", 1))
            os.set_blocking(self._ours, False)
            self._flushed = termios.TIOCPKT_FLUSHREAD
            self.port = os.ttyname(self._theirs)

        def read(self, timeout_s: float) -> bytes | None:
            if select.select([self._ours], [], [], timeout_s)[0]:
                with contextlib.suppress(BlockingIOError):
                    packet = os.read(self._ours, _CHUNK)
                    return None if packet and packet[0] & self._flushed else packet[1:]
            return b""

        def write(self, data: bytes) -> None:
            with contextlib.suppress(BlockingIOError):
                os.write(self._ours, data)

        def close(self) -> None:
            os.close(self._ours)
            os.close(self._theirs)


def open_line(transport: str) -> Line:
    """Open a line of this kind. "auto" gives a pseudo-terminal if the system has one."""
    if transport == "rfc2217":
        return Rfc2217Line()
    if transport != "socket" and sys.platform != "win32":
        try:
            return TerminalLine()
        except OSError:
            if transport == "pty":
                raise
    elif transport == "pty":
        raise OSError("this system has no pseudo-terminals")
    return SocketLine()
