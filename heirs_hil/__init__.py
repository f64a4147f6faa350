"""Simulate, drive and fabricate heterogeneous intelligent reflecting surfaces."""

import importlib
from typing import TYPE_CHECKING, Any

from heirs_hil._errors import DeviceError, HeirsError, HeirsWarning, InputError

if TYPE_CHECKING:
    from heirs_hil.control._controller import Controller
    from heirs_hil.devices._bench import Bench
    from heirs_hil.devices._interfaces import BaseStation, Surface, UserEquipment
    from heirs_hil.model._coverage import Coverage
    from heirs_hil.model._layout import Layout
    from heirs_hil.model._records import Capture, Channel, Plan

__version__ = "0.2.0"

__all__ = [
    "BaseStation",
    "Bench",
    "Capture",
    "Channel",
    "Controller",
    "Coverage",
    "DeviceError",
    "HeirsError",
    "HeirsWarning",
    "InputError",
    "Layout",
    "Plan",
    "Surface",
    "UserEquipment",
]

# Imported on first use, so that the command line starts without NumPy.
_HOMES = {
    "BaseStation": "devices._interfaces",
    "Bench": "devices._bench",
    "Capture": "model._records",
    "Channel": "model._records",
    "Controller": "control._controller",
    "Coverage": "model._coverage",
    "Layout": "model._layout",
    "Plan": "model._records",
    "Surface": "devices._interfaces",
    "UserEquipment": "devices._interfaces",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
