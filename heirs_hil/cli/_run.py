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


def run(
    scenario: ScenarioArgument = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="The run folder; the next free runs/NNN if left out."),
    ] = None,
    assignments: SetOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Close the loop: sound, estimate, beamform, apply, verify.

    Without a scenario, the paper's methods and the newer ones run side by side on one simulated channel.
    """
    from heirs_hil.experiments import run_scenario
    from heirs_hil.reporting._run_table import run_table
    from heirs_hil.scenario._loading import side_by_side

    settings = scenario_from(scenario, assignments)
    if scenario is None:
        settings = side_by_side(settings)
    numbered = (Path("runs", f"{number:03d}") for number in itertools.count(1))
    folder = output or next(path for path in numbered if not path.exists())
    with progress_bar() as progress:
        result = run_scenario(settings, folder, overwrite=overwrite, progress=progress)
    print_table(*run_table(result.summary))
    typer.echo(f"\nReport: {folder / 'report.html'}")
