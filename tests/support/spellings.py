"""The many ways in which one table can be saved, and the ways in which a file can be damaged."""

import contextlib
import warnings
from dataclasses import dataclass

import openpyxl
from hypothesis import HealthCheck, settings, strategies as st

from heirs_hil import HeirsError, HeirsWarning


def seeded(examples):
    """Settings that draw the same examples in every run, on any machine."""
    return settings(
        derandomize=True,
        max_examples=examples,
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
    )


def write_workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(list(row))
    book.save(path)
    return path


@dataclass(frozen=True)
class Spelling:
    """`separator` None stands for fixed width."""

    separator: str | None
    decimal_comma: bool
    number: str
    quoted: bool
    trailing: bool
    preamble: str
    line_end: str
    encoding: str

    def rows(self, rows):
        """Strings are written as they are, and floats with all their digits."""
        return [self._row(row) for row in rows]

    def encode(self, lines):
        return (self.line_end.join(lines) + self.line_end).encode(self.encoding)

    def table(self, header, rows):
        rule = ["-" * 60] * (self.separator is None and bool(header))
        return self.encode(
            [*self.preamble.splitlines(), *self.rows([header] * bool(header)), *rule, *self.rows(rows)]
        )

    def _row(self, row):
        cells = [self._number(cell) if isinstance(cell, float) else str(cell) for cell in row]
        if self.separator is None:
            return "".join(cell.rjust(40) for cell in cells)
        cells = [f'"{cell}"' if self.quoted or self.separator[0] in cell else cell for cell in cells]
        return self.separator.join(cells) + self.separator * self.trailing

    def _number(self, value):
        text = self.number.format(float(value))
        return text.replace(".", ",") if self.decimal_comma else text


@st.composite
def spellings(draw, separators=(",", ", ", ";", "\t", " ", "|", None)):
    separator = draw(st.sampled_from(separators))
    comma = separator in (";", "\t") and draw(st.booleans())
    # Between tabs, 1,234 may be a thousand, which is refused.
    numbers = ["{:.17e}", "{:+.16E}"] + ["{!r}"] * (not comma or separator == ";")
    return Spelling(
        separator,
        comma,
        draw(st.sampled_from(numbers)),
        draw(st.booleans()),
        draw(st.booleans()),
        draw(
            st.sampled_from(
                [
                    "",
                    "\n\n",
                    "# saved by hand\n",
                    "! run 7; port 2\n",
                    "Messung am Montag im Labor drei S\u00fcd\n\n",
                ]
            )
        ),
        draw(st.sampled_from(["\n", "\r\n", "\r"])),
        draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])),
    )


_INSERTS = [
    *b'\n ,;\t"#!-.0e=[(\0\xff',
    b"nan",
    b"1e999",
    b"1e308",
    b"-1e308",
    b"9" * 400,
    b"0x",
    b"END\n",
    b"\n--------\n",
]
_INSERTS = [bytes([item]) if isinstance(item, int) else item for item in _INSERTS] + [
    "\u00b2".encode(),
    "\u0663".encode(),
]


@st.composite
def damaged(draw, *contents):
    """One of these files with bytes cut, repeated or inserted; or else arbitrary bytes."""
    if not draw(st.integers(0, 9)):
        return draw(st.binary(max_size=60) | st.text('01.,;\t "e-#ax\n', max_size=40).map(str.encode))
    content = draw(st.sampled_from(contents))
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(content)))
        end = start + draw(st.sampled_from([0, 0, 1, 2, 5, 20, len(content)]))
        content = (
            content[:start] + draw(st.sampled_from([b"", 2 * content[start:end], *_INSERTS])) + content[end:]
        )
    return content


@contextlib.contextmanager
def a_result_or_one_message():
    """Allows our own warnings, and one error of one line. Any other warning or exception fails the test."""
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", HeirsWarning)
        try:
            yield
        except HeirsError as error:
            assert "\n" not in str(error)
