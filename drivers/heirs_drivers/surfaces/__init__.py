"""Host drivers for surfaces on a serial line. They work in chain bits and know nothing of the layout."""

from heirs_drivers.surfaces._heirs_driver import HeirsDriver
from heirs_drivers.surfaces._opensourceris_driver import OpenSourceRisDriver
from heirs_drivers.surfaces._surface_driver import StateLostError, SurfaceDriver

__all__ = ["HeirsDriver", "OpenSourceRisDriver", "StateLostError", "SurfaceDriver"]
