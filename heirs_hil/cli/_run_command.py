"""`heirs run`."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Annotated

import typer

from heirs_hil.cli._progress_bar import progress_bar
from heirs_hil.cli._shared_options import (
    OverwriteOption,
    ScenarioArgument,
    SetOption,
    TwinOption,
    print_table,
    resume_hint,
    scenario_from,
)
from heirs_hil.common import forget_input


def run(
    scenario: ScenarioArgument = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="The run folder. The default is the next free runs/NNN."),
    ] = None,
    assignments: SetOption = None,
    twin: TwinOption = False,
    resume: Annotated[
        bool, typer.Option("--resume", help="Continue the interrupted bench run in the folder.")
    ] = False,
    overwrite: OverwriteOption = False,
) -> None:
    """Estimate the channel, then choose, apply and verify a pattern.

    Without a scenario, it simulates the paper's scenario, and compares the paper's methods (as improved) with
    the newer ones.
    """
    from heirs_hil.experiments import run_scenario, stored_scenario
    from heirs_hil.reporting import data_link_table, run_table, run_table_remark
    from heirs_hil.scenario import side_by_side

    if resume and output is None:
        raise typer.BadParameter("--resume needs -o, the folder of the run that stopped")
    if resume and scenario is None and output is not None:
        settings = scenario_from(stored_scenario(output), assignments)
        forget_input(stored_scenario(output))
    else:
        settings = scenario_from(scenario, assignments)
        settings = settings if scenario else side_by_side(settings)
    with (
        nullcontext(output) if output else _next_free_folder() as folder,
        resume_hint(folder),
        progress_bar() as progress,
    ):
        result = run_scenario(
            settings, folder, twin=twin, resume=resume, overwrite=overwrite, progress=progress
        )
    print_table(*run_table(result.summary))
    if remark := run_table_remark(settings.link.users):
        typer.echo(f"\n{remark}")
    if "data_link" in result.summary:
        typer.echo()
        print_table(*data_link_table(result.summary["data_link"]))
    typer.echo(f"\nReport: {folder / 'report.html'}")


@contextmanager
def _next_free_folder() -> Iterator[Path]:
    """Creating the folder claims its number, so runs that start together get different ones."""
    from heirs_hil.files import remove_if_empty

    Path("runs").mkdir(exist_ok=True)
    for number in itertools.count(1):
        with suppress(FileExistsError):
            (folder := Path("runs", f"{number:03d}")).mkdir()
            break
    try:
        yield folder
    finally:
        remove_if_empty(folder)
