"""Pair patterns with readings."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from heirs_hil.common import Array, InputError, PathLike, Progress, Source, limits, no_progress, warn
from heirs_hil.files import (
    TOUCHSTONE_SUFFIX,
    Columns,
    Name,
    as_names,
    is_title,
    plain,
    split_part,
)
from heirs_hil.importing._import_request import Request, checked_band
from heirs_hil.importing._log_tables import keep_one_frequency, read_log
from heirs_hil.importing._pattern_tables import (
    Patterns,
    find_patterns,
    is_counter,
    read_patterns,
    string_form,
)
from heirs_hil.importing._reading_columns import FORMATS, ImportedReadings, choose_readings, read_readings
from heirs_hil.importing._swept_logs import LoggedSweeps, without_empty_tones
from heirs_hil.importing._trace_files import (
    check_numbering,
    is_trace,
    listed_files,
    read_traces,
    trace_columns,
    trace_files,
)
from heirs_hil.model import Capture, Layout, centre_tone, one_of, positive_number

_log = logging.getLogger("heirs_hil")

_OPENSOURCERIS = Layout(16, 16, 0, frequency_hz=5.53e9, pitch_y=0.020, pitch_z=0.013)


def import_capture(
    patterns: PathLike,
    readings: PathLike | None = None,
    *,
    frequency_hz: float | None = None,
    band_hz: Literal["all"] | tuple[float, float] | None = None,
    parameter: str | None = None,
    reading_format: str | None = None,
    pattern_columns: Name | Sequence[Name] = (),
    reading_columns: Name | Sequence[Name] = (),
    frequency_column: Name | None = None,
    file_column: Name | None = None,
    ignore_columns: Name | Sequence[Name] = (),
    where: Mapping[str, float | str] | None = None,
    layout: Layout | tuple[int, int] | None = None,
    order: str | None = None,
    pilot_power: float = 1e-3,
    source: Source = "replayed",
    progress: Progress = no_progress,
) -> Capture:
    """Read patterns and their readings from files, for a 1-bit surface with one antenna at each end.

    Select a column by its title, a part of its title, or its number counted from 1. "e0..e15" and "3..18" are
    ranges. The columns that were used and ignored are logged to "heirs_hil" at the level INFO.

    Args:
        patterns: A table with one pattern in each row, as 0/1 or +1/-1 columns, or as bit or hex strings. It
            may be text, .xlsx, .mat or .npz. "book.xlsx:Sheet2" selects a sheet, and "lab.mat:configs" an
            array.
        readings: A second table, or a folder or wildcard with one Touchstone or CSV file for each pattern.
            Leave it out if the readings are in the first table.
        frequency_hz: The frequency to use, if the data has several.
        band_hz: Makes a wideband capture instead, of "all" frequencies or of those in (lowest, highest).
        parameter: The trace to use, such as "S21", if the data has several.
        reading_format: The format of the readings, if no header gives it: "real-imag"; a level ("db", "dbm"
            or "mag"); or a level and a phase, such as "db-deg" or "mag-rad".
        pattern_columns: The columns of the patterns, first element first.
        reading_columns: The columns of the readings, in the order of the format.
        frequency_column: The column of the frequencies.
        file_column: The column with the names of the trace files.
        ignore_columns: Columns that must not be used.
        where: Keeps only the rows with these values, such as `{"azimuth": 30}`.
        layout: The surface, or the (rows, columns) of a surface of DTEs with a half-wavelength pitch. Without
            it, `!0x` patterns of 256 bits get the layout of the 16 x 16 OpenSourceRIS.
        order: How the file numbers the elements of the layout: "reading" (from the front, top left first; the
            default for hex) or "index" (bottom left first, column by column).
        pilot_power: The power that the source sent, in W.
        source: The label of the results, such as "replayed" or "measured".
        progress: Called with the name of a stage, the steps done and the total number of steps.

    Returns:
        A capture of one user, with one slot for each pattern.
    """
    if parameter is not None and not re.fullmatch(r"[sS][1-9][1-9]", parameter):
        raise InputError(f"the parameter is '{parameter}': give an S-parameter such as S21")
    if frequency_hz is not None and band_hz is not None:
        raise InputError("a frequency and a band are both given: keep either --frequency-ghz or --band-ghz")
    request = Request(
        None if frequency_hz is None else positive_number("the frequency", frequency_hz),
        parameter and parameter.upper(),
        reading_format and one_of("the format", reading_format.lower(), *FORMATS),
        as_names(pattern_columns),
        as_names(reading_columns),
        frequency_column,
        file_column,
        as_names(ignore_columns),
        where or {},
        checked_band(band_hz),
    )
    grid = layout if isinstance(layout, tuple) else None
    if isinstance(layout, tuple):
        if len(layout) != 2:
            raise InputError(f"layout is {layout}: give a Layout, or (rows, columns)")
        layout = Layout(*layout, 0)
    progress("reading tables", 0, 1)
    if readings is None or _is_table(readings):
        columns, found, swept, sweeps = _from_tables(patterns, readings, request)
    else:
        columns, found = _from_traces(patterns, Path(readings), request, progress)
        swept, sweeps = True, None
    given, found = _patterns(columns, found, request, layout.dte_count if layout else None)
    if sweeps:
        sweeps.check_constant(columns, given.columns)
    if len(found.values) > 3 and np.ptp(np.abs(found.values)) <= 1e-12 * np.abs(found.values).max():
        raise InputError(
            f"every reading in {readings or patterns} has the same level: choose another column or trace, "
            "with --reading-column or --parameter"
        )
    tones = found.frequencies_hz
    carrier_hz = frequency_hz if tones is None else float(tones[centre_tone(tones)])
    if grid and carrier_hz:
        layout = Layout(*grid, 0, frequency_hz=carrier_hz)
    if layout is None and given.command and given.states.shape[1] == _OPENSOURCERIS.dte_count:
        layout = replace(_OPENSOURCERIS, frequency_hz=carrier_hz or _OPENSOURCERIS.frequency_hz)
    if frequency_hz and not (layout and np.isclose(layout.frequency_hz, frequency_hz)):
        if not swept:
            warn(
                "no column of frequencies was found, so every row is used, even if it was not measured at "
                f"{frequency_hz / 1e9:g} GHz: select the column with --frequency-column"
            )
        elif layout:
            warn(
                f"the readings are for {frequency_hz / 1e9:g} GHz, but the layout is for "
                f"{layout.frequency_hz / 1e9:g} GHz, so angles and beams will be wrong: give the scenario or "
                "the layout the frequency of the readings"
            )
    amplitude = np.sqrt(positive_number("pilot_power", pilot_power))
    return Capture(
        _in_index_order(given, layout, order, columns.table.name)[None],
        np.full((1, len(found.values), 1), amplitude),
        (found.values * (1 if found.absolute else amplitude))[None, :, None],
        layout=layout,
        power_only=found.power_only,
        source=source,
        frequencies_hz=tones,
    )


def _is_table(path: PathLike) -> bool:
    file = split_part(path)[0]
    return file.is_file() and not is_trace(file)


def _from_tables(
    patterns: PathLike, readings: PathLike | None, request: Request
) -> tuple[Columns, ImportedReadings, bool, LoggedSweeps | None]:
    """The patterns' table, each kept row's reading, whether any has frequencies, and its sweeps."""
    if request.file_column is not None:
        raise InputError(
            "--file-column needs trace files: give their folder as the second argument, after the table"
        )
    second = None if readings is None else read_log(readings, request)
    first = read_log(patterns, request, len(second.table) if second else None)
    logs = [first, second] if second else [first]
    _apply_flags(logs, request)
    if request.frequency_column is not None and not any(
        log.matching(request.frequency_column) for log in logs
    ):
        logs[-1].named(request.frequency_column)
    numbered = second and request.frequency_column is not None and not is_title(request.frequency_column)
    own = replace(request, frequency_column=None) if numbered else request
    if request.band_hz is not None:
        found, sweeps = _band_from_tables(first, second, own, request)
        return first, found, True, sweeps
    swept = keep_one_frequency(first, own)
    if second:
        swept |= keep_one_frequency(second, request)
        _pair(first, second, request)
    log = logs[-1]
    limits.check_size("slots", len(log.rows), limits.SLOTS, f"import a part of {patterns}")
    choice = choose_readings(log, request)
    _log.info("Readings: %s", _titles(log, list(choice.values())))
    lacking = log.gaps(choice.values())
    log.drop(lacking, "a reading")
    if second:
        first.rows = first.rows[~lacking]
        second.note_the_rest(second.free())
    return first, read_readings(log, choice, request), swept, None


def _band_from_tables(
    first: Columns, second: Columns | None, own: Request, request: Request
) -> tuple[ImportedReadings, LoggedSweeps | None]:
    """A sweep for each row that `first` keeps, and that table's sweeps if it has a row for each reading."""
    log, of_patterns = second or first, LoggedSweeps.keep(first, own)
    sweeps = LoggedSweeps.keep(second, request) if second else of_patterns
    if len(first.table) == len(log.table):
        sweeps, of_patterns = sweeps or of_patterns, of_patterns or sweeps
    if sweeps is None:
        raise InputError(
            f"{log.table.name} has no column of frequencies, which --band-ghz needs: give "
            f"--frequency-column with one of {log.listed()}"
        )
    if second:
        shared = _pair(first, second, request)
        sweeps.check_constant(second, [] if of_patterns else shared)
    rows, firsts = sweeps.kept(log), log.rows
    log.rows = np.sort(rows, axis=None)
    choice = choose_readings(log, request)
    _log.info("Readings: %s", _titles(log, list(choice.values())))
    if (lacking := log.gaps(choice.values())).all():
        log.drop(lacking, "a reading")
    log.rows = log.rows[~lacking]
    found, values = read_readings(log, choice, request), np.full(len(log.table), np.nan, dtype=complex)
    values[log.rows], log.rows = found.values, firsts
    found = without_empty_tones(replace(found, values=values[rows], frequencies_hz=sweeps.frequencies_hz))
    lacking = found.lacking
    log.drop(lacking, "a reading at every tone of its sweep")
    if second:
        first.rows = first.rows[~lacking]
        second.note_the_rest(second.free())
    return replace(found, values=found.values[~lacking]), of_patterns


