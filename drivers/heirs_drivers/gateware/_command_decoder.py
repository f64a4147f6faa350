"""Decides what each request means, carries it out and forms the reply."""

# mypy: allow-subclassing-any
# ruff: noqa: SIM117 (joining an If with the If inside it would change which one an Elif belongs to)

from amaranth import Array, Cat, Const, Elaboratable, Module, Mux, Signal
from amaranth.lib.memory import Memory

from heirs_drivers import wire
from heirs_drivers.gateware._burst_sequencer import Burst
from heirs_drivers.gateware._framing import Decoder, Encoder
from heirs_drivers.gateware._shift_chain import Chain
from heirs_drivers.wire import CRC_BYTES, BoardSpec, Command, Result, Trigger

_REPLY_BYTES = wire.HEADER.size + wire.STATUS.size
_PATTERN_AT = 1  # in the payload of SET, after the options
_ROWS_AT = 2  # in the payload of LOAD, after the offset
_CHECK_CYCLES = 3  # for the registered checks to catch up with the arguments


class Commands(Elaboratable):
    """The whole design, except for its clock and the names of its pins."""

    def __init__(self, spec: BoardSpec) -> None:
        self._spec = spec
        self.decoder = Decoder(spec.bit_cycles, spec.max_payload_bytes)
        self.encoder = Encoder(spec.bit_cycles, _REPLY_BYTES + max(wire.ABOUT.size, spec.pattern_bytes))
        self.chain = Chain(spec)
        self.burst = Burst(spec)
        self.enable_n_pin = Signal(init=1)

        self._payload = Memory(shape=8, depth=spec.max_payload_bytes + CRC_BYTES, init=[])
        self._payload_port = self._payload.read_port()
        self._table = Memory(shape=8, depth=max(2, spec.table_states * spec.pattern_bytes), init=[])
        self._table_write = self._table.write_port()
        self._arguments = Signal(8 * wire.BURST.size, name="arguments")  # the start of the payload
        self._index = Signal(range(spec.max_payload_bytes + 2), name="index")
        self._result = Signal(Result, name="result")  # of the last request that was carried out
        self._refusal = Signal(Result, name="refusal")  # of the present one, if it was not
        self._status = Signal(8 * (wire.STATUS.size - 1), name="status")
        self._from_table = Signal(name="from_table")
        self._from_payload = Signal(name="from_payload")
        self._capturing = Signal(name="capturing")
        self._booted = Signal(name="booted")

    def elaborate(self, platform: object) -> Module:
        m = Module()
        self._connect(m)
        well_formed = self._check_arguments(m)
        reply_bytes = self._reply_bytes(m)
        with m.FSM(init="OFF") as machine:
            self._admission_states(m, well_formed)
            self._pattern_states(m)
            self._table_states(m)
            self._reply_states(m, reply_bytes)
        m.d.comb += self.decoder.busy.eq(~machine.ongoing("IDLE"))
        return m

    def _connect(self, m: Module) -> None:
        decoder, chain, burst = self.decoder, self.chain, self.burst
        m.submodules.decoder, m.submodules.encoder = decoder, self.encoder
        m.submodules.chain, m.submodules.burst = chain, burst
        m.submodules.payload, m.submodules.table = self._payload, self._table

        write = self._payload.write_port()
        with m.If(self._capturing):
            m.d.comb += [write.addr.eq(chain.address - 1), write.data.eq(chain.returned)]
            m.d.comb += write.en.eq(chain.returned_valid)
        with m.Else():
            m.d.comb += [write.addr.eq(decoder.write_address), write.data.eq(decoder.write_data)]
            m.d.comb += write.en.eq(decoder.write)

        row = self._table.read_port()
        m.d.comb += [row.addr.eq(chain.address), self._payload_port.addr.eq(chain.address)]
        m.d.comb += [
            chain.data.eq(
                Mux(self._from_table, row.data, Mux(self._from_payload, self._payload_port.data, 0))
            ),
            chain.base.eq(Mux(self._from_table, burst.base, _PATTERN_AT)),
            chain.latch.eq(burst.latch),
            chain.shift.eq(burst.shift),
            burst.chain_idle.eq(chain.idle),
            burst.chain_mismatch.eq(chain.mismatch),
            Cat(burst.trigger, burst.states, burst.dwell, burst.settle).eq(self._arguments),
        ]
        with m.If(burst.latch):
            m.d.sync += self.enable_n_pin.eq(0)

    def _check_arguments(self, m: Module) -> Signal:
        spec, burst, length = self._spec, self.burst, self.decoder.length
        well_formed = Signal()
        load_end, least_dwell = Signal(17), Signal(33)
        load_fits, dwell_fits, burst_fits = Signal(), Signal(), Signal()
        m.d.sync += [
            load_end.eq(self._arguments[:16] + length),
            load_fits.eq(load_end <= spec.table_states * spec.pattern_bytes + _ROWS_AT),
            least_dwell.eq(burst.settle + 2 * wire.trigger_pulse_cycles(spec.clock_hz)),
            dwell_fits.eq((burst.dwell >= least_dwell) & (burst.dwell >= spec.min_dwell_cycles)),
            burst_fits.eq(
                (burst.trigger <= Trigger.STEP) & (burst.states != 0) & (burst.states <= spec.table_states)
            ),
            well_formed.eq(0),
        ]
        with m.Switch(self.decoder.command):
            with m.Case(Command.HELLO, Command.READ, Command.OFF):
                m.d.sync += well_formed.eq(length == 0)
            with m.Case(Command.SET):
                known_options = self._arguments[:8] <= wire.VERIFY_OPTION
                m.d.sync += well_formed.eq((length == _PATTERN_AT + spec.pattern_bytes) & known_options)
            with m.Case(Command.LOAD):
                m.d.sync += well_formed.eq((length > _ROWS_AT) & load_fits)
            with m.Case(Command.BURST):
                m.d.sync += well_formed.eq((length == wire.BURST.size) & dwell_fits & burst_fits)
        return well_formed

    def _admission_states(self, m: Module, well_formed: Signal) -> None:
        decoder, index = self.decoder, self._index
        session, sequence, command = Signal(32), Signal(16), Signal(8)
        named, known, repeated, following = Signal(), Signal(), Signal(), Signal()

        with m.State("IDLE"), m.If(decoder.request):
            m.d.sync += [
                named.eq(decoder.session != 0),
                known.eq((decoder.session == session) & (decoder.session != 0)),
                repeated.eq((decoder.sequence == sequence) & (decoder.command == command)),
                following.eq(decoder.sequence == (sequence + 1)[:16]),
                self._refusal.eq(Result.OK),
            ]
            m.next = "ADMIT"
        with m.State("ADMIT"):
            m.next = "REPLY"
            with m.If(known & repeated):
                with m.If((command == Command.READ) & (self._result == Result.OK)):
                    m.next = "READ"  # the repeat has overwritten the bits, and reading twice does no harm
            with m.Elif(known & ~following):
                m.d.sync += self._refusal.eq(Result.OUT_OF_ORDER)
            with m.Elif(~known & ~(named & (decoder.command == Command.HELLO))):
                m.d.sync += self._refusal.eq(Result.NO_SESSION)
            with m.Else():
                m.d.sync += [session.eq(decoder.session), sequence.eq(decoder.sequence)]
                m.d.sync += [command.eq(decoder.command), self._result.eq(Result.OK), index.eq(0)]
                with m.If(decoder.command != Command.STATUS):
                    m.next = "STOP_BURST"
                with m.Elif(decoder.length != 0):
                    m.d.sync += self._result.eq(Result.BAD_REQUEST)
        with m.State("STOP_BURST"):
            m.d.comb += self.burst.stop.eq(1)
            with m.If(self.chain.idle):
                m.d.sync += [self._from_table.eq(0), self._from_payload.eq(0)]
                m.next = "FETCH"
        with m.State("FETCH"):
            m.d.comb += self._payload_port.addr.eq(index)
            m.d.sync += index.eq(index + 1)
            with m.If(index <= wire.BURST.size):
                m.d.sync += self._arguments.eq(Cat(self._arguments[8:], self._payload_port.data))
            with m.If(index == wire.BURST.size + _CHECK_CYCLES):
                m.next = "DISPATCH"
        with m.State("DISPATCH"):
            m.next = "REPLY"
            with m.If(~well_formed):
                m.d.sync += self._result.eq(Result.BAD_REQUEST)
            for state in (Command.SET, Command.READ, Command.OFF, Command.LOAD, Command.BURST):
                with m.If(well_formed & (command == state)):
                    m.next = state.name

    def _pattern_states(self, m: Module) -> None:
        chain, verify = self.chain, self._arguments[0]

        with m.State("SET"):
            m.d.comb += chain.shift.eq(1)
            m.d.sync += self._from_payload.eq(1)
            m.next = "SET_AGAIN"
        with m.State("SET_AGAIN"), m.If(chain.idle):
            m.d.comb += chain.shift.eq(verify)
            m.next = "SET_LATCH"
        with m.State("SET_LATCH"), m.If(chain.idle):
            with m.If(verify & chain.mismatch):
                m.d.sync += self._result.eq(Result.CHAIN_FAULT)
            with m.Else():
                m.d.comb += chain.latch.eq(1)
                m.d.sync += self.enable_n_pin.eq(0)
            m.next = "FINISH"

        with m.State("READ"):
            m.d.comb += chain.shift.eq(1)
            m.d.sync += [self._capturing.eq(1), self._from_payload.eq(0)]
            m.next = "READ_RESTORE"
        with m.State("READ_RESTORE"), m.If(chain.idle):
            m.d.comb += chain.shift.eq(1)
            m.d.sync += [self._capturing.eq(0), self._from_payload.eq(1)]
            m.next = "FINISH"

        with m.State("OFF"):
            m.d.comb += chain.shift.eq(1)
            m.d.sync += self.enable_n_pin.eq(1)
            m.next = "OFF_LATCH"
        with m.State("OFF_LATCH"), m.If(chain.idle):
            m.d.comb += chain.latch.eq(1)
            m.next = "FINISH"

        with m.State("FINISH"), m.If(chain.idle):
            m.d.sync += self._booted.eq(1)
            with m.If(self._booted):
                m.next = "REPLY"
            with m.Else():
                m.next = "IDLE"

    def _table_states(self, m: Module) -> None:
        index, write = self._index, self._table_write
        offset = Signal(16)
        m.d.comb += [write.addr.eq(offset), write.data.eq(self._payload_port.data)]

        with m.State("LOAD"):
            m.d.comb += self._payload_port.addr.eq(_ROWS_AT)
            m.d.sync += [index.eq(_ROWS_AT + 1), offset.eq(self._arguments[:16])]
            m.next = "LOAD_COPY"
        with m.State("LOAD_COPY"):
            m.d.comb += [self._payload_port.addr.eq(index), write.en.eq(1)]
            m.d.sync += [index.eq(index + 1), offset.eq(offset + 1)]
            with m.If(index == self.decoder.length):
                m.next = "REPLY"

        with m.State("BURST"):
            m.d.comb += self.burst.start.eq(1)
            m.d.sync += self._from_table.eq(1)
            m.next = "BURST_ARM"
        with m.State("BURST_ARM"), m.If(~self.burst.loading):
            m.next = "REPLY"

    def _reply_bytes(self, m: Module) -> Array:
        """Return the bytes of the reply to HELLO. Every other reply starts with the same fields."""
        decoder = self.decoder
        result = Signal(8)
        m.d.comb += result.eq(Mux(self._refusal == Result.OK, self._result, self._refusal))
        about = (Const(byte, 8) for byte in self._spec.about)
        reply = Cat(
            decoder.command | wire.REPLY_BIT, decoder.session, decoder.sequence, result, self._status, *about
        )
        return Array(reply[at : at + 8] for at in range(0, len(reply), 8))

    def _reply_states(self, m: Module, reply_bytes: Array) -> None:
        encoder, chain, burst, command = self.encoder, self.chain, self.burst, self.decoder.command
        succeeded = (self._refusal == Result.OK) & (self._result == Result.OK)
        flags = Cat(~self.enable_n_pin, burst.running, burst.stray_trigger, burst.chain_fault, Const(0, 4))
        address = Signal.like(self._payload_port.addr)

        with m.State("REPLY"):
            m.d.comb += encoder.start.eq(1)
            m.d.sync += self._status.eq(Cat(flags, chain.latches, burst.steps, chain.signature))
            m.d.sync += encoder.length.eq(_REPLY_BYTES)
            with m.If(succeeded & (command == Command.HELLO)):
                m.d.sync += encoder.length.eq(_REPLY_BYTES + wire.ABOUT.size)
            with m.If(succeeded & (command == Command.READ)):
                m.d.sync += encoder.length.eq(_REPLY_BYTES + self._spec.pattern_bytes)
            m.next = "SEND"
        with m.State("SEND"):
            m.d.sync += address.eq(encoder.index - _REPLY_BYTES + _PATTERN_AT)
            m.d.comb += self._payload_port.addr.eq(address)
            with m.If((command == Command.READ) & (encoder.index >= _REPLY_BYTES)):
                m.d.sync += encoder.data.eq(self._payload_port.data)
            with m.Else():
                m.d.sync += encoder.data.eq(reply_bytes[encoder.index[:5]])
            with m.If(encoder.idle):
                m.next = "IDLE"
