"""One reading from each of many analyser files: Touchstone, or Keysight CSV."""

import glob
import re
from pathlib import Path

import numpy as np

from heirs_hil import _limits
from heirs_hil._errors import InputError, warn
from heirs_hil._files import touchstone
from heirs_hil._files.table import parse_table
from heirs_hil._files.text import read_text
from heirs_hil._types import Array, Progress
from heirs_hil.importing._readings import find_readings, words_of

_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}


def trace_files(source: Path, patterns: Path) -> list[Path]:
    """The trace files of a folder or of a wildcard, with 10 after 9. The table of patterns is passed over."""
    if source.is_dir():
        found = [
            file
            for file in source.iterdir()
            if touchstone.SUFFIX.fullmatch(file.suffix) or file.suffix.lower() == ".csv"
        ]
    else:
        found = [Path(name) for name in glob.glob(str(source))]
    found = [file for file in found if file.is_file() and file.name[0] != "." and not file.samefile(patterns)]
    if not found:
        raise InputError(f"{source} names no Touchstone or CSV files: check the path")
    _limits.check_size("trace files", len(found), _limits.SLOTS)
    if len(suffixes := {file.suffix.lower() for file in found}) > 1:
        raise InputError(
            f"{source} mixes {' and '.join(sorted(suffixes))} files: pick one kind, as in '*{min(suffixes)}'"
        )
    files = sorted(found, key=lambda file: [int(part) if part.isdecimal() else part for part in _parts(file)])
    _check_numbering(files)
    return files


def _parts(file: Path) -> list[str]:
    return re.split(r"(\d+)", str(file.with_suffix("")).lower())


def _check_numbering(files: list[Path]) -> None:
    """Names that hint at a stray, repeated or missing file would pair readings with the wrong patterns."""
    names = [_parts(file) for file in files]
    varying = [place for place in zip(*names, strict=False) if len(set(place)) > 1]
    if len(set(map(len, names))) > 1 or not all(place[0].isdecimal() for place in varying):
        warn(
            f"the files are not named alike; they are taken from {files[0].name} to {files[-1].name}: "
            "check that order"
        )
    elif len(varying) == 1:
        steps = np.diff([int(number) for number in varying[0]])
        for index in np.flatnonzero(steps == 0)[:1]:
            raise InputError(
                f"{files[index].name} and {files[index + 1].name} have the same number: remove one"
            )
        for index in np.flatnonzero(steps > 1)[:1] if np.median(steps) == 1 else ():
            warn(
                f"the numbers jump from {files[index].name} to {files[index + 1].name}: check that no "
                "file is missing"
            )


def read_traces(
    files: list[Path], frequency_hz: float | None, parameter: str | None, progress: Progress
) -> tuple[Array, bool]:
    """Each file's value at the measured point nearest `frequency_hz`, and whether phase is absent.

    Nothing is interpolated, since cable delay can turn the phase by any amount between two points.
    """
    values, kinds = np.empty(len(files), dtype=complex), []
    for index, file in enumerate(files):
        frequencies, trace, power_only = _read_trace(file, parameter)
        low, high = frequencies.min(), frequencies.max()
        wanted = low if frequency_hz is None else frequency_hz
        if (frequency_hz is None and low < high) or not low * (1 - 1e-9) <= wanted <= high * (1 + 1e-9):
            raise InputError(
                f"{file} covers {low / 1e9:g} to {high / 1e9:g} GHz: give a --frequency-ghz in that range"
            )
        nearest = frequencies[np.argmin(np.abs(frequencies - wanted))]
        values[index] = trace[frequencies == nearest].mean()
        kinds.append((float(nearest), power_only))
        if abs(nearest - kinds[0][0]) > 1e-9 * nearest or power_only != kinds[0][1]:
            raise InputError(
                f"{file} differs from {files[0].name} in its frequencies or columns: sweep all alike"
            )
        progress("reading traces", index + 1, len(files))
    if frequency_hz is not None and abs(kinds[0][0] - frequency_hz) > 1e-6 * frequency_hz:
        warn(
            f"no point lies at {frequency_hz / 1e9:g} GHz, so the nearest is used: "
            f"{kinds[0][0] / 1e9:.9g} GHz"
        )
    return values, kinds[0][1]


def is_trace(file: Path) -> bool:
    return bool(touchstone.SUFFIX.fullmatch(file.suffix) or re.search(r"(?im)^\W*BEGIN\b", read_text(file)))


def _read_trace(file: Path, parameter: str | None) -> tuple[Array, Array, bool]:
    text = read_text(file)
    if touchstone.SUFFIX.fullmatch(file.suffix):
        name = parameter or ("S11" if file.suffix.lower() == ".s1p" else "S21")
        return *touchstone.s_parameter(file, text, int(name[1]), int(name[2]), "data"), False
    table = parse_table(_data_block(file, text, parameter or "S21"), str(file))
    for column, title in enumerate(table.header or ()):
        if (words := words_of(title)) & {"freq", "frequency"} and len(units := words & _HERTZ.keys()) == 1:
            readings = find_readings(table, None, parameter)
            return table.numbers([column])[:, 0] * _HERTZ[units.pop()], readings.values, readings.power_only
    raise InputError(f"{file} has no frequency column with a unit: head it like Freq(Hz),S21(DB),S21(DEG)")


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
