"""Frames to and from bytes: flags, escapes and the CRC-32."""

# mypy: allow-subclassing-any

from amaranth import Cat, Elaboratable, Module, Mux, Signal
from amaranth.lib.crc.catalog import CRC32_ISO_HDLC

from heirs_drivers import wire
from heirs_drivers.gateware._uart import Receiver, Transmitter
from heirs_drivers.wire import CRC_BYTES, HEADER, REPLY_BIT

_FLAG = wire.FLAG[0]
_ESCAPE = wire.ESCAPE[0]
_ESCAPED_BIT = 0x20


class Decoder(Elaboratable):
    """Stores a frame's header in registers and outputs the rest. It pulses `request` if the frame is valid.

    While `busy` is high, the header and the payload do not change, and any frame that arrives is dropped.
    """

    def __init__(self, bit_cycles: int, max_payload_bytes: int) -> None:
        self._longest = HEADER.size + max_payload_bytes + CRC_BYTES
        self.uart = Receiver(bit_cycles)
        self.busy = Signal()
        self.request = Signal()
        self.command = Signal(8)
        self.session = Signal(32)
        self.sequence = Signal(16)
        self.length = Signal(range(max_payload_bytes + 1))
        self.write = Signal()
        self.write_address = Signal(range(max_payload_bytes + CRC_BYTES))
        self.write_data = Signal(8)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.uart = uart = self.uart
        m.submodules.crc = crc = CRC32_ISO_HDLC(data_width=8).create()
        count = Signal(range(self._longest + 1))
        escaped = Signal()
        spoiled = Signal()
        header = Cat(self.command, self.session, self.sequence)
        byte = Signal(8)
        taken = Signal()

        m.d.sync += [self.request.eq(0), taken.eq(0), crc.start.eq(0)]
        with m.If(uart.valid):
            with m.If(uart.data == _FLAG):
                whole = (count >= HEADER.size + CRC_BYTES) & crc.match_detected & ~escaped & ~spoiled
                with m.If(whole & ~self.busy & ((self.command & REPLY_BIT) == 0)):
                    m.d.sync += [self.request.eq(1), self.length.eq(count - HEADER.size - CRC_BYTES)]
                m.d.sync += [count.eq(0), escaped.eq(0), spoiled.eq(0), crc.start.eq(1)]
            with m.Elif(self.busy | spoiled | (count == self._longest)):
                m.d.sync += spoiled.eq(1)
            with m.Elif(escaped):
                m.d.sync += [byte.eq(uart.data ^ _ESCAPED_BIT), taken.eq(1), escaped.eq(0)]
                m.d.sync += spoiled.eq(~uart.data.matches(_FLAG ^ _ESCAPED_BIT, _ESCAPE ^ _ESCAPED_BIT))
            with m.Elif(uart.data == _ESCAPE):
                m.d.sync += escaped.eq(1)
            with m.Else():
                m.d.sync += [byte.eq(uart.data), taken.eq(1)]

        in_header = Signal()
        m.d.sync += in_header.eq(count < HEADER.size)
        m.d.comb += [crc.data.eq(byte), crc.valid.eq(taken), self.write_data.eq(byte)]
        m.d.comb += [self.write.eq(taken & ~in_header), self.write_address.eq(count - HEADER.size)]
        with m.If(taken):
            m.d.sync += count.eq(count + 1)
            with m.If(in_header):
                m.d.sync += header.eq(Cat(header[8:], byte))
        return m


class Encoder(Elaboratable):
    """On `start`, sends a frame of `length` bytes, asking for each by `index`.

    `data` may follow `index` by several cycles, since the UART is still sending the byte before.
    """

    def __init__(self, bit_cycles: int, max_body_bytes: int) -> None:
        self.uart = Transmitter(bit_cycles)
        self.start = Signal()
        self.idle = Signal()
        self.length = Signal(range(max_body_bytes + 1))
        self.index = Signal(range(max_body_bytes + CRC_BYTES + 1))
        self.data = Signal(8)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.uart = uart = self.uart
        m.submodules.crc = crc = CRC32_ISO_HDLC(data_width=8).create()
        byte = Signal(8)
        escaped = Signal()
        in_body = Signal()
        crc_sent = Signal(range(CRC_BYTES))
        m.d.comb += crc.data.eq(byte)

        with m.FSM():
            with m.State("IDLE"):
                m.d.comb += [self.idle.eq(1), crc.start.eq(self.start)]
                with m.If(self.start):
                    m.d.sync += self.index.eq(0)
                    m.next = "OPEN"
            with m.State("OPEN"):
                m.d.comb += [uart.data.eq(_FLAG), uart.valid.eq(1)]
                with m.If(uart.ready):
                    m.next = "BYTES"
            with m.State("BYTES"):
                m.d.sync += in_body.eq(self.index != self.length)
                m.d.sync += byte.eq(Mux(in_body, self.data, crc.crc.word_select(crc_sent, 8)))
                m.d.comb += uart.valid.eq(1)
                with m.If(byte.matches(_FLAG, _ESCAPE) & ~escaped):
                    m.d.comb += uart.data.eq(_ESCAPE)
                    m.d.sync += escaped.eq(uart.ready)
                with m.Else():
                    m.d.comb += uart.data.eq(Mux(escaped, byte ^ _ESCAPED_BIT, byte))
                    with m.If(uart.ready & in_body):
                        m.d.comb += crc.valid.eq(1)
                        m.d.sync += [escaped.eq(0), self.index.eq(self.index + 1)]
                    with m.Elif(uart.ready):
                        m.d.sync += [escaped.eq(0), crc_sent.eq(crc_sent + 1)]
                        with m.If(crc_sent == CRC_BYTES - 1):
                            m.next = "CLOSE"
            with m.State("CLOSE"):
                m.d.comb += [uart.data.eq(_FLAG), uart.valid.eq(1)]
                with m.If(uart.ready):
                    m.next = "IDLE"
        return m
