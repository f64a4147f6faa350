"""`heirs import`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from heirs_hil.cli._progress_bar import progress_bar
from heirs_hil.cli._shared_options import (
    ArrayOutputOption,
    OverwriteOption,
    check_output,
    named_values,
    print_table,
    scenario_from,
)
from heirs_hil.common import InputError, describe_tones

if TYPE_CHECKING:
    from heirs_hil.model import Layout


def _layout_of(path: Path, order: str | None) -> "Layout":
    scenario = scenario_from(path, None)
    if scenario.surface.bits > 1:
        raise InputError(
            f"{path} has {scenario.surface.bits}-bit elements, but only 1-bit patterns can be imported: "
            "save the capture as .npz or .mat, and give it to 'heirs estimate'"
        )
    if order is None and scenario.bench.wiring.model_dump(exclude_defaults=True):
        raise InputError(
            f"{path} has a wiring map, which is not applied to imported patterns: give --order if the "
            "patterns are as seen from the front. If they are raw commands, use --rows and --columns, and "
            "set the result without a scenario"
        )
    return scenario.layout()


def _band_hz(text: str | None) -> Literal["all"] | tuple[float, float] | None:
    if text is None:
        return None
    if text.strip().lower() == "all":
        return "all"
    try:
        low, high = map(float, text.split(".."))
    except ValueError:
        raise InputError(f"--band-ghz is '{text}': give all, or a range such as 5.4..5.6") from None
    return low * 1e9, high * 1e9


def import_readings(
    patterns: Annotated[
        Path,
        typer.Argument(
            help=(
                "A table with one pattern in each row, as 0/1 columns or hex. It may be text, .xlsx, "
                ".mat or .npz."
            )
        ),
    ],
    output: ArrayOutputOption,
    readings: Annotated[
        Path | None,
        typer.Argument(
            help="A table of readings, or a folder or quoted wildcard of one Touchstone or CSV file "
            "for each pattern. Leave it out if the readings are in the first table."
        ),
    ] = None,
    frequency_ghz: Annotated[
        float | None, typer.Option(help="The frequency to use, if the data has several.")
    ] = None,
    band_ghz: Annotated[
        str | None,
        typer.Option(metavar="all|LOW..HIGH", help="Keep all points, or a range, for a wideband capture."),
    ] = None,
    parameter: Annotated[
        str | None, typer.Option(help="The S-parameter to use. If there are several, the default is S21.")
    ] = None,
    reading_format: Annotated[
        str | None,
        typer.Option(
            "--format",
            help=(
                "The format of the readings, if no header gives it: real-imag; db, dbm or mag; or one of "
                "those with -deg or -rad, as in db-deg."
            ),
        ),
    ] = None,
    pattern_column: Annotated[
        list[str] | None,
        typer.Option(
            help=(
                "A column of the patterns, by title or by number from 1, or a range such as e0..e15. "
                "Repeatable."
            )
        ),
    ] = None,
    reading_column: Annotated[
        list[str] | None,
        typer.Option(help="The column of the reading. Give it twice for a reading in two columns."),
    ] = None,
    frequency_column: Annotated[str | None, typer.Option(help="The column of the frequency.")] = None,
    file_column: Annotated[
        str | None, typer.Option(help="The column with the names of the trace files.")
    ] = None,
    ignore_column: Annotated[
        list[str] | None, typer.Option(help="A column that must not be used. Repeatable.")
    ] = None,
    where: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUE", help="Keep the rows with this value, as in azimuth=30. Repeatable."
        ),
    ] = None,
    rows: Annotated[
        int | None, typer.Option(help="The number of rows, for a surface that has only DTEs.")
    ] = None,
    columns: Annotated[int | None, typer.Option(help="The number of columns of that surface.")] = None,
    scenario: Annotated[Path | None, typer.Option(help="Take the layout from this scenario.")] = None,
    order: Annotated[
        str | None,
        typer.Option(
            help=(
                "How the file numbers the elements: reading (from the front, top left first; the default for "
                "hex) or index (bottom left first, column by column)."
            )
        ),
    ] = None,
    power_dbm: Annotated[
        float, typer.Option(min=-300, max=300, help="The power that the source sent.")
    ] = 0.0,
    measured: Annotated[
        bool, typer.Option("--measured", help="Label the results as measured instead of replayed.")
    ] = False,
    overwrite: OverwriteOption = False,
) -> None:
    """Build a capture from your own patterns and readings."""
    from heirs_hil.importing import import_capture
    from heirs_hil.model import from_dbm

    check_output(output, overwrite)
    if (rows is None) != (columns is None) or (rows is not None and scenario is not None):
        raise InputError("the layout is unclear: give both --rows and --columns, or --scenario")
    frequency_hz = None if frequency_ghz is None else frequency_ghz * 1e9
    layout = None if scenario is None else _layout_of(scenario, order)
    with progress_bar("reading the files") as progress:
        capture = import_capture(
            patterns,
            readings,
            frequency_hz=frequency_hz,
            band_hz=_band_hz(band_ghz),
            parameter=parameter,
            reading_format=reading_format,
            pattern_columns=pattern_column or (),
            reading_columns=reading_column or (),
            frequency_column=frequency_column,
            file_column=file_column,
            ignore_columns=ignore_column or (),
            where=named_values("--where", where),
            layout=layout if rows is None or columns is None else (rows, columns),
            order=order,
            pilot_power=from_dbm(power_dbm),
            source="measured" if measured else "replayed",
            progress=progress,
        )
    capture.save(output)
    layout = capture.layout
    table = [
        ("Patterns", capture.states.shape[1]),
        ("Elements", capture.states.shape[2]),
        (
            "Layout",
            f"{layout.rows} rows by {layout.columns} columns"
            if layout
            else "none: elements keep the file's order",
        ),
        ("Readings", "power only" if capture.power_only else "complex"),
    ]
    if capture.frequencies_hz is not None:
        table.append(("Tones", describe_tones(capture.frequencies_hz)))
    print_table([str(capture.source), str(output)], table)
