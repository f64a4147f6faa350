"""`heirs track`."""

from pathlib import Path
from typing import Annotated

import typer

from heirs_hil.cli._progress_bar import progress_bar
from heirs_hil.cli._shared_options import (
    OverwriteOption,
    SetOption,
    TwinOption,
    hint_when_stopped,
    print_table,
    scenario_from,
)


def track(
    scenario: Annotated[
        Path, typer.Argument(metavar="SCENARIO", help="A scenario file, such as the template walk.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder for the log and the report.")],
    frames: Annotated[int, typer.Option(help="How many frames to track; 0 goes on until Ctrl-C.")] = 200,
    pilots: Annotated[int, typer.Option(help="Pilot slots in each frame, over all users.")] = 9,
    frame_ms: Annotated[
        float, typer.Option(help="The frame time. A slower bench takes as long as it needs.")
    ] = 5.0,
    assignments: SetOption = None,
    twin: TwinOption = False,
    overwrite: OverwriteOption = False,
) -> None:
    """Follow moving users, with a few pilots and a new plan in each frame."""
    from heirs_hil.experiments import holds_track, run_track
    from heirs_hil.model import positive_number
    from heirs_hil.reporting import track_table

    settings, frame_s = scenario_from(scenario, assignments), positive_number("--frame-ms", frame_ms) / 1e3
    hint = f"The logged frames are in {output}: 'heirs report {output}' shows them."
    with hint_when_stopped(lambda: hint if holds_track(output) else None), progress_bar() as progress:
        summary = run_track(
            settings,
            output,
            frames=frames,
            pilots=pilots,
            frame_s=frame_s,
            twin=twin,
            overwrite=overwrite,
            progress=progress,
        )
    print_table(*track_table(summary))
    typer.echo(f"\nReport: {output / 'report.html'}")
