"""Find patterns in the columns of a table."""

import re
from dataclasses import dataclass, replace

import numpy as np

from heirs_hil import _limits
from heirs_hil._errors import InputError
from heirs_hil._files.table import Table
from heirs_hil._types import Array

_HEX = re.compile(r"[!#]?0x([0-9a-f]+)", re.IGNORECASE)
_BITS = re.compile(r"[01]{2,}")
_STATE_LIKE = re.compile(r"[+-]?\d|(true|false|on|off|nan)$", re.IGNORECASE)
_BOOKKEEPING = {
    "",
    "#",
    "no",
    "n",
    "id",
    "idx",
    "index",
    "slot",
    "row",
    "pattern",
    "sample",
    "time",
    "timestamp",
    "unnamed: 0",
}


@dataclass(frozen=True)
class Patterns:
    """(T, M) states in the order of the file. `command` says that they were written as `!0x...`."""

    states: Array
    hexadecimal: bool = False
    command: bool = False


def with_numbered_header(table: Table) -> Table:
    """Take a first row that counts the columns, as pandas writes it, for the header that it is."""
    counted = [int(cell) for cell in table.rows[0] if cell.isdecimal()]
    if (
        table.header
        or len(table.rows) < 2
        or len(counted) < 5
        or counted != list(range(counted[0], counted[0] + len(counted)))
    ):
        return table
    return replace(table, header=tuple(table.rows[0]), rows=table.rows[1:], lines=table.lines[1:])


def find_patterns(table: Table, taken: list[int], elements: int | None) -> Patterns:
    """From the columns not `taken`: one of hex or bit strings, or one for each element, of 0/1 or +1/-1."""
    columns = [column for column in range(table.width) if column not in taken]
    for column in columns:
        if _HEX.fullmatch(table.rows[0][column]):
            bits = _from_strings(table, column, hexadecimal=True)
            if elements is not None and 0 < bits.shape[1] - elements < 4 and not bits[:, :-elements].any():
                bits = bits[:, -elements:]
            return Patterns(bits, hexadecimal=True, command=table.rows[0][column][0] in "!#")
    for column in columns:
        if _BITS.fullmatch(table.rows[0][column]) and all(
            set(cells[column]) <= set("01") for cells in table.rows
        ):
            return Patterns(_from_strings(table, column, hexadecimal=False))
    if table.header:
        columns = _element_columns(table.header, table.rows, columns)
    if not columns:
        raise InputError(
            f"{table.name} has no patterns: give a column of 0 and 1 for each element, or hex like 0x1F"
        )
    values = table.numbers(columns)
    if np.any(values == -1) and np.all(np.abs(values) == 1):
        return Patterns(values < 0)
    for row, position in np.argwhere((values != 0) & (values != 1))[:1]:
        raise table.error(
            row,
            f"column {columns[position] + 1} holds {values[row, position]:g}, which is no state: give 0 "
            "and 1, or +1 and -1, and remove other columns",
        )
    return Patterns(values == 1)


def _element_columns(header: tuple[str, ...], rows: list[list[str]], columns: list[int]) -> list[int]:
    """Without counters and remarks, and by the numbers in their titles if all are titled alike."""

    def is_remark(column: int) -> bool:
        cells = [cells[column] for cells in rows if cells[column]]
        return bool(cells) and not any(_STATE_LIKE.match(cell) for cell in cells)

    kept = [
        column for column in columns if header[column].lower() not in _BOOKKEEPING and not is_remark(column)
    ]
    titles = [re.split(r"(\d+)", header[column].lower()) for column in kept]
    if all(len(parts) == 3 for parts in titles) and len({(parts[0], parts[2]) for parts in titles}) == 1:
        return [column for _, column in sorted(zip((int(parts[1]) for parts in titles), kept, strict=True))]
    return kept


def _from_strings(table: Table, column: int, hexadecimal: bool) -> Array:
    """(T, bits), most significant first."""
    strings: list[str] = []
    _limits.check_size(
        "pattern bits", 4 * len(table.rows) * len(table.rows[0][column]), _limits.ARRAY_ENTRIES
    )
    for row, cells in enumerate(table.rows):
        bits = cells[column]
        if hexadecimal:
            if not (found := _HEX.fullmatch(bits)):
                raise table.error(row, f"'{bits[:40]}' is not a hex pattern: write it like 0x1F")
            bits = f"{int(found[1], 16):0{4 * len(found[1])}b}"
        if strings and len(bits) != len(strings[0]):
            raise table.error(
                row, f"the pattern has {len(bits)} bits, the first {len(strings[0])}: keep leading zeros"
            )
        strings.append(bits)
    ones: Array = np.frombuffer("".join(strings).encode(), dtype=np.uint8).reshape(len(strings), -1) == ord(
        "1"
    )
    return ones
