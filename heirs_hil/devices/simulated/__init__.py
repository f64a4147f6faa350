"""Devices that share one simulated world."""
