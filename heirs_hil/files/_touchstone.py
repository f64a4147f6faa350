"""The text of Touchstone files: one S-parameter out of it, and a matrix into it."""

import io
import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from heirs_hil.common import Array, InputError, limits, require, warn

TOUCHSTONE_SUFFIX = re.compile(r"\.(s\d+p|ts)", re.IGNORECASE)

_NUMBER = re.compile(r"[+-]?((\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?|nan|inf)", re.IGNORECASE | re.ASCII)
_OPTIONS = (("ghz", "mhz", "khz", "hz"), ("s", "y", "z", "g", "h"), ("ma", "db", "ri"))  # Defaults first.
_MOST_PORTS = 256
NOT_MEASURED = 9e37
"""SCPI instruments write NaN and infinity as numbers from here up."""


def s_parameter(file: Path, text: str, into: int, out_of: int, extra: str) -> tuple[Array, Array]:
    """Frequencies in Hz and S[into, out_of], with ports counted from 1 and NaN where the file has no value.

    `extra` names the extra that installs scikit-rf.
    """
    # skrf.Network would try to unpickle the file first.
    reader = require("skrf.io.touchstone", extra).Touchstone
    lines = text.replace("\u2212", "-").replace("\u00a0", " ").split("\n")
    for number, line in enumerate(lines, start=1):
        words = line.partition("!")[0].split()
        if not words or words[0][0] in "#[":
            continue
        if not all(map(_NUMBER.fullmatch, words)):
            raise InputError(f"{file}, line {number}: '{line.strip()[:40]}' is not all numbers: correct it")
        if file.suffix.lower() == ".s1p" and len(words) != 3:
            raise InputError(
                f"{file}, line {number}: the row has {len(words)} numbers instead of 3: correct the row"
            )
    if not re.search(r"(?m)^[ \t]*#", text):
        warn(
            f"{file} has no option line such as '# GHz S RI R 50', so it is read in GHz, magnitude and "
            "degrees"
        )
    # The parser allocates by the number of ports that the file claims.
    claimed = re.findall(r"(?im)^[ \t]*\[number of ports\]\s*(\d{1,18})|\.s(\d+)p\Z", f"{text}\n{file.name}")
    limits.check_size(f"ports in {file}", max((int(a or b) for a, b in claimed), default=1), _MOST_PORTS)
    stream = io.StringIO("\n".join(map(_in_standard_order, lines)))
    stream.name = file.name.lower()
    try:
        with warnings.catch_warnings(action="ignore"):
            frequencies, scattering = reader(stream).get_sparameter_arrays()
    except Exception as error:  # The parser has no error class of its own.
        cause = " ".join(str(error).split())
        raise InputError(f"{file} is not readable as Touchstone ({cause}): export it again") from error
    if not len(frequencies) or len(frequencies) != len(scattering) or not np.isfinite(frequencies).all():
        raise InputError(f"{file} has no complete rows of numbers: export it again")
    if max(into, out_of) > (ports := scattering.shape[1]):
        offered = "S11" if ports == 1 else f"S11 to S{ports}{ports}"
        raise InputError(f"{file} has no S{into}{out_of}: choose from {offered}")
    values = scattering[:, into - 1, out_of - 1]
    return frequencies, np.where(np.abs(values) < NOT_MEASURED, values, np.nan)


def touchstone_text(frequencies_hz: Array, scattering: Array, comments: Sequence[str]) -> str:
    """Version 1 text for (F, ports, ports) S-parameters, indexed [frequency, into, out of].

    That version lists a two-port by columns on one line, and any other by rows with four entries to a line.
    """
    lines = [*(f"! {' '.join(comment.split())}" for comment in comments), "# Hz S RI R 50"]
    for frequency_hz, matrix in zip(frequencies_hz, scattering, strict=True):
        rows = [matrix.T.ravel()] if len(matrix) == 2 else matrix
        parts = (row[at : at + 4] for row in rows for at in range(0, len(row), 4))
        texts = (" ".join(f"{value.real:.9g} {value.imag:.9g}" for value in part) for part in parts)
        lines.append(f"{frequency_hz:.13g} " + "\n ".join(texts))
    return "\n".join(lines).encode("ascii", "replace").decode() + "\n"


def _in_standard_order(line: str) -> str:
    """The option line's words may come in any order or be left out, but scikit-rf reads them by place."""
    words = line.partition("!")[0].lower().replace("#", "# ", 1).split()
    if words[:1] != ["#"]:
        return line.strip()
    chosen = [next((word for word in words if word in choices), choices[0]) for choices in _OPTIONS]
    rest = [word for word in words[1:] if word not in chosen]
    known = not rest or rest[0] == "r"
    return " ".join(["#", *chosen, *rest]) if known else line.strip()
