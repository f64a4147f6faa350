"""Offline design of the STE phases."""
