"""Options and terminal output that the commands share."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from heirs_hil._types import Progress
    from heirs_hil.scenario._scenario import Scenario

ScenarioArgument = Annotated[
    Path | None,
    typer.Argument(metavar="[SCENARIO]", help="A scenario file; the paper's scenario if left out."),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key, as in sounding.pilots=300. Repeatable."),
]
OverwriteOption = Annotated[bool, typer.Option("--overwrite", help="Replace earlier output.")]
ArrayOutputOption = Annotated[Path, typer.Option("--output", "-o", help="The .npz or .mat file to write.")]

_LOG_EVERY_S = 15.0


def scenario_from(path: Path | None, assignments: Sequence[str] | None) -> "Scenario":
    from heirs_hil._files.settings import parse_assignments
    from heirs_hil.scenario._loading import load_scenario

    return load_scenario(path, parse_assignments(assignments or ()))


def check_output(path: Path, overwrite: bool) -> None:
    """Refuse a record's file name before the work, and not after it."""
    from heirs_hil._files.arrays import check_suffix
    from heirs_hil._files.atomic import check_new_file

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


@contextmanager
def progress_bar() -> Iterator["Progress"]:
    """A bar with the time left on a terminal; elsewhere a line now and then, once the work proves long."""
    from rich import progress as bars
    from rich.console import Console

    console = Console(stderr=True)
    columns = (
        bars.SpinnerColumn(),
        "{task.description}",
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeRemainingColumn(),
    )
    with bars.Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        identifier, logged = bar.add_task("starting", total=None), bar.get_time()
        task = bar.tasks[0]

        def advance(stage: str, done: int, total: int) -> None:
            nonlocal logged
            if stage != task.description or done < task.completed:
                bar.reset(identifier, description=stage, total=total, completed=done)
            bar.update(identifier, completed=done, total=total)
            if not console.is_terminal and bar.get_time() - logged > _LOG_EVERY_S:
                logged = bar.get_time()
                left = f", about {task.time_remaining:.0f} s left" if task.time_remaining else ""
                typer.echo(f"{stage}: {done} of {total}{left}", err=True)

        yield advance
