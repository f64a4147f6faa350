"""The table of commands, and the one place where errors become messages."""

import atexit
import gc
import io
import logging
import os
import sys
import warnings
from functools import partial
from typing import Annotated, Any

import typer

from heirs_hil import __version__
from heirs_hil.cli._bench_commands import bench, twin
from heirs_hil.cli._cell_command import cell
from heirs_hil.cli._export_command import export
from heirs_hil.cli._gateware_command import gateware
from heirs_hil.cli._import_command import import_readings
from heirs_hil.cli._init_command import init
from heirs_hil.cli._live_command import live
from heirs_hil.cli._run_command import run
from heirs_hil.cli._stage_commands import beamform, estimate
from heirs_hil.cli._steer_command import steer
from heirs_hil.cli._study_commands import paper, report, sweep
from heirs_hil.cli._track_command import track
from heirs_hil.common import HeirsError, exit_on_signals, guarded

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)
for command in (run, init, estimate, beamform, steer, cell, export, sweep, paper, report, twin, gateware):
    app.command()(command)
app.command("import")(import_readings)
app.command()(track)
app.command()(live)
app.add_typer(bench, name="bench")


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"heirs-hil {__version__}")
        raise typer.Exit


@app.callback()
def _heirs(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Simulate, drive and fabricate heterogeneous intelligent reflecting surfaces."""


def _print_line(kind: str, message: object) -> None:
    print(f"{kind}: {' '.join(str(message).split())}", file=sys.stderr)


def _show_warning(shown: set[str], message: Warning | str, *place: Any, **more: Any) -> None:
    """Print each warning once. Python forgets which it has shown whenever a library changes the filters."""
    if str(message) not in shown:
        shown.add(str(message))
        _print_line("warning", message)


class _Notes(logging.Handler):
    """Looks up the stream at each message, since a progress bar replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        _print_line("note", record.getMessage())


def main() -> None:
    """Run the command line. Bad input ends with one line and status 1; HEIRS_DEBUG=1 shows the traceback."""
    # Looking for garbage among the libraries' objects, as they load and at the end, takes a tenth of a run.
    gc.set_threshold(50_000, 3, 3)
    atexit.register(gc.freeze)
    warnings.showwarning = partial(_show_warning, set())
    log = logging.getLogger("heirs_hil")
    log.handlers = [_Notes()]
    log.setLevel(logging.INFO)
    if isinstance(sys.stdout, io.TextIOWrapper):  # A name that the terminal cannot show must not end a run.
        sys.stdout.reconfigure(errors="replace")
    try:
        with guarded(), exit_on_signals():
            app(prog_name="heirs")
    except (HeirsError, OSError, MemoryError) as error:
        if os.environ.get("HEIRS_DEBUG"):
            raise
        _print_line(
            "error",
            "out of memory: use fewer elements, antennas or pilots"
            if isinstance(error, MemoryError)
            else error,
        )
        sys.exit(1)
