"""One S-parameter from the text of a Touchstone file."""

import io
import re
import warnings
from pathlib import Path

from heirs_hil._errors import InputError, require
from heirs_hil._types import Array

SUFFIX = re.compile(r"\.(s\d+p|ts)", re.IGNORECASE)

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def s_parameter(file: Path, text: str, into: int, out_of: int, extra: str) -> tuple[Array, Array]:
    """Frequencies in Hz and S[into, out_of], with ports counted from 1. `extra` brings scikit-rf."""
    # skrf.Network would try to unpickle the file first.
    reader = require("skrf.io.touchstone", extra).Touchstone
    for number, line in enumerate(text.split("\n"), start=1):
        words = line.partition("!")[0].split()
        if not words or words[0][0] in "#[":
            continue
        if not all(map(_NUMBER.fullmatch, words)):
            raise InputError(f"{file}, line {number}: '{line.strip()[:40]}' is not all numbers: correct it")
        if file.suffix.lower() == ".s1p" and len(words) != 3:
            raise InputError(f"{file}, line {number}: {len(words)} numbers in place of 3: correct the row")
    stream = io.StringIO(text)
    stream.name = file.name.lower()
    try:
        with warnings.catch_warnings(action="ignore"):
            frequencies, scattering = reader(stream).get_sparameter_arrays()
        values = scattering[:, into - 1, out_of - 1]
    except Exception as error:  # The parser has no error class of its own.
        raise InputError(f"{file} has no readable S{into}{out_of} ({error}): export it again") from error
    if not len(frequencies):
        raise InputError(f"{file} has no rows of numbers: export it again")
    return frequencies, values
