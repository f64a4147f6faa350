"""Puts a board model on a port that pyserial can open, with the faults and delays of a real line."""

import random
import threading
from collections import Counter, deque
from typing import Literal, Self

from heirs_hil.common import DeviceError, InputError
from heirs_hil.twin.boards._emulated_board import BurstStep, EmulatedBoard
from heirs_hil.twin.boards._serial_faults import KINDS, SerialFaults
from heirs_hil.twin.boards._serial_lines import Line, open_line

_POLL_S = 0.02


class BoardServer:
    """Serves `board` from a thread, between `start` and `close`, on the port that `port` names.

    With `baud`, bytes take their time on the wire, and `latency_s` is added to each reply as a USB bridge
    would. `injected` counts the faults by kind. `faults` may be replaced, but the first seed stays.
    """

    def __init__(
        self,
        board: EmulatedBoard,
        *,
        transport: Literal["auto", "pty", "socket", "rfc2217"] = "auto",
        faults: SerialFaults | None = None,
        baud: int | None = None,
        latency_s: float = 0.0,
    ) -> None:
        if transport not in ("auto", "pty", "socket", "rfc2217"):
            raise InputError(f"The twin's serial line is auto, pty, socket or rfc2217, not {transport!r}.")
        self.board = board
        self.faults = faults or SerialFaults()
        self.injected: Counter[str] = Counter()
        self.exchanges = 0
        self._transport = transport
        self._byte_s = 10 / baud if baud else 0.0
        self._latency_s = latency_s
        self._random = random.Random(self.faults.seed)
        self._script: deque[tuple[str, str]] = deque()
        self._stopping = threading.Event()
        self._thread: threading.Thread | None = None
        self._port: str | None = None
        self._reboots_seen = board.reboots

    @property
    def port(self) -> str:
        if self._port is None:
            raise DeviceError("The emulated board has no port yet: start its server first.")
        return self._port

    def start(self) -> str:
        """Start serving, on a new port if the cable was unplugged, and return the port's name."""
        self.close()
        try:
            line = open_line(self._transport)
        except OSError as error:
            raise DeviceError(f"Cannot make a port for the emulated board ({error}).") from error
        self._port, self.board.rts = line.port, line.rts
        self._stopping.clear()
        self.board.on_trigger_out.append(self._maybe_cut_burst)
        self._thread = threading.Thread(target=self._serve, args=(line,), name="twin-board", daemon=True)
        self._thread.start()
        return line.port

    def close(self) -> None:
        """Stop serving. To a host that still has the port open, the cable has been unplugged."""
        self._stopping.set()
        if self._thread is not None:
            self._thread.join()
            self._thread = None
            self.board.on_trigger_out.remove(self._maybe_cut_burst)

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def inject(self, kind: str, side: Literal["request", "reply"] = "reply") -> None:
        """Queue a fault for one exchange. The kind "none" lets an exchange pass."""
        if kind not in (*KINDS, "none") or side not in ("request", "reply"):
            raise InputError(f"A serial fault is one of {', '.join(KINDS)}, on the request or the reply.")
        self._script.append((kind, side))

    def _serve(self, line: Line) -> None:
        try:
            while not self._stopping.is_set():
                data = line.read(_POLL_S)
                self.board.rts = line.rts
                if data is None and self.faults.reset_on_open:
                    self._reboot()
                if data is None or self._reboots_seen != self.board.reboots:
                    self._reboots_seen = self.board.reboots
                    line.write(self._random.randbytes(self.faults.boot_garbage))
                if banner := self.board.unprompted():
                    line.write(banner)
                if data:
                    if self.exchanges == self.faults.unplug_after:
                        self.exchanges += 1
                        self.injected["unplug"] += 1
                        return
                    self._exchange(line, data)
        finally:
            line.close()

    def _exchange(self, line: Line, request: bytes) -> None:
        self.exchanges += 1
        kind, side = self._draw()
        self._wait(len(request) * self._byte_s)
        if (kind, side) == ("reboot", "request"):
            self._reboot()
            return
        for heard in self._spoil(request, kind) if side == "request" else [request]:
            reply = self.board.receive(heard)
            self.board.note_outputs()
            for sent in self._spoil(reply, kind) if side == "reply" else [reply]:
                if sent:
                    self._wait(len(sent) * self._byte_s + self._latency_s)
                    line.write(sent)

    def _reboot(self) -> None:
        self.board.reboot()
        self.board.note_outputs()

    def _draw(self) -> tuple[str, str]:
        kind, side = self._script.popleft() if self._script else self._draw_at_random()
        if kind != "none":
            self.injected[kind] += 1
        return kind, side

    def _draw_at_random(self) -> tuple[str, str]:
        draw = self._random.random()
        for kind in KINDS:
            draw -= getattr(self.faults, kind)
            if draw < 0:
                return kind, self._random.choice(("request", "reply"))
        return "none", "neither"

    def _spoil(self, message: bytes, kind: str) -> list[bytes]:
        """Return the bytes that arrive instead of `message` after a fault."""
        if kind == "drop":
            return []
        if kind == "double":
            return [message, message]
        if kind == "corrupt" and message:
            return [self._corrupt(message)]
        if kind == "late":
            self._wait(self.faults.late_s)
        if kind == "reboot":
            self._reboot()
        return [message]

    def _corrupt(self, message: bytes) -> bytes:
        at = self._random.randrange(len(message))
        head, tail = message[:at], message[at + 1 :]
        flipped = head + bytes([message[at] ^ 1 << self._random.randrange(8)]) + tail
        added = head + self._random.randbytes(1) + message[at:]
        return self._random.choice((flipped, flipped, flipped, head + tail, added, head))

    def _maybe_cut_burst(self, step: BurstStep) -> None:
        if self.faults.reboot and self._random.random() < self.faults.reboot / step.states:
            self.injected["reboot"] += 1
            self._reboot()

    def _wait(self, duration_s: float) -> None:
        if duration_s > 0:
            self._stopping.wait(duration_s)
