"""Steps through the table. The next state is shifted in while the present one shows."""

# mypy: allow-subclassing-any

from amaranth import Elaboratable, Module, Signal
from amaranth.lib.cdc import FFSynchronizer

from heirs_drivers.wire import BoardSpec, Trigger, trigger_pulse_cycles


class Burst(Elaboratable):
    """Steps through the table, from `start` until the end of the last dwell or until `stop`.

    `stop` also clears the two faults. The four settings must not change during a burst. `latch`, `shift` and
    `base` are connected to the chain.
    """

    def __init__(self, spec: BoardSpec) -> None:
        self._spec = spec
        self.trigger = Signal(8)
        self.states = Signal(16)
        self.dwell = Signal(32)
        self.settle = Signal(32)
        self.start = Signal()
        self.stop = Signal()
        self.loading = Signal()
        self.running = Signal()
        self.steps = Signal(16)
        self.stray_trigger = Signal()
        self.chain_fault = Signal()
        self.latch = Signal()
        self.shift = Signal()
        self.base = Signal(range(spec.table_bytes + 1))
        self.chain_idle = Signal()
        self.chain_mismatch = Signal()
        self.in_pin = Signal()
        self.out_pin = Signal()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        level, level_before, edge = Signal(), Signal(), Signal()
        m.submodules.synchronizer = FFSynchronizer(self.in_pin, level)
        m.d.sync += [level_before.eq(level), edge.eq(level & ~level_before)]

        stepped = Signal()  # stays set after the last state, so that one edge too many is noticed
        free_running = Signal()
        dwell_left = Signal(32)
        expired = Signal()
        last = Signal()
        rows_left = Signal(16)

        with m.FSM() as machine:
            with m.State("IDLE"), m.If(self.start):
                m.d.sync += [self.steps.eq(0), self.base.eq(0), rows_left.eq(self.states - 1)]
                m.d.sync += stepped.eq(self.trigger == Trigger.STEP)
                m.d.sync += free_running.eq(self.trigger == Trigger.NONE)
                m.next = "LOAD"
            with m.State("LOAD"):
                m.d.comb += [self.shift.eq(1), self.loading.eq(1)]
                m.next = "LOADING"
            with m.State("LOADING"):
                m.d.comb += self.loading.eq(1)
                with m.If(self.chain_idle):
                    m.next = "ARMED"
            with m.State("ARMED"):
                with m.If(self.stop):
                    m.next = "IDLE"
                with m.Elif(free_running | edge):
                    m.d.comb += [self.latch.eq(1), self.shift.eq(1)]
                    m.next = "DWELL"
            with m.State("DWELL"):
                m.d.sync += [dwell_left.eq(dwell_left - 1), last.eq(self.steps == self.states)]
                with m.If(dwell_left == 2):
                    m.d.sync += expired.eq(1)
                with m.If(expired & self.chain_mismatch):
                    m.d.sync += self.chain_fault.eq(1)
                with m.If(self.stop | (expired & last)):
                    m.next = "IDLE"
                with m.Elif(expired & (edge | ~stepped)):
                    m.d.comb += [self.latch.eq(1), self.shift.eq(1)]
        m.d.comb += self.running.eq(~machine.ongoing("IDLE"))

        # The last row is shifted twice, which brings its first copy out of the far end to be checked.
        with m.If(self.shift & (rows_left != 0)):
            m.d.sync += [rows_left.eq(rows_left - 1), self.base.eq(self.base + self._spec.pattern_bytes)]
        with m.If(self.latch):
            m.d.sync += [self.steps.eq(self.steps + 1), dwell_left.eq(self.dwell), expired.eq(0)]
        with m.If(stepped & edge & ~self.latch):
            m.d.sync += self.stray_trigger.eq(1)
        with m.If(self.stop):
            m.d.sync += [stepped.eq(0), self.stray_trigger.eq(0), self.chain_fault.eq(0)]
        self._pulse_after_settling(m)
        return m

    def _pulse_after_settling(self, m: Module) -> None:
        width = trigger_pulse_cycles(self._spec.clock_hz)
        settling = Signal()
        settle_left = Signal(32)
        pulse_left = Signal(range(width + 1))

        with m.If(pulse_left != 0):
            m.d.sync += pulse_left.eq(pulse_left - 1)
        with m.Else():
            m.d.sync += self.out_pin.eq(0)
        with m.If(settling):
            m.d.sync += settle_left.eq(settle_left - 1)
            with m.If(settle_left == 0):
                m.d.sync += [settling.eq(0), self.out_pin.eq(1), pulse_left.eq(width - 1)]
        with m.If(self.latch):
            m.d.sync += [settling.eq(1), settle_left.eq(self.settle)]
        with m.If(self.stop):
            m.d.sync += settling.eq(0)
