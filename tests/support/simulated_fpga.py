"""The gateware in Amaranth's simulator, touched only at its pins, with 74HC595s modelled behind it."""

import math
from collections import deque

import numpy as np
from amaranth.sim import Simulator

from heirs_drivers.gateware import SurfaceController
from heirs_drivers.wire._protocol import BoardSpec
from heirs_hil.twin.boards import BurstStep, EmulatedBoard


class SimulatedFpga(EmulatedBoard):
    """Stands in for `HeirsBoard`. Simulated time passes only inside its methods.

    `latch_log` holds (cycle, outputs) for each latch pulse, `pulse_log` the cycles of each edge of the
    trigger output, and `reply_log` the cycle at which each byte from the board began.
    """

    def __init__(self, spec: BoardSpec, *, stages: int | None = None, baud_error: float = 0.0):
        super().__init__()
        self.spec = spec
        self._stuck_return = None
        self.on_trigger_out = []
        self.latch_log, self.pulse_log, self.reply_log, self.trigger_log = [], [], [], []
        self.shift_edges = []
        # Real registers wake up holding anything.
        self._stages = deque([1] * (stages or spec.elements), maxlen=stages or spec.elements)
        self.storage = list(self._stages)
        self.enabled = False
        self.ever_enabled = False
        self._sent = bytearray()
        self._job = None
        self._period_s = 1 / spec.clock_hz
        self._bit_s = 1 / (spec.baud * (1 + baud_error))
        self._cycle = 0
        self._top = SurfaceController(spec)
        self._simulator = Simulator(self._top)
        self._simulator.add_clock(self._period_s)
        self._simulator.add_process(self._count_cycles)
        for bench in (self._run_jobs, self._listen, self._shift, self._latch, self._enable, self._pulse):
            self._simulator.add_testbench(bench, background=True)
        self.wait(spec.min_dwell_cycles + 4 * spec.half_shift_cycles + 20)

    @property
    def latched(self):
        return np.array(self.storage[: self.spec.elements], np.uint8) * np.uint8(self.enabled)

    @property
    def stuck_return(self):
        return self._stuck_return

    @stuck_return.setter
    def stuck_return(self, level):
        async def job(ctx):
            self._drive_return(ctx)

        self._stuck_return = level
        self._do(job)

    def receive(self, data):
        async def job(ctx):
            for byte in data:
                for level in (0, *(byte >> bit & 1 for bit in range(8)), 1):
                    ctx.set(self._top.uart_rx, level)
                    await ctx.delay(self._bit_s)
            # The slowest command makes two passes of the chain after a third, or copies a whole payload.
            work_s = (3 * self.spec.min_dwell_cycles + len(data) + 40) * self._period_s
            for _ in range(2 + math.ceil(work_s / (10 * self._bit_s))):
                if len(self.reply_log) == replied:
                    await ctx.delay(10 * self._bit_s)
            heard = replied
            while heard != len(self.reply_log):
                heard = len(self.reply_log)
                await ctx.delay(13 * self._bit_s)

        with self._lock:
            replied = len(self.reply_log)
            self._do(job)
            sent, self._sent = bytes(self._sent), bytearray()
        return sent

    def reboot(self):
        self.reboots += 1
        self.pulse("reset_n", 0, 4)
        self.wait(self.spec.min_dwell_cycles + 4 * self.spec.half_shift_cycles + 20)

    def trigger(self, after_s=None):
        """As `HeirsBoard.trigger`, for dwells of up to four times the shortest."""
        cycles = 4 * self.spec.min_dwell_cycles if after_s is None else round(after_s * self.spec.clock_hz)
        if self.trigger_log:
            self.wait(self.trigger_log[-1] + cycles - self._cycle)
        self.trigger_log.append(self._cycle)
        self.pulse("trigger_in", 1, 3)
        self.wait(6)

    def pulse(self, pin, level, cycles):
        async def job(ctx):
            ctx.set(getattr(self._top, pin), level)
            await ctx.delay(cycles * self._period_s)
            ctx.set(getattr(self._top, pin), 1 - level)

        self._do(job)

    def wait(self, cycles):
        async def job(ctx):
            await ctx.delay(cycles * self._period_s)

        if cycles > 0:
            self._do(job)

    def _do(self, job):
        with self._lock:
            self._job = job
            while self._job is not None:
                self._simulator.advance()

    async def _run_jobs(self, ctx):
        while True:
            if self._job is None:
                await ctx.delay(self._period_s / 1000)
            else:
                await self._job(ctx)
                self._job = None

    async def _count_cycles(self, ctx):
        async for _ in ctx.posedge(self._top.domain.clk):
            self._cycle += 1

    async def _listen(self, ctx):
        while True:
            await ctx.negedge(self._top.uart_tx)
            self.reply_log.append(self._cycle)
            await ctx.delay(self._bit_s / 2)
            byte = 0
            for bit in range(9):
                await ctx.delay(self._bit_s)
                byte |= ctx.get(self._top.uart_tx) << bit
            if byte >> 8:
                self._sent.append(byte & 0xFF)

    async def _shift(self, ctx):
        top = self._top
        async for clock, data in ctx.changed(top.shift_clock).sample(top.shift_data):
            if clock:
                self._stages.appendleft(data)
                self.shift_edges.append(self._cycle)
            self._drive_return(ctx)

    def _drive_return(self, ctx):
        ctx.set(self._top.chain_return, self._stages[-1] if self.stuck_return is None else self.stuck_return)

    async def _latch(self, ctx):
        async for _ in ctx.posedge(self._top.latch):
            self.storage = list(self._stages)
            self.latch_log.append((self._cycle, np.array(self.storage, np.uint8)))

    async def _enable(self, ctx):
        async for (enable_n,) in ctx.changed(self._top.enable_n):
            self.enabled = not enable_n
            self.ever_enabled |= self.enabled

    async def _pulse(self, ctx):
        async for (level,) in ctx.changed(self._top.trigger_out):
            if level or self.pulse_log:
                self.pulse_log.append(self._cycle)
            for listener in self.on_trigger_out if level else ():
                listener(BurstStep(-1, -1, self.latched, math.nan, math.nan))
