"""Options and terminal output that the commands share."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from heirs_hil.common import InputError

if TYPE_CHECKING:
    from heirs_hil.scenario import Scenario

ScenarioArgument = Annotated[
    Path | None,
    typer.Argument(metavar="[SCENARIO]", help="A scenario file. The default is the paper's scenario."),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key, as in sounding.pilots=300. Repeatable."),
]
OverwriteOption = Annotated[bool, typer.Option("--overwrite", help="Replace earlier output.")]
TwinOption = Annotated[bool, typer.Option("--twin", help="Use emulated devices instead of the real ones.")]
ArrayOutputOption = Annotated[Path, typer.Option("--output", "-o", help="The .npz or .mat file to write.")]


def scenario_from(path: Path | None, assignments: Sequence[str] | None) -> "Scenario":
    from heirs_hil.files import parse_assignments
    from heirs_hil.scenario import load_scenario

    return load_scenario(path, parse_assignments(assignments or ()))


def named_values(option: str, texts: list[str] | None) -> dict[str, str]:
    """The NAME=VALUE pairs of a repeatable option."""
    pairs: dict[str, str] = {}
    for text in texts or ():
        name, _, value = text.partition("=")
        if not name.strip() or not value.strip():
            raise InputError(f"{option} is '{text}': give NAME=VALUE")
        if pairs.setdefault(name.strip(), value.strip()) != value.strip():
            raise InputError(f"{option} gives '{name.strip()}' two values: keep one")
    return pairs


def check_output(path: Path, overwrite: bool) -> None:
    """Refuse a record's file name before the work, and not after it."""
    from heirs_hil.files import check_new_file, check_suffix

    check_suffix(path)
    check_new_file(path, overwrite)


def print_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Print cells as they are: brackets in them are not markup."""
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    columns = (Column(title, overflow="fold") for title in header)
    table = Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for row in rows:
        table.add_row(*map(str, row))
    width = None if sys.stdout.isatty() else 200
    Console(markup=False, highlight=False, emoji=False, width=width).print(table)


def print_pattern_set(elements: int, twin: bool) -> None:
    typer.echo(f"Set {elements} elements; the {'emulated ' * twin}board has acknowledged them.")


@contextmanager
def hint_when_stopped(hint: Callable[[], str | None]) -> Iterator[None]:
    """Say how to go on, if Ctrl-C or a signal such as SIGTERM ends the block."""
    try:
        yield
    except (KeyboardInterrupt, SystemExit):
        if text := hint():
            typer.echo(f"Stopped. {text}", err=True)
        raise


def resume_hint(folder: Path) -> AbstractContextManager[None]:
    """Say how to resume the journal in `folder`, if the block is stopped once there is one."""
    from heirs_hil.experiments import holds_journal

    hint = f"The readings so far are in {folder}: give the same command with -o {folder} --resume."
    return hint_when_stopped(lambda: hint if holds_journal(folder) else None)
