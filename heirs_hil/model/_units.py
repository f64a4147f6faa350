"""Conversions between linear SI values and decibels."""

import math

SPEED_OF_LIGHT = 299_792_458.0


def to_db(ratio: float) -> float:
    """A power ratio in dB, floored at -300 dB so that it stays finite."""
    return 10 * math.log10(max(ratio, 1e-30))


def from_db(decibels: float) -> float:
    return float(10 ** (decibels / 10))


def to_dbm(watts: float) -> float:
    return to_db(watts) + 30


def from_dbm(dbm: float) -> float:
    return from_db(dbm - 30)
