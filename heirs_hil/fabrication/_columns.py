"""Find the columns of a unit-cell table, and read them in known units."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from heirs_hil._errors import InputError, warn
from heirs_hil._files.table import Table
from heirs_hil._types import Array
from heirs_hil.fabrication._cell import wrapped
from heirs_hil.fabrication._phase_map import LARGEST_MAGNITUDE
from heirs_hil.fabrication._titles import (
    ANGLES_RAD,
    FREQUENCIES_HZ,
    LENGTHS_MM,
    NUMBER,
    Role,
    parse_title,
    plain,
    setting,
    unit_of,
)

_PERIOD = "p|px|py|period|periodx|periody|periodicity|pitch"
_NOT_SIZE = re.compile(r"|index|no|n|run|runid|unnamed\d*|.*(theta|phi|angle|incidence|scan).*")
_MAYBE_RADIANS = 13.0


class Columns:
    """The rows of `table` that match `where`, by column."""

    def __init__(self, table: Table, where: Mapping[str, float | str]) -> None:
        self.table = table
        header = table.header or [f"column {index + 1}" for index in range(table.width)]
        self.titles = [parse_title(text) for text in header]
        self.rows = np.arange(len(table.rows))
        for name, value in where.items():
            self._keep(self.named(name), str(value))

    def error(self, sample: int, message: str) -> InputError:
        """An error that points at the line of a kept row."""
        return self.table.error(int(self.rows[sample]), message)

    def named(self, name: str | int) -> int:
        """The column with this number (from 1), title, title without unit, or unique part of a title."""
        wanted = str(name).strip()
        if wanted.isdecimal() and 1 <= int(wanted) <= len(self.titles):
            return int(wanted) - 1
        for found in (
            [index for index, title in enumerate(self.titles) if wanted == title.text],
            [i for i, title in enumerate(self.titles) if plain(wanted) in (title.name, plain(title.text))],
            [index for index, title in enumerate(self.titles) if wanted.casefold() in title.text.casefold()],
        ):
            if len(found) == 1 and not wanted.isdecimal():
                return found[0]
        every = self.listed(range(len(self.titles)))
        raise InputError(f"{self.table.name} has no single column '{name}': choose from {every}")

    def listed(self, columns: Sequence[int]) -> str:
        return ", ".join(f"{index + 1} '{self.titles[index].text[:70]}'" for index in columns[:12])

    def varying_parameters(self) -> list[int]:
        return [index for index in self._with_role("parameter") if len(self._distinct(index)) > 1]

    def sizes_mm(self, name: str | int | None, unit: str | None) -> tuple[Array, str]:
        """The sizes, and a phrase that says how they were read."""
        column = self._size_column() if name is None else self.named(name)
        title = self.titles[column]
        known = unit or title.unit
        if known is not None and known not in LENGTHS_MM:
            raise InputError(
                f"{self.table.name}: '{title.text}' is not in a known unit of length: "
                "give --size-unit, or another --size-column"
            )
        sizes = np.round(self._numbers(column) * LENGTHS_MM[known or "mm"], 9)
        for sample in np.flatnonzero(sizes < 0)[:1]:
            raise self.error(
                sample, f"the size in '{title.text}' is negative: correct it, or set --size-column"
            )
        return sizes, f"size from '{title.text}' in {known or 'mm (assumed)'}"

    def frequencies_hz(self, name: str | int | None, unit: str | None, carrier_hz: float) -> Array | None:
        """The frequencies, if any. Without a unit, the one that brings them nearest the carrier is taken."""
        found = self._with_role("frequency") if name is None else [self.named(name)]
        if len(found) > 1:  # CST lists parameters such as f0 beside the swept frequency.
            found = [index for index in found if len(self._distinct(index)) > 1] or found
        if not found:
            return None
        column = self._only(found, "frequency")
        values = self._numbers(column)
        known = unit or self.titles[column].unit
        if known in FREQUENCIES_HZ:
            return values * FREQUENCIES_HZ[known]
        middle = max(float(np.median(values)), 1e-30)
        return values * min(
            FREQUENCIES_HZ.values(), key=lambda scale: abs(np.log(middle * scale / carrier_hz))
        )

    def phase_column(self, name: str | int | None) -> int | None:
        """The column of the phase; None if the table has real and imaginary parts instead."""
        if name is not None:
            part = str(name).casefold()  # "S22" also names the magnitude of S22.
            found = [
                index for index in self._with_role("phase") if part in self.titles[index].text.casefold()
            ]
            return found[0] if len(found) == 1 and not part.isdecimal() else self.named(name)
        if self.table.header is None and len(self.titles) > 1:
            if len(self.titles) > 2:
                warn(
                    f"{self.table.name} has no header: column 2 of {len(self.titles)} is taken as the phase; "
                    "--phase-column and --magnitude-column choose others"
                )
            return 1
        found = self._with_role("phase")
        if not found and self._with_role("real") and self._with_role("imaginary"):
            return None
        found = found or [index for index, title in enumerate(self.titles) if title.name == "angle"]
        if len(found) > 1 and len({self.titles[index].stem for index in found}) == 1:
            phases = np.array([self.phase(index, None) for index in found])
            if np.abs(wrapped(phases - phases[0])).max() < 1e-3:  # Wrapped beside unwrapped.
                return found[0]
        return self._only(found, "phase")

    def phase(self, column: int, unit: str | None) -> Array:
        """The phase in radians."""
        values, title = self._numbers(column), self.titles[column]
        known = unit or title.unit
        if known not in ANGLES_RAD and np.abs(values).max() < _MAYBE_RADIANS:
            raise InputError(
                f"{self.table.name}: '{title.text}' has no unit and only small values, so it may be radians: "
                "give --phase-unit rad or deg, or another --phase-column"
            )
        return values * ANGLES_RAD.get(known or "deg", ANGLES_RAD["deg"])

    def magnitude_column(self, name: str | int | None, phase_column: int) -> int | None:
        """The column of the magnitude that goes with this phase, if there is one."""
        if name is not None:
            return self.named(name)
        found = [index for index in self._with_role("magnitude") if index != phase_column]
        paired = [index for index in found if self.titles[index].stem == self.titles[phase_column].stem]
        return paired[0] if paired else self._only(found, "magnitude") if found else None

    def magnitude(self, column: int, unit: str | None) -> Array:
        """The linear magnitude. Without a unit, values that are mostly 0 or below are in dB."""
        values, title = self._numbers(column), self.titles[column]
        in_db = np.median(values) <= 0 if (unit or title.unit) is None else (unit or title.unit) == "db"
        if in_db and "loss" in title.name:
            values = -np.abs(values)
        return self.passive(10 ** (np.minimum(values, 300) / 20) if in_db else values, column)

    def cartesian(self) -> tuple[Array, int]:
        """The complex reflection from its two parts, and the column of the real one."""
        real, imaginary = (self._with_role(role) for role in ("real", "imaginary"))
        if len(real) > 1 or len(imaginary) > 1:
            raise InputError(f"{self.table.name} has several reflections ({self.listed(real)}): keep one")
        return self._numbers(real[0]) + 1j * self._numbers(imaginary[0]), real[0]

    def passive(self, magnitude: Array, column: int) -> Array:
        for sample in np.flatnonzero((magnitude < 0) | (magnitude > LARGEST_MAGNITUDE))[:1]:
            raise self.error(
                sample,
                f"'{self.titles[column].text}' gives a magnitude of {magnitude[sample]:.3g}, where a passive "
                "cell has 0 to 1: correct it, or set --magnitude-column and --magnitude-unit",
            )
        return magnitude

    def period_mm(self) -> float | None:
        """The period, from a constant column or a comment such as `period = 8 mm`."""
        stated = [
            (title.text, next(iter(values)))
            for index, title in enumerate(self.titles)
            if re.fullmatch(_PERIOD, title.name) and len(values := self._distinct(index)) == 1
        ]
        pattern = rf"\b({_PERIOD})(?:_mm)?\s*[=:]?\s*(\d+(?:[.,]\d+)?(?:\s*(?:[nucm]m|mil)\b)?)"
        stated += [setting(*pair) for pair in re.findall(pattern, "\n".join(self.table.preamble).lower())]
        for title, value in stated:
            if re.fullmatch(NUMBER, value) and (unit := parse_title(title).unit or "mm") in LENGTHS_MM:
                return float(value) * LENGTHS_MM[unit]
        return None

    def _with_role(self, role: Role) -> list[int]:
        return [i for i, title in enumerate(self.titles) if title.role == role and not title.transmission]

    def _only(self, found: list[int], what: str) -> int:
        if len(found) == 1:
            return found[0]
        cause = "several columns that may be" if found else "no column recognised as"
        choices = self.listed(found or range(len(self.titles)))
        raise InputError(f"{self.table.name} has {cause} the {what}: give --{what}-column, one of {choices}")

    def _size_column(self) -> int:
        if self.table.header is None:
            return 0
        parameters = self._with_role("parameter")
        varying = [
            index
            for index in self.varying_parameters()
            if not _NOT_SIZE.fullmatch(self.titles[index].name)
            and any(re.fullmatch(NUMBER, cell) for cell in self._distinct(index))
        ]
        named = [index for index in varying if self.titles[index].name == "size"]
        lengths = [index for index in varying if self.titles[index].unit in LENGTHS_MM]
        return self._only(named or lengths or varying or parameters, "size")

    def _distinct(self, column: int) -> set[str]:
        cells = {self.table.rows[row][column] for row in self.rows}
        return {setting("", cell)[1] for cell in cells}

    def _numbers(self, column: int) -> Array:
        cells = [self.table.rows[row][column].replace(",", ".") for row in self.rows]
        values = np.array([float(cell) if re.fullmatch(NUMBER, cell) else np.nan for cell in cells])
        for sample in np.flatnonzero(~np.isfinite(values))[:1]:
            cause = f"holds '{cells[sample][:40]}', not a finite number" if cells[sample] else "is empty"
            raise self.error(sample, f"'{self.titles[column].text}' {cause}: correct it or remove the row")
        return values

    def _keep(self, column: int, value: str) -> None:
        title = self.titles[column]
        wanted = value.strip()
        if (quantity := re.fullmatch(rf"({NUMBER})\s*(\D*)", wanted)) and unit_of(quantity[2]) in (
            "",
            title.unit,
        ):
            matches = np.isclose(self._numbers(column), float(quantity[1]), rtol=1e-6, atol=1e-12)
        else:
            matches = np.array(
                [self.table.rows[row][column].casefold() == wanted.casefold() for row in self.rows]
            )
        if not matches.any():
            choices = ", ".join(sorted(self._distinct(column))[:12])
            raise InputError(
                f"{self.table.name} has no rows where '{title.text}' is {value}: choose from {choices}"
            )
        self.rows = self.rows[matches]
