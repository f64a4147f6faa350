"""The design as the outside sees it: a clock, a reset and nine other pins."""

# mypy: allow-subclassing-any

from amaranth import ClockDomain, Elaboratable, Module, Signal
from amaranth.back import verilog
from amaranth.lib.cdc import FFSynchronizer

from heirs_drivers.gateware._command_decoder import Commands
from heirs_drivers.wire import VERSION, BoardSpec

MODULE_NAME = "heirs_surface"


class SurfaceController(Elaboratable):
    """The top level. It resets itself at power-on, so `reset_n` may be tied high."""

    def __init__(self, spec: BoardSpec) -> None:
        self._spec = spec
        self.domain = ClockDomain("sync")
        self.reset_n = Signal(init=1)
        self.uart_rx = Signal(init=1)
        self.uart_tx = Signal(init=1)
        self.shift_clock = Signal()
        self.shift_data = Signal()
        self.latch = Signal()
        self.enable_n = Signal(init=1)
        self.chain_return = Signal()
        self.trigger_in = Signal()
        self.trigger_out = Signal()

    @property
    def pins(self) -> list[Signal]:
        serial = [self.domain.clk, self.reset_n, self.uart_rx, self.uart_tx]
        chain = [self.shift_clock, self.shift_data, self.latch, self.enable_n, self.chain_return]
        return [*serial, *chain, self.trigger_in, self.trigger_out]

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.domains.sync = self.domain
        m.submodules.reset = FFSynchronizer(~self.reset_n, self.domain.rst, init=1)
        m.submodules.commands = core = Commands(self._spec)
        m.d.comb += [
            core.decoder.uart.pin.eq(self.uart_rx),
            self.uart_tx.eq(core.encoder.uart.pin),
            self.shift_clock.eq(core.chain.clock_pin),
            self.shift_data.eq(core.chain.data_pin),
            self.latch.eq(core.chain.latch_pin),
            self.enable_n.eq(core.enable_n_pin),
            core.chain.return_pin.eq(self.chain_return),
            core.burst.in_pin.eq(self.trigger_in),
            self.trigger_out.eq(core.burst.out_pin),
        ]
        return m


def to_verilog(spec: BoardSpec) -> str:
    """One self-contained Verilog file, with no vendor primitives."""
    top = SurfaceController(spec)
    heading = (
        f"// Written by `heirs gateware`: protocol {VERSION}, {spec.elements} elements, "
        f"{spec.table_states} table states,\n// clock {spec.clock_hz} Hz, {spec.baud} baud, "
        f"shift clock {spec.clock_hz / (2 * spec.half_shift_cycles):.0f} Hz.\n"
    )
    return heading + str(verilog.convert(top, name=MODULE_NAME, ports=top.pins, emit_src=False))
