"""Find the columns of a unit-cell table, and read them in known units."""

import re
from collections.abc import Mapping

import numpy as np

from heirs_hil.common import Array, InputError, warn
from heirs_hil.fabrication._phase_map import LARGEST_MAGNITUDE
from heirs_hil.fabrication._unit_cell import wrapped
from heirs_hil.files import LENGTHS_MM, NUMBER, Columns, Name, Role, parse_title, setting

_PERIOD = "p|px|py|period|periodx|periody|periodicity|pitch"
_INCIDENCE = "(?:scan|inc|incident|incidence)?_?theta(?:_?(?:scan|inc|i))?|incidence(?:_?angle)?|aoi"
_NOT_SIZE = re.compile(r"|index|no|n|id|(3d)?run(id)?|unnamed\d*|.*(theta|phi|angle|incidence|scan).*")
_SIDES = (("a", "b"), ("x", "y"), ("w", "l"), ("width", "length"), ("width", "height"), ("wp", "lp"))
_MAYBE_RADIANS = 13.0
_LARGEST = 1e9


class CellColumns(Columns):
    """The columns of a table of reflection against size."""

    def reflections(self, role: Role) -> list[int]:
        """The free columns of this role, without those of a transmission."""
        return [column for column in self.with_role(role) if not self.titles[column].transmission]

    def varying_parameters(self) -> list[int]:
        """The free columns of swept variables. A result of the solver is not one."""
        found = [column for column in self.with_role("parameter") if not self.titles[column].s_parameter]
        return [column for column in found if len(self.distinct(column)) > 1]

    def size_column(self, square: bool) -> int:
        """The one parameter that varies. For a `square` cell, either side of a two-sided sweep."""
        if self.table.header is None:
            return self.only(self.free()[:1], "size")
        parameters = [i for i in self.with_role("parameter") if not _NOT_SIZE.fullmatch(self.titles[i].name)]
        varying = [i for i in self.varying_parameters() if i in parameters and len(self.sample(i))]
        named = [column for column in varying if self.titles[column].name == "size"]
        lengths = [column for column in varying if self.titles[column].unit in LENGTHS_MM]
        found = named or lengths or varying or parameters
        if all(self.agree(found[0], other).all() for other in found[1:]):
            found = found[:1]
        if square and len(found) == 2 and self._are_sides(*found) and self.diagonal(*found) is not None:
            found = found[:1]
        return self.only(found, "size")

    def other_side(self, size: int) -> int | None:
        """The free column of the patch's second side: by its title, or because both sweep the same values."""
        sizes = np.unique(self.table.floats(size))
        for column in self.with_role("parameter"):
            if not len(self.sample(column)):
                continue
            title, values = self.titles[column], np.unique(self.table.floats(column))
            same = title.unit == self.titles[size].unit and not _NOT_SIZE.fullmatch(title.name)
            if self._are_sides(size, column) or (same and len(values) > 2 and np.array_equal(values, sizes)):
                return column
        return None

    def diagonal(self, size: int, other: int) -> Array | None:
        """Which kept rows have equal sides, if the sides are swept apart and those rows form a curve."""
        equal = self.agree(size, other)
        sizes = self.table.floats(size)[self.rows]
        return (
            equal if len(np.unique(sizes[equal])) > 1 and np.isin(sizes[~equal], sizes[equal]).any() else None
        )

    def sizes_mm(self, column: int, unit: str | None, rows: Array | None = None) -> tuple[Array, str]:
        """The sizes, and a phrase that says how they were read. Those of other `rows` may be NaN."""
        label = self.table.label(column)
        known = unit or self.titles[column].unit
        if known is not None and known not in LENGTHS_MM:
            raise InputError(
                f"{self.table.name}: {label} is not in a known unit of length: "
                "give --size-unit, or another --size-column"
            )
        values = self.numbers(column) if rows is None else self.table.floats(column)[rows]
        for sample in np.flatnonzero((values < 0) | (values > _LARGEST))[:1] if rows is None else ():
            cause = "negative" if values[sample] < 0 else "too large"
            raise self.error(sample, f"the size in {label} is {cause}: correct it, or set --size-column")
        sizes = np.round(np.clip(values, 0, _LARGEST) * LENGTHS_MM[known or "mm"], 9)
        return sizes, f"size from {label} in {known or 'mm (assumed)'}"

    def named_part(self, name: Name, role: Role) -> int:
        """Like `named`, but "S22" fits both the phase and the magnitude of S22, so the role decides."""
        found = [column for column in self.matching(name) if self.titles[column].role == role]
        return found[0] if len(found) == 1 else self.named(name)

    def phase_column(self) -> int | None:
        """The column of the phase; None if the table has real and imaginary parts instead."""
        if self.table.header is None:
            return self.only(self.free()[:1], "phase")
        found = self.reflections("phase")
        if not found and self.reflections("real") and self.reflections("imaginary"):
            return None
        found = found or [column for column in self.free() if self.titles[column].name == "angle"]
        if not found and len(results := [i for i in self._unnamed_results() if self._holds_degrees(i)]) == 1:
            warn(
                f"{self.table.name}: {self.table.label(results[0])} is taken as the phase, because its "
                "values fit only degrees: use --phase-column to confirm or change that"
            )
            return results[0]
        if len(found) > 1:
            found = [column for column in found if len(self.distinct(column)) > 1] or found
        if len(found) > 1 and len({self.titles[column].stem for column in found}) == 1:
            rows, self.rows = self.rows, self.rows[~self.gaps(found)]
            phases = np.array([self.phase(column, None) for column in found]) if len(self.rows) else None
            self.rows = rows
            if phases is not None and np.abs(wrapped(phases - phases[0])).max() < 1e-3:
                return found[0]  # Wrapped beside unwrapped.
        return self.only(found, "phase")

    def phase(self, column: int, unit: str | None) -> Array:
        """The phase in radians."""
        return self.radians(
            column, unit, _MAYBE_RADIANS, "give --phase-unit rad or deg, or another --phase-column"
        )

    def magnitude_column(self, phase_column: int) -> int | None:
        """The column of the magnitude that goes with this phase, if there is one."""
        found = self.reflections("magnitude")
        paired = [index for index in found if self.titles[index].stem == self.titles[phase_column].stem]
        unread = [
            i for i, title in enumerate(self.titles) if title.role == "magnitude" and not title.transmission
        ]
        if not found and (results := self._unnamed_results() or [i for i in unread if i not in self.taken]):
            warn(
                f"{self.table.name}: {self.listed(results)} is not read, so the cell is taken to be "
                "lossless: give --magnitude-column, or --ignore-column"
            )
        return paired[0] if paired else self.only(found, "magnitude") if found else None

    def magnitude(self, column: int, unit: str | None) -> Array:
        """The linear magnitude. Without a unit, values that are mostly 0 or below are in dB."""
        values, title = self.numbers(column), self.titles[column]
        in_db = np.median(values) <= 0 if (unit or title.unit) is None else (unit or title.unit) == "db"
        if in_db and "loss" in title.name:
            values = -np.abs(values)
        return self.passive(10 ** (np.minimum(values, 300) / 20) if in_db else values, column)

    def cartesian_columns(self) -> list[int]:
        """The columns of the real and the imaginary part."""
        real, imaginary = self.reflections("real"), self.reflections("imaginary")
        if len(real) > 1 or len(imaginary) > 1:
            raise InputError(
                f"{self.table.name} has several reflections ({self.listed(real + imaginary)}): exclude all "
                "but one with --ignore-column"
            )
        return real + imaginary

    def passive(self, magnitude: Array, column: int) -> Array:
        for sample in np.flatnonzero((magnitude < 0) | (magnitude > LARGEST_MAGNITUDE))[:1]:
            raise self.error(
                sample,
                f"{self.table.label(column)} gives a magnitude of {magnitude[sample]:.3g}, but a passive "
                "cell has 0 to 1: correct it, or set --magnitude-column and --magnitude-unit, or "
                "--ignore-column",
            )
        return magnitude

    def period_mm(self, ruled_out: set[int]) -> float | None:
        """The period, from a constant column or a comment such as `period = 8 mm`."""
        return self._stated(_PERIOD, LENGTHS_MM, "mm", ruled_out)

    def incidence_deg(self, ruled_out: set[int]) -> float | None:
        """The angle of incidence, from a constant column or a comment such as `theta = 30 deg`."""
        angle = self._stated(_INCIDENCE, {"deg": 1.0, "rad": 180 / np.pi}, "deg", ruled_out)
        return abs(angle) if angle is not None and abs(angle) < 90 else None

    def _stated(
        self, names: str, units: Mapping[str, float], usual: str, ruled_out: set[int]
    ) -> float | None:
        """A setting whose name fits the pattern `names`, in the `usual` one of its `units`."""
        stated = [
            (title.text, next(iter(values)))
            for index, title in enumerate(self.titles)
            if re.fullmatch(names, title.name)
            and index not in ruled_out
            and len(values := self.distinct(index)) == 1
        ]
        pattern = rf"\b({names})(?:_{usual})?\s*[=:]?\s*(\d+(?:[.,]\d+)?(?:\s*(?:{'|'.join(units)})\b)?)"
        stated += [setting(*pair) for pair in re.findall(pattern, "\n".join(self.table.preamble).lower())]
        for title, value in stated:
            if re.fullmatch(NUMBER, value) and (unit := parse_title(title).unit or usual) in units:
                return float(value) * units[unit]
        return None

    def _unnamed_results(self) -> list[int]:
        """Columns of a reflection whose titles do not say which part of it they hold."""
        return [
            column
            for column in self.reflections("parameter")
            if self.titles[column].s_parameter
            or (
                self.titles[column].words & {"gamma", "reflection", "loss"}
                and not self.titles[column].words & {"tangent", "tan"}
            )
        ]

    def _holds_degrees(self, column: int) -> bool:
        """A magnitude is at most a little over 1 or 0 dB, and radians are small."""
        values = self.sample(column)
        return bool(
            len(values) and values.max() > _MAYBE_RADIANS and values.min() < 0 and np.abs(values).max() < 1000
        )

    def _are_sides(self, first: int, second: int) -> bool:
        """Whether two titles are those of a rectangle's sides, such as a and b, or Lx and Ly."""
        names = {self.titles[first].name, self.titles[second].name}
        return any(
            names in ({rest + one, rest + other}, {one + rest, other + rest})
            for one, other in _SIDES
            for name in names
            for rest in (name.removesuffix(one), name.removeprefix(one))
        )
