"""`heirs cell`."""

from pathlib import Path
from typing import Annotated

import typer

from heirs_hil.cli import _cell_options as options
from heirs_hil.cli._progress_bar import progress_bar
from heirs_hil.cli._shared_options import OverwriteOption, ScenarioArgument, SetOption, scenario_from


def cell(
    context: typer.Context,
    scenario: ScenarioArgument = None,
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The CSV table. The plot is written beside it as PNG.")
    ] = Path("cell.csv"),
    shape: options.ShapeOption = None,
    dimension: options.DimensionOption = None,
    laminate: options.LaminateOption = None,
    permittivity: options.PermittivityOption = None,
    loss_tangent: options.LossTangentOption = None,
    thickness_mm: options.ThicknessOption = None,
    polarization: options.PolarizationOption = None,
    incidence_deg: options.IncidenceOption = None,
    refinement: options.RefinementOption = None,
    min_trace_mm: options.MinTraceOption = None,
    min_gap_mm: options.MinGapOption = None,
    min_size_mm: options.MinSizeOption = None,
    max_size_mm: options.MaxSizeOption = None,
    assignments: SetOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Solve a printed unit cell over its sizes, and write a table and a plot.

    The scenario gives the pitch, the carrier and the direction of the base station.
    """
    from heirs_hil.fabrication import CellSolver, Process, write_cell_table

    solving, rules = options.flags_of(CellSolver, context), options.flags_of(Process, context)
    settings = scenario_from(scenario, assignments)
    name, dimensions = options.shape_and_dimensions(settings, shape, dimension)
    with progress_bar("solving the unit cell") as progress:
        summary = write_cell_table(
            output,
            settings.layout(),
            settings.areas()[0],
            cell=CellSolver(**options.solver_keys(settings, solving)),
            shape=name or "square-patch",
            dimensions=dimensions,
            process=Process(**rules, margin_mm=1000),  # No board is drawn, so the margin must limit nothing.
            overwrite=overwrite,
            progress=progress,
        )
    options.print_cell(summary)
    sizes = summary["sizes_mm"]
    typer.echo(
        f"Simulated for {len(sizes)} sizes from {sizes[0]:g} to {sizes[-1]:g} mm. The phase changes by up to "
        f"{summary['steepest_slope_deg_per_mm']:.0f} degrees per mm, and the co-polar loss is at most "
        f"{summary['highest_loss_db']:.1f} dB."
    )
    typer.echo("\nTable: {}\nPlot: {}".format(*summary["files"]))
