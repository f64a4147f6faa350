"""Solvers' exports, each brought into one form: a table with a row for each size and frequency."""

import logging
import re
from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from heirs_hil.common import InputError, limits
from heirs_hil.files import (
    LENGTHS_MM,
    NUMBER,
    TOUCHSTONE_SUFFIX,
    Line,
    Table,
    check_version,
    column_texts,
    describe_arrays,
    gather,
    holds_arrays,
    is_data,
    load_every_array,
    parse_table,
    parse_title,
    read_text,
    s_parameter,
    setting,
    table_lines,
    unit_of,
)

_log = logging.getLogger("heirs_hil")

_MOST_ROWS = 2 * 10**6
_MOST_FILES = 10_000

_CST_PARAMETERS = re.compile(r"parameters\s*=\s*\{(.*)\}", re.IGNORECASE)
_CST_TITLES = re.compile(r'\s*"?#\s*"')
_CST_RUN = re.compile(r"\s\((\d+|[^()=]*=[^()]*)\)")
_DASHES = re.compile(r"\s*-{8,}\s*")
_VARIABLE = re.compile(r"([\w$]+)\s*=\s*('[^']*'|[+-]?[\d.][^\s;,]*(?: (?:mm|um)\b)?)")
_FREQUENCY = re.compile(r"(?<![\d.,p])(\d+(?:[.,p]\d+)?)[\s_]*([kmgt]?hz)", re.IGNORECASE)
_NUMBER_IN_NAME = re.compile(r"(\d+(?:[.,p]\d+)?)[ _]?(nm|um|mm|cm|mil)?", re.IGNORECASE)
_ARRAY_NAMES = (
    "size size_mm l lx ly w d phase phase_deg phase_rad mag magnitude mag_db magnitude_db "
    "f0 freq frequency freq_ghz frequency_ghz frequency_hz p period period_mm "
    "theta_deg incidence_deg"
)

_Record = dict[str, str]
_Block = tuple[_Record, list[str], list[Line]]


def read_solver_file(path: Path, names: Iterable[str], sizes_confirmed: bool) -> Table:
    """Read any supported export.

    `names` are the columns that the user named. `sizes_confirmed` accepts Touchstone files that are
    numbered 1, 2, 3 as having those sizes.
    """
    if path.is_dir():
        return _read_touchstone_folder(path, list(names), sizes_confirmed)
    if TOUCHSTONE_SUFFIX.fullmatch(path.suffix):
        raise InputError(f"{path} holds one size only: name the folder that has a file for each size")
    if holds_arrays(path):
        return _read_arrays(path, names)
    lines = list(table_lines(path, "fab"))
    if any(_CST_TITLES.match(text) for _, text in lines[:50]):
        return _joined(_quoted_blocks(lines), str(path))
    blocks = _fixed_width_blocks(lines)
    if len(blocks) > 1 or any(parameters for parameters, _, _ in blocks):
        return _joined(blocks, str(path))
    table = parse_table(lines, str(path))
    if not table.header and any(re.match(r"\W*freq\w*\s*[/\[(]", line.lower()) for line in table.preamble):
        raise table.error(0, "the titles above do not fit these columns: separate both with commas")
    return _stacked(table)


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
        title = title if variables else text
        if title in group and variables:
            raise InputError(f"{table.name} has two columns titled '{text}': keep one")
        group[f"{title} ({column + 1})" if title in group else title] = column
    if not traces:
        return table
    limits.check_size(f"samples in {table.name}", len(traces) * len(table), _MOST_ROWS)
    table.check_decimal_marks(range(table.width))
    cells = [table.cells(column) for column in range(table.width)]
    records: list[_Record] = []
    places: list[str] = []
    for settings, columns in traces.items():
        solved = [row for row in range(len(table)) if any(cells[i][row] for i in columns.values())]
        records += [
            {title: cells[i][row] for title, i in (shared | columns).items()} | dict(settings)
            for row in solved
        ]
        places += map(table.place, solved)
    return gather(table.name, records, places, table.preamble)


