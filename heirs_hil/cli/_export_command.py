"""`heirs export`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from heirs_hil.cli._progress_bar import progress_bar
from heirs_hil.cli._shared_options import (
    OverwriteOption,
    ScenarioArgument,
    SetOption,
    print_table,
    scenario_from,
)
from heirs_hil.common import InputError, warn

if TYPE_CHECKING:
    from heirs_hil.fabrication import CellTable, PatchModel

Option = typer.Option


def export(
    scenario: ScenarioArgument = None,
    output: Annotated[Path, Option("--output", "-o", help="The export folder.")] = Path("fab"),
    cell: Annotated[
        Path | None, Option(help="The unit cell's table, or a folder of Touchstone files.", metavar="TABLE")
    ] = None,
    shape: Annotated[
        str | None,
        Option(help="square-patch (the default), rectangular-patch, square-loop or minkowski-loop."),
    ] = None,
    dimension: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=MM", help="A dimension of the shape, as in trace=0.5 or trace=size/10. Repeatable."
        ),
    ] = None,
    method: Annotated[str | None, Option(help="wbs-mo or flat-beam, in place of the scenario's.")] = None,
    assignments: SetOption = None,
    overwrite: OverwriteOption = False,
    size_column: Annotated[str | None, Option(help="Table: the size's title, or number from 1.")] = None,
    phase_column: Annotated[str | None, Option(help="Table: likewise, the phase.")] = None,
    magnitude_column: Annotated[str | None, Option(help="Table: likewise, the magnitude.")] = None,
    frequency_column: Annotated[str | None, Option(help="Table: likewise, the frequency.")] = None,
    ignore_column: Annotated[
        list[str] | None, Option(help="Table: likewise, a column that is to have no role. Repeatable.")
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
    permittivity: Annotated[float | None, Option(help="Without a table: the laminate's; 4.4.")] = None,
    loss_tangent: Annotated[float | None, Option(help="Without a table: the laminate's; 0.02.")] = None,
    thickness_mm: Annotated[float | None, Option(help="Without a table: the laminate's; 1.6.")] = None,
    polarization: Annotated[str | None, Option(help="Without a table: te (the default) or tm.")] = None,
    incidence_deg: Annotated[
        float | None, Option(help="Without a table: from the normal; the base station's.")
    ] = None,
    grid_mm: Annotated[float | None, Option(help="Sizes are multiples of this; 0.01.")] = None,
    min_trace_mm: Annotated[float | None, Option(help="The narrowest copper; 0.1.")] = None,
    min_gap_mm: Annotated[float | None, Option(help="The narrowest space; 0.1.")] = None,
    etch_mm: Annotated[float | None, Option(help="Etching tolerance of each edge; 0.025.")] = None,
    min_size_mm: Annotated[float | None, Option(help="Use no smaller size.")] = None,
    max_size_mm: Annotated[float | None, Option(help="Use no larger size.")] = None,
    margin_mm: Annotated[float | None, Option(help="The border around the grid; 10.")] = None,
    hole_mm: Annotated[float | None, Option(help="Diameter of the mounting holes, 0 for none; 3.2.")] = None,
) -> None:
    """Write the STE phase map, and with --cell or --shape the board.

    --shape square-patch without --cell uses a closed-form model, which is approximate.
    """
    from heirs_hil.experiments import ste_for
    from heirs_hil.fabrication import GAIN_HEADER, GOALS, MARKER, Process, export_board, gain_rows
    from heirs_hil.files import check_new_folder

    reading = _given(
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
    laminate = _given(
        permittivity=permittivity,
        loss_tangent=loss_tangent,
        thickness_mm=thickness_mm,
        polarization=polarization and polarization.lower(),
        incidence_deg=incidence_deg,
    )
    rules = _given(
        grid_mm=grid_mm,
        min_trace_mm=min_trace_mm,
        min_gap_mm=min_gap_mm,
        etch_mm=etch_mm,
        min_size_mm=min_size_mm,
        max_size_mm=max_size_mm,
        margin_mm=margin_mm,
        hole_mm=hole_mm,
    )
    source, process = _cell_source(cell, reading, laminate), Process(**rules)
    settings = scenario_from(scenario, [*(assignments or ()), *([f"ste.method={method}"] if method else [])])
    check_new_folder(output, overwrite, MARKER)  # Before the design, which takes a while on a large surface.
    designed = settings.ste.file is None and settings.ste.method in GOALS
    if method and settings.ste.file is not None:
        warn(f"--method {method} is not applied, because ste.file gives the phases: remove one of them")
    with progress_bar("designing the board and writing its files"):
        summary = export_board(
            output,
            settings.layout(),
            settings.areas(),
            method=settings.ste.method if designed else None,
            ste=ste_for(settings),
            cell=source,
            shape=shape,
            dimensions=named_values("--dimension", dimension),
            process=process,
            overwrite=overwrite,
        )
    if "cell" in summary:
        typer.echo(f"Cell:  {summary['cell']}; spans {summary['cell_span_deg']:.0f} degrees")
        typer.echo(f"Shape: {summary['shape']}")
    typer.echo(f"{summary['ste_count']} STEs; simulated gain over the area, relative to random phases:\n")
    print_table(GAIN_HEADER, gain_rows(summary))
    typer.echo(f"\nPhase map: {output / 'phase_map.csv'}\nReport: {output / 'report.html'}")
    if "cell" in summary:
        label = "Approximate board, not for ordering" if summary["approximate"] else "For the board house"
        typer.echo(f"{label}: {output / 'gerbers.zip'}")


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def named_values(option: str, texts: list[str] | None) -> dict[str, str]:
    """The NAME=VALUE pairs of a repeatable option."""
    pairs: dict[str, str] = {}
    for text in texts or ():
        name, _, value = text.partition("=")
        if not name.strip() or not value.strip():
            raise InputError(f"{option} is '{text}': give NAME=VALUE")
        if pairs.setdefault(name.strip(), value.strip()) != value.strip():
            raise InputError(f"{option} gives '{name.strip()}' two values: keep one")
    return pairs


def _cell_source(
    table: Path | None, reading: dict[str, Any], laminate: dict[str, Any]
) -> "CellTable | PatchModel | None":
    from heirs_hil.fabrication import CellTable, PatchModel

    if misplaced := next(iter(laminate if table else reading), None):
        cause = (
            "sets the closed-form model, which --cell replaces: remove one"
            if table
            else "needs --cell: add it"
        )
        raise InputError(f"--{misplaced.replace('columns', 'column').replace('_', '-')} {cause}")
    if table:
        return CellTable(table, **reading)
    return PatchModel(**laminate) if laminate else None
