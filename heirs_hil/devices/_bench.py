"""The devices of one experiment, opened and closed together."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from heirs_hil.common import Array, DeviceError, InputError, Source, exit_on_signals, signals_deferred
from heirs_hil.devices._abstract_devices import BaseStation, Surface, UserEquipment

_ATTEMPTS = 3


@dataclass(frozen=True)
class Pass:
    """Some of a user's slots at some of the base station's antennas, measured without moving a switch.

    `name` is the same whenever the same antennas are joined. `route` is the bench's own note of how.
    """

    name: str
    user: int
    slots: Array
    antennas: slice
    route: Any = None


class Bench:
    """A surface, a base station and users. On any exit of its `with` block, RF goes off and all close.

    That includes Ctrl-C, and in the main thread SIGTERM, which becomes `SystemExit` inside the block.

    Args:
        source: what the readings are: "simulated", "emulated", "replayed" or "measured".
        noise_power: noise in one reading, in W, if it is known.
    """

    # True where every reading comes relative to a reference, so that there is no drift to track.
    _self_referenced = False

    def __init__(
        self,
        surface: Surface,
        base_station: BaseStation,
        users: Sequence[UserEquipment],
        *,
        source: Source = "measured",
        noise_power: float | None = None,
    ) -> None:
        if len({user.antennas for user in users}) != 1:
            raise InputError("a bench needs at least one user, and the same number of antennas on each")
        self.surface, self.base_station, self.users = surface, base_station, tuple(users)
        self.source, self.noise_power = source, noise_power
        self._opened: ExitStack | None = None
        self._slots = self._repeats = 0
        # For each pass by name, plain values that the journal keeps across a crash.
        self._memory: dict[str, dict[str, Any]] = {}

    def __enter__(self) -> Self:
        if self._opened is not None:
            raise DeviceError("the bench is already open: use one 'with' block")
        with ExitStack() as stack:
            guarded = self.source != "simulated"
            if guarded:
                stack.enter_context(exit_on_signals())
            closing = stack.enter_context(ExitStack())
            self._open(stack)
            if guarded:
                stack.callback(lambda: closing.enter_context(signals_deferred()))
            self._opened = stack.pop_all()
        return self

    def __exit__(self, *exception: Any) -> None:
        opened, self._opened = self._opened, None
        if opened is not None:
            opened.__exit__(*exception)

    def describe(self) -> dict[str, Any]:
        """Every device's identity and settings."""
        return {
            "surface": self.surface.describe(),
            "base_station": self.base_station.describe(),
            "users": [user.describe() for user in self.users],
        }

    def sound(self, user: int, states: Array, pilots: Array) -> Iterator[Array]:
        """Send one user's (T, U) pilots under (T, M) states; yield the readings in (slots, B) blocks."""
        self._require_open()
        step = self.surface.table_slots or 1
        try:
            for start in range(0, len(states), step):
                yield self._block(user, states[start : start + step], pilots[start : start + step])
        finally:
            self.users[user].silence()

    def _block(self, user: int, states: Array, pilots: Array) -> Array:
        for _ in range(_ATTEMPTS):
            if self.surface.table_slots:
                self.surface.load_table(states)
            else:
                self.surface.apply(states[0])
            self.users[user].transmit(pilots)
            readings = np.asarray(self.base_station.receive(len(states)))
            if readings.shape != (len(states), self.base_station.antennas) or not np.isfinite(readings).all():
                raise DeviceError(
                    f"the base station gave readings of shape {readings.shape}, or not finite, for "
                    f"{len(states)} slots of {self.base_station.antennas} antennas: check its driver"
                )
            if self.surface.confirm():
                return readings
            self._repeats += len(states)
        raise pattern_lost(_ATTEMPTS)

    def _open(self, stack: ExitStack) -> None:
        """Open every device, and leave on `stack` what makes it safe."""
        for device in (self.surface, self.base_station, *self.users):
            device.open()
            stack.callback(device.close)
        for user in self.users:
            stack.callback(user.silence)

    def _require_open(self) -> None:
        if self._opened is None:
            raise DeviceError("the bench is not open: sound it inside 'with bench:'")

    def _passes(self, user: int, pilots: Array) -> list[Pass]:
        """The passes that cover (T, U) pilots, in the order in which to measure them."""
        return [Pass(f"user {user}", user, np.arange(len(pilots)), slice(None))]

    def _measure(self, one: Pass, states: Array, pilots: Array) -> Iterator[Array]:
        """Readings of any rows of states and pilots in that pass, in blocks of (slots, its antennas)."""
        for readings in self.sound(one.user, states, pilots):
            self._slots += len(readings)
            yield readings

    def _spent(self) -> int:
        """Sweeps or slots of air time so far, repeated ones included."""
        return self._slots + self._repeats


def pattern_lost(attempts: int) -> DeviceError:
    return DeviceError(
        f"surface: it lost its pattern during {attempts} readings in a row: check its power supply"
    )
