"""Run the `heirs` command in this process, as a shell would see it."""

import contextlib
import io
import sys
import warnings
from dataclasses import dataclass
from unittest import mock

from heirs_hil.cli import main


@dataclass
class Finished:
    status: int
    output: str
    errors: str


def heirs(*arguments):
    output, errors, status = io.StringIO(), io.StringIO(), 0
    with (
        mock.patch.object(sys, "argv", ["heirs", *map(str, arguments)]),
        contextlib.redirect_stdout(output),
        contextlib.redirect_stderr(errors),
        warnings.catch_warnings(action="default"),
    ):
        try:
            main()
        except SystemExit as stop:
            status = stop.code or 0
    return Finished(status, output.getvalue(), errors.getvalue())


def succeeds(*arguments):
    finished = heirs(*arguments)
    assert finished.status == 0, finished.errors
    return finished


def refusal(*arguments):
    """The one line with which the command fails."""
    finished = heirs(*arguments)
    assert finished.status == 1
    (line,) = [line for line in finished.errors.splitlines() if not line.startswith(("warning: ", "note: "))]
    assert line.startswith("error: ")
    return line
