"""A unit cell from the user's table."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from pathlib import Path

import numpy as np

from heirs_hil.common import Array, InputError, PathLike, warn
from heirs_hil.fabrication._cell_columns import CellColumns
from heirs_hil.fabrication._shapes import Shape, given_dimensions, make_shape, shape_name
from heirs_hil.fabrication._solver_files import read_solver_file
from heirs_hil.fabrication._table_notes import TableNotes, read_notes
from heirs_hil.fabrication._unit_cell import Curve, UnitCell, unwrapped, wrapped
from heirs_hil.files import ANGLES_RAD, FREQUENCIES_HZ, LENGTHS_MM, LEVELS, UNITS, Role, as_names, unit_of
from heirs_hil.model import one_of, positive_number

_SAME_FREQUENCY = 1e-5
_COARSE_FREQUENCY_DEG = 60


@dataclass(frozen=True)
class CellTable:
    """A table of reflection against size, and how to read it where its header does not say.

    Attributes:
        path: HFSS CSV, CST ASCII, a plain table, .xlsx, .npz, .mat, or a folder of Touchstone files.
        size_column, phase_column, magnitude_column, frequency_column: a title, or a number from 1.
        ignore_columns: columns that must not be read.
        size_unit: nm, um, mm, cm, m, mil or in.
        phase_unit: deg or rad.
        magnitude_unit: linear or db.
        frequency_unit: hz, khz, mhz, ghz or thz.
        where: keeps the rows with these values of other swept parameters, such as `{"theta": 30}`. A value
            may name another column, as in `{"b": "a"}`.
        period_mm: the period for which the cell was solved.
        conjugate: True if the solver's time convention is exp(-iwt).
        incidence_deg: the angle from the normal for which the cell was solved.
    """

    path: PathLike
    _: KW_ONLY
    size_column: str | int | None = None
    phase_column: str | int | None = None
    magnitude_column: str | int | None = None
    frequency_column: str | int | None = None
    ignore_columns: str | int | Sequence[str | int] = ()
    size_unit: str | None = None
    phase_unit: str | None = None
    magnitude_unit: str | None = None
    frequency_unit: str | None = None
    where: Mapping[str, float | str] = field(default_factory=dict)
    period_mm: float | None = None
    conjugate: bool = False
    incidence_deg: float | None = None

    def __post_init__(self) -> None:
        units = {"size": LENGTHS_MM, "phase": ANGLES_RAD, "magnitude": LEVELS, "frequency": FREQUENCIES_HZ}
        for quantity, choices in units.items():
            if (unit := getattr(self, name := f"{quantity}_unit")) is not None:
                object.__setattr__(self, name, one_of(name, unit_of(unit), *choices))
        if self.period_mm is not None:
            positive_number("period_mm", self.period_mm)
        if self.incidence_deg is not None:
            positive_number("incidence_deg", self.incidence_deg, or_zero=True, most=89.9)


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


@dataclass(frozen=True)
class _Roles:
    """The columns in use. `reflection` is the phase with any magnitude, or else two `cartesian` parts."""

    size: int
    frequency: int | None
    reflection: list[int]
    cartesian: bool


def read_cell(
    source: CellTable,
    carrier_hz: float,
    name: str | None = None,
    dimensions: Mapping[str, float | str] | None = None,
) -> UnitCell:
    """The cell at the carrier, interpolated between the table's frequencies and never beyond them.

    `name` and `dimensions` give the shape to draw. It is checked against the table's second side, if the
    table has one.
    """
    path = Path(source.path)
    chosen = (source.size_column, source.phase_column, source.magnitude_column, source.frequency_column)
    titles = [*source.where, *(str(title) for title in chosen if title is not None)]
    table = read_solver_file(path, titles, source.size_unit is not None)
    columns, notes = CellColumns(table), read_notes(table.preamble, str(source.path))
    shape = _shape(source, notes, name, dimensions or {})
    if notes:
        if source.conjugate:
            raise InputError(f"{path} comes from heirs cell, which uses exp(+jwt): remove --conjugate")
        columns.taken.update(columns.with_role("real", "imaginary"))
        source = replace(source, size_unit=source.size_unit or "mm")
    ruled_out = set(columns.every(as_names(source.ignore_columns)))
    columns.keep(source.where)
    square = shape.name == "square-patch"
    roles = _roles(columns, source, carrier_hz, square)
    other = None if shape.is_loop else columns.other_side(roles.size)
    if square and other is not None and (equal := columns.diagonal(roles.size, other)) is not None:
        sides = f"{columns.table.label(roles.size)} and {columns.table.label(other)}"
        warn(
            f"{path} sweeps {sides}, and square patches use only the rows where they are equal: use "
            "--where to choose other rows"
        )
        columns.rows = columns.rows[equal]

    needed = [roles.size, *roles.reflection, *([] if roles.frequency is None else [roles.frequency])]
    lacking = columns.gaps(needed)
    unsolved = columns.sizes_mm(roles.size, source.size_unit, columns.rows[lacking])[0]
    columns.drop(lacking, "its size, frequency or reflection")
    magnitude, phase, how_reflection = _reflection(columns, roles, source)
    sizes_mm, how_size = columns.sizes_mm(roles.size, source.size_unit)
    frequencies_hz, how_frequency = _frequencies(columns, roles.frequency, source.frequency_unit, carrier_hz)
    sweeps = _sweeps(columns, sizes_mm, frequencies_hz, magnitude, -phase if source.conjugate else phase)
    if len(solved := [s for s in sweeps if s.covers(carrier_hz) or s.size_mm not in unsolved]) > 1:
        sweeps = solved
    columns.note_the_rest(
        [column for column in columns.free() if column != other and len(set(columns.cells(column))) > 1]
    )
    if other is not None:
        _check_sides(columns, other, source.size_unit or columns.titles[roles.size].unit, sizes_mm, shape)

    curve = _curve(sweeps, carrier_hz)
    if curve is None:
        short = next(sweep for sweep in sweeps if not sweep.covers(carrier_hz))
        covered = " to ".join(dict.fromkeys(f"{value / 1e9:g}" for value in short.frequencies_hz[[0, -1]]))
        which = f" for the size {short.size_mm:g} mm" if any(s.covers(carrier_hz) for s in sweeps) else ""
        raise InputError(
            f"{path} covers {covered} GHz{which}, not the carrier of {carrier_hz / 1e9:g} GHz: solve the "
            f"cell at the carrier, or change frequency_ghz; if {columns.table.label(roles.frequency or 0)} "
            "is not a frequency, exclude it with --ignore-column"
        )
    if curve.span_deg < 1 or curve.magnitude.max() < 1e-3:
        raise InputError(
            f"{path} has no reflection whose phase changes with size: give --phase-column, one of "
            f"{columns.listed()}"
        )
    if (gap_deg := np.degrees(max(sweep.gap(carrier_hz) for sweep in sweeps))) > _COARSE_FREQUENCY_DEG:
        warn(
            f"in {path} the phase turns by {gap_deg:.0f} degrees between the two frequencies around the "
            "carrier, so the interpolation is inaccurate: solve the cell at the carrier"
        )
    origin = f"{path.resolve().name}: {how_size}, {how_reflection}, {how_frequency}"
    return UnitCell(
        shape,
        curve,
        lambda hz: _curve(sweeps, hz),
        origin,
        source.period_mm or columns.period_mm(ruled_out),
        incidence_deg=columns.incidence_deg(ruled_out)
        if source.incidence_deg is None
        else source.incidence_deg,
        laminate=notes.laminate if notes else None,
        notes=notes,
    )


def _shape(
    source: CellTable, notes: TableNotes | None, name: str | None, dimensions: Mapping[str, float | str]
) -> Shape:
    """The shape to draw. A table from `heirs cell` states its shape, and allows no other."""
    if notes is None:
        return make_shape(name or "square-patch", dimensions)
    shape = notes.shape
    if (name and shape_name(name) != shape.name) or any(
        text != shape.dimensions()[key] for key, text in given_dimensions(shape.name, dimensions).items()
    ):
        raise InputError(
            f"{source.path} was solved for a {shape}, and another shape would reflect differently: leave "
            "out --shape and --dimension, or solve the shape that you want"
        )
    return shape


def _roles(columns: CellColumns, source: CellTable, carrier_hz: float, square: bool) -> _Roles:
    """The columns that the user named come first, and the others are found among the rest."""

    def take(column: int | None) -> int | None:
        columns.taken.update([] if column is None else [column])
        return column

    names: dict[Role, str | int | None] = {
        "parameter": source.size_column,
        "frequency": source.frequency_column,
        "phase": source.phase_column,
        "magnitude": source.magnitude_column,
    }
    named = [None if name is None else columns.named_part(name, role) for role, name in names.items()]
    wanted = [column for column in named if column is not None]
    if len(set(wanted)) < len(wanted):
        raise InputError(
            f"one column of {columns.table.name} is named for two roles: choose from {columns.listed()}"
        )
    columns.rule_out(as_names(source.ignore_columns), wanted)
    columns.taken.update(wanted)
    size, frequency, phase, magnitude = named
    if size is None and columns.table.header is None:
        size = take(columns.size_column(square))
    if phase is None:
        phase = take(columns.phase_column())
        if columns.table.header is None and columns.free():
            warn(
                f"{columns.table.name} has no header: column {(phase or 0) + 1} of {columns.table.width} is "
                "taken as the phase. Use --size-column, --phase-column and --magnitude-column to choose"
            )
    if phase is None:
        reflection = columns.cartesian_columns()
        columns.taken.update(reflection)
    else:
        magnitude = take(columns.magnitude_column(phase)) if magnitude is None else magnitude
        reflection = [phase] if magnitude is None else [phase, magnitude]
    if frequency is None:
        frequency = take(columns.frequency_column(carrier_hz, source.frequency_unit))
    size = columns.size_column(square) if size is None else size
    columns.taken.add(size)
    roles = _Roles(size, frequency, reflection, phase is None)
    _check_flags(columns, roles, source)
    return roles


def _check_flags(columns: CellColumns, roles: _Roles, source: CellTable) -> None:
    """Warn of a flag that has no effect, or that contradicts a title."""
    polar = [] if roles.cartesian else roles.reflection
    used = {"size": roles.size, "frequency": roles.frequency} | dict(
        zip(("phase", "magnitude"), polar, strict=False)
    )
    for quantity in ("size", "frequency", "phase", "magnitude"):
        unit, column = getattr(source, f"{quantity}_unit"), used.get(quantity)
        if column is None:
            for flag in ("unit", "column"):
                if getattr(source, f"{quantity}_{flag}") is not None:
                    warn(
                        f"--{quantity}-{flag} is not applied, because no {quantity} is read from "
                        f"{columns.table.name}: its columns are {columns.listed()}"
                    )
        elif unit and (titled := columns.titles[column].unit) in UNITS and titled != unit:
            label = columns.table.label(column)
            warn(f"{columns.table.name}: {label} is read in {unit}, although its title gives another unit")


def _reflection(columns: CellColumns, roles: _Roles, source: CellTable) -> tuple[Array, Array, str]:
    """Magnitude, phase in radians, and a phrase that says how they were read."""
    first, last = roles.reflection[0], roles.reflection[-1]
    if roles.cartesian:
        values = columns.numbers(first) + 1j * columns.numbers(last)
        how = f"reflection from {columns.table.label(first)} and its imaginary part"
        return columns.passive(np.abs(values), first), np.angle(values), how
    phase, how = columns.phase(first, source.phase_unit), f"phase from {columns.table.label(first)}"
    if first == last:
        return np.ones(len(phase)), phase, f"{how}, magnitude assumed to be 1"
    return (
        columns.magnitude(last, source.magnitude_unit),
        phase,
        f"{how}, magnitude from {columns.table.label(last)}",
    )


def _frequencies(
    columns: CellColumns, column: int | None, unit: str | None, carrier_hz: float
) -> tuple[Array, str]:
    """The frequencies in Hz, and a phrase that says how they were read."""
    at = f"at {carrier_hz / 1e9:g} GHz"
    if column is None:
        return np.full(len(columns.rows), carrier_hz), f"assumed to hold {at}"
    scale = columns.hertz(column, unit, carrier_hz)
    assumed = "" if unit or columns.titles[column].unit else f" in units of {scale:g} Hz (assumed)"
    return columns.numbers(column) * scale, f"{at} of {columns.table.label(column)}{assumed}"


def _check_sides(columns: CellColumns, other: int, unit: str | None, sizes_mm: Array, shape: Shape) -> None:
    """Warn if the patches that will be drawn are not those that were solved."""
    own = columns.titles[other].unit
    sides_mm = columns.sizes_mm(other, own if own in LENGTHS_MM else unit, columns.rows)[0]
    drawn = shape.extent(sizes_mm)
    second_mm = drawn[:, 0 if shape.swept == "height" else 1]
    for row in np.flatnonzero(np.abs(second_mm - sides_mm) > 0.01 * sides_mm)[:1]:
        warn(
            f"{columns.table.label(other)} in {columns.table.name} suggests that a rectangle of "
            f"{sizes_mm[row]:g} by {sides_mm[row]:g} mm was solved, but {drawn[row, 0]:g} by "
            f"{drawn[row, 1]:g} mm is drawn, whose phase differs: use the rows with equal sides (--where "
            "b=a), or --shape rectangular-patch with --dimension; if it is not a side of the patch, "
            "exclude it with --ignore-column"
        )


def _sweeps(
    columns: CellColumns, sizes_mm: Array, frequencies_hz: Array, magnitude: Array, phase: Array
) -> list[_Sweep]:
    """The samples by size. Repeats must agree."""
    order = np.lexsort((frequencies_hz, sizes_mm))
    repeated = (np.diff(sizes_mm[order]) == 0) & (np.diff(frequencies_hz[order]) == 0)
    differs = (np.abs(wrapped(np.diff(phase[order]))) > 1e-3) | (np.abs(np.diff(magnitude[order])) > 1e-3)
    for sample in np.sort(order[1:][repeated & differs])[:1]:
        remedy = "keep one of the rows"
        if (swept := columns.varying_parameters()) and columns.table.header:
            remedy = (
                f"fix the other swept parameters with --where NAME=VALUE (swept: {columns.listed(swept)})"
            )
        raise columns.error(
            sample, f"the size {sizes_mm[sample]:g} mm has two different reflections: {remedy}"
        )
    order = order[np.concatenate([[True], ~repeated])]
    groups = np.split(order, np.flatnonzero(np.diff(sizes_mm[order])) + 1)
    if len(groups) < 2:
        raise InputError(
            f"{columns.table.name} has one size only: sweep the size, or give --size-column, one of "
            f"{columns.listed()}"
        )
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
