"""A unit cell from the user's table."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path

import numpy as np

from heirs_hil._errors import InputError, warn
from heirs_hil._types import Array, PathLike
from heirs_hil.fabrication._cell import Curve, UnitCell, unwrapped, wrapped
from heirs_hil.fabrication._columns import Columns
from heirs_hil.fabrication._solver_files import read_solver_file
from heirs_hil.fabrication._titles import ANGLES_RAD, FREQUENCIES_HZ, LENGTHS_MM, LEVELS, unit_of
from heirs_hil.model._checks import one_of, positive_number

_SAME_FREQUENCY = 1e-5
_COARSE_FREQUENCY_DEG = 60


@dataclass(frozen=True)
class CellTable:
    """A table of reflection against size, and how to read it where its header does not say.

    Attributes:
        path: HFSS CSV, CST ASCII, a plain table, .npz, .mat, or a folder of Touchstone files.
        size_column, phase_column, magnitude_column, frequency_column: a title, or a number from 1.
        size_unit: nm, um, mm, cm, m, mil or in.
        phase_unit: deg or rad.
        magnitude_unit: linear or db.
        frequency_unit: hz, khz, mhz, ghz or thz.
        where: keeps the rows with these values of other swept parameters, such as `{"theta": 30}`.
        period_mm: the period for which the cell was solved.
        conjugate: True if the solver's time convention is exp(-iwt).
    """

    path: PathLike
    _: KW_ONLY
    size_column: str | int | None = None
    phase_column: str | int | None = None
    magnitude_column: str | int | None = None
    frequency_column: str | int | None = None
    size_unit: str | None = None
    phase_unit: str | None = None
    magnitude_unit: str | None = None
    frequency_unit: str | None = None
    where: Mapping[str, float | str] = field(default_factory=dict)
    period_mm: float | None = None
    conjugate: bool = False

    def __post_init__(self) -> None:
        units = {"size": LENGTHS_MM, "phase": ANGLES_RAD, "magnitude": LEVELS, "frequency": FREQUENCIES_HZ}
        for quantity, choices in units.items():
            if (unit := getattr(self, name := f"{quantity}_unit")) is not None:
                object.__setattr__(self, name, one_of(name, unit_of(unit), *choices))
        if self.period_mm is not None:
            positive_number("period_mm", self.period_mm)


@dataclass(frozen=True)
class _Sweep:
    """The reflection of one size at rising frequencies."""

    size_mm: float
    frequencies_hz: Array
    magnitude: Array
    phase: Array

    def covers(self, frequency_hz: float) -> bool:
        low, high = self.frequencies_hz[[0, -1]]
        return bool(low * (1 - _SAME_FREQUENCY) <= frequency_hz <= high * (1 + _SAME_FREQUENCY))

    def gap(self, frequency_hz: float) -> float:
        """The turn of phase between the two samples around a frequency; 0 on a sample."""
        if np.isclose(self.frequencies_hz, frequency_hz, rtol=_SAME_FREQUENCY).any():
            return 0.0
        above = np.searchsorted(self.frequencies_hz, frequency_hz)
        return float(abs(self.phase[above] - self.phase[above - 1]))


def read_cell(source: CellTable, carrier_hz: float) -> UnitCell:
    """The cell at the carrier, interpolated between the table's frequencies and never beyond them."""
    path = Path(source.path)
    chosen = (source.size_column, source.phase_column, source.magnitude_column, source.frequency_column)
    names = [*source.where, *(str(name) for name in chosen if name is not None)]
    columns = Columns(read_solver_file(path, names, source.size_unit is not None), source.where)
    magnitude, phase, how_reflection = _reflection(columns, source)
    sizes_mm, how_size = columns.sizes_mm(source.size_column, source.size_unit)
    frequencies_hz = columns.frequencies_hz(source.frequency_column, source.frequency_unit, carrier_hz)
    how_frequency = f"{'at' if frequencies_hz is not None else 'assumed to hold at'} {carrier_hz / 1e9:g} GHz"
    if frequencies_hz is None:
        frequencies_hz = np.full(len(sizes_mm), carrier_hz)
    sweeps = _sweeps(columns, sizes_mm, frequencies_hz, magnitude, -phase if source.conjugate else phase)

    curve = _curve(sweeps, carrier_hz)
    if curve is None:
        short = next(sweep for sweep in sweeps if not sweep.covers(carrier_hz))
        covered = " to ".join(dict.fromkeys(f"{value / 1e9:g}" for value in short.frequencies_hz[[0, -1]]))
        which = f" for the size {short.size_mm:g} mm" if any(s.covers(carrier_hz) for s in sweeps) else ""
        raise InputError(
            f"{path} covers {covered} GHz{which}, not the carrier of {carrier_hz / 1e9:g} GHz: "
            "solve the cell at the carrier, or change frequency_ghz"
        )
    if curve.span_deg < 1 or curve.magnitude.max() < 1e-3:
        raise InputError(f"{path} has no reflection whose phase changes with size: check --phase-column")
    if (gap_deg := np.degrees(max(sweep.gap(carrier_hz) for sweep in sweeps))) > _COARSE_FREQUENCY_DEG:
        warn(
            f"in {path} the phase turns by {gap_deg:.0f} degrees between the two frequencies around the "
            "carrier, so the interpolation is rough: solve the cell at the carrier"
        )
    origin = f"{path.resolve().name}: {how_size}, {how_reflection}, {how_frequency}"
    return UnitCell(curve, lambda hz: _curve(sweeps, hz), origin, source.period_mm or columns.period_mm())


