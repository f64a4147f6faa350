"""Host drivers for surfaces on a serial line. They work in chain bits and know nothing of the layout."""

from heirs_drivers.surfaces._base import Identity, StateLostError, SurfaceDriver
from heirs_drivers.surfaces._heirs import BurstProgress, HeirsDriver
from heirs_drivers.surfaces._opensourceris import OpenSourceRisDriver

__all__ = [
    "BurstProgress",
    "HeirsDriver",
    "Identity",
    "OpenSourceRisDriver",
    "StateLostError",
    "SurfaceDriver",
]
