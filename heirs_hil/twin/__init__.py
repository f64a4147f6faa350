"""The far side of the wires: an emulated board and instruments over one simulated world."""

from heirs_hil.twin._twin import Twin

__all__ = ["Twin"]
