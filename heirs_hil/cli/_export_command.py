"""`heirs export`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from heirs_hil.cli import _cell_options as options
from heirs_hil.cli._progress_bar import progress_bar
from heirs_hil.cli._shared_options import (
    OverwriteOption,
    ScenarioArgument,
    SetOption,
    named_values,
    print_table,
    scenario_from,
)
from heirs_hil.common import InputError, warn

if TYPE_CHECKING:
    from heirs_hil.fabrication import CellSolver, CellTable
    from heirs_hil.scenario import Scenario

Option = typer.Option


def export(
    context: typer.Context,
    scenario: ScenarioArgument = None,
    output: Annotated[Path, Option("--output", "-o", help="The export folder.")] = Path("fab"),
    cell: Annotated[
        Path | None, Option(help="The unit cell's table, or a folder of Touchstone files.", metavar="TABLE")
    ] = None,
    shape: options.ShapeOption = None,
    dimension: options.DimensionOption = None,
    method: Annotated[str | None, Option(help="wbs-mo or flat-beam, in place of the scenario's.")] = None,
    assignments: SetOption = None,
    overwrite: OverwriteOption = False,
    size_column: Annotated[str | None, Option(help="Table: the size's column, by title or number.")] = None,
    phase_column: Annotated[str | None, Option(help="Table: the column of the phase.")] = None,
    magnitude_column: Annotated[str | None, Option(help="Table: the column of the magnitude.")] = None,
    frequency_column: Annotated[str | None, Option(help="Table: the column of the frequency.")] = None,
    ignore_column: Annotated[
        list[str] | None, Option(help="Table: a column that must not be read. Repeatable.")
    ] = None,
    size_unit: Annotated[str | None, Option(help="Table: nm, um, mm, cm, m, mil or in.")] = None,
    phase_unit: Annotated[str | None, Option(help="Table: deg or rad.")] = None,
    magnitude_unit: Annotated[str | None, Option(help="Table: linear or db.")] = None,
    frequency_unit: Annotated[str | None, Option(help="Table: Hz, kHz, MHz, GHz or THz.")] = None,
    where: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=VALUE",
            help="Table: fix another swept parameter, as in theta=30 or b=a. Repeatable.",
        ),
    ] = None,
    period_mm: Annotated[float | None, Option(help="Table: the period that it was solved for.")] = None,
    conjugate: Annotated[bool, Option("--conjugate", help="Table: the solver uses exp(-iwt).")] = False,
    laminate: options.LaminateOption = None,
    permittivity: options.PermittivityOption = None,
    loss_tangent: options.LossTangentOption = None,
    thickness_mm: options.ThicknessOption = None,
    polarization: options.PolarizationOption = None,
    incidence_deg: options.IncidenceOption = None,
    refinement: options.RefinementOption = None,
    grid_mm: Annotated[float | None, Option(help="Sizes are multiples of this; 0.01 by default.")] = None,
    min_trace_mm: options.MinTraceOption = None,
    min_gap_mm: options.MinGapOption = None,
    etch_mm: Annotated[float | None, Option(help="Etching tolerance of each edge; 0.025 by default.")] = None,
    min_size_mm: options.MinSizeOption = None,
    max_size_mm: options.MaxSizeOption = None,
    margin_mm: Annotated[float | None, Option(help="The border around the grid; 10 by default.")] = None,
    hole_mm: Annotated[float | None, Option(help="The holes' diameter, 0 for none; 3.2 by default.")] = None,
) -> None:
    """Write the STE phase map, and with --cell or --shape the board.

    Without --cell, the built-in full-wave solver finds the reflection of the shape.
    """
    from heirs_hil.experiments import ste_for
    from heirs_hil.fabrication import (
        EXPORT_MARKER,
        GAIN_HEADER,
        GOALS,
        CellSolver,
        Process,
        export_board,
        gain_rows,
    )
    from heirs_hil.files import check_new_folder

    reading = options.given(
        size_column=size_column,
        phase_column=phase_column,
        magnitude_column=magnitude_column,
        frequency_column=frequency_column,
        ignore_columns=ignore_column or None,
        size_unit=size_unit,
        phase_unit=phase_unit,
        magnitude_unit=magnitude_unit,
        frequency_unit=frequency_unit,
        where=named_values("--where", where) or None,
        period_mm=period_mm,
        conjugate=conjugate or None,
    )
    solving, rules = options.flags_of(CellSolver, context), options.flags_of(Process, context)
    settings = scenario_from(scenario, [*(assignments or ()), *([f"ste.method={method}"] if method else [])])
    source, process = _cell_source(cell, reading, solving, settings), Process(**rules)
    name, dimensions = options.shape_and_dimensions(settings, shape, dimension)
    check_new_folder(output, overwrite, EXPORT_MARKER)  # Before the design, which can take a while.
    designed = settings.ste.file is None and settings.ste.method in GOALS
    if method and settings.ste.file is not None:
        warn(f"--method {method} is not applied, because ste.file gives the phases: remove one of them")
    with progress_bar("designing the phases") as progress:
        summary = export_board(
            output,
            settings.layout(),
            settings.areas(),
            method=settings.ste.method if designed else None,
            ste=ste_for(settings),
            cell=source,
            shape=name,
            dimensions=dimensions,
            process=process,
            overwrite=overwrite,
            progress=progress,
        )
    if "cell" in summary:
        options.print_cell(summary)
    typer.echo(f"{summary['ste_count']} STEs; simulated gain over the area, relative to random phases:\n")
    print_table(GAIN_HEADER, gain_rows(summary))
    typer.echo(f"\nPhase map: {output / 'phase_map.csv'}\nReport: {output / 'report.html'}")
    if "cell" in summary:
        caution = " (read the warnings above before you order)" * bool(summary["warnings"])
        typer.echo(f"For the board house: {output / 'gerbers.zip'}{caution}")


def _cell_source(
    table: Path | None, reading: dict[str, Any], solving: dict[str, Any], scenario: "Scenario"
) -> "CellTable | CellSolver | None":
    from heirs_hil.fabrication import CellSolver, CellTable

    unused = [name for name in solving if name != "incidence_deg"] if table else list(reading)
    for name in unused[:1]:
        cause = (
            "sets the built-in solver, which --cell replaces: remove one" if table else "needs --cell: add it"
        )
        raise InputError(f"--{name.replace('columns', 'column').replace('_', '-')} {cause}")
    if table:
        return CellTable(table, **reading, **solving)
    return CellSolver(**options.solver_keys(scenario, solving)) if solving or scenario.cell else None
