"""What the user said about the files."""

from collections.abc import Mapping
from dataclasses import dataclass

from heirs_hil.files import Name


@dataclass(frozen=True)
class Request:
    """The arguments of `import_capture` that choose rows and columns. `parameter` is in capitals."""

    frequency_hz: float | None
    parameter: str | None
    form: str | None
    pattern_columns: tuple[Name, ...]
    reading_columns: tuple[Name, ...]
    frequency_column: Name | None
    file_column: Name | None
    ignore_columns: tuple[Name, ...]
    where: Mapping[str, float | str]