def _from_traces(
    patterns: PathLike, source: Path, request: Request, progress: Progress
) -> tuple[Columns, ImportedReadings]:
    files = trace_files(source, split_part(patterns)[0])
    own = replace(request, reading_columns=(), frequency_column=None)
    columns = read_log(patterns, own, len(files))
    sample = [] if TOUCHSTONE_SUFFIX.fullmatch(files[0].suffix) else [trace_columns(files[0], request)]
    _apply_flags([columns, *sample], replace(own, where={}))
    if request.band_hz is None:
        keep_one_frequency(columns, own)
    every = columns.rows
    columns.keep(request.where)
    if listed := listed_files(files, columns, request.file_column):
        files, column = listed
        if not string_form(columns, column):  # A file may be named by its pattern.
            columns.taken.add(column)
    else:
        check_numbering(files)
        _check_counts(columns, len(every), source, len(files))
        files = [files[index] for index in np.searchsorted(every, columns.rows)]
    found = read_traces(files, request, progress)
    lacking = found.lacking
    columns.drop(lacking, f"a reading in its file ({files[int(np.argmax(lacking))].name})")
    return columns, replace(found, values=found.values[~lacking])


def _apply_flags(logs: list[Columns], request: Request) -> None:
    """A title applies to every table that has it, and a number to the first."""

    def holders(name: Name) -> list[Columns]:
        return [log for log in logs if is_title(name) and log.matching(name)] or logs[:1]

    first = logs[0]
    wanted: dict[Columns, set[int]] = {log: set() for log in logs}
    wanted[first].update(first.every([*request.pattern_columns, *as_names(request.file_column)]))
    wanted[logs[-1]].update(logs[-1].every(request.reading_columns))
    for name in as_names(request.frequency_column):
        wanted[logs[-1]].update(logs[-1].matching(name))
    for name in request.ignore_columns:
        for log in holders(name):
            log.rule_out([name], wanted[log])
    first.taken.update(first.every(request.pattern_columns))
    for name, value in request.where.items():
        for log in holders(name):
            log.keep({name: value})
            if (column := log.named(name)) not in wanted[log] and log.titles[column].role != "frequency":
                log.taken.add(column)


