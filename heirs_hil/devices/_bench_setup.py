"""What a driver of a surface or a radio is told about its bench."""

from abc import ABC
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from heirs_hil.devices._abstract_devices import BaseStation, BurstSurface, UserEquipment
from heirs_hil.devices._bench_settings import BenchSection
from heirs_hil.model import Layout


@dataclass(frozen=True)
class ChosenDriver:
    """A registered driver, with the settings that the user gave it."""

    device: Callable[..., Any]
    emulator: Callable[..., Any] | None
    options: Mapping[str, Any]

    def make(self, *arguments: Any, **common: Any) -> Any:
        return self.device(*arguments, **common, **self.options)


@dataclass(frozen=True, kw_only=True)
class BenchSetup:
    """What the driver of a surface or a radio is given.

    Attributes:
        layout: the surface, with the carrier.
        bits: PIN diodes in a DTE.
        pilot_power_dbm: what a user sends. A radio is made only if that is within the bench's limit.
        tones_hz: the frequencies of a wideband link, or None.
        settings: the [bench] table.
        drivers: the driver of each of its tables, by the table's name.
    """

    layout: Layout
    bits: int
    users: int
    bs_antennas: int
    ue_antennas: int
    pilot_power_dbm: float | None
    tones_hz: tuple[float, ...] | None
    settings: BenchSection
    drivers: Mapping[str, ChosenDriver]

    @property
    def bursts(self) -> bool:
        """Whether an I/Q analyser reads the surface in bursts."""
        device = self.drivers["surface"].device
        able = isinstance(device, type) and issubclass(device, BurstSurface)
        return able and self.settings.analyser is not None and self.settings.surface.burst


class Radio(ABC):
    """Both ends of the link. Its constructor takes a `BenchSetup`, then its own settings by keyword.

    It opens nothing, and sets the attributes `base_station` and `users`.
    """

    base_station: BaseStation
    users: Sequence[UserEquipment]
