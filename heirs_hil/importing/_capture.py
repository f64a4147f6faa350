"""Pair patterns with readings."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from heirs_hil._errors import InputError
from heirs_hil._files.table import read_table
from heirs_hil._types import Array, PathLike, Progress, Source, no_progress
from heirs_hil.importing._patterns import Patterns, find_patterns, with_numbered_header
from heirs_hil.importing._readings import FORMATS, Readings, find_readings
from heirs_hil.importing._traces import is_trace, read_traces, trace_files
from heirs_hil.model._checks import one_of, positive_number
from heirs_hil.model._layout import Layout
from heirs_hil.model._records import Capture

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

    Args:
        patterns: a table of 0/1 or +1/-1 columns, or of bit or hex strings.
        readings: a second table, or a folder or wildcard of one Touchstone or Keysight CSV file for each
            pattern. None if the readings are in the first table.
        frequency_hz, parameter: the point, and the trace such as "S21", to take from each file.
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
    table = with_numbered_header(read_table(patterns))
    if readings is None:
        found, origin = find_readings(table, form, parameter), table.name
    else:
        found, origin = _separate_readings(
            Path(readings), Path(patterns), form, frequency_hz, parameter, progress
        )
    given = find_patterns(table, found.columns, layout.dte_count if layout else None)
    if len(given.states) != len(found.values):
        raise InputError(
            f"{table.name} has {len(given.states)} patterns but {origin} {len(found.values)} readings: "
            "there must be one reading for each pattern"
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


def _separate_readings(
    path: Path,
    patterns: Path,
    form: str | None,
    frequency_hz: float | None,
    parameter: str | None,
    progress: Progress,
) -> tuple[Readings, str]:
    if path.is_file() and not is_trace(path):
        table = read_table(path)
        if form and not table.header and table.width > len(FORMATS[form]) + 1:
            raise InputError(f"{path} has {table.width} columns, too many for {form}: give them a header")
        return replace(find_readings(table, form, parameter), columns=[]), str(path)
    values, power_only = read_traces(trace_files(path, patterns), frequency_hz, parameter, progress)
    return Readings(values, [], power_only), str(path)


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
