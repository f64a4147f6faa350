"""`heirs run`."""

import itertools
from pathlib import Path
from typing import Annotated

import typer

from heirs_hil.cli._common import (
    OverwriteOption,
    ScenarioArgument,
    SetOption,
    print_table,
    progress_bar,
    scenario_from,
)

TwinOption = Annotated[bool, typer.Option("--twin", help="Use emulated devices in place of the real ones.")]


def run(
    scenario: ScenarioArgument = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="The run folder; the next free runs/NNN if left out."),
    ] = None,
    assignments: SetOption = None,
    twin: TwinOption = False,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on with the bench run in the folder, after a crash.")
    ] = False,
    overwrite: OverwriteOption = False,
) -> None:
    """Close the loop: sound, estimate, beamform, apply, verify.

    Without a scenario, the paper's methods and the newer ones run side by side on one simulated channel.
    """
    from heirs_hil.experiments import run_scenario
    from heirs_hil.reporting._run_table import run_table
    from heirs_hil.scenario._loading import side_by_side

    if resume and output is None:
        raise typer.BadParameter("--resume needs -o, the folder of the run that stopped")
    if resume and scenario is None and output is not None:
        scenario = output / "scenario.toml"
    settings = scenario_from(scenario, assignments)
    if scenario is None:
        settings = side_by_side(settings)
    numbered = (Path("runs", f"{number:03d}") for number in itertools.count(1))
    folder = output or next(path for path in numbered if not path.exists())
    try:
        with progress_bar() as progress:
            result = run_scenario(
                settings, folder, twin=twin, resume=resume, overwrite=overwrite, progress=progress
            )
    except KeyboardInterrupt:
        if (folder / "journal.jsonl").exists():
            typer.echo(f"Stopped. The readings so far are in {folder}: go on with --resume.", err=True)
        raise
    print_table(*run_table(result.summary))
    typer.echo(f"\nReport: {folder / 'report.html'}")
