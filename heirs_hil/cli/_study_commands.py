"""`heirs sweep`, `heirs paper` and `heirs report`."""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import Annotated

import typer

from heirs_hil.cli._progress_bar import progress_bar
from heirs_hil.cli._shared_options import hint_when_stopped, print_table
from heirs_hil.common import InputError, warn

FolderOption = Annotated[
    Path,
    typer.Option("--output", "-o", help="The output folder. Trials that it already holds are not run again."),
]
TrialsOption = Annotated[
    int | None, typer.Option(help="The number of trials at each point. It overrides the study file.")
]
WorkersOption = Annotated[
    int | None, typer.Option(help="The number of local processes. The default is one for each core.")
]
SchedulerOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler, such as tcp://HOST:8786.")
]
RestartOption = Annotated[bool, typer.Option("--overwrite", help="Discard the folder's trials first.")]

_MOST_PRINTED = 60


def sweep(
    study: Annotated[Path, typer.Argument(metavar="STUDY", help="A study file.")],
    output: FolderOption,
    trials: TrialsOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    optional: Annotated[bool, typer.Option("--optional", help="Also run the cases marked optional.")] = False,
    overwrite: RestartOption = False,
) -> None:
    """Simulate a grid of scenarios, with many trials at each point.

    Run the command again to resume, or to add more trials or more values.
    """
    from heirs_hil.studies import complete, table

    with _resumable(output), progress_bar() as progress:
        result = complete(study, output, trials, workers, scheduler, optional, overwrite, progress)
    header, rows = table(result)
    typer.echo("Simulated: means and their 95% intervals.\n")
    print_table(header, rows[:_MOST_PRINTED])
    if len(rows) > _MOST_PRINTED:
        typer.echo(f"and {len(rows) - _MOST_PRINTED} more points in {output / 'summary.csv'}")
    typer.echo(f"\nReport: {output / 'report.html'}")


def paper(
    output: FolderOption,
    quick: Annotated[bool, typer.Option("--quick", help="Run only a few trials, for a first look.")] = False,
    newer: Annotated[
        bool, typer.Option("--newer", help="Also run the methods that are not in the paper.")
    ] = False,
    figure: Annotated[
        list[int] | None, typer.Option(help="Run only this figure, from 1 to 6. Repeatable.")
    ] = None,
    studies_only: Annotated[
        bool, typer.Option("--studies-only", help="Write the six study files to edit, and run nothing.")
    ] = False,
    trials: TrialsOption = None,
    seed: Annotated[int, typer.Option(min=0, help="The seed of the first trial.")] = 0,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    overwrite: RestartOption = False,
) -> None:
    """Simulate the paper's six result figures, and test its claims."""
    from heirs_hil.studies import FIGURES, QUICK_TRIALS, copy_studies, run_paper, tally

    if studies_only:
        copy_studies(output, overwrite)
        typer.echo(f"Study files: {output / 'studies'}")
        return
    if quick and trials is not None:
        raise InputError(f"--quick stands for --trials {QUICK_TRIALS}: give one of the two")
    with _resumable(output), progress_bar() as progress:
        findings = run_paper(
            output,
            figure or FIGURES,
            trials=QUICK_TRIALS if quick else trials,
            seed=seed,
            newer=newer,
            workers=workers,
            scheduler=scheduler,
            overwrite=overwrite,
            progress=progress,
        )
    rows = [[*cells[:2], *cells[3:]] for cells in (finding.cells() for finding in findings)]
    print_table(["figure", "claim", "needs", "simulated", "verdict"], rows)
    typer.echo(f"\nClaims: {tally(findings)}\nReport: {output / 'report.html'}")


def report(
    folder: Annotated[
        Path,
        typer.Argument(
            metavar="DIR", help="The folder of a run, a scan, a comparison, a tracking run or a sweep."
        ),
    ],
) -> None:
    """Rebuild a folder's report from its data.

    For a sweep this includes the data set, the tables and the plots, even if the sweep has not finished.
    """
    with progress_bar("writing the report"):
        _rebuild(folder)
    typer.echo(f"Report: {folder / 'report.html'}")


def _rebuild(folder: Path) -> None:
    from heirs_hil.experiments import rewrite_report
    from heirs_hil.studies import MANIFEST, PAPER_MARKER, TRIAL_JOURNAL, problems, rebuild, rebuild_paper

    if (folder / PAPER_MARKER).exists():
        rebuild_paper(folder)
    elif (folder / MANIFEST).exists():
        for problem in problems(rebuild(folder)):
            warn(problem)
    elif (folder / TRIAL_JOURNAL).exists():
        raise InputError(f"the sweep in {folder} has no trials to report yet: run it again to continue")
    else:
        rewrite_report(folder)


def _resumable(folder: Path) -> AbstractContextManager[None]:
    return hint_when_stopped(lambda: f"Finished trials are in {folder}: run it again, without --overwrite.")