def _cst_parameters(text: str) -> _Record:
    pairs = (item.partition("=") for item in re.split(r";|,(?=[^,;=]*=)", text) if "=" in item)
    return dict(setting(name, value) for name, _, value in pairs)


def _block(titles: Iterable[str], parameters: _Record) -> _Block:
    """A block without rows yet. Its titles lose the run's number or parameters, as in `S1,1 (len=4)`."""
    titles = list(titles)
    for found in filter(None, map(_CST_RUN.search, titles)):
        parameters = _cst_parameters(found[1]) | parameters
    return parameters, [_CST_RUN.sub("", title) for title in titles], []


def _quoted_blocks(lines: list[Line]) -> list[_Block]:
    """Blocks of `#Parameters`, quoted titles and rows, however a spreadsheet has quoted them."""
    blocks: list[_Block] = []
    parameters: _Record = {}
    for number, text in lines:
        if found := _CST_PARAMETERS.search(text):
            parameters = _cst_parameters(found[1])
        elif _CST_TITLES.match(text):
            titles = (piece.strip(" ,;#") for piece in re.split(r'["\t]', text))
            blocks.append(_block(filter(None, titles), parameters))
        elif blocks and text.strip(" \t,;") and not text.lstrip(' \t"').startswith("#"):
            blocks[-1][2].append((number, text))
    return blocks


def _fixed_width_blocks(lines: list[Line]) -> list[_Block]:
    """Blocks of titles, a line of dashes and rows."""
    blocks: list[_Block] = []
    filled = [line for line in lines if line[1].strip()]
    for (number, text), (_, below) in pairwise([*filled, (0, "")]):
        titles = re.split(r"\s{2,}|\t", text.strip()) if _DASHES.fullmatch(below) else []
        if len(titles) > 1 and not is_data(titles):
            blocks.append(_block(titles, {}))
        elif blocks and not _DASHES.fullmatch(text) and not text.lstrip().startswith("#"):
            blocks[-1][2].append((number, text))
    return blocks


def _block_rows(titles: list[str], body: list[Line], name: str) -> Iterator[tuple[int, list[str]]]:
    """The line number and the cells of each row. A row of one number is a sample that was not solved."""
    if not body:
        raise InputError(f"{name} has a block without rows, so it is incomplete: export it again")
    full = [line for line in body if not re.fullmatch(NUMBER, line[1].strip())]
    yield from ((number, [repr(float(text))]) for number, text in set(body).difference(full))
    if full:
        block = parse_table(full, name)
        if len(block) != len(full) or block.width != len(titles):
            raise InputError(f"{name}, line {full[0][0]}: expected {len(titles)} numbers: correct the row")
        for (number, _), values in zip(full, block.numbers(gaps=True).tolist(), strict=True):
            yield number, list(map(repr, values))


def _joined(blocks: list[_Block], name: str) -> Table:
    """Blocks with the same parameters, such as a magnitude and a phase, are joined on their first column."""
    records: dict[tuple[object, ...], _Record] = {}
    places = []
    for parameters, titles, body in blocks:
        swept = parse_title(titles[0] if titles else "").name
        others = {title: value for title, value in parameters.items() if parse_title(title).name != swept}
        for line, values in sorted(_block_rows(titles, body, name)):
            if (key := (*others.items(), values[0])) not in records:
                places.append(f"{name}, line {line}")
            record = records.setdefault(key, {})
            for title, value in zip(titles, values, strict=False):
                if record.setdefault(title, value) != value:
                    raise InputError(
                        f"{name}, line {line}: an earlier block with the same parameters has another "
                        f"'{title}': keep one, and give every block its parameters, in a #Parameters line or "
                        "in its title, as in 'S1,1 (length=4)'"
                    )
            record.update(others)
    return gather(name, list(records.values()), places)


