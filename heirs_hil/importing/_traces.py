"""One reading from each of many analyser files: Touchstone, or Keysight CSV."""

import glob
import re
from pathlib import Path

import numpy as np

from heirs_hil import _limits
from heirs_hil._errors import InputError, warn
from heirs_hil._files import touchstone
from heirs_hil._files.table import Table, parse_table
from heirs_hil._files.text import read_text
from heirs_hil._types import Array, Progress
from heirs_hil.importing._readings import find_frequencies, find_readings


def trace_files(source: Path, patterns: Table) -> list[Path]:
    """The trace files of a folder or wildcard: as a column of `patterns` lists them, or 10 after 9."""
    if source.is_dir():
        found = [
            file
            for file in source.iterdir()
            if touchstone.SUFFIX.fullmatch(file.suffix) or file.suffix.lower() == ".csv"
        ]
    else:
        found = [Path(name) for name in glob.glob(str(source))]
    found = [
        file for file in found if file.is_file() and file.name[0] != "." and not file.samefile(patterns.name)
    ]
    if not found:
        raise InputError(f"{source} names no Touchstone or CSV files: check the path")
    _limits.check_size("trace files", len(found), _limits.SLOTS)
    if len(suffixes := {file.suffix.lower() for file in found}) > 1:
        raise InputError(
            f"{source} mixes {' and '.join(sorted(suffixes))} files: pick one kind, as in '*{min(suffixes)}'"
        )
    if (listed := _as_listed(found, patterns)) is not None:
        return listed
    files = sorted(found, key=lambda file: [int(part) if part.isdecimal() else part for part in _parts(file)])
    _check_numbering(files)
    return files


def names_file(cell: str, file: Path) -> bool:
    return _last_part(cell) in _names(file)


def _last_part(cell: str) -> str:
    return re.split(r"[/\\]", cell)[-1].lower()


def _names(file: Path) -> tuple[str, str]:
    return file.name.lower(), file.stem.lower()


def _as_listed(files: list[Path], patterns: Table) -> list[Path] | None:
    """In the order of a column that names the files, if there is one."""
    by_name = {name: file for file in files for name in _names(file)}
    for column in range(patterns.width):
        listed = [by_name.get(_last_part(cells[column])) for cells in patterns.rows]
        if 2 * len(set(listed) - {None}) > max(len(listed), 4):
            if None in listed:
                row = listed.index(None)
                raise patterns.error(
                    row, f"there is no file '{patterns.rows[row][column]}': add it, or remove the row"
                )
            return [file for file in listed if file is not None]
    return None


def _parts(file: Path) -> list[str]:
    return re.split(r"(\d+)", str(file.with_suffix("")).lower())


def _check_numbering(files: list[Path]) -> None:
    """Names that hint at a stray, repeated or missing file would pair readings with the wrong patterns."""
    names = [_parts(file) for file in files]
    varying = [place for place in zip(*names, strict=False) if len(set(place)) > 1]
    counted = len(set(map(len, names))) == 1 and len(varying) == 1 and varying[0][0].isdecimal()
    steps = np.diff([float(number) for number in varying[0]]) if counted else np.zeros(0)
    for index in np.flatnonzero(steps == 0)[:1]:
        raise InputError(f"{files[index].name} and {files[index + 1].name} have the same number: remove one")
    if not counted or np.median(steps) != 1 or re.search(r"[_=\s]-\d", files[0].name):
        warn(
            f"the files' names do not simply count, so their order is a guess ({files[0].name} to "
            f"{files[-1].name}): name each pattern's file in a column of the table"
        )
        return
    for index in np.flatnonzero(steps > 1)[:1]:
        warn(
            f"the numbers jump from {files[index].name} to {files[index + 1].name}: check that no file "
            "is missing"
        )


def nearest_frequency(name: object, frequencies: Array, wanted_hz: float | None) -> float:
    """The measured point to use. Between two, cable delay can turn the phase by any amount."""
    low, high = frequencies.min(), frequencies.max()
    wanted = low if wanted_hz is None else wanted_hz
    if (wanted_hz is None and low < high) or not low * (1 - 1e-9) <= wanted <= high * (1 + 1e-9):
        raise InputError(
            f"{name} covers {low / 1e9:g} to {high / 1e9:g} GHz: give a --frequency-ghz in that range"
        )
    nearest = float(frequencies[np.argmin(np.abs(frequencies - wanted))])
    if abs(nearest - wanted) > 1e-6 * wanted:
        warn(f"no point lies at {wanted / 1e9:g} GHz, so the nearest is used: {nearest / 1e9:.9g} GHz")
    return nearest


def read_traces(
    files: list[Path], frequency_hz: float | None, parameter: str | None, progress: Progress
) -> tuple[Array, bool]:
    """Each file's value at the first file's point nearest `frequency_hz`, and whether phase is absent."""
    frequencies, _, power_only = _read_trace(files[0], parameter)
    point, values = (
        nearest_frequency(files[0], frequencies, frequency_hz),
        np.empty(len(files), dtype=complex),
    )
    for index, file in enumerate(files):
        frequencies, trace, without_phase = _read_trace(file, parameter)
        there = np.abs(frequencies - point) <= 1e-9 * point
        if not there.any() or without_phase != power_only:
            raise InputError(
                f"{file} differs from {files[0].name} in its frequencies or columns: sweep all alike"
            )
        values[index] = trace[there].mean()
        progress("reading traces", index + 1, len(files))
    return values, power_only


def is_trace(file: Path) -> bool:
    return bool(touchstone.SUFFIX.fullmatch(file.suffix) or re.search(r"(?im)^\W*BEGIN\b", read_text(file)))


def _read_trace(file: Path, parameter: str | None) -> tuple[Array, Array, bool]:
    text = read_text(file)
    if touchstone.SUFFIX.fullmatch(file.suffix):
        name = parameter or ("S11" if file.suffix.lower() == ".s1p" else "S21")
        return *touchstone.s_parameter(file, text, int(name[1]), int(name[2]), "data"), False
    table = parse_table(_data_block(file, text, parameter or "S21"), str(file))
    if (found := find_frequencies(table)) is None:
        raise InputError(f"{file} has no frequency column: head it like Freq(Hz),S21(DB),S21(DEG)")
    readings = find_readings(table, None, parameter)
    return found[1], readings.values, readings.power_only


def _data_block(file: Path, text: str, parameter: str) -> list[tuple[int, str]]:
    """The numbered lines between BEGIN and END; of several blocks, the one that holds `parameter`."""
    lines = list(enumerate(text.split("\n"), start=1))
    begins, ends = (
        [number for number, line in lines if re.match(rf'(?i)[\s"]*{word}\b', line)]
        for word in ("BEGIN", "END")
    )
    if not begins:
        return lines
    if len(ends) != len(begins):
        raise InputError(f"{file} has a BEGIN without an END, so it may be cut short: save it again")
    blocks = [lines[begin : end - 1] for begin, end in zip(begins, ends, strict=True)]
    if len(blocks) > 1:
        blocks = [block for block in blocks if any(parameter.lower() in line.lower() for _, line in block)]
    if len(blocks) != 1:
        raise InputError(
            f"{file} has {len(blocks)} blocks with {parameter}: save one channel, or give --parameter"
        )
    return blocks[0]
