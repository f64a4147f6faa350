"""An 8N1 UART with a whole number of clock cycles a bit."""

# mypy: allow-subclassing-any
# ruff: noqa: SIM117 (joining an If with the If inside it would change which one an Elif belongs to)

from amaranth import Cat, Elaboratable, Module, Signal
from amaranth.lib.cdc import FFSynchronizer


class Receiver(Elaboratable):
    """`valid` is high for one cycle for each byte that has its stop bit."""

    def __init__(self, bit_cycles: int) -> None:
        self._bit_cycles = bit_cycles
        self.pin = Signal(init=1)
        self.data = Signal(8)
        self.valid = Signal()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        level = Signal(init=1)
        m.submodules.synchronizer = FFSynchronizer(self.pin, level, init=1)
        timer = Signal(range(self._bit_cycles))
        bits_left = Signal(range(11))

        m.d.sync += self.valid.eq(0)
        with m.If(bits_left == 0):
            with m.If(~level):
                m.d.sync += [bits_left.eq(10), timer.eq((self._bit_cycles - 1) // 2 - 1)]
        with m.Elif(timer != 0):
            m.d.sync += timer.eq(timer - 1)
        with m.Else():
            m.d.sync += [timer.eq(self._bit_cycles - 1), bits_left.eq(bits_left - 1)]
            with m.If((bits_left == 10) & level):
                m.d.sync += bits_left.eq(0)  # a glitch, not a start bit
            with m.Elif(bits_left == 1):
                m.d.sync += self.valid.eq(level)
            with m.Else():
                m.d.sync += self.data.eq(Cat(self.data[1:], level))
        return m


class Transmitter(Elaboratable):
    """Takes `data` in a cycle when both `valid` and `ready` are high."""

    def __init__(self, bit_cycles: int) -> None:
        self._bit_cycles = bit_cycles
        self.pin = Signal(init=1)
        self.data = Signal(8)
        self.valid = Signal()
        self.ready = Signal(init=1)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        timer = Signal(range(self._bit_cycles))
        bits_left = Signal(range(10))
        waiting = Signal(8)

        with m.If(self.ready):
            with m.If(self.valid):
                m.d.sync += [self.pin.eq(0), waiting.eq(self.data), self.ready.eq(0)]
                m.d.sync += [bits_left.eq(9), timer.eq(self._bit_cycles - 1)]
        with m.Elif(timer != 0):
            m.d.sync += timer.eq(timer - 1)
        with m.Elif(bits_left == 0):
            m.d.sync += self.ready.eq(1)
        with m.Else():
            m.d.sync += Cat(self.pin, waiting).eq(Cat(waiting, 1))
            m.d.sync += [bits_left.eq(bits_left - 1), timer.eq(self._bit_cycles - 1)]
        return m
