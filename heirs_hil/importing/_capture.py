"""Pair patterns with readings."""

import logging
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from heirs_hil._errors import InputError
from heirs_hil._files.table import Table, read_table
from heirs_hil._types import Array, PathLike, Progress, Source, no_progress
from heirs_hil.importing._patterns import Patterns, find_patterns, with_numbered_header
from heirs_hil.importing._readings import FORMATS, Readings, find_frequencies, find_readings
from heirs_hil.importing._traces import is_trace, names_file, nearest_frequency, read_traces, trace_files
from heirs_hil.model._checks import one_of, positive_number
from heirs_hil.model._layout import Layout
from heirs_hil.model._records import Capture

_log = logging.getLogger("heirs_hil")

_OPENSOURCERIS = Layout(16, 16, 0, frequency_hz=5.53e9, pitch_y=0.020, pitch_z=0.013)


def import_capture(
    patterns: PathLike,
    readings: PathLike | None = None,
    *,
    frequency_hz: float | None = None,
    parameter: str | None = None,
    reading_format: str | None = None,
    layout: Layout | None = None,
    order: str | None = None,
    pilot_power: float = 1e-3,
    source: Source = "replayed",
    progress: Progress = no_progress,
) -> Capture:
    """A capture for one antenna at each end, from a table with one 1-bit pattern in each row.

    The columns that it took are logged to "heirs_hil" at the level INFO.

    Args:
        patterns: a table of 0/1 or +1/-1 columns, or of bit or hex strings.
        readings: a second table, or a folder or wildcard of one Touchstone or Keysight CSV file for each
            pattern. None if the readings are in the first table.
        frequency_hz, parameter: the point, and the trace such as "S21", to take where there are several.
        reading_format: what the last columns hold, where no header says: "real-imag", "db-deg", "mag-deg",
            or without phase "db", "dbm" or "mag".
        layout: the surface. `!0x` patterns of 256 bits are taken for the 16 x 16 OpenSourceRIS without it.
        order: with a layout, "reading" (from the front, top left first; the default for hex) or "index".
        pilot_power: what the source sent, in W.
        source: what to label the results with.
    """
    if parameter is not None and not re.fullmatch(r"[sS][1-9][1-9]", parameter):
        raise InputError(f"the parameter is '{parameter}': name one like S21")
    form = reading_format and one_of("the format", reading_format.lower(), *FORMATS)
    table, taken = _at_frequency(with_numbered_header(read_table(patterns)), frequency_hz)
    if readings is None:
        found = _logged_readings(table, form, parameter)
        taken += found.columns
    elif Path(readings).is_file() and not is_trace(Path(readings)):
        found = _second_table(table, _at_frequency(read_table(readings), frequency_hz)[0], form, parameter)
    else:
        files = trace_files(Path(readings), table)
        _log.info("Readings: %d files, from %s to %s", len(files), files[0].name, files[-1].name)
        values, power_only = read_traces(files, frequency_hz, parameter, progress)
        found = Readings(values, [], power_only)
        taken += [column for column, cell in enumerate(table.rows[0]) if names_file(cell, files[0])]
    given = find_patterns(table, taken, layout.dte_count if layout else None)
    _log.info("Patterns: %s", _titles(table, given.columns))
    if len(given.states) != len(found.values):
        raise InputError(
            f"{table.name} has {len(given.states)} patterns but {readings} {len(found.values)} readings: "
            "there must be one reading for each pattern"
        )
    if len(found.values) > 3 and np.ptp(np.abs(found.values)) <= 1e-12 * np.abs(found.values).max():
        raise InputError(
            f"every reading in {readings or patterns} has the same level: check which column or trace that is"
        )
    if layout is None and given.command and given.states.shape[1] == _OPENSOURCERIS.dte_count:
        layout = _OPENSOURCERIS
    amplitude = np.sqrt(positive_number("pilot_power", pilot_power))
    return Capture(
        _in_index_order(given, layout, order, table.name)[None],
        np.full((1, len(found.values), 1), amplitude),
        (found.values * (1 if found.absolute else amplitude))[None, :, None],
        layout=layout,
        power_only=found.power_only,
        source=source,
    )


def _titles(table: Table, columns: list[int]) -> str:
    titles = [f"'{table.header[column]}'" if table.header else str(column + 1) for column in columns]
    listed = " and ".join(titles) if len(titles) < 3 else f"{titles[0]} to {titles[-1]}"
    return f"column{'s' * (len(titles) > 1)} {listed} of {table.name}"


def _logged_readings(table: Table, form: str | None, parameter: str | None) -> Readings:
    found = find_readings(table, form, parameter)
    _log.info("Readings: %s", _titles(table, found.columns))
    return found


def _at_frequency(table: Table, frequency_hz: float | None) -> tuple[Table, list[int]]:
    """The rows at one frequency if the table has a column of them, and that column."""
    if (found := find_frequencies(table)) is None:
        return table, []
    column, frequencies = found
    rows = np.flatnonzero(frequencies == nearest_frequency(table.name, frequencies, frequency_hz))
    return replace(table, rows=[table.rows[row] for row in rows], lines=[table.lines[row] for row in rows]), [
        column
    ]


def _second_table(patterns: Table, table: Table, form: str | None, parameter: str | None) -> Readings:
    """Rows pair by position, so any column that both tables have must agree."""
    if form and not table.header and table.width > len(FORMATS[form]):
        counted = table.width == len(FORMATS[form]) + 1 and np.all(np.diff(table.numbers([0])[:, 0]) == 1)
        if not counted:
            raise InputError(f"{table.name} has {table.width} columns, too many for {form}: give it a header")
    for column, title in enumerate(table.header or ()):
        if title and (other := patterns.find(title)) is not None and "time" not in title.lower():
            for row, (ours, theirs) in enumerate(zip(table.rows, patterns.rows, strict=False)):
                if ours[column].lower() != theirs[other].lower():
                    raise table.error(
                        row,
                        f"'{title}' is not that of line {patterns.lines[row]} of {patterns.name}: sort "
                        "both tables alike",
                    )
    return _logged_readings(table, form, parameter)


def _in_index_order(patterns: Patterns, layout: Layout | None, order: str | None, name: str) -> Array:
    states = patterns.states
    if layout is None:
        if order is not None:
            raise InputError("an order means nothing without a layout: give --rows or --scenario too")
        return states
    if states.shape[1] != layout.dte_count:
        raise InputError(
            f"{name} has {states.shape[1]} elements but the layout {layout.dte_count} DTEs: make them agree"
        )
    if order is None and not patterns.hexadecimal:
        raise InputError(
            f"{name} does not say how its elements are numbered: give --order reading (from the front, "
            "top left "
            "first, row by row) or --order index (bottom left first, column by column)"
        )
    if one_of("the order", order or "reading", "reading", "index") == "index":
        return states
    in_reading_order = layout.to_front_view(np.arange(layout.dte_count), layout.dte_sites, -1).ravel()
    reordered: Array = states[:, np.argsort(in_reading_order[in_reading_order >= 0])]
    return reordered
