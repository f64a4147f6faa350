"""A sheet of an Excel workbook, as the lines of a text table."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from heirs_hil.common import HeirsError, InputError, limits, require
from heirs_hil.files._text_files import check_file

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")

_MOST_ROWS = 2**20  # Excel's own limit.
_UNPACKED_BYTES = 2 * limits.TEXT_FILE_BYTES


def sheet_lines(path: Path, sheet: str | None, extra: str) -> list[tuple[int, str]]:
    """Numbered, tab-separated rows of `sheet`, or of the only sheet with numbers. `extra` brings openpyxl.

    A formula gives the value that was last saved with it.
    """
    file = check_file(path, limits.TEXT_FILE_BYTES)
    openpyxl = require("openpyxl", extra)
    try:
        with zipfile.ZipFile(file) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        limits.check_size(f"unpacked bytes in {file}", unpacked, _UNPACKED_BYTES, "save the sheet as CSV")
        with file.open("rb") as stream, warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            return [(0, "sep=\t"), *_lines(_chosen(file, book.worksheets, sheet))]
    except HeirsError:
        raise
    except Exception as error:  # The zip, XML and workbook parsers each fail in their own ways.
        raise InputError(f"{file} is not a readable workbook ({error!r}): save it again as .xlsx") from error


def _chosen(file: Path, sheets: list[Any], name: str | None) -> Any:
    if name is None:
        visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
        found = [sheet for sheet in visible if _has_numbers(sheet)] or visible[:1]
    else:
        found = [sheet for sheet in sheets if sheet.title.casefold() == name.casefold()]
    if len(found) == 1:
        return found[0]
    titles = [sheet.title for sheet in found or sheets]
    cause = "several sheets with numbers" if found else f"no sheet '{name}'"
    raise InputError(
        f"{file} has {cause}: name one of {', '.join(map(repr, titles))}, as in '{file.name}:{titles[0]}'"
    )


def _has_numbers(sheet: Any) -> bool:
    return any(
        re.search(r"(^|\t)(!?0x\w+|[-+\d.,eE]*\d)(\t|$)", text) for _, text in islice(_lines(sheet), 200)
    )


def _lines(sheet: Any) -> Iterator[tuple[int, str]]:
    sheet.reset_dimensions()  # Some programs record a wrong size, which would cut the table short.
    size = 0
    for number, row in enumerate(islice(sheet.iter_rows(values_only=True), _MOST_ROWS), start=1):
        text = "\t".join(map(_text, row))
        size += len(text)
        limits.check_size("characters in the sheet", size, limits.TEXT_FILE_BYTES)
        if text.strip():
            yield number, text


def _text(value: object) -> str:
    if isinstance(value, bool):
        return str(int(value))
    return "" if value is None else " ".join(str(value).replace('"', "'").split())
