"""Find patterns in the columns of a table."""

import re
from dataclasses import dataclass, replace

import numpy as np

from heirs_hil import _limits
from heirs_hil._errors import InputError, warn
from heirs_hil._files.table import Table
from heirs_hil._types import Array

_HEX = re.compile(r"[!#]?0x([0-9a-f]+)", re.IGNORECASE)
_BITS = re.compile(r"[01]+")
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
    columns: list[int]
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
    strings = [
        column for column in columns if _HEX.fullmatch(table.rows[0][column]) or _holds_bits(table, column)
    ]
    if len(strings) > 1:
        raise InputError(
            f"{table.name} has patterns in columns {strings[0] + 1} and {strings[1] + 1}: keep one"
        )
    for column in strings:
        first = table.rows[0][column]
        bits = _from_strings(table, column, hexadecimal := bool(_HEX.fullmatch(first)))
        if hexadecimal and elements and 0 < bits.shape[1] - elements < 4 and not bits[:, :-elements].any():
            bits = bits[:, -elements:]
        return Patterns(bits, strings, hexadecimal, command=first[0] in "!#")
    if table.header:
        columns = _element_columns(table, table.header, columns)
    if not columns:
        raise InputError(
            f"{table.name} has no patterns: give a column of 0 and 1 for each element, or hex like 0x1F"
        )
    values = table.numbers(columns)
    if np.any(values == -1) and np.all(np.abs(values) == 1):
        return Patterns(values < 0, columns)
    for row, position in np.argwhere((values != 0) & (values != 1))[:1]:
        raise table.error(
            row,
            f"column {columns[position] + 1} holds {values[row, position]:g}, which is no state: give 0 "
            "and 1, or +1 and -1, and remove other columns",
        )
    return Patterns(values == 1, columns)


def _holds_bits(table: Table, column: int) -> bool:
    """A setting such as 1000 looks like bits too, but does not vary."""
    cells = {cells[column] for cells in table.rows}
    return len(cells) > 1 and max(map(len, cells)) > 1 and all(map(_BITS.fullmatch, cells))


def _element_columns(table: Table, header: tuple[str, ...], columns: list[int]) -> list[int]:
    """Without counters and remarks, and by the numbers in their titles if all are titled alike."""

    def is_element(column: int) -> bool:
        cells = {cells[column] for cells in table.rows}
        if header[column].lower() in _BOOKKEEPING:
            return cells <= {"0", "1", "+1", "-1"} and len(table.rows) > 2
        return cells == {""} or any(map(_STATE_LIKE.match, cells))

    kept = list(filter(is_element, columns))
    titles = [re.split(r"(\d+)", header[column].lower()) for column in kept]
    if any(len(parts) != 3 for parts in titles) or len({(parts[0], parts[2]) for parts in titles}) != 1:
        return kept
    ordered = [column for _, column in sorted(zip((int(parts[1]) for parts in titles), kept, strict=True))]
    if len(kept) > 1 and ordered == kept[::-1]:
        raise InputError(
            f"{table.name} counts down from '{header[kept[0]]}', so either end may be the first element: "
            "number the titles upward from the first"
        )
    if ordered != kept:
        warn(
            f"the columns of {table.name} are taken in the order of the numbers in their titles, not as "
            "they stand"
        )
    return ordered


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
