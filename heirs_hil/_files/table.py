"""The one reader of delimited text tables."""

import csv
import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from heirs_hil._errors import InputError
from heirs_hil._files.text import read_text
from heirs_hil._types import Array, PathLike

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_HEX = re.compile(r"[!#]?0[xX][0-9a-fA-F]+")
_STARTS_LIKE_NUMBER = re.compile(r"[+-]?[.,]?\d|(nan|[+-]?inf)$", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_COMMENT = re.compile(r"\"?(#|!|%|//)(?!0[xX]|N/A|VALUE|DIV|REF|NUM|NAME)")
_LOOKALIKES = str.maketrans({"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u200b": None})


@dataclass(frozen=True)
class Table:
    """Rows of equal width. `lines` holds the line number of each row, for messages."""

    name: str
    header: tuple[str, ...] | None
    rows: list[list[str]]
    lines: list[int]
    preamble: tuple[str, ...]
    """Comment and title lines above the first row, as written."""

    @property
    def width(self) -> int:
        return len(self.rows[0])

    def error(self, row: int, message: str) -> InputError:
        """An error that points at `row`, counted from 0."""
        return InputError(f"{self.name}, line {self.lines[row]}: {message}")

    def find(self, *names: str) -> int | None:
        """The column headed by one of `names`, ignoring case, spaces and punctuation."""
        wanted = {_plain(name) for name in names}
        found = [index for index, title in enumerate(self.header or ()) if _plain(title) in wanted]
        if len(found) > 1:
            raise InputError(f"{self.name} has {len(found)} columns for '{names[0]}': keep one")
        return found[0] if found else None

    def column(self, *names: str) -> Array:
        """The numbers under one of `names`."""
        index = self.find(*names)
        if index is None:
            seen = ", ".join(self.header) if self.header else "no header"
            raise InputError(f"{self.name} has no column '{names[0]}' (it has {seen}): name one so")
        return self.numbers([index])[:, 0]

    def numbers(self, columns: Sequence[int] | None = None) -> Array:
        """The given columns, or all, as finite floats of shape (rows, columns)."""
        chosen = range(self.width) if columns is None else columns
        values = np.empty((len(self.rows), len(chosen)))
        for row, cells in enumerate(self.rows):
            values[row] = [_to_float(cells[column]) for column in chosen]
        for row, position in np.argwhere(~np.isfinite(values))[:1]:
            cell = self.rows[row][chosen[position]]
            cause = f"holds '{cell[:40]}', not a finite number" if cell else "is empty"
            raise self.error(row, f"column {chosen[position] + 1} {cause}: correct it or remove the row")
        return values


def read_table(path: PathLike) -> Table:
    """Read a table whatever its encoding, separator and decimal mark.

    Empty rows, comments (#, !, %, //) and titles above the header are passed over.
    """
    return parse_table(enumerate(read_text(path).split("\n"), start=1), str(path))


def parse_table(numbered_lines: Iterable[tuple[int, str]], name: str) -> Table:
    """`read_table` on (line number, text) pairs, for formats that hold a table among other things."""
    lines, comments, separator = [], [], None
    for number, raw in numbered_lines:
        text = raw.translate(_LOOKALIKES)
        if declared := re.fullmatch(r'"?sep=(.)"?', text.strip(" "), re.IGNORECASE):
            separator = declared[1]
        elif _COMMENT.match(text.lstrip()):
            comments.append((number, text.strip()))
        elif text.strip(' \t,;|"'):
            lines.append((number, text))
    separator = separator or _find_separator([text for _, text in lines[-50:]])
    if separator == "," and _is_one_column([text for _, text in lines]):
        separator = ";"
    try:
        rows = [_split(text, separator) for _, text in lines]
    except csv.Error as error:
        raise InputError(f"{name} is not a table ({error}): save it as CSV") from error
    first = _first_data_row(rows)
    if first is None:
        raise InputError(f"{name} has no rows of numbers: check that it is the right file")

    body, numbers = rows[first:], [number for number, _ in lines[first:]]
    width = Counter(map(len, body)).most_common(1)[0][0]
    header = rows[first - 1] if first else None
    if header and len(header) != width:
        header = _fit_header(header, width, separator, f"{name}, line {lines[first - 1][0]}")
    if header:
        width = len(header)
    elif len(body) > 1:
        width = max(width, len(body[0]))
    for cells, number in zip(body, numbers, strict=True):
        if len(cells) > width or (len(cells) < width and not header):
            raise InputError(
                f"{name}, line {number}: {len(cells)} values where other rows have {width}: correct the row"
            )
        cells.extend([""] * (width - len(cells)))
    while not any(cells[0] for cells in body) and not (header and header[0]):
        body, header = [cells[1:] for cells in body], header and header[1:]
    above = sorted(comments + lines[: first - bool(header)])
    preamble = tuple(text for number, text in above if number < numbers[0])
    table = Table(name, tuple(header) if header else None, body, numbers, preamble)
    _check_decimal_mark(table, separator)
    return table


def _plain(title: str) -> str:
    return re.sub(r"[\W_]", "", title.casefold())


def _to_float(cell: str) -> float:
    return float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else math.nan


def _find_separator(sample: list[str]) -> str:
    """The separator of most of these lines; a space stands for any run of white space."""
    bare = [re.sub(r'"[^"]*"', "0", text).strip(" ") for text in sample]
    for separator in ";\t|":
        if 2 * sum(separator in text for text in bare) > len(bare):
            return separator
    spaced = sum(" " in text and all(map(_NUMBER.fullmatch, text.split())) for text in bare)
    if 2 * spaced >= len(bare) and not any(", " in text for text in bare[-1:]):
        return " "
    return "," if 2 * sum("," in text for text in bare) >= len(bare) else " "


def _is_one_column(lines: list[str]) -> bool:
    """One title over rows like -44,8, whose comma is then a decimal mark."""
    words = [text for text in lines if not _NUMBER.fullmatch(text.strip())]
    titled = bool(words) and words == lines[: len(words)] and "," not in words[-1]
    return titled and any(set(text.strip()) - set("01,") for text in lines[len(words) :])


def _split(text: str, separator: str) -> list[str]:
    if separator == " ":
        text = " ".join(text.split())
    cells = [cell.strip() for cell in next(csv.reader([text], delimiter=separator, skipinitialspace=True))]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_data(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    values = sum(bool(_STARTS_LIKE_NUMBER.match(cell) or _HEX.fullmatch(cell)) for cell in filled)
    return values > 0 and 2 * values >= len(filled)


def _first_data_row(rows: list[list[str]]) -> int | None:
    """Skip titles and the header. A title may hold numbers, if a wider row of words follows it."""
    data = [_is_data(cells) for cells in rows[:200]]
    if True not in data:
        return None
    first = data.index(True)
    for index in range(first + 1, min(first + 6, len(data) - 1)):
        if not data[index] and data[index + 1] and len(rows[index]) > max(map(len, rows[first:index])):
            return index + 1
    return first


def _fit_header(words: list[str], width: int, separator: str, place: str) -> list[str] | None:
    """Decide what a line of words that is not as wide as the rows is: a header, or else a title."""
    if separator == " ":
        joined = re.findall(r"[^\s\[(]+(?:\s?[\[(][^\])]*[\])])*", " ".join(words))
        return joined if len(joined) == width else None
    if len(words) > width:
        return words
    if len(words) > 1 and (separator != "," or 2 * len(words) >= width):
        raise InputError(
            f"{place}: {len(words)} names head {width} columns: name every column, and use semicolons "
            "between columns if the numbers have decimal commas"
        )
    return None


def _check_decimal_mark(table: Table, separator: str) -> None:
    """Refuse a comma that may separate thousands."""
    commas, point = [], None
    for row, cells in enumerate(table.rows):
        for cell in cells:
            if "," in cell and _NUMBER.fullmatch(cell):
                commas.append((row, cell))
            elif point is None and "." in cell and _NUMBER.fullmatch(cell):
                point = cell
    if not commas:
        return
    row, cell = commas[0]
    if point is not None:
        raise table.error(row, f"'{cell}' has a comma but '{point}' a point: use one decimal mark only")
    if separator != ";" and all(_GROUPED.fullmatch(text) for _, text in commas):
        raise table.error(row, f"the comma in '{cell}' may mark decimals or thousands: use decimal points")
