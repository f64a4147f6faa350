"""Keep a band: the tones in it, and the rows of a log that make up each pattern's sweep."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from heirs_hil.common import Array, InputError, limits, warn
from heirs_hil.files import GAP, Columns
from heirs_hil.importing._import_request import Request
from heirs_hil.importing._log_tables import frequencies_hz, frequency_column
from heirs_hil.importing._reading_columns import ImportedReadings


def in_band(frequencies: Array, band_hz: tuple[float, float]) -> Array:
    """Which frequencies lie in the band, ends included. A point at 0 Hz is no tone."""
    inside: Array = (frequencies > band_hz[0] * (1 - 1e-9)) & (frequencies <= band_hz[1] * (1 + 1e-9))
    return inside


def band_tones(name: object, frequencies: Array, band_hz: tuple[float, float]) -> Array:
    """(F,): the different frequencies in the band, rising."""
    tones: Array = np.unique(frequencies[in_band(frequencies, band_hz)])
    if not len(tones):
        low, high = np.nanmin(frequencies) / 1e9, np.nanmax(frequencies) / 1e9
        raise InputError(
            f"{name} covers {low:g} to {high:g} GHz: give a --band-ghz that holds some of its points"
        )
    limits.check_size(f"tones in {name}", len(tones), limits.TONES, "give a narrower --band-ghz")
    return tones


def without_empty_tones(found: ImportedReadings) -> ImportedReadings:
    """Skip the tones at which no pattern has a reading. Otherwise every pattern would be skipped."""
    empty = np.asarray(np.isnan(found.values).all(axis=0))
    if found.frequencies_hz is None or empty.all() or not empty.any():
        return found
    others = f" ({empty.sum()} of {len(empty)} tones are skipped)" * bool(empty.sum() > 1)
    warn(
        f"no pattern has a reading at {found.frequencies_hz[empty][0] / 1e9:.9g} GHz, so this tone is "
        f"skipped{others}"
    )
    return replace(found, values=found.values[:, ~empty], frequencies_hz=found.frequencies_hz[~empty])


@dataclass(frozen=True)
class LoggedSweeps:
    """The n-th row at each frequency belongs to the n-th sweep, whichever of the two the log steps first.

    Attributes:
        frequencies_hz: (F,) rising.
        rows: (sweeps, F) rows of the table. The first row of a sweep stands for it in `Columns.rows`.
    """

    frequencies_hz: Array
    rows: Array

    @classmethod
    def keep(cls, columns: Columns, request: Request) -> "LoggedSweeps | None":
        """Keep one row for each sweep over the wanted band. None if the table has no frequencies."""
        if request.band_hz is None or (column := frequency_column(columns, request)) is None:
            return None
        frequencies = frequencies_hz(columns, column, request)
        columns.drop(np.isnan(frequencies), "a frequency")
        frequencies = frequencies[~np.isnan(frequencies)]
        name = f"{columns.table.name} ({columns.table.label(column)})"
        tones, inside = band_tones(name, frequencies, request.band_hz), in_band(frequencies, request.band_hz)
        tone_of_row = np.searchsorted(tones, frequencies[inside])
        if np.ptp(counts := np.bincount(tone_of_row)):
            most, fewest = (
                f"{counts[i]} at {tones[i] / 1e9:.12g} GHz" for i in (counts.argmax(), counts.argmin())
            )
            raise InputError(
                f"{name} has unequal numbers of rows, {most} but {fewest}: give each pattern a row at every "
                "frequency, with NaN for a missing reading, or give a narrower --band-ghz"
            )
        rows = columns.rows[inside][np.argsort(tone_of_row, kind="stable")].reshape(len(tones), -1).T
        columns.rows = rows.min(axis=1)
        return cls(tones, rows)

    def kept(self, columns: Columns) -> Array:
        """(kept sweeps, F): the rows of the sweeps that `columns` still keeps."""
        rows: Array = self.rows[np.searchsorted(self.rows.min(axis=1), columns.rows)]
        return rows

    def check_constant(self, columns: Columns, chosen: Iterable[int]) -> None:
        """Refuse a sweep in which one of these columns changes. Rows after its first may leave them empty."""
        table, rows = columns.table, self.kept(columns)
        for column in chosen:
            cells = np.array(table.cells(column), dtype=object)
            for sweep, tone in np.argwhere(cells[rows] != cells[columns.rows, None]).tolist():
                row, first = rows[sweep, tone], columns.rows[sweep]
                if (
                    cells[row]
                    and not GAP.fullmatch(cells[row])
                    and cells[row].lower() != cells[first].lower()
                ):
                    raise table.error(
                        row,
                        f"{table.label(column)} differs from that of {table.place(first)}, where this sweep "
                        "begins: list the same patterns in the same order at every frequency",
                    )
