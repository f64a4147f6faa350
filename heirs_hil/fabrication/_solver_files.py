"""Solvers' exports, each brought into one form: a table with a row for each size and frequency."""

import csv
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

import numpy as np

from heirs_hil import _limits
from heirs_hil._errors import InputError
from heirs_hil._files import touchstone
from heirs_hil._files.arrays import load_arrays
from heirs_hil._files.table import Table, parse_table
from heirs_hil._files.text import read_text
from heirs_hil.fabrication._titles import LENGTHS_MM, NUMBER, UNITS, parse_title, setting, unit_of

_MOST_ROWS = 2 * 10**6
_MOST_FILES = 10_000

_CST_PARAMETERS = re.compile(r"parameters\s*=\s*\{(.*)\}", re.IGNORECASE)
_CST_TITLES = re.compile(r'\s*"?#\s*"')
_VARIABLE = re.compile(r"([\w$]+)\s*=\s*('[^']*'|[+-]?[\d.][^\s;,]*(?: (?:mm|um)\b)?)")
_FREQUENCY = re.compile(r"(?<![\d.,p])(\d+(?:[.,p]\d+)?)[\s_]*([kmgt]?hz)", re.IGNORECASE)
_NUMBER_IN_NAME = re.compile(r"(\d+(?:[.,p]\d+)?)[ _]?(nm|um|mm|cm|mil)?", re.IGNORECASE)
_ARRAY_NAMES = (
    "size size_mm l lx ly w d phase phase_deg phase_rad mag magnitude mag_db magnitude_db "
    "f0 freq frequency freq_ghz frequency_ghz frequency_hz p period period_mm"
)

_Record = dict[str, str]


@dataclass(frozen=True)
class _Gathered(Table):
    """A table whose rows are not the lines of one text file. `places` says where each came from."""

    places: Sequence[str]

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.places[row]}: {message}")


def read_solver_file(path: Path, names: Iterable[str], sizes_confirmed: bool) -> Table:
    """Read any supported export.

    `names` are the columns that the user named. `sizes_confirmed` accepts Touchstone files that are
    numbered 1, 2, 3 as having those sizes.
    """
    if path.is_dir():
        return _read_touchstone_folder(path, list(names), sizes_confirmed)
    if touchstone.SUFFIX.fullmatch(path.suffix):
        raise InputError(f"{path} holds one size only: name the folder that has a file for each size")
    if path.suffix.lower() in (".npz", ".mat"):
        return _read_arrays(path, names)
    lines = list(enumerate(read_text(path).split("\n"), start=1))
    if any(_CST_TITLES.match(text) for _, text in lines[:50]):
        return _read_cst(lines, str(path))
    table = parse_table(lines, str(path))
    return _stacked(_with_full_header(table))


def _gather(name: str, records: list[_Record], places: list[str], preamble: tuple[str, ...] = ()) -> Table:
    if not records:
        raise InputError(f"{name} has no rows of numbers: check that it is the right file")
    header = tuple(dict.fromkeys(title for record in records for title in record))
    rows = [[record.get(title, "") for title in header] for record in records]
    return _Gathered(name, header, rows, [], preamble, places)


def _with_full_header(table: Table) -> Table:
    """Find titles in the line above: NumPy and COMSOL make them a comment, Origin puts units below them."""
    units = [unit_of(cell.strip("[]()-")) for cell in table.header or ()]
    if not table.preamble or not set(units) <= {"", *UNITS}:
        return table
    text = table.preamble[-1].lstrip("#%!/ ")
    splits = [next(csv.reader([text[:10_000]], delimiter=separator)) for separator in ";\t,"]
    for titles in (*splits, re.split(r"\s{2,}", text), re.split(r"\s+(?![\[(])", text)):
        if len(titles) == table.width and any(parse_title(title).role != "parameter" for title in titles):
            pairs = zip_longest(titles, units)
            header = tuple(f"{title.strip()} [{unit}]" if unit else title.strip() for title, unit in pairs)
            return Table(table.name, header, table.rows, table.lines, table.preamble[:-1])
    if not table.header and any(re.match(r"\W*freq\w*\s*[/\[(]", line.lower()) for line in table.preamble):
        raise table.error(0, "the titles above do not fit these columns: separate both with commas")
    return table


