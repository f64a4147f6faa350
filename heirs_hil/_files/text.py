"""Decode a text file as people, Windows and spreadsheets save it."""

import codecs
import locale
import os
import re
from pathlib import Path

from heirs_hil import _limits
from heirs_hil._errors import InputError, warn
from heirs_hil._files.guard import note_input
from heirs_hil._types import PathLike

_CODE_PAGE = locale.getencoding() if os.name == "nt" else "cp1252"

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def check_file(path: PathLike, limit: int) -> Path:
    """The path of an existing regular file of at most `limit` bytes."""
    file = Path(path)
    if not file.is_file():
        cause = "is not a file" if file.exists() else "does not exist"
        raise InputError(f"{file} {cause}: check the path")
    _limits.check_size(f"bytes in {file}", file.stat().st_size, limit, "check that it is the right file")
    note_input(file)
    return file


def read_text(path: PathLike, limit: int = _limits.TEXT_FILE_BYTES, *, words_matter: bool = False) -> str:
    """The file's text with "\\n" line ends, from UTF-8, UTF-16, UTF-32 or a Windows code page.

    A code page leaves no mark, so it is a guess. Digits and separators are the same in all of them, and the
    guess is warned of only if `words_matter`.
    """
    file = check_file(path, limit)
    try:
        raw = file.read_bytes()
        text = _decode(raw)
    except OSError as error:
        raise InputError(f"{file} cannot be read ({error.strerror}): close it in other programs") from error
    except UnicodeError as error:
        raise InputError(f"{file} is damaged ({error}): save it again as UTF-8") from error
    if text is None:
        text = raw.decode(_CODE_PAGE, errors="replace")
        if words_matter:
            warn(
                f"{file} is not UTF-8, so it is read as {_CODE_PAGE}: if names come out wrong, save it "
                "as UTF-8"
            )
    if "\0" in text:
        raise InputError(f"{file} is not a text file: save it as CSV or plain text")
    return re.sub(r"\r+\n|\r", "\n", text).rstrip("\x1a")


def _decode(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding).lstrip("\ufeff")
    head = raw[:4096]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.8 * len(high_bytes):
            return raw.decode(encoding)
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        return None
