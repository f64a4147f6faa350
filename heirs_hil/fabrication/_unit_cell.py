"""A unit cell: its reflection against one size."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from heirs_hil.common import Array
from heirs_hil.fabrication._shapes import Shape
from heirs_hil.fabrication._table_notes import TableNotes


@dataclass(frozen=True)
class Curve:
    """Reflection at rising sizes and one frequency, with exp(+jwt). `phase` is unwrapped, in radians."""

    sizes_mm: Array
    magnitude: Array
    phase: Array

    @property
    def span_deg(self) -> float:
        return float(np.degrees(np.ptp(self.phase)))

    def at(self, sizes_mm: Array) -> "Curve":
        """Magnitude and phase, each interpolated linearly. Beyond the ends, the end's value holds."""
        magnitude, phase = (np.interp(sizes_mm, self.sizes_mm, part) for part in (self.magnitude, self.phase))
        return Curve(sizes_mm, magnitude, phase)

    @property
    def reflection(self) -> Array:
        values: Array = self.magnitude * np.exp(1j * self.phase)
        return values

    def spread(self, count: int) -> Array:
        """The indices of up to `count` samples that lie evenly along the reflection's path."""
        travelled = np.cumsum(np.abs(np.diff(self.reflection)))
        return np.unique(np.searchsorted(travelled, travelled[-1] * np.arange(1, count + 1) / (count + 1)))


@dataclass(frozen=True)
class UnitCell:
    """What is known of a cell, whether from a table or a model.

    Attributes:
        shape: the copper to draw for each size.
        curve: the reflection at the carrier.
        detuned: the curve at another frequency in Hz, or None where that is not known.
        origin: one line that says where the numbers came from and how they were read.
        period_mm: the period for which the cell was solved, if known.
        approximate: True for the closed-form model.
        incidence_deg: the angle from the normal for which a table was solved, if known.
        laminate: the laminate in words, if known.
        notes: what a table from `heirs cell` says of itself.
    """

    shape: Shape
    curve: Curve
    detuned: Callable[[float], Curve | None]
    origin: str
    period_mm: float | None = None
    approximate: bool = False
    incidence_deg: float | None = None
    laminate: str | None = None
    notes: TableNotes | None = None


def wrapped(phase: Array) -> Array:
    """Radians brought into [-pi, pi)."""
    values: Array = (phase + np.pi) % (2 * np.pi) - np.pi
    return values


def unwrapped(phase: Array, magnitude: Array) -> Array:
    """Phase in radians, unwrapped along a sweep of size or frequency that may be coarse.

    A resonance can turn the phase by more than half a turn between two samples. A jump of over 90 degrees
    against the trend of the small steps (falling, unless they clearly rise) is therefore taken the long
    way round, except near a dip in magnitude, where the phase of a lossy cell does swing back.
    """
    steps = wrapped(np.diff(phase))
    small = np.abs(steps) <= np.pi / 2
    trend = 1 if steps[small].sum() > np.pi / 4 else -1
    against = ~small & (steps * trend < 0) & (np.minimum(magnitude[1:], magnitude[:-1]) > 0.5)
    values: Array = phase[0] + np.concatenate([[0], np.cumsum(steps + 2 * np.pi * trend * against)])
    return values
