"""Host driver for this project's gateware. docs/protocol.md is the specification."""

import math
import secrets
import time
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from heirs_drivers import wire
from heirs_drivers._driver_errors import DriverError, ProtocolError
from heirs_drivers.surfaces._surface_driver import Identity, SurfaceDriver
from heirs_drivers.wire import CRC_BYTES, Command, Flag, FrameParser, Result, Trigger, encode_frame

_REPLY_BYTES = wire.HEADER.size + wire.STATUS.size
_SHORTEST_FRAME = _REPLY_BYTES + CRC_BYTES + 2
_SESSION_ATTEMPTS = 10
_TRIGGERS = {"none": Trigger.NONE, "start": Trigger.START, "step": Trigger.STEP}


class BurstProgress(NamedTuple):
    steps: int
    running: bool


class _Reply(NamedTuple):
    result: int
    flags: int
    latches: int
    steps: int
    signature: int
    data: bytes


class _Shown(NamedTuple):
    """A pattern, and the board's count of latches at the time when it was latched."""

    pattern: bytes
    latches: int


class _Burst(NamedTuple):
    states: int
    duration_s: float
    final: _Shown


class _SessionLostError(Exception):
    """The board no longer knows this host, as after a reboot."""


class HeirsDriver(SurfaceDriver):
    """Bit n of a pattern is chain position n, and position 0 is the stage nearest to the FPGA.

    With `elements`, a board built for another count is refused. Clear `verify_chain` where the end of the
    chain is not wired back to the FPGA.
    """

    def __init__(
        self,
        port: str,
        *,
        elements: int | None = None,
        baud: int = 115_200,
        timeout_s: float = 0.2,
        patience_s: float = 3.0,
        verify_chain: bool = True,
    ) -> None:
        super().__init__(port, baud, timeout_s, patience_s)
        self._elements = elements
        self._verify_chain = verify_chain
        self._parser = FrameParser()
        self._session = 0
        self._sequence = 0
        self._shown: _Shown | None = None
        self._table = b""
        self._burst: _Burst | None = None

    def set(self, bits: ArrayLike) -> None:
        pattern = wire.pack(self._checked_bits(bits, 1))
        self._shown = self._burst = None
        options = bytes([wire.VERIFY_OPTION if self._verify_chain else 0])
        reply = self._insist([(Command.SET, options + pattern)])
        if reply.signature != wire.signature(pattern) or not reply.flags & Flag.ENABLED:
            raise ProtocolError(
                f"The board on {self._port.name} latched bits that differ from those sent: rebuild its "
                "gateware."
            )
        self._shown = _Shown(pattern, reply.latches)

    def confirm(self) -> None:
        """Confirm the pattern. With `verify_chain`, also read the chain, in case it alone lost power."""
        if self._shown is None:
            raise self._state_lost("has no pattern set that it can confirm")
        shown, self._shown = self._shown, None
        reply = self._once(Command.READ if self._verify_chain else Command.STATUS)
        if self._verify_chain and reply.data != shown.pattern:
            raise self._state_lost("no longer has the pattern in its chain (check the panel's power)")
        self._require_showing(reply, shown)

    def read_back(self) -> NDArray[np.uint8]:
        """The bits (elements,) clocked out of the far end of the chain. The outputs do not change."""
        elements = self.identity.elements
        self._burst = None
        data = self._insist([(Command.READ, b"")]).data
        if len(data) != wire.pattern_bytes(elements):
            raise ProtocolError(
                f"The board on {self._port.name} read back {len(data)} bytes for {elements} elements: "
                "rebuild its gateware."
            )
        return wire.unpack(data, elements)

    def off(self) -> None:
        self._shown = self._burst = None
        self._insist([(Command.OFF, b"")])

    def load_table(self, table: ArrayLike) -> None:
        """Upload the patterns (states, elements) of a burst, unless this very table is on the board."""
        rows = self._checked_bits(table, 2)
        if not 1 <= len(rows) <= self.identity.table_states:
            raise DriverError(
                f"The board's table holds 1 to {self.identity.table_states} states, not {len(rows)}: "
                "split the burst or build the gateware with a larger table."
            )
        data = wire.pack(rows)
        self._burst = None
        if data == self._table and self._session:
            return
        self._table = b""
        self._insist(
            [
                (Command.LOAD, offset.to_bytes(2, "little") + data[offset : offset + wire.LOAD_BYTES])
                for offset in range(0, len(data), wire.LOAD_BYTES)
            ]
        )
        self._table = data

    def start_burst(
        self,
        dwell_s: float | None = None,
        *,
        trigger: Literal["none", "start", "step"] = "none",
        settle_s: float = 0.0,
    ) -> float:
        """Step through the table, and return the dwell in seconds, as rounded to the board's clock.

        `trigger` is what a rising edge at the trigger input does: "none" starts at once, "start" waits for
        one edge, and "step" latches each state on an edge of its own, at least a dwell after the last. The
        dwell defaults to the shortest. The trigger output pulses `settle_s` after each latch.

        After a reboot this raises `StateLostError` and does not start again, as the first attempt may have
        triggered an instrument: load the table, arm the instrument and start afresh.
        """
        if trigger not in _TRIGGERS:
            raise DriverError(f"The burst trigger is one of {', '.join(_TRIGGERS)}, not {trigger!r}.")
        dwell, settle = self._burst_cycles(dwell_s, settle_s)
        if not self._table:
            raise self._state_lost("has no burst table loaded")
        row_bytes = wire.pattern_bytes(self.identity.elements)
        states = len(self._table) // row_bytes
        self._shown = self._burst = None
        reply = self._once(Command.BURST, wire.BURST.pack(_TRIGGERS[trigger], states, dwell, settle))
        final = _Shown(self._table[-row_bytes:], (reply.latches - reply.steps + states) & 0xFFFF)
        self._burst = _Burst(states, states * dwell / self.identity.clock_hz, final)
        return dwell / self.identity.clock_hz

    def burst_progress(self) -> BurstProgress:
        """How many states have been latched so far. The burst is not disturbed."""
        reply = self._once(Command.STATUS)
        return BurstProgress(reply.steps, bool(reply.flags & Flag.RUNNING))

    def finish_burst(self, wait_s: float | None = None) -> int:
        """Wait for the burst to end, and return its number of steps. The last state stays on the surface.

        Raises `StateLostError` unless every state was shown exactly once. `wait_s` defaults to the length
        of the burst plus the driver's timeout.
        """
        burst, self._burst = self._burst, None
        if burst is None:
            raise self._state_lost("has no burst that it can confirm")
        deadline = time.monotonic() + (burst.duration_s + self._timeout_s if wait_s is None else wait_s)
        while True:
            overdue = time.monotonic() >= deadline
            reply = self._once(Command.STATUS)
            if overdue or not reply.flags & Flag.RUNNING:
                break
            time.sleep(min(0.02, max(0.001, burst.duration_s / 10)))
        if reply.flags & Flag.CHAIN_FAULT and self._verify_chain:
            raise self._chain_fault()
        if reply.flags & Flag.RUNNING or reply.steps != burst.states:
            raise self._state_lost(
                f"made {reply.steps} of {burst.states} burst steps in time (check the trigger cable)"
            )
        self._require_showing(reply, burst.final)
        return reply.steps

    def _burst_cycles(self, dwell_s: float | None, settle_s: float) -> tuple[int, int]:
        clock_hz, shortest_s = self.identity.clock_hz, self.identity.min_dwell_s
        longest_s = 0xFFFFFFFF / clock_hz
        if not 0 <= settle_s <= longest_s / 2:
            raise DriverError(f"The settling time must be 0 to {longest_s / 2:.4g} s, not {settle_s:g} s.")
        settle = round(settle_s * clock_hz)
        least = max(round(shortest_s * clock_hz), settle + 2 * wire.trigger_pulse_cycles(clock_hz))
        if dwell_s is None:
            return least, settle
        if not (math.isfinite(dwell_s) and least <= round(dwell_s * clock_hz) <= 0xFFFFFFFF):
            raise DriverError(
                f"With this board and settling time the dwell must be {least / clock_hz:.4g} to "
                f"{longest_s:.4g} s, not {dwell_s:g} s."
            )
        return round(dwell_s * clock_hz), settle

    def _require_showing(self, reply: _Reply, shown: _Shown) -> None:
        if reply.flags & Flag.STRAY_TRIGGER:
            raise self._state_lost(
                "got a trigger too early, or too many triggers (check the dwell time and the cable)"
            )
        expected = (shown.latches, wire.signature(shown.pattern))
        if (reply.latches, reply.signature) != expected or not reply.flags & Flag.ENABLED:
            raise self._state_lost("no longer holds the pattern that was set")
        self._shown = shown

    def _chain_fault(self) -> ProtocolError:
        return ProtocolError(
            f"The bits from the end of the chain on {self._port.name} differ from those sent: check that it "
            f"has {self.identity.elements} stages, its power and its return wire, or turn verify_chain off "
            "if it has no such wire."
        )

    def _greet(self) -> Identity:
        self._port.drain()
        self._parser = FrameParser()
        return self._hello()

    def _hello(self) -> Identity:
        self._shown = self._burst = None
        self._table = b""
        self._session, self._sequence = 1 + secrets.randbelow(0xFFFFFFFF), 0xFFFF
        data = self._exchange(Command.HELLO, b"").data
        self._session, session = 0, self._session
        name = self._port.name
        if len(data) != wire.ABOUT.size or data[0] != wire.VERSION:
            raise ProtocolError(
                f"The board on {name} speaks protocol version {data[0] if data else 'unknown'}, not "
                f"{wire.VERSION}: rebuild it with this release's `heirs gateware`."
            )
        version, elements, table_states, clock_hz, min_dwell = wire.ABOUT.unpack(data)
        if not (clock_hz and 1 <= elements <= wire.MAX_ELEMENTS):
            raise ProtocolError(
                f"The board on {name} reports an invalid clock or number of elements: rebuild its gateware."
            )
        if self._elements not in (None, elements):
            raise ProtocolError(
                f"The board on {name} was built for {elements} elements, not {self._elements}: "
                "correct the layout or rebuild the gateware."
            )
        identity = Identity(
            "heirs", str(version), elements, None, table_states, clock_hz, min_dwell / clock_hz
        )
        if self._identity not in (None, identity):
            raise ProtocolError(f"Another gateware now answers on {name}: close the surface and reopen it.")
        self._session = session
        return identity

    def _insist(self, requests: list[tuple[Command, bytes]]) -> _Reply:
        """Carry out all the requests within one session, starting over if the board reboots."""
        for _ in range(_SESSION_ATTEMPTS):
            try:
                if not self._session:
                    self._hello()
                return [self._exchange(command, payload) for command, payload in requests][-1]
            except _SessionLostError:
                continue
        raise ProtocolError(
            f"The board on {self._port.name} restarted {_SESSION_ATTEMPTS} times in a row: check its power "
            "supply, and that no other program is using the port."
        )

    def _once(self, command: Command, payload: bytes = b"") -> _Reply:
        """Carry out a request that has meaning only in the present session."""
        if not self._session:
            raise self._state_lost("lost contact with the host")
        try:
            return self._exchange(command, payload)
        except _SessionLostError:
            raise self._state_lost("rebooted or was taken over by another program") from None

    def _exchange(self, command: Command, payload: bytes) -> _Reply:
        # The session is void until the reply is in, so that a timeout or Ctrl-C leads to a fresh hello.
        session, self._session = self._session, 0
        self._sequence = (self._sequence + 1) & 0xFFFF
        body = self._request(wire.HEADER.pack(command, session, self._sequence), payload)
        reply = _Reply._make((*wire.STATUS.unpack_from(body, wire.HEADER.size), body[_REPLY_BYTES:]))
        if reply.result in (Result.NO_SESSION, Result.OUT_OF_ORDER):
            self.events["reboots"] += 1
            raise _SessionLostError
        self._session = session
        if reply.result == Result.OK:
            return reply
        if reply.result == Result.CHAIN_FAULT:
            raise self._chain_fault()
        raise ProtocolError(
            f"The board on {self._port.name} refused {command.name} with code {reply.result}: "
            "rebuild it with this release's `heirs gateware`."
        )

    def _request(self, header: bytes, payload: bytes) -> bytes:
        """Send one frame, unchanged, until the reply that echoes its header comes."""
        port, parser = self._port, self._parser
        frame = encode_frame(header + payload)
        echo = bytes([header[0] | wire.REPLY_BIT]) + header[1:]
        shortest = _SHORTEST_FRAME
        if header[0] == Command.READ:
            shortest += wire.pattern_bytes(self.identity.elements)
        allowed_s = self._timeout_s + port.wire_time_s(len(frame) + 2 * shortest)
        give_up = time.monotonic() + self._patience_s
        while True:
            port.write(frame)
            resend = time.monotonic() + allowed_s
            while True:
                # Asking for no more than must still come lets the read return with the reply's last byte.
                received = 1 + len(parser.pending) if parser.pending else 0
                for body in parser.feed(port.read(max(1, shortest - received))):
                    if body.startswith(echo) and len(body) >= _REPLY_BYTES:
                        return body
                if time.monotonic() >= resend:
                    break
            if time.monotonic() >= give_up:
                raise self._silent(self._patience_s)
            self.events["retries"] += 1
