"""`heirs estimate` and `heirs beamform`: one stage each, on files."""

from pathlib import Path
from typing import Annotated

import typer

from heirs_hil.cli._progress_bar import progress_bar
from heirs_hil.cli._shared_options import ArrayOutputOption, OverwriteOption, check_output, print_table
from heirs_hil.common import InputError

_MethodOptions = Annotated[
    list[str] | None,
    typer.Option("--option", metavar="KEY=VALUE", help="An argument of the method's class. Repeatable."),
]


def estimate(
    capture: Annotated[Path, typer.Argument(help="A .npz or MATLAB .mat file, or a run folder.")],
    output: ArrayOutputOption,
    method: Annotated[
        str,
        typer.Option(
            help="The estimator: auto, gridless-paths, shared-low-rank, least-squares, dsd-mo or cs-est."
        ),
    ] = "auto",
    options: _MethodOptions = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Estimate the channel from a stored capture."""
    from heirs_hil.experiments import estimate_file
    from heirs_hil.files import parse_assignments
    from heirs_hil.reporting import details_table

    check_output(output, overwrite)
    with progress_bar("estimating"):
        channel = estimate_file(capture, method, parse_assignments(options or ()))
    channel.save(output)
    print_table([str(channel.source), str(output)], details_table(channel.report))


def beamform(
    channel: Annotated[Path, typer.Argument(help="A .npz or MATLAB .mat file, or a run folder.")],
    output: ArrayOutputOption,
    method: Annotated[str, typer.Option(help="The beamformer: rate-search or wmmse-ei.")] = "rate-search",
    options: _MethodOptions = None,
    power_dbm: Annotated[
        float | None,
        typer.Option(min=-300, max=300, help="The transmit power. The default is stored in the channel."),
    ] = None,
    noise_dbm: Annotated[
        float | None,
        typer.Option(min=-300, max=300, help="The noise power. The default is stored in the channel."),
    ] = None,
    streams: Annotated[int, typer.Option(help="The number of streams for each user.")] = 1,
    grid: Annotated[
        Path | None, typer.Option(help="Also write the states as a front-view CSV for 'heirs bench set'.")
    ] = None,
    rows: Annotated[
        int | None, typer.Option(help="The number of rows of that grid, if the channel has no layout.")
    ] = None,
    order: Annotated[
        str | None, typer.Option(help="With --rows, how the elements are numbered: reading or index.")
    ] = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Choose states and a precoder for a stored channel."""
    from heirs_hil.experiments import beamform_file, states_grid
    from heirs_hil.files import check_new_file, parse_assignments, write_text
    from heirs_hil.reporting import as_text, details_table

    check_output(output, overwrite)
    if grid is not None:
        check_new_file(grid, overwrite)
        if grid.resolve() == output.resolve():
            raise InputError("--grid and --output name the same file: give the grid a separate .csv file")
    given = parse_assignments(options or ())
    with progress_bar("beamforming"):
        plan, predictions = beamform_file(channel, method, given, power_dbm, noise_dbm, streams)
    if grid is not None:
        write_text(grid, states_grid(plan, rows, order))
    plan.save(output)
    table = details_table(plan.report) + [(label, as_text(value)) for label, value in predictions]
    print_table([str(plan.source), str(output)], table)
