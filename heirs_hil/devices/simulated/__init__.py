"""Devices that share one simulated world."""

from heirs_hil.devices.simulated._simulated_devices import simulated_bench

__all__ = ["simulated_bench"]
