"""Work out from a table's first lines how it is written: its separator, its header and its width."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise, zip_longest

from heirs_hil.common import InputError
from heirs_hil.files._column_titles import UNITS, parse_title, unit_of

Line = tuple[int, str]
"""A line's number and its text."""

NUMBER_CELL = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d+)?", re.ASCII)
"""A number with a decimal point or a decimal comma."""
HEX = re.compile(r"[!#]?0[xX]([0-9a-fA-F]+)")
GAP = re.compile(r"|-+|[+-]?nan|-?nan\(ind\)|#?n/?a|null|none|#(value|div/0|ref|num)!|#name\?", re.IGNORECASE)
"""What programs and people write where they have no value."""

_STARTS_LIKE_VALUE = re.compile(r"[+-]?[.,]?\d|[!#]0x|(nan|[+-]?inf|true|false)$", re.IGNORECASE)
_OTHER_UNITS = {"s", "ms", "us", "ns", "v", "w", "mw", "hex", "bit", "bits", "a.u.", "%", "\u00b0c", "ohm"}
_WORD = re.compile(r"\S+")
_PHRASE = re.compile(r"\S+(?: \S+)*")


@dataclass(frozen=True)
class Form:
    """How to split the lines of one table.

    Attributes:
        separator: a character; one space for any run of white space; two for runs of two or more.
        first: how many of the lines stand above the first row.
        spans: for fixed-width text, the positions that each column occupies.
    """

    separator: str
    header: list[str] | None
    width: int
    first: int
    preamble: tuple[str, ...]
    spans: list[tuple[int, int]] | None

    def placed(self, text: str) -> list[str] | None:
        """The cells of a fixed-width row with gaps, by where they stand; None if that is unclear."""
        cells = [""] * self.width
        for word in (_WORD if self.separator == " " else _PHRASE).finditer(text):
            under = [i for i, (a, b) in enumerate(self.spans or ()) if word.start() < b and a < word.end()]
            if len(under) != 1 or cells[under[0]]:
                return None
            cells[under[0]] = word[0]
        return cells


def split(text: str, separator: str) -> list[str]:
    """The cells of a line, which may still have spaces around them."""
    if separator == "  ":
        return _PHRASE.findall(text)
    if '"' not in text:
        return text.split(None if separator == " " else separator)
    text = " ".join(text.split()) if separator == " " else text
    return next(csv.reader([text], delimiter=separator, skipinitialspace=True))


def trimmed(cells: list[str]) -> list[str]:
    """Without spaces around the cells, and without empty cells at the end."""
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def is_data(cells: list[str]) -> bool:
    """Whether at least half of the filled cells look like values."""
    filled = [cell for cell in cells if not GAP.fullmatch(cell) or cell.lower() == "nan"]
    values = sum(bool(_STARTS_LIKE_VALUE.match(cell)) for cell in filled)
    return values > 0 and 2 * values >= len(filled)


def find_form(
    lines: list[Line], comments: list[Line], separator: str | None, name: str, numbered_titles: bool
) -> Form:
    """The form of a table that starts with `lines`. With `numbered_titles`, 0, 1, 2, ... is a header."""
    texts = [text for _, text in lines]
    separator = separator or _find_separator(texts[-50:])
    if separator == "," and _is_one_column(texts):
        separator = ";"
    if separator == " " and _has_spaces_in_cells(texts):
        separator = "  "
    rows = [trimmed(split(text, separator)) for text in texts]
    first = _first_data_row(rows)
    if first is None:
        raise InputError(f"{name} has no rows of numbers: check that it is the right file")
    if numbered_titles and first + 1 < len(rows) and _counts_columns(rows[first], rows[first + 1]):
        first += 1

    width = Counter(map(len, rows[first:])).most_common(1)[0][0]
    # A spreadsheet writes every separator, so a last column that is mostly empty still shows.
    written = min(len(split(text, separator)) for text in texts[first:])
    above = sorted([*lines[:first], *(line for line in comments if line[0] < lines[first][0])])
    header = None
    if first:
        own = above.index(lines[first - 1])
        header, top = _header(above[: own + 1], separator, width, name)
        if header:
            del above[top : own + 1]
    if not header and above and (header := _commented_header(above[-1][1], width)):
        above.pop()
    if header:
        width = max(width, len(header), min(written, len(split(texts[first - 1], separator))) if first else 0)
        header += [""] * (width - len(header))
    else:
        width = max(width, len(rows[first]), written)
    spans = _spans(texts[first:], separator, width)
    return Form(separator, header, width, first, tuple(text.strip() for _, text in above), spans)