def _read_touchstone_folder(folder: Path, names: list[str], sizes_confirmed: bool) -> Table:
    files = sorted(f for f in folder.iterdir() if TOUCHSTONE_SUFFIX.fullmatch(f.suffix) and f.name[0] != ".")
    if len(files) < 2:
        raise InputError(
            f"{folder} has {len(files)} Touchstone files (.s1p, .s2p, ...): give one for each size, "
            "or name a table in place of the folder"
        )
    limits.check_size(f"Touchstone files in {folder}", len(files), _MOST_FILES)
    port = next((int(found[1]) for name in names if (found := re.fullmatch(r"[sS](\d)\1", name))), 1)
    variables, sweeps = [], []
    for file in files:
        text = read_text(file)
        variables.append(_touchstone_variables(text))
        sweeps.append(s_parameter(file, text, port, port, "fab"))
        limits.check_size(f"samples in {folder}", len(files) * len(sweeps[-1][0]), _MOST_ROWS)
    if all(found == variables[0] for found in variables):
        sizes = _sizes_from_names(folder, files, sizes_confirmed)
        variables = [variables[0] | size for size in sizes]
    records, places = [], []
    for file, settings, (frequencies, reflection) in zip(files, variables, sweeps, strict=True):
        titles = ("Freq [Hz]", f"S{port}{port} phase [rad]", f"S{port}{port} magnitude [linear]")
        for values in np.column_stack([frequencies, np.angle(reflection), np.abs(reflection)]).tolist():
            records.append(dict(zip(titles, map(repr, values), strict=True)) | settings)
        places += [str(file)] * len(frequencies)
    return gather(str(folder), records, places)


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
        raise InputError(
            f"the files in {folder} seem to be numbered by run: {remedy}, or confirm with --size-unit"
        )
    return [{"size": repr(value)} for value in values]


def _read_arrays(path: Path, names: Iterable[str]) -> Table:
    """Vectors of equal length, or grids of the reflection with a vector for each axis."""
    every = load_every_array(path)
    if "format_version" in every:
        check_version(path, every.pop("format_version").ravel()[0].item(), 1)
    numeric = {name: array for name, array in every.items() if array.dtype.kind in "iufc"}
    known = {name.lower() for name in (*_ARRAY_NAMES.split(), *names)}
    arrays = {name: array for name, array in numeric.items() if name.lower() in known}
    # Arrays under other names serve only for the roles that are left.
    roles = {parse_title(name).role for name, array in arrays.items() if array.ndim or name.lower()[0] == "f"}
    for name, array in numeric.items():
        role = "phase" if array.dtype.kind == "c" else parse_title(name).role
        if role not in roles and (array.ndim or role == "frequency"):
            arrays[name] = array
    if passed := {name: array for name, array in every.items() if name not in arrays and array.ndim}:
        _log.info(
            "These arrays in %s are not read, unless a flag names them: %s", path, describe_arrays(passed)
        )
    shape = max((array.shape for array in arrays.values()), key=len, default=())
    if not shape:
        raise InputError(
            f"{path} has no vectors of numbers, only {describe_arrays(every)}: save size_mm and phase_deg"
        )
    limits.check_size(f"samples in {path}", int(np.prod(shape)), _MOST_ROWS)
    columns: dict[str, str] = {}
    for name, array in arrays.items():
        if array.ndim == 1 and shape.count(len(array)) == 1:
            array = array.reshape([-1 if length == len(array) else 1 for length in shape])
        elif array.shape not in ((), shape):
            raise InputError(
                f"{path}: '{name}' of shape {array.shape} fits no single axis of {shape}: save vectors of "
                "equal length, with one entry for each sample, or name the arrays to use, as in "
                f"'{path.name}:NAME,NAME'"
            )
        columns |= column_texts(name, np.broadcast_to(array, shape).ravel())

    def place(row: int) -> str:
        return f"{path}, entry {[int(index) for index in np.unravel_index(row, shape)]}"

    return Table(str(path), tuple(columns), tuple(columns.values()), place)
