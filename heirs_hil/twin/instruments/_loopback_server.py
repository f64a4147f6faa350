"""Listens on a loopback port, and gives each client a thread."""

import contextlib
import socket
import threading
from abc import ABC, abstractmethod
from typing import Self


class LoopbackServer(ABC):
    """Serves on 127.0.0.1 for the length of a `with` block. Port 0 stands for any free one."""

    def __init__(self, port: int = 0) -> None:
        self.port = port
        self._listener: socket.socket | None = None
        self._clients: dict[socket.socket, threading.Thread] = {}
        self._acceptor = threading.Thread()

    @property
    @abstractmethod
    def address(self) -> str:
        """The address of the device, as a scenario gives it."""

    @abstractmethod
    def converse(self, client: socket.socket) -> None:
        """Serve one client until it leaves."""

    def start(self) -> None:
        self._listener = socket.create_server(("127.0.0.1", self.port))
        self.port = self._listener.getsockname()[1]
        self._acceptor = threading.Thread(target=self._accept, args=(self._listener,), daemon=True)
        self._acceptor.start()

    def stop(self) -> None:
        """Stop listening and hang up, as if the instrument were switched off."""
        listener, self._listener = self._listener, None
        if listener is None:
            return
        # A connection is the one portable way to wake a thread that waits in accept().
        with contextlib.suppress(OSError):
            socket.create_connection(("127.0.0.1", self.port), timeout=1).close()
        self._acceptor.join(5)
        listener.close()
        threads = list(self._clients.values())
        self.hang_up()
        for thread in threads:
            thread.join(5)

    def hang_up(self) -> None:
        """Drop every connection, and go on listening."""
        for client in list(self._clients):
            with contextlib.suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def _accept(self, listener: socket.socket) -> None:
        while self._listener is listener:
            with contextlib.suppress(OSError):
                client, _ = listener.accept()
                self._clients[client] = thread = threading.Thread(
                    target=self._serve, args=(client,), daemon=True
                )
                thread.start()

    def _serve(self, client: socket.socket) -> None:
        try:
            with client, contextlib.suppress(OSError):
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self.converse(client)
        finally:
            del self._clients[client]