def _find_separator(sample: list[str]) -> str:
    """The separator of most of these lines; a space stands for any run of white space."""
    bare = [re.sub(r'"[^"]*"', "0", text).strip(" ") for text in sample]
    # Titles may outnumber a few rows, and hold commas of their own.
    rows = [text for text in bare if _STARTS_LIKE_VALUE.match(text)]
    for separator in ";\t|":
        in_rows = rows and all(separator in text for text in (*rows, bare[-1]))
        if in_rows or 2 * sum(separator in text for text in bare) > len(bare):
            return separator
    spaced = sum(" " in text and all(map(_is_value, text.split())) for text in bare)
    if 2 * spaced >= len(bare) and not any(", " in text for text in bare[-1:]):
        return " "
    if rows and not any("," in text for text in (*rows, bare[-1])):
        return " "
    return "," if 2 * sum("," in text for text in bare) >= len(bare) else " "


def _is_value(cell: str) -> bool:
    return bool(NUMBER_CELL.fullmatch(cell) or HEX.fullmatch(cell) or cell.lower() == "nan")


def _is_one_column(lines: list[str]) -> bool:
    """One title over rows like -44,8, whose comma is then a decimal mark."""
    words = [text for text in lines if not NUMBER_CELL.fullmatch(text.strip())]
    titled = bool(words) and words == lines[: len(words)] and "," not in words[-1]
    return titled and any(set(text.strip()) - set("01,") for text in lines[len(words) :])


def _has_spaces_in_cells(lines: list[str]) -> bool:
    """Fixed-width text with cells such as a date and time: only runs of spaces give rows of one width."""
    rows = [_PHRASE.findall(text) for text in lines[-50:]]
    width = max(map(len, rows), default=0)
    spaced = [cell for cells in rows[1:] for cell in cells if " " in cell and is_data(cells)]
    return (
        width > 1
        and 2 * sum(len(cells) == width for cells in rows) > len(rows)
        and bool(spaced)
        and not any(all(map(_is_value, cell.split())) for cell in spaced)
    )


def _first_data_row(rows: list[list[str]]) -> int | None:
    """Skip titles and the header. A title may hold numbers, if a wider row of words follows it."""
    data = [is_data(cells) for cells in rows]
    if True not in data:
        # Rows that are mostly words, such as a file's name and a remark beside one number.
        return next(
            (i for i, cells in enumerate(rows) if len(cells) > 2 and any(map(_is_value, cells))), None
        )
    first = data.index(True)
    for index in range(first + 1, min(first + 40, len(data) - 1)):
        if data[index] or not data[index + 1] or any(map(_is_value, rows[index])):
            continue
        widest = max(map(len, rows[first:index]))
        settings = not any(_STARTS_LIKE_VALUE.match(cells[0]) for cells in rows[first:index] if cells)
        if len(rows[index + 1]) > widest < len(rows[index]) or (
            settings and rows[index] not in rows[:first] and _STARTS_LIKE_VALUE.match(rows[index + 1][0])
        ):
            return index + 1
    while first > 1 and all(GAP.fullmatch(cell) and cell != "-" for cell in rows[first - 1]):
        first -= 1  # A first row of gaps alone.
    while first > 1 and len(rows[first - 1]) >= len(rows[first]) <= len(rows[first - 2]):
        if not any(_is_value(a) and _is_value(b) for a, b in zip(rows[first - 1], rows[first], strict=False)):
            break
        first -= 1  # A first row that is mostly words or gaps.
    return first


def _counts_columns(cells: list[str], below: list[str]) -> bool:
    """Whether a row of numbers is a header that counts the columns, as pandas writes it."""
    counted = [int(cell) for cell in cells if re.fullmatch(r"\d{1,9}", cell, re.ASCII)]
    titled = any(
        not GAP.fullmatch(cell) and not _STARTS_LIKE_VALUE.match(cell) and _is_value(value)
        for cell, value in zip(cells, below, strict=False)
    )
    counts = all(b - a == 1 for a, b in pairwise(counted))
    only_titles = not any(_is_value(cell) and not cell.isdecimal() for cell in cells)
    return counts and (len(counted) >= 5 or (only_titles and len(counted) >= (2 if titled else 3)))


