"""What the page reads again and again while RF is on: the level, and on request a frame of data."""

import math
import time

import numpy as np

from heirs_hil.common import Array
from heirs_hil.control import DataLink, LevelMeter
from heirs_hil.devices import Bench
from heirs_hil.live import _page_view as view
from heirs_hil.live._page_exchange import PageExchange

OUTDATED = {"reading_outdated": True, "frames_outdated": True}
"""Show this when the pattern or user changes, because a slow bench needs seconds for the next readings."""

_ALL_OFF_REPEATS = 4
_DATA_PAUSE_S = 0.5


class Readouts:
    """Reads one user with the pattern and with all diodes off. Create a new one if the user moves."""

    def __init__(self, bench: Bench, user: int, pilot_power: float, exchange: PageExchange) -> None:
        self._surface, self._user, self._exchange = bench.surface, user, exchange
        self._meter = LevelMeter(bench, user, pilot_power)
        self._all_off: view.TimedLevel | None = None
        self._data_due_s = -math.inf
        exchange.show(user=user, path=self._meter.path.name, **OUTDATED)

    def plan_remarks(self) -> list[str]:
        if not self._meter.partial:
            return []
        return [
            f"The plan considers all antennas, but the page reads only {self._meter.path.name}, so the level "
            "that it shows may fall."
        ]

    def show_level(self, states: Array, all_off_life_s: float) -> None:
        """The level with all diodes off is read again once it is older than `all_off_life_s`."""
        if self._all_off is None or time.monotonic() >= self._all_off.time_s + all_off_life_s:
            powers = self._meter.read(np.zeros_like(states), _ALL_OFF_REPEATS)
            self._all_off = view.TimedLevel(time.monotonic(), powers)
        level = view.TimedLevel(time.monotonic(), self._meter.read(states))
        # On some benches the last pattern of a reading is a phase reference.
        self._surface.apply(states)
        self._exchange.show(
            reading=view.reading_view(self._user, level, self._all_off), reading_outdated=False
        )

    def show_data(self, states: Array, link: DataLink) -> None:
        if time.monotonic() < self._data_due_s:
            return
        frames = {}
        for name, pattern in (("all_off", np.zeros_like(states)), ("pattern", states)):
            self._surface.apply(pattern)
            frames[name] = view.reception_view(link.send(self._user))
        self._exchange.show(frames=frames, frames_outdated=False)
        self._data_due_s = time.monotonic() + _DATA_PAUSE_S
