"""The one reader of tables: delimited or fixed-width text, and Excel sheets."""

import contextlib
import csv
import math
import re
from array import array
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice

import numpy as np

from heirs_hil.common import Array, InputError, PathLike, limits, warn
from heirs_hil.files._column_titles import UNITS, parse_title, plain, unit_of
from heirs_hil.files._table_form import GAP, NUMBER_CELL, Form, Line, find_form, is_data, split, trimmed
from heirs_hil.files._text_files import read_lines, read_pieces, split_part
from heirs_hil.files._workbook import WORKBOOK_SUFFIXES, sheet_lines

HEAD_LINES = 400
"""A table's form is judged by this many lines."""

_CHUNK_CELLS = 2**16
_COMMENT = re.compile(r"\s*\"?(#|!|%|//)(?!0[xX]|N/A|VALUE|DIV|REF|NUM|NAME)")
_EMPTY_OR_RULE = re.compile(r'[\s,;|"]*|(?=.*(---|===))[-=+|: ]+|```\w*')
_SEPARATOR = re.compile(r' *"?sep=([^\w"])"? *', re.IGNORECASE)
_LOOKALIKES = str.maketrans({"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u200b": None})
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t])"(?:[^"]|"")*$')
_WITH_UNIT = re.compile(rf"({NUMBER_CELL.pattern}) ?([^\W\d]+|\u00b0)")
_LINES_IN_A_CELL = 20
_NOT_IN_NUMBERS = re.compile(r"[^-+.\deE\n]", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class Table:
    """Columns of equal length.

    Attributes:
        texts: each column's cells, joined by line ends. So a table takes no more memory than its file.
        place: where a row came from, for messages.
        preamble: comment and title lines above the first row, as written.
        doubts: for columns whose decimal mark is unclear, a row that shows it and the message.
    """

    name: str
    header: tuple[str, ...] | None
    texts: tuple[str, ...]
    place: Callable[[int], str]
    preamble: tuple[str, ...] = ()
    doubts: Mapping[int, tuple[int, str]] = field(default_factory=dict)
    _parsed: dict[int, Array] = field(default_factory=dict, init=False, repr=False, compare=False)

    def __len__(self) -> int:
        return self.texts[0].count("\n") + 1

    @property
    def width(self) -> int:
        return len(self.texts)

    def error(self, row: int, message: str) -> InputError:
        """An error that points at `row`, counted from 0."""
        return InputError(f"{self.place(row)}: {message}")

    def label(self, column: int) -> str:
        """What a message calls the column."""
        title = self.header[column] if self.header else ""
        return f"'{title[:70]}'" if title else f"column {column + 1}"

    def cells(self, column: int) -> list[str]:
        return self.texts[column].split("\n")

    def find(self, *names: str) -> int | None:
        """The column headed by one of `names`, ignoring case, spaces and punctuation."""
        wanted = {plain(name) for name in names}
        found = [index for index, title in enumerate(self.header or ()) if plain(title) in wanted]
        if len(found) > 1:
            raise InputError(f"{self.name} has {len(found)} columns for '{names[0]}': keep one")
        return found[0] if found else None

    def column(self, *names: str, gaps: bool = False) -> Array:
        """The numbers under one of `names`."""
        index = self.find(*names)
        if index is None:
            seen = ", ".join(self.header[:40]) if self.header else "no header"
            raise InputError(
                f"{self.name} has no column '{names[0]}' (it has {seen}): give a column that title"
            )
        return self.numbers([index], gaps=gaps)[:, 0]

    def floats(self, column: int) -> Array:
        """A column's numbers, with NaN for all other cells. This is for judging a column, and never fails."""
        if column in self._parsed:
            return self._parsed[column]
        text = self.texts[column].replace(",", ".")
        values = _floats(text)
        if len(text) >= values.nbytes / 2:  # Columns of states are quick to parse, and large as floats.
            self._parsed[column] = values
        return values

    def gaps(self, column: int) -> Array:
        """Which cells of a column are empty, or say NaN or the like."""
        cells = self.cells(column)
        blanks = set(filter(GAP.fullmatch, set(cells)))
        return np.fromiter(map(blanks.__contains__, cells), bool) if blanks else np.zeros(len(cells), bool)

    def check_decimal_marks(self, columns: Iterable[int]) -> None:
        """Refuse these columns if a comma or a point in them may separate thousands."""
        for column in self.doubts.keys() & columns:
            raise self.error(*self.doubts[column])

    def numbers(
        self, columns: Sequence[int] | None = None, rows: Array | None = None, *, gaps: bool = False
    ) -> Array:
        """The given columns and rows, or all, as finite floats (rows, columns). `gaps` may be NaN."""
        chosen = range(self.width) if columns is None else columns
        rows = np.arange(len(self)) if rows is None else rows
        self.check_decimal_marks(chosen)
        values = np.empty((len(rows), len(chosen)))
        for position, column in enumerate(chosen):
            values[:, position] = self.floats(column)[rows]
            wrong = np.isnan(values[:, position])
            for row in rows[wrong & ~self.gaps(column)[rows] if gaps and wrong.any() else wrong][:1]:
                cell = self.cells(column)[row]
                cause = f"holds '{cell[:40]}', not a finite number" if cell else "is empty"
                raise self.error(row, f"{self.label(column)} {cause}: correct it or remove the row")
        return values


def gather(
    name: str, records: Sequence[Mapping[str, str]], places: Sequence[str], preamble: tuple[str, ...] = ()
) -> Table:
    """A table of rows that are not the lines of one file. `places` says where each came from."""
    if not records:
        raise InputError(f"{name} has no rows of numbers: check that it is the right file")
    header = tuple(dict.fromkeys(title for record in records for title in record))
    limits.check_size(f"cells in {name}", len(header) * len(records), limits.ARRAY_ENTRIES)
    texts = tuple("\n".join(record.get(title, "") for record in records) for title in header)
    return Table(name, header, texts, places.__getitem__, preamble)


def column_texts(title: str, values: Array) -> dict[str, str]:
    """A vector of numbers or strings as a column of a `Table`, by its title. Complex numbers give two."""
    if values.dtype.kind == "c":
        return column_texts(f"{title} real", values.real) | column_texts(f"{title} imag", values.imag)
    if values.dtype.kind in "SU":
        cells = (cell.decode("latin-1") if isinstance(cell, bytes) else cell for cell in values.tolist())
        return {title: "\n".join(" ".join(cell.split()) for cell in cells)}
    small = np.isin(values, (-1, 0, 1)).all()
    return {title: "\n".join(map(repr, values.astype(np.int8 if small else float).tolist()))}


def read_table(path: PathLike) -> Table:
    """Read a table whatever its encoding, separator and decimal mark.

    Empty rows, rules of dashes, comments (#, !, %, //) and titles above the header are passed over.
    """
    return parse_table(table_lines(path), str(path))


def table_lines(path: PathLike, extra: str = "data") -> Iterable[Line]:
    """The lines of a text file, or the rows of a workbook, whose reader comes with the `extra`."""
    file, sheet = split_part(path)
    if file.suffix.lower() in WORKBOOK_SUFFIXES:
        return sheet_lines(file, sheet, extra)
    return read_lines(path)


def has_more_rows(path: PathLike, most: int) -> bool:
    """Whether a text table surely has more than `most` rows. This takes little time and memory."""
    if split_part(path)[0].suffix.lower() in WORKBOOK_SUFFIXES:
        return False
    count = 0
    for piece in read_pieces(path):
        count += len(re.findall(r"\n(?:[!#]0[xX]|[^\n\d#!%/]*\d)", piece))
        if count > most + HEAD_LINES:
            return True
    return False


def parse_table(numbered_lines: Iterable[Line], name: str, *, numbered_titles: bool = False) -> Table:
    """`read_table` on (line number, text) pairs, for formats that hold a table among other things.

    With `numbered_titles`, a first row that counts 0, 1, 2, ... is the header.
    """
    comments: list[Line] = []
    lines = _content(numbered_lines, comments)
    head = list(islice(lines, HEAD_LINES))
    separator = next((found[1] for _, text in comments if (found := _SEPARATOR.fullmatch(text))), None)
    remarks = [line for line in comments if not _SEPARATOR.fullmatch(line[1])]
    try:
        form = find_form(head, remarks, separator, name, numbered_titles)
        titles = {text for _, text in head[: form.first]}
        body = (
            line for line in chain(head[form.first :], lines) if line[1] not in titles or _is_row(line, form)
        )
        texts, numbers = _columns(body, form, name)
    except csv.Error as error:
        raise InputError(f"{name} is not a table ({error}): save it as CSV") from error
    header = form.header or [""] * form.width
    for column, title in enumerate(header):
        if title:
            header[column], texts[column] = _unit_into_title(title, texts[column])
    used = [column for column, text in enumerate(texts) if header[column] or text.strip("\n")]
    kept = slice(used[0], used[-1] + 1)
    return Table(
        name,
        tuple(header[kept]) if form.header else None,
        tuple(texts[kept]),
        lambda row: f"{name}, line {numbers[row]}",
        form.preamble,
        _doubts(texts[kept], form.separator),
    )


def _is_row(line: Line, form: Form) -> bool:
    """A header that a logger wrote again is no row, but a line of numbers above the header may be one."""
    cells = trimmed(split(line[1], form.separator))
    return is_data(cells) and cells != trimmed(form.header or [])


def _floats(text: str) -> Array:
    if text.isascii() and text[::2].isdigit() and len(text) == 2 * text.count("\n") + 1:
        return np.frombuffer(text[::2].encode(), np.uint8) - float(ord("0"))
    cells, values = text.split("\n"), None
    if not _NOT_IN_NUMBERS.search(text):
        with contextlib.suppress(ValueError):
            values = np.fromiter(map(float, cells), float)
    if values is None:
        known = {cell: float(cell) if NUMBER_CELL.fullmatch(cell) else math.nan for cell in set(cells)}
        values = np.fromiter(map(known.__getitem__, cells), float)
    values[np.isinf(values)] = np.nan
    return values


def _whole_rows(lines: Iterator[Line]) -> Iterator[Line]:
    """Join the lines of a quoted cell that holds line breaks."""
    for number, text in lines:
        if '"' not in text or not text.count('"') % 2 or _COMMENT.match(text) or not _OPEN_QUOTE.search(text):
            yield number, text
            continue
        parts = [(number, text)]
        for line in islice(lines, _LINES_IN_A_CELL):
            parts.append(line)
            if line[1].count('"') % 2:
                if not _OPEN_QUOTE.search(line[1]) or line[1].rstrip().endswith('"'):
                    parts = [(number, " ".join(part for _, part in parts))]
                break
        yield from parts


def _unit_into_title(title: str, text: str) -> tuple[str, str]:
    """Move a unit that every cell of a column has, as in `-40 dBm`, into the title."""
    first = _WITH_UNIT.fullmatch(text.lstrip("\n")[:80].partition("\n")[0])
    if not first or (unit := unit_of(first[2])) not in UNITS or parse_title(title).unit not in (None, unit):
        return title, text
    cells = text.split("\n")
    bare = [cell.removesuffix(first[2]).rstrip() for cell in cells]
    if any(cell == number and not GAP.fullmatch(cell) for cell, number in zip(cells, bare, strict=True)):
        return title, text
    return title if parse_title(title).unit else f"{title} [{first[2]}]", "\n".join(bare)


def _content(numbered_lines: Iterable[Line], comments: list[Line]) -> Iterator[Line]:
    """The lines that hold cells. The last comments above each of the first lines go to `comments`."""
    count = 0
    for number, raw in _whole_rows(iter(numbered_lines)):
        text = raw if raw.isascii() else raw.translate(_LOOKALIKES)
        if not text[:1].isdigit():
            if _COMMENT.match(text) or _SEPARATOR.fullmatch(text):
                if count < HEAD_LINES:
                    comments.append((number, text))
                    del comments[HEAD_LINES:-HEAD_LINES]
                continue
            if _EMPTY_OR_RULE.fullmatch(text):
                continue
        count += 1
        yield number, text


def _columns(lines: Iterator[Line], form: Form, name: str) -> tuple[list[str], Sequence[int]]:
    """The text of each column, and the line number of each row."""
    pieces: list[list[str]] = [[] for _ in range(form.width)]
    numbers = array("i")
    short: list[int] = []
    while chunk := list(islice(lines, max(16, _CHUNK_CELLS // form.width))):
        numbers.extend(number for number, _ in chunk)
        limits.check_size(f"cells in {name}", len(numbers) * form.width, limits.ARRAY_ENTRIES)
        cells: list[str] = []
        for line in chunk:
            row = split(line[1], form.separator)
            cells += row if len(row) == form.width else _fitted(row, line, form, name, short)
        for column, parts in enumerate(pieces):
            text = "\n".join(cells[column :: form.width])
            if " " in text or "\t" in text or not text.isascii():
                text = "\n".join(map(str.strip, cells[column :: form.width]))
            parts.append(text)
    if short:
        warn(
            f"{name}, line {short[0]}: the row is short, so its last values are treated as missing: check it"
        )
    return ["\n".join(parts) for parts in pieces], numbers


def _fitted(row: list[str], line: Line, form: Form, name: str, short: list[int]) -> list[str]:
    """A row with too few or too many cells, at the table's width. Guesses are listed in `short`."""
    number, text = line
    if len(row) < form.width and (placed := form.placed(text)):
        return placed
    cells = trimmed(row)
    if len(cells) > form.width or (len(row) < form.width and not form.header):
        raise InputError(
            f"{name}, line {number}: the row has {len(cells)} values where other rows have {form.width}: "
            "correct the row"
        )
    if not form.separator.strip(" "):
        short.append(number)
    return cells + [""] * (form.width - len(cells))


def _doubts(texts: list[str], separator: str) -> dict[int, tuple[int, str]]:
    """The columns in which a comma or a point may separate thousands."""
    if not any("," in text for text in texts):
        return {}
    marked = {
        (column, mark): cells
        for column, text in enumerate(texts)
        for mark in ",."
        if mark in text and (cells := [c for c in text.split("\n") if mark in c and NUMBER_CELL.fullmatch(c)])
    }
    grouped = {key for key, cells in marked.items() if all(map(_GROUPED.fullmatch, cells))}
    commas, points = ([key for key in marked if key[1] == mark] for mark in ",.")
    doubts = {}
    for column, mark in marked:
        cell = marked[column, mark][0]
        mixed = (column, ",") in marked and (column, ".") in marked
        if commas and points and (mixed or (column, mark) in grouped):
            comma, point = (
                marked.get((column, m), marked[keys[0]])[0] for m, keys in ((",", commas), (".", points))
            )
            message = f"'{comma}' has a comma but '{point}' has a point: use one decimal mark only"
        elif mark == "," and separator != ";" and grouped.issuperset(commas):
            message = f"the comma in '{cell}' may mark decimals or thousands: use decimal points"
        else:
            continue
        doubts[column] = (texts[column].split("\n").index(cell), message)
    return doubts
