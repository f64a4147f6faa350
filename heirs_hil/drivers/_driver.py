"""The registration of a driver."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from heirs_hil.files import Section


class DriverSettings(Section):
    """The base of a driver's own settings: a pydantic model that refuses unknown keys."""


@dataclass(frozen=True)
class Driver:
    """Everything about one driver. Register it under its name in the entry-point group `heirs_hil.drivers`.

    Attributes:
        device: its class. The base class says in which table of a scenario it can be named.
        settings: the model of the `options` in that table. `device` and `emulator` get them by keyword.
        emulator: makes the device's counterpart in the twin.
    """

    device: type
    settings: type[DriverSettings] = DriverSettings
    emulator: Callable[..., Any] | None = None
