"""The pins of a chain of 74HC595-like shift registers."""

# mypy: allow-subclassing-any

from amaranth import Cat, Elaboratable, Module, Mux, Signal, Value

from heirs_drivers.wire import BoardSpec

_SIGNATURE_POLYNOMIAL = 0x1021


def _signed(signature: Signal, bit: Value) -> Value:
    return Cat(0, signature[:15]) ^ Mux(signature[15] ^ bit, _SIGNATURE_POLYNOMIAL, 0)


class Chain(Elaboratable):
    """Drives the shift registers. While `idle`, it accepts `latch`, `shift` or both.

    The latch pulse comes first, and then one pass, which shifts a whole pattern into the chain. A pass reads
    the pattern at byte `base` through `address` and `data`, a memory port with one cycle of delay. Meanwhile
    the pattern of the previous pass leaves the end of the chain. `mismatch` is high if its signature has
    changed. Each of its bytes appears on `returned`, and belongs at `address - 1`.
    """

    def __init__(self, spec: BoardSpec) -> None:
        self._spec = spec
        addresses = range(max(spec.table_bytes, spec.max_payload_bytes) + 1)
        self.latch = Signal()
        self.shift = Signal()
        self.idle = Signal()
        self.base = Signal(addresses)
        self.address = Signal(addresses)
        self.data = Signal(8)
        self.returned = Signal(8)
        self.returned_valid = Signal()
        self.mismatch = Signal()
        self.latches = Signal(16, init=0xFFFF)  # the latch that clears the chain after reset makes it 0
        self.signature = Signal(16)
        self.clock_pin = Signal()
        self.data_pin = Signal()
        self.latch_pin = Signal()
        self.return_pin = Signal()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        spec = self._spec
        bit = Signal(3)
        position = Cat(bit, self.address)
        bits_left = Signal(range(spec.elements + 1))
        sent, sent_before, received = (Signal(16, name=name) for name in ("sent", "sent_before", "received"))
        present = [
            self.data_pin.eq(self.data.bit_select(~bit, 1)),
            position.eq(position + 1),
            bits_left.eq(bits_left - 1),
        ]

        timer = Signal(range(spec.half_shift_cycles + 1))
        due = timer == spec.half_shift_cycles - 1
        count = timer.eq(Mux(due, 0, timer + 1))

        with m.FSM():
            with m.State("IDLE"):
                m.d.comb += self.idle.eq(1)
                with m.If(self.latch):
                    m.d.sync += [self.latch_pin.eq(1), self.signature.eq(sent)]
                    m.d.sync += self.latches.eq(self.latches + 1)
                with m.If(self.shift):
                    m.d.sync += [self.address.eq(self.base), bit.eq(-spec.elements % 8)]
                    m.d.sync += [bits_left.eq(spec.elements), self.returned.eq(0)]
                    m.d.sync += [sent_before.eq(sent), sent.eq(0), received.eq(0)]
                with m.If(self.latch | self.shift):
                    m.next = "LATCH"
            with m.State("LATCH"):
                m.d.sync += count
                with m.If(due):
                    m.d.sync += self.latch_pin.eq(0)
                    m.next = "FIRST_BIT"
            with m.State("FIRST_BIT"):
                with m.If(bits_left == 0):
                    m.next = "IDLE"
                with m.Else():
                    m.d.sync += present
                    m.next = "CLOCK_LOW"
            with m.State("CLOCK_LOW"):
                m.d.sync += count
                with m.If(due):
                    # The return wire last changed a whole shift period ago, so it needs no synchroniser.
                    m.d.sync += [self.clock_pin.eq(1), sent.eq(_signed(sent, self.data_pin))]
                    m.d.sync += self.returned.eq(Cat(self.return_pin, self.returned[:7]))
                    m.d.sync += received.eq(_signed(received, self.return_pin))
                    m.next = "CLOCK_HIGH"
            with m.State("CLOCK_HIGH"):
                m.d.sync += count
                with m.If(due):
                    m.d.comb += self.returned_valid.eq(bit == 0)
                    m.d.sync += self.clock_pin.eq(0)
                    with m.If(bits_left == 0):
                        m.d.sync += self.mismatch.eq(received != sent_before)
                        m.next = "IDLE"
                    with m.Else():
                        m.d.sync += present
                        m.next = "CLOCK_LOW"
        return m
