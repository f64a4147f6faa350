"""How long a bench takes for a slot."""

import time

import numpy as np

from heirs_hil.devices import Bench

_TIMED_SLOTS, _TIMED_BURST = 4, 64


def time_slots(bench: Bench, pilot_power: float) -> tuple[float, float]:
    """Return the seconds for one slot at all base-station antennas, and the mean received power in W."""
    first = np.sqrt(pilot_power) * np.eye(bench.users[0].antennas)[:1]
    paths = bench.signal_paths(0, first)
    generator = np.random.default_rng(0)

    def timed(slots: int) -> tuple[float, float]:
        states = generator.integers(bench.surface.levels, size=(slots, bench.surface.elements))
        started = time.perf_counter()
        blocks = [
            block.received for block in bench.measure_path(paths[0], states, first.repeat(slots, axis=0))
        ]
        power = float(np.mean(np.abs(np.concatenate(blocks)) ** 2))
        return (time.perf_counter() - started) / slots * len(paths), power

    timed(1)  # The first reading includes the set-up of the instruments.
    result = timed(_TIMED_SLOTS if bench.base_station.slots_per_receive(bench.surface) == 1 else _TIMED_BURST)
    bench.users[0].silence()
    return result
