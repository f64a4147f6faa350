"""`heirs live`."""

from contextlib import suppress
from typing import Annotated

import typer

from heirs_hil.cli._shared_options import ScenarioArgument, SetOption, TwinOption, scenario_from

_SPECTRUM_TONES = 32  # Every kind of bench can measure this many.


def live(
    scenario: ScenarioArgument = None,
    assignments: SetOption = None,
    twin: TwinOption = False,
    span_mhz: Annotated[
        float | None, typer.Option(help="Measure over this band around the carrier, and show the spectrum.")
    ] = None,
    port: Annotated[int, typer.Option(min=0, max=65535, help="The page's port; any free one if 0.")] = 0,
) -> None:
    """Show and control the bench in a browser on this machine, until Ctrl-C."""
    from heirs_hil.live import serve_live

    def announce(link: str) -> None:
        typer.echo(link)
        typer.echo("Open this link in a browser. It gives control of the RF. Stop with Ctrl-C.", err=True)

    band = [] if span_mhz is None else [f"link.span_mhz={span_mhz}", f"link.tones={_SPECTRUM_TONES}"]
    settings = scenario_from(scenario, [*band, *(assignments or ())])
    with suppress(KeyboardInterrupt):
        serve_live(settings, twin=twin, port=port, announce=announce)
