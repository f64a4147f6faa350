"""What the controller needs of a surface, a base station and a user."""

from abc import ABC, abstractmethod
from typing import Any

from heirs_hil.common import Array, DeviceError


class Device:
    """Something on the bench. Its constructor opens nothing."""

    def open(self) -> None:
        """Connect and set up."""

    def close(self) -> None:
        """Leave the device safe, and disconnect."""

    def describe(self) -> dict[str, Any]:
        """Identity and settings, as plain values to store beside the readings."""
        return {"class": type(self).__name__}


class Surface(Device, ABC):
    """The DTEs of a surface.

    Attributes:
        elements: the number of DTEs.
        levels: the states of each.
        table_slots: the rows of the table for bursts; 0 if there is none.
    """

    elements: int
    levels: int = 2
    table_slots: int = 0

    @abstractmethod
    def apply(self, states: Array) -> None:
        """Set (elements,) states, and return only once they are in effect."""

    def confirm(self) -> bool:
        """Whether the states have held since they were set. If not, the reading is taken again."""
        return True

    def load_table(self, states: Array) -> None:
        """Preload (slots, elements) states, to be stepped through during the next `BaseStation.receive`."""
        raise DeviceError(f"{type(self).__name__} has no table of states: leave its table_slots at 0")


class UserEquipment(Device, ABC):
    """A user, who sends pilots.

    Attributes:
        antennas: how many it has.
        one_hot: it can send from only one antenna at a time, as through a switch.
    """

    antennas: int
    one_hot: bool = False

    @abstractmethod
    def transmit(self, pilots: Array) -> None:
        """Send (slots, antennas) pilots, in sqrt(W), during the next `BaseStation.receive`."""

    @abstractmethod
    def silence(self) -> None:
        """Turn RF off."""


class BaseStation(Device, ABC):
    """The base station, which receives pilots.

    Attributes:
        antennas: how many it has.
        coherent: the phases of its antennas can be compared. Set it to False if each antenna's readings
            have an unknown phase of their own. A plan then sends from one antenna only.
    """

    antennas: int
    coherent: bool = True

    @abstractmethod
    def receive(self, slots: int) -> Array:
        """(slots, antennas) fresh complex readings in sqrt(W), all taken after this call began."""
