"""The burst slot rate, from clock cycles counted between latch pulses of the simulated gateware.

Run from the repository's root: python benchmarks/burst_rate.py
"""

import sys
from pathlib import Path

import numpy as np

from heirs_drivers.surfaces import HeirsDriver
from heirs_drivers.wire._protocol import BoardSpec
from heirs_hil.twin.boards import BoardServer

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.serial_wire import Tap
from support.simulated_fpga import SimulatedFpga

PILOTS = 150
COHERENCE_MS = 5
BAUD = 115_200
STATES = 6
CASES = ((24, 12_000_000), (64, 12_000_000), (192, 12_000_000), (256, 12_000_000), (256, 24_000_000))


def measure(elements: int, clock_hz: int) -> tuple[int, int]:
    """Cycles a slot in a burst, and bytes on the wire a slot without one."""
    # The UART plays no part in a burst, so it runs flat out to keep the simulation short.
    board = SimulatedFpga(BoardSpec(elements, clock_hz, baud=clock_hz // 4))
    tap = Tap(board)
    table = np.random.default_rng(0).integers(0, 2, (STATES, elements))
    with BoardServer(tap) as server, HeirsDriver(server.port, timeout_s=600, patience_s=600) as driver:
        driver.load_table(table)
        driver.start_burst()
        driver.finish_burst()
        cycles, outputs = zip(*board.latch_log[1:], strict=True)
        tap.log.clear()
        driver.set(table[0])
        driver.confirm()
    if not np.array_equal(outputs, table):
        raise SystemExit(f"{elements} elements: the latched states differ from the table")
    return int(np.diff(cycles).max()), sum(len(request) + len(reply) for request, reply in tap.log)


def main() -> None:
    print("Simulated gateware; nothing here was measured on hardware.\n")
    print(
        f"| Elements | Clock | Cycles a slot | Slots a second | {PILOTS} slots | Within {COHERENCE_MS} ms "
        f"| {PILOTS} slots without a burst |\n" + "|---" * 7 + "|"
    )
    for elements, clock_hz in CASES:
        cycles, wire_bytes = measure(elements, clock_hz)
        burst_ms = 1e3 * PILOTS * cycles / clock_hz
        print(
            f"| {elements} | {clock_hz / 1e6:g} MHz | {cycles} | {clock_hz // cycles:,} | {burst_ms:.2f} ms "
            f"| {'yes' if burst_ms <= COHERENCE_MS else 'no'} | {PILOTS * wire_bytes * 10 / BAUD:.1f} s |"
        )


if __name__ == "__main__":
    main()