def _check_counts(patterns: Columns, count: int, source: object, readings: int) -> None:
    if count != readings:
        raise InputError(
            f"{patterns.table.name} has {count} patterns but {source} has {readings} readings: there must "
            "be one reading for each pattern, with NaN for one that is missing"
        )


def _pair(patterns: Columns, readings: Columns, request: Request) -> list[int]:
    """Rows pair by position, so any column that both tables have must agree. Returns those of `readings`."""
    table, count = readings.table, len(readings.table)
    if len(patterns.table) == count and count in (len(patterns.rows), len(readings.rows)):
        patterns.rows = readings.rows = np.intersect1d(patterns.rows, readings.rows)
    _check_counts(patterns, len(patterns.rows), table.name, len(readings.rows))
    if request.form and not table.header and not request.reading_columns:
        extra = readings.free()[: -len(FORMATS[request.form])]
        if extra and not (len(extra) == 1 and is_counter(readings.sample(extra[0]))):
            raise InputError(
                f"{table.name} has {table.width} columns, too many for {request.form}: give it a header, or "
                f"give --reading-column with one of {readings.listed()}"
            )
    theirs = {plain(title.text): column for column, title in enumerate(patterns.titles)}
    shared = []
    for column in readings.free():
        name = plain(readings.titles[column].text)
        if not name or name not in theirs or "time" in name:
            continue
        other = theirs[name]
        shared.append(column)
        pairs = zip(readings.cells(column), patterns.cells(other), strict=True)
        differs = np.array([bool(a and b) and a.lower() != b.lower() for a, b in pairs])
        if not string_form(patterns, other):
            differs &= table.floats(column)[readings.rows] != patterns.table.floats(other)[patterns.rows]
        for sample in np.flatnonzero(differs)[:1]:
            raise readings.error(
                sample,
                f"{table.label(column)} differs from that of {patterns.table.place(patterns.rows[sample])}: "
                "sort both tables in the same order, or exclude the column with --ignore-column",
            )
    return shared


