"""A fast model of the gateware, held to the same conformance tests (docs/protocol.md is the specification).

It has no clock: a timed burst runs to its end at once, and each step says when it would have happened.
"""

import numpy as np
from numpy.typing import NDArray

from heirs_drivers import DriverError, wire
from heirs_drivers.wire import FLAG, BoardSpec, Command, Flag, FrameParser, Result, Trigger, encode_frame
from heirs_hil.common import InputError
from heirs_hil.twin.boards._emulated_board import BurstStep, EmulatedBoard


class HeirsBoard(EmulatedBoard):
    """The FPGA and its shift-register chain.

    `stuck_return` holds the wire from the end of the chain at 0 or 1.
    """

    def __init__(
        self,
        elements: int,
        *,
        clock_hz: int = 12_000_000,
        shift_hz: int = 12_000_000,
        table_bytes: int = 8192,
    ) -> None:
        super().__init__()
        try:
            self._spec = BoardSpec(elements, clock_hz, clock_hz // 100, shift_hz, table_bytes)
        except DriverError as error:
            raise InputError(str(error)) from error
        self.stuck_return: int | None = None
        self._power_on()

    @property
    def latched(self) -> NDArray[np.uint8]:
        with self._lock:
            return wire.unpack(self._outputs, self._spec.elements)

    def reboot(self) -> None:
        with self._lock:
            self.reboots += 1
            self._power_on()

    def trigger(self, after_s: float | None = None) -> None:
        """Apply a rising edge to the trigger input, `after_s` after the previous edge.

        The default is a long time.
        """
        with self._lock:
            running = self._flags & Flag.RUNNING
            if self._trigger == Trigger.START and running and not self._steps:
                self._run()
            elif self._trigger == Trigger.STEP:
                early = (
                    self._steps and after_s is not None and round(after_s * self._spec.clock_hz) < self._dwell
                )
                if running and not early:
                    self._step()
                else:
                    self._flags |= Flag.STRAY_TRIGGER

    def receive(self, data: bytes) -> bytes:
        sent = b""
        with self._lock:
            while data:
                piece, flag, data = data.partition(FLAG)
                for body in self._parser.feed(piece + flag):
                    reply = self._answer(body)
                    sent += reply
                    data = data[len(reply) :]  # the receiver is deaf while the board replies
        return sent

    def _power_on(self) -> None:
        spec = self._spec
        self._parser = FrameParser(wire.HEADER.size + spec.max_payload_bytes)
        self._session = self._sequence = self._command = 0
        self._result = Result.OK
        self._flags = self._latches = self._steps = 0
        self._chain = self._outputs = bytes(spec.pattern_bytes)
        self._table = bytearray(spec.table_states * spec.pattern_bytes)
        self._trigger, self._states, self._dwell, self._settle = int(Trigger.NONE), 0, 0, 0

    def _answer(self, body: bytes) -> bytes:
        if len(body) < wire.HEADER.size or body[0] & wire.REPLY_BIT:
            return b""
        command, session, sequence = wire.HEADER.unpack_from(body)
        payload = body[wire.HEADER.size :]
        known = session != 0 and session == self._session
        if known and (sequence, command) == (self._sequence, self._command):
            result = self._result
        elif known and sequence != (self._sequence + 1) & 0xFFFF:
            result = Result.OUT_OF_ORDER
        elif not known and (command != Command.HELLO or session == 0):
            result = Result.NO_SESSION
        else:
            self._session, self._sequence, self._command = session, sequence, command
            if command != Command.STATUS:
                self._flags &= Flag.ENABLED
                self._trigger = Trigger.NONE
            valid = self._is_valid(command, payload)
            result = self._result = self._execute(command, payload) if valid else Result.BAD_REQUEST
        data = b""
        if result == Result.OK and command == Command.HELLO:
            data = self._spec.about
        elif result == Result.OK and command == Command.READ:
            data = self._chain = self._returned()
        status = wire.STATUS.pack(
            result, self._flags, self._latches, self._steps, wire.signature(self._outputs)
        )
        return encode_frame(wire.HEADER.pack(command | wire.REPLY_BIT, session, sequence) + status + data)

    def _is_valid(self, command: int, payload: bytes) -> bool:
        spec = self._spec
        if command == Command.SET:
            return len(payload) == 1 + spec.pattern_bytes and payload[0] <= wire.VERIFY_OPTION
        if command == Command.LOAD:
            end = int.from_bytes(payload[:2], "little") + len(payload) - 2
            return len(payload) > 2 and end <= len(self._table)
        if command == Command.BURST and len(payload) == wire.BURST.size:
            trigger, states, dwell, settle = wire.BURST.unpack(payload)
            least = max(spec.min_dwell_cycles, settle + 2 * wire.trigger_pulse_cycles(spec.clock_hz))
            return bool(trigger <= Trigger.STEP and 1 <= states <= spec.table_states and dwell >= least)
        return command in (Command.HELLO, Command.STATUS, Command.READ, Command.OFF) and not payload

    def _execute(self, command: int, payload: bytes) -> Result:
        if command == Command.SET:
            self._shift(payload[1:])
            if payload[0] and self._returned() != self._chain:
                return Result.CHAIN_FAULT
            self._latch()
        elif command == Command.OFF:
            self._shift(bytes(self._spec.pattern_bytes))
            self._latch()
            self._flags = 0
        elif command == Command.LOAD:
            offset = int.from_bytes(payload[:2], "little")
            self._table[offset : offset + len(payload) - 2] = payload[2:]
        elif command == Command.BURST:
            self._trigger, self._states, self._dwell, self._settle = wire.BURST.unpack(payload)
            self._steps = 0
            self._flags |= Flag.RUNNING
            self._shift_state(0)
            if self._trigger == Trigger.NONE:
                self._run()
        return Result.OK

    def _shift(self, pattern: bytes) -> None:
        padding = -self._spec.elements % 8
        self._chain = bytes([pattern[0] & 0xFF >> padding]) + pattern[1:]

    def _shift_state(self, number: int) -> None:
        size = self._spec.pattern_bytes
        self._shift(bytes(self._table[number * size : (number + 1) * size]))

    def _returned(self) -> bytes:
        if self.stuck_return is None:
            return self._chain
        return wire.pack(np.full(self._spec.elements, self.stuck_return, np.uint8))

    def _latch(self) -> None:
        self._outputs = self._chain
        self._latches = (self._latches + 1) & 0xFFFF
        self._flags |= Flag.ENABLED

    def _run(self) -> None:
        while self._flags & Flag.RUNNING:
            self._step()

    def _step(self) -> None:
        self._latch()
        clock_hz = self._spec.clock_hz
        step = BurstStep(
            self._steps, self._states, self.latched, self._dwell / clock_hz, self._settle / clock_hz
        )
        self._steps += 1
        if self._returned() != self._chain:
            self._flags |= Flag.CHAIN_FAULT
        if self._steps == self._states:
            self._flags &= ~Flag.RUNNING
        else:
            self._shift_state(self._steps)
        for listener in self.on_trigger_out:
            listener(step)
