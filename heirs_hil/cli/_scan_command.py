"""`heirs bench scan`."""

from contextlib import nullcontext
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from heirs_hil.cli._progress_bar import progress_bar
from heirs_hil.cli._shared_options import (
    OverwriteOption,
    SetOption,
    TwinOption,
    print_table,
    resume_hint,
    scenario_from,
)
from heirs_hil.cli._steer_command import PLACE, parse_place
from heirs_hil.common import InputError, no_progress

_STEPS = "FROM,TO,STEP"


class ScannedQuantity(StrEnum):
    frequency = "frequency"
    steering = "steering"
    turntable = "turntable"


def _steps_option(text: str) -> Any:
    return typer.Option(metavar=_STEPS, help=text)


def scan(
    scenario: Annotated[Path, typer.Argument(metavar="SCENARIO", help="Gives the bench and its geometry.")],
    over: Annotated[ScannedQuantity, typer.Option(case_sensitive=False, help="The quantity to scan.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder for the results.")],
    ghz: Annotated[
        str | None, _steps_option("The frequencies. The default is the link's tones, or the carrier +/- 5%.")
    ] = None,
    azimuth: Annotated[
        str | None, _steps_option("Steering azimuths in degrees; -80,80,1 unless --zenith is given.")
    ] = None,
    zenith: Annotated[
        str | None, _steps_option("Steering zenith angles (90 is level). With --azimuth, a map.")
    ] = None,
    angles: Annotated[
        str | None, _steps_option("The turntable angles in degrees. The default is -60,60,2.")
    ] = None,
    target: Annotated[
        str | None,
        typer.Option(
            metavar=PLACE,
            help=(
                "Where to steer. The default is the user. A steering scan takes from it the coordinates "
                "that it does not scan."
            ),
        ),
    ] = None,
    pattern: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="In place of --target: a pattern's CSV, or a plan.npz."),
    ] = None,
    user: Annotated[int, typer.Option(help="The user who sends, counted from 0.")] = 0,
    repeats: Annotated[
        int | None,
        typer.Option(
            min=2, help="The number of readings that are averaged for each level. The default is 4."
        ),
    ] = None,
    assignments: SetOption = None,
    twin: TwinOption = False,
    resume: Annotated[bool, typer.Option("--resume", help="Continue the scan in the folder.")] = False,
    overwrite: OverwriteOption = False,
) -> None:
    """Measure the level against frequency, steering angle or a turntable's angle."""
    from heirs_hil.experiments import ScanRequest, Steps, run_scan
    from heirs_hil.reporting import scan_table

    ranges = {"ghz": ghz, "azimuth": azimuth, "zenith": zenith, "angles": angles}
    request = ScanRequest(
        over=over.value,
        **{name: Steps(*_parse_steps(name, text)) for name, text in ranges.items() if text is not None},
        target=None if target is None else parse_place("--target", target),
        pattern=pattern,
        user=user,
        repeats=repeats,
    )
    settings = scenario_from(scenario, assignments)
    by_hand = settings.bench.turntable_settings.driver == "operator" and not (
        twin or settings.bench.simulated
    )
    # A moving bar would draw over the questions to the operator.
    shown = nullcontext(no_progress) if by_hand and request.over == "turntable" else progress_bar()
    with resume_hint(output), shown as progress:
        summary = run_scan(
            settings, request, output, twin=twin, resume=resume, overwrite=overwrite, progress=progress
        )
    print_table(*scan_table(summary))
    if request.over == "turntable" and summary["source"] == "measured":
        typer.echo("\nThe turntable stays where it is. Other commands assume that it stands at 0 degrees.")
    typer.echo(f"\nReport: {output / 'report.html'}")


def _parse_steps(option: str, text: str) -> tuple[float, float, float]:
    try:
        first, last, step = map(float, text.split(","))
    except ValueError:
        example = {"ghz": "5.2,5.8,0.01", "zenith": "60,120,1"}.get(option, "-30,30,0.5")
        raise InputError(
            f"--{option} is '{text}': give {_STEPS} with decimal points, such as --{option}={example}"
        ) from None
    return first, last, step