def _patterns(
    columns: Columns, found: ImportedReadings, request: Request, elements: int | None
) -> tuple[Patterns, ImportedReadings]:
    """The patterns, and the readings of the rows that have one."""
    chosen = columns.every(request.pattern_columns) or find_patterns(columns, elements)
    columns.taken.update(chosen)
    lacking = columns.gaps(chosen[:1])
    for column in chosen[1:] if lacking.any() else ():
        lacking &= columns.gaps([column])
    columns.drop(lacking, "a pattern")
    _log.info("Patterns: %s", _titles(columns, chosen))
    columns.note_the_rest(columns.free())
    return read_patterns(columns, chosen, elements), replace(found, values=found.values[~lacking])


def _titles(columns: Columns, chosen: list[int]) -> str:
    titles = [columns.table.label(column).removeprefix("column ") for column in chosen]
    listed = " and ".join(titles) if len(titles) < 3 else f"{titles[0]} to {titles[-1]}"
    return f"column{'s' * (len(titles) > 1)} {listed} of {columns.table.name}"


def _in_index_order(patterns: Patterns, layout: Layout | None, order: str | None, name: str) -> Array:
    states = patterns.states
    if layout is None:
        if order is not None:
            raise InputError("--order needs a layout: give --rows or --scenario too")
        return states
    if states.shape[1] != layout.dte_count:
        raise InputError(
            f"{name} has {states.shape[1]} elements but the layout has {layout.dte_count} DTEs: check the "
            "layout and the pattern columns"
        )
    if order is None and not patterns.hexadecimal:
        raise InputError(
            f"{name} does not say how its elements are numbered: give --order reading (from the front, "
            "top left first, row by row) or --order index (bottom left first, column by column)"
        )
    if one_of("the order", order or "reading", "reading", "index") == "index":
        return states
    in_reading_order = layout.to_front_view(np.arange(layout.dte_count), layout.dte_sites, -1).ravel()
    reordered: Array = states[:, np.argsort(in_reading_order[in_reading_order >= 0])]
    return reordered