def _stacked(table: Table) -> Table:
    """Stack HFSS's side-by-side traces, titled like `ang_deg(S(1,1)) [deg] - d='2mm'` or `phase_24GHz`."""
    shared: dict[str, int] = {}
    traces: dict[tuple[tuple[str, str], ...], dict[str, int]] = {}
    for column, text in enumerate(table.header or ()):
        title, _, suffix = text.partition(" - ")
        variables = [setting(*pair) for pair in _VARIABLE.findall(suffix)]
        if not variables and (frequency := _FREQUENCY.search(text)):
            title = text.replace(frequency[0], "")
            variables = [setting("Freq", frequency[1].replace("p", ".") + frequency[2])]
        group = traces.setdefault(tuple(variables), {}) if variables else shared
        if (title := title if variables else text) in group and title:
            raise InputError(f"{table.name} has two columns titled '{text}': keep one")
        group[title] = column
    if not traces:
        return table
    _limits.check_size(f"samples in {table.name}", len(traces) * len(table.rows), _MOST_ROWS)
    records, places = [], []
    for settings, columns in traces.items():
        solved = [row for row, cells in enumerate(table.rows) if any(cells[i] for i in columns.values())]
        rows, lines = [table.rows[row] for row in solved], [table.lines[row] for row in solved]
        Table(table.name, None, rows, lines, ()).numbers(list(columns.values()))
        records += [
            {title: cells[i] for title, i in (shared | columns).items()} | dict(settings) for cells in rows
        ]
        places += [f"{table.name}, line {line}" for line in lines]
    return _gather(table.name, records, places, table.preamble)


def _cst_parameters(text: str) -> _Record:
    pairs = (item.partition("=") for item in text.split(";") if "=" in item)
    return dict(setting(name, value) for name, _, value in pairs)


def _cst_titles(text: str) -> list[str]:
    """The titles of a block, however a spreadsheet has quoted them, without the run's number."""
    titles = (piece.strip(" ,;#") for piece in re.split(r'["\t]', text))
    return [re.sub(r"\s\((\d+|[^()]*=[^()]*)\)", "", title) for title in titles if title]


def _read_cst(lines: list[tuple[int, str]], name: str) -> Table:
    """Blocks of parameters, titles and rows. Blocks with the same parameters, such as a magnitude and a
    phase, are joined on their first column."""
    blocks: list[tuple[_Record, list[str], list[tuple[int, str]]]] = []
    parameters: _Record = {}
    for number, text in lines:
        if found := _CST_PARAMETERS.search(text):
            parameters = _cst_parameters(found[1])
        elif _CST_TITLES.match(text):
            blocks.append((parameters, _cst_titles(text), []))
        elif blocks and text.strip(" \t,;") and not text.lstrip(' \t"').startswith("#"):
            blocks[-1][2].append((number, text))

    records: dict[tuple[object, ...], _Record] = {}
    places = []
    for parameters, titles, body in blocks:
        if not body:
            raise InputError(f"{name} has a block without rows, so it is cut short: export it again")
        block = parse_table(body, name)
        if block.lines[0] != body[0][0] or block.width != len(titles):
            raise InputError(f"{name}, line {body[0][0]}: expected {len(titles)} numbers: correct the row")
        swept = parse_title(titles[0]).name
        others = {title: value for title, value in parameters.items() if parse_title(title).name != swept}
        for line, values in zip(block.lines, block.numbers().tolist(), strict=True):
            if (key := (*others.items(), values[0])) not in records:
                places.append(f"{name}, line {line}")
            record = records.setdefault(key, {})
            for title, value in zip(titles, map(repr, values), strict=True):
                if record.setdefault(title, value) != value:
                    raise InputError(
                        f"{name}, line {line}: an earlier block with the same parameters has another "
                        f"'{title}': keep one, and give every block its #Parameters line"
                    )
            record.update(others)
    return _gather(name, list(records.values()), places)


