"""`heirs init`."""

from pathlib import Path
from typing import Annotated

import typer

from heirs_hil.cli._shared_options import OverwriteOption


def init(
    file: Annotated[Path, typer.Argument(help="The scenario file to write.")],
    template: Annotated[
        str,
        typer.Option(
            help=(
                "The template: paper, best, room, walk, factory, bench-vna, bench-iq, bench-power, "
                "bench-pluto, bench-soapy or opensourceris."
            )
        ),
    ] = "paper",
    overwrite: OverwriteOption = False,
) -> None:
    """Write a commented scenario to edit."""
    from heirs_hil.files import check_new_file, write_text
    from heirs_hil.scenario import template_path

    text = template_path(template).read_text(encoding="utf-8")
    check_new_file(file, overwrite)
    write_text(file, text)
    if 'backend = "hardware"' in text:
        typer.echo(f"Wrote {file}. Edit it, then rehearse with emulated devices: heirs run {file} --twin")
    else:
        typer.echo(f"Wrote {file}. Edit it, then: heirs run {file}")
