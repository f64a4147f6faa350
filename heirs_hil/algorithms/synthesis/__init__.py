"""Offline design of the STE phases."""

from heirs_hil.algorithms.synthesis._designer import Designer, RandomPhases, checked_areas
from heirs_hil.algorithms.synthesis._flat_beam import FlatBeam
from heirs_hil.algorithms.synthesis._wbs_mo import WbsMo

__all__ = ["Designer", "FlatBeam", "RandomPhases", "WbsMo", "checked_areas"]
