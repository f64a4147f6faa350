"""Devices that share one simulated world."""

from heirs_hil.devices.simulated._simulated_devices import bench_in

__all__ = ["bench_in"]
