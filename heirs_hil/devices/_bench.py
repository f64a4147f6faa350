"""The devices of one experiment, opened and closed together."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import Any, Self

import numpy as np

from heirs_hil._errors import DeviceError, InputError
from heirs_hil._types import Array, Source
from heirs_hil.devices._interfaces import BaseStation, Surface, UserEquipment


class Bench:
    """A surface, a base station and users. On any exit of its `with` block, RF goes off and all close.

    Args:
        source: what the readings are: "simulated", "emulated", "replayed" or "measured".
        noise_power: noise in one reading, in W, if it is known.
    """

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

    def __enter__(self) -> Self:
        if self._opened is not None:
            raise DeviceError("the bench is already open: use one 'with' block")
        with ExitStack() as stack:
            for device in (self.surface, self.base_station, *self.users):
                device.open()
                stack.callback(device.close)
            for user in self.users:
                stack.callback(user.silence)
            self._opened = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        opened, self._opened = self._opened, None
        if opened is not None:
            opened.close()

    def describe(self) -> dict[str, Any]:
        """Every device's identity and settings."""
        return {
            "surface": self.surface.describe(),
            "base_station": self.base_station.describe(),
            "users": [user.describe() for user in self.users],
        }

    def sound(self, user: int, states: Array, pilots: Array) -> Iterator[Array]:
        """Send one user's (T, U) pilots under (T, M) states; yield the readings in (slots, B) blocks."""
        if self._opened is None:
            raise DeviceError("the bench is not open: sound it inside 'with bench:'")
        step = self.surface.table_slots or 1
        try:
            for start in range(0, len(states), step):
                block = states[start : start + step]
                if self.surface.table_slots:
                    self.surface.load_table(block)
                else:
                    self.surface.apply(block[0])
                self.users[user].transmit(pilots[start : start + step])
                readings = np.asarray(self.base_station.receive(len(block)))
                if (
                    readings.shape != (len(block), self.base_station.antennas)
                    or not np.isfinite(readings).all()
                ):
                    raise DeviceError(
                        f"the base station gave readings of shape {readings.shape}, or not finite, for "
                        f"{len(block)} slots of {self.base_station.antennas} antennas: check its driver"
                    )
                yield readings
        finally:
            self.users[user].silence()