def _reflection(columns: Columns, source: CellTable) -> tuple[Array, Array, str]:
    """Magnitude, phase in radians, and a phrase that says how they were read."""
    column = columns.phase_column(source.phase_column)
    if column is None:
        values, column = columns.cartesian()
        how = f"reflection from '{columns.titles[column].text}' and its imaginary part"
        return columns.passive(np.abs(values), column), np.angle(values), how
    phase, how = columns.phase(column, source.phase_unit), f"phase from '{columns.titles[column].text}'"
    column = columns.magnitude_column(source.magnitude_column, column)
    if column is None:
        return np.ones(len(phase)), phase, f"{how}, magnitude assumed to be 1"
    magnitude = columns.magnitude(column, source.magnitude_unit)
    return magnitude, phase, f"{how}, magnitude from '{columns.titles[column].text}'"


def _sweeps(
    columns: Columns, sizes_mm: Array, frequencies_hz: Array, magnitude: Array, phase: Array
) -> list[_Sweep]:
    """The samples by size. Repeats must agree."""
    order = np.lexsort((frequencies_hz, sizes_mm))
    repeated = (np.diff(sizes_mm[order]) == 0) & (np.diff(frequencies_hz[order]) == 0)
    differs = (np.abs(wrapped(np.diff(phase[order]))) > 1e-3) | (np.abs(np.diff(magnitude[order])) > 1e-3)
    for sample in np.sort(order[1:][repeated & differs])[:1]:
        remedy = "keep one of the rows"
        if len(swept := columns.varying_parameters()) > 1 and columns.table.header:
            remedy = (
                f"fix the other swept parameters with --where NAME=VALUE (swept: {columns.listed(swept)})"
            )
        raise columns.error(
            sample, f"the size {sizes_mm[sample]:g} mm has two different reflections: {remedy}"
        )
    order = order[np.concatenate([[True], ~repeated])]
    groups = np.split(order, np.flatnonzero(np.diff(sizes_mm[order])) + 1)
    if len(groups) < 2:
        raise InputError(f"{columns.table.name} has one size only: sweep the size, or check --size-column")
    return [
        _Sweep(
            sizes_mm[rows[0]], frequencies_hz[rows], magnitude[rows], unwrapped(phase[rows], magnitude[rows])
        )
        for rows in groups
    ]


def _curve(sweeps: list[_Sweep], frequency_hz: float) -> Curve | None:
    if not all(sweep.covers(frequency_hz) for sweep in sweeps):
        return None
    magnitude = np.array([np.interp(frequency_hz, sweep.frequencies_hz, sweep.magnitude) for sweep in sweeps])
    phase = np.array([np.interp(frequency_hz, sweep.frequencies_hz, sweep.phase) for sweep in sweeps])
    return Curve(
        np.array([sweep.size_mm for sweep in sweeps]), magnitude, unwrapped(wrapped(phase), magnitude)
    )
