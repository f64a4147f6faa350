"""The CSV form of the patterns and tables that this package writes."""

from collections.abc import Iterable


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    """One line for each row. None gives an empty cell. No cell may contain a comma."""
    return "".join(",".join("" if cell is None else str(cell) for cell in row) + "\n" for row in rows)