def _read_touchstone_folder(folder: Path, names: list[str], sizes_confirmed: bool) -> Table:
    files = sorted(f for f in folder.iterdir() if touchstone.SUFFIX.fullmatch(f.suffix) and f.name[0] != ".")
    if len(files) < 2:
        raise InputError(
            f"{folder} has {len(files)} Touchstone files (.s1p, .s2p, ...): give one for each size, "
            "or name a table in place of the folder"
        )
    _limits.check_size(f"Touchstone files in {folder}", len(files), _MOST_FILES)
    port = next((int(found[1]) for name in names if (found := re.fullmatch(r"[sS](\d)\1", name))), 1)
    variables, sweeps = [], []
    for file in files:
        text = read_text(file)
        variables.append(_touchstone_variables(text))
        sweeps.append(touchstone.s_parameter(file, text, port, port, "fab"))
        _limits.check_size(f"samples in {folder}", len(files) * len(sweeps[-1][0]), _MOST_ROWS)
    if all(found == variables[0] for found in variables):
        sizes = _sizes_from_names(folder, files, sizes_confirmed)
        variables = [variables[0] | size for size in sizes]
    records, places = [], []
    for file, settings, (frequencies, reflection) in zip(files, variables, sweeps, strict=True):
        titles = ("Freq [Hz]", f"S{port}{port} phase [rad]", f"S{port}{port} magnitude [linear]")
        for values in np.column_stack([frequencies, np.angle(reflection), np.abs(reflection)]).tolist():
            records.append(dict(zip(titles, map(repr, values), strict=True)) | settings)
        places += [str(file)] * len(frequencies)
    return _gather(str(folder), records, places)


def _touchstone_variables(text: str) -> _Record:
    """The design variables that HFSS and CST leave in the comments."""
    if found := _CST_PARAMETERS.search(text):
        return _cst_parameters(found[1])
    pairs = re.findall(rf"^![ \t]*([\w$]+)[ \t]*=[ \t]*({NUMBER}[ \t]*\w*)[ \t]*$", text, re.MULTILINE)
    return dict(setting(*pair) for pair in pairs)


def _sizes_from_names(folder: Path, files: list[Path], sizes_confirmed: bool) -> list[_Record]:
    """The one number that differs between the files' names."""
    remedy = "name each file by its size, like patch_2.5mm.s1p"
    numbers = [_NUMBER_IN_NAME.findall(file.stem) for file in files]
    varying = [place for place in zip(*numbers, strict=False) if len(set(place)) > 1]
    if len(varying) != 1 or len(set(map(len, numbers))) > 1:
        raise InputError(f"the names in {folder} do not differ in exactly one number: {remedy}")
    values = [float(re.sub("[,pP]", ".", number)) for number, _ in varying[0]]
    units = [unit_of(unit) for _, unit in varying[0]]
    if all(units):
        return [{"size [mm]": repr(v * LENGTHS_MM[unit])} for v, unit in zip(values, units, strict=True)]
    if min(values) in (0, 1) and np.all(np.diff(sorted(values)) == 1) and not sizes_confirmed:
        raise InputError(f"the files in {folder} look numbered by run: {remedy}, or confirm with --size-unit")
    return [{"size": repr(value)} for value in values]


def _read_arrays(path: Path, names: Iterable[str]) -> Table:
    """Vectors of equal length, or grids of phase and magnitude with a vector for each axis."""
    loaded = load_arrays(path, [*_ARRAY_NAMES.split(), *names], newest_version=1)
    arrays = {name: array.squeeze() for name, array in loaded.items() if array.dtype.kind in "iuf"}
    shape = max((array.shape for array in arrays.values()), key=len, default=())
    if not shape:
        raise InputError(f"{path} has no size_mm and phase_deg: save real vectors under those names")
    _limits.check_size(f"samples in {path}", int(np.prod(shape)), _MOST_ROWS)
    columns = {}
    for name, array in arrays.items():
        if array.ndim == 1 and shape.count(len(array)) == 1:
            array = array.reshape([-1 if length == len(array) else 1 for length in shape])
        elif array.shape not in ((), shape):
            raise InputError(
                f"{path}: '{name}' of shape {array.shape} fits no single axis of {shape}: "
                "save vectors of equal length, with one entry for each sample"
            )
        columns[name] = map(repr, np.broadcast_to(array, shape).ravel().tolist())
    records = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return _gather(str(path), records, [f"{path}, entry {list(index)}" for index in np.ndindex(shape)])
