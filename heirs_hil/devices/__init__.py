"""The abstract devices and their back-ends. Users import the abstract classes from `heirs_hil`."""

from heirs_hil.devices._abstract_devices import BaseStation, Surface, UserEquipment
from heirs_hil.devices._bench import Bench, Pass

__all__ = ["BaseStation", "Bench", "Pass", "Surface", "UserEquipment"]
