"""Both ends of the link, as instruments play them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from heirs_drivers.instruments import NetworkAnalyser
from heirs_hil.common import Array
from heirs_hil.devices._abstract_devices import Surface
from heirs_hil.devices._bench import pattern_lost
from heirs_hil.devices.hardware._driver_failures import translated
from heirs_hil.devices.hardware._serial_surface import SerialSurface
from heirs_hil.scenario import VnaSection


class Radio(ABC):
    """Measures the gain from one sending port to every receiving port, with the switches as they stand."""

    sending_ports = 1
    receiving_ports = 1

    def __init__(self, surface: Surface, attempts: int) -> None:
        self._surface, self._attempts = surface, attempts

    @property
    @abstractmethod
    def spent(self) -> int:
        """Sweeps or slots of air time so far, repeated ones included."""

    @abstractmethod
    def measure(self, port: int, states: Array, memory: dict[str, Any]) -> Iterator[Array]:
        """Gains under (T, M) states, in blocks of (slots, receiving ports).

        `memory` belongs to this position of the switches, and outlives a crash.
        """

    @abstractmethod
    def silence(self) -> None:
        """Turn RF off."""


class VnaRadio(Radio):
    def __init__(self, surface: Surface, attempts: int, vna: NetworkAnalyser, settings: VnaSection) -> None:
        super().__init__(surface, attempts)
        self._vna, self._settings = vna, settings
        self.sending_ports, self.receiving_ports = len(settings.ue_ports), len(settings.bs_ports)

    @property
    def spent(self) -> int:
        return self._vna.sweeps

    def measure(self, port: int, states: Array, memory: dict[str, Any]) -> Iterator[Array]:
        apply: Callable[[Array], None] = self._surface.apply
        patterns = states
        if isinstance(self._surface, SerialSurface):  # One conversion for all slots is much quicker.
            apply, patterns = self._surface.show, self._surface.bits(states, "slots, DTEs")
        mean = np.full((1, self._vna.points), 1 / self._vna.points, complex)
        with translated("vna"):
            self._vna.select(self._settings.bs_ports, self._settings.ue_ports[port])
            for pattern in patterns:
                for _ in range(self._attempts):
                    apply(pattern)
                    traces = self._vna.measure()
                    if self._surface.confirm():
                        break
                else:
                    raise pattern_lost(self._attempts)
                yield mean.dot(traces.T)

    def silence(self) -> None:
        with translated("vna"):
            self._vna.silence()
