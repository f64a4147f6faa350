"""The back-end named "hardware": a serial surface and VISA instruments."""

from heirs_hil.devices.hardware._device_checks import DeviceFinding, check_devices, time_slots
from heirs_hil.devices.hardware._hardware_bench import hardware_bench
from heirs_hil.devices.hardware._instruments import check_radios
from heirs_hil.devices.hardware._iq_pilot import PERIOD
from heirs_hil.devices.hardware._serial_surface import BOARDS, make_surface, wiring_of
from heirs_hil.devices.hardware._wiring import Wiring

__all__ = [
    "BOARDS",
    "PERIOD",
    "DeviceFinding",
    "Wiring",
    "check_devices",
    "check_radios",
    "hardware_bench",
    "make_surface",
    "time_slots",
    "wiring_of",
]
