"""`heirs steer`."""

from pathlib import Path
from typing import Annotated

import typer

from heirs_hil.cli._progress_bar import progress_bar
from heirs_hil.cli._shared_options import (
    OverwriteOption,
    SetOption,
    TwinOption,
    print_pattern_set,
    print_table,
    scenario_from,
)
from heirs_hil.common import InputError

PLACE = "AZ,ZEN[,M]"


def steer(
    scenario: Annotated[Path, typer.Argument(metavar="SCENARIO", help="Gives the surface and the carrier.")],
    target: Annotated[
        str,
        typer.Option(
            metavar=PLACE,
            help=(
                "The azimuth and zenith angle in degrees, and the distance in metres. Leave out the "
                "distance for the far field."
            ),
        ),
    ],
    source: Annotated[
        str | None,
        typer.Option(
            metavar=PLACE, help="The source, in the same form. The default is the scenario's base station."
        ),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The CSV to write: states as seen from the front.")
    ] = None,
    apply: Annotated[
        bool, typer.Option("--apply", help="Set the pattern on the scenario's surface.")
    ] = False,
    twin: TwinOption = False,
    assignments: SetOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Point the beam at a direction or a near point, from geometry alone."""
    from heirs_hil.experiments import apply_states, front_view_csv, steered_pattern
    from heirs_hil.files import check_new_file, write_text

    if output is None and not apply:
        raise InputError("nothing would be done with the pattern: give -o PATTERN.csv, --apply, or both")
    if twin and not apply:
        raise InputError("--twin has no effect without --apply: add that, or leave it out")
    if output is not None:
        check_new_file(output, overwrite)
    settings = scenario_from(scenario, assignments)
    with progress_bar("steering"):
        states, rows = steered_pattern(
            settings, parse_place("--target", target), parse_place("--source", source) if source else None
        )
        if output is not None:
            write_text(output, front_view_csv(settings.layout(), states))
        if apply:
            apply_states(settings, states, twin=twin)
    print_table(["simulated", str(output or "")], rows)
    if apply:
        print_pattern_set(len(states), twin)


def parse_place(option: str, text: str) -> tuple[float, ...]:
    try:
        values = tuple(map(float, text.split(",")))
    except ValueError:
        values = ()
    if len(values) not in (2, 3):
        raise InputError(
            f"{option} is '{text}': give {PLACE} with decimal points, such as -30,90 or 20,90,1.5"
        )
    if not (-90 < values[0] < 90 and 0 < values[1] < 180 and all(0 < metres < 1e9 for metres in values[2:])):
        raise InputError(
            f"{option} is '{text}', which is not in front of the surface: give an azimuth between -90 and "
            "90, a zenith angle between 0 and 180 (90 is level), and a distance above 0"
        )
    return values