def _header(above: list[Line], separator: str, width: int, name: str) -> tuple[list[str] | None, int]:
    """The titles that end on the last of these lines, and the index of the line on which they start."""
    top = len(above) - 1
    number, text = above[top]
    titles = _titles(text, separator, width)
    if titles is None:
        return None, top
    while top and (joined := _joined(above[top - 1][1], titles, separator, width)):
        titles, top = joined, top - 1
    if len(titles) >= width or (len(titles) > 1 and len(split(text, separator)) >= width):
        return titles, top
    if len(titles) > 1 and (separator != "," or 2 * len(titles) >= width):
        raise InputError(
            f"{name}, line {number}: the header has {len(titles)} names for {width} columns: name every "
            "column, and use semicolons between columns if the numbers have decimal commas"
        )
    return None, top


def _titles(text: str, separator: str, width: int) -> list[str] | None:
    """The titles in a line. Between spaces they may hold spaces too, so they must fit the `width`."""
    if separator.strip(" "):
        return trimmed(split(text, separator))
    with_units = re.findall(r"[^\s\[(/][^\s\[(]*(?:\s?[\[(][^\])]*[\])][^\s\[(]*)*(?: / \S+)?", text)
    ways = (_PHRASE.findall(text), split(text, " "), with_units)
    return next((titles for titles in ways if len(titles) == width), None)


def _joined(text: str, lower: list[str], separator: str, width: int) -> list[str] | None:
    """One header from two rows: names over units, or groups such as S21 over titles that repeat."""
    upper = _titles(text.lstrip("#%!/ "), separator, width)
    if not upper or len(upper) > max(width, len(lower)) or any(map(_STARTS_LIKE_VALUE.match, upper)):
        return None
    filled = [cell for cell in lower if cell.strip("[]()-")]
    units = [
        cell for cell in filled if unit_of(cell.strip("[]()")) in UNITS | _OTHER_UNITS or cell[0] in "[("
    ]
    named = sum(map(bool, upper))
    under_names = (
        (2 * len(units) > len(filled) or not filled) and len(upper) >= width - 1 and named >= min(2, width)
    )
    unclear = len(set(filled)) < len(filled) or (
        len(filled) < width and (len(upper) >= width - 1 or not all(upper))
    )
    incomplete = unclear and (named > 1 or not upper[0]) and not text.startswith(tuple("#%!/"))
    if not under_names and not incomplete:
        return None
    titles, group = [], ""
    for over, under in zip_longest(upper, lower, fillvalue=""):
        group = over or (group if under else "")  # Merged cells are saved as one title and then gaps.
        bare = under.strip("[]()-")
        titles.append(
            f"{group} [{bare}]" if group and under in units else f"{group} {under * bool(bare)}".strip()
        )
    return titles


def _commented_header(text: str, width: int) -> list[str] | None:
    """NumPy and COMSOL write the titles as a comment."""
    for separator in ";\t, ":
        titles = _titles(text.lstrip("#%!/ ")[:10_000], separator, width) or []
        if len(titles) == width and _name_quantities(titles):
            return titles
    return None


def _name_quantities(texts: list[str]) -> bool:
    """Whether words are titles and not a remark, such as "real data"."""
    titles = [parse_title(text) for text in texts]
    roles = {"power" if "power" in title.words else title.role for title in titles}
    return bool(roles - {"parameter", "real"}) and not _is_value(texts[-1])


def _spans(lines: list[str], separator: str, width: int) -> list[tuple[int, int]] | None:
    """Where each column stands in the full rows, if they are aligned."""
    if separator.strip(" ") or not any("  " in text for text in lines):
        return None
    pattern = _WORD if separator == " " else _PHRASE
    full = [row for text in lines if len(row := [word.span() for word in pattern.finditer(text)]) == width]
    spans = [(min(a for a, _ in column), max(b for _, b in column)) for column in zip(*full, strict=True)]
    return spans if spans and all(left[1] <= right[0] for left, right in pairwise(spans)) else None
