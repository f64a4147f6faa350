"""`heirs bench check`, `selftest`, `compare` and `set`, and `heirs twin`."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from heirs_hil.cli._progress_bar import progress_bar
from heirs_hil.cli._scan_command import scan
from heirs_hil.cli._shared_options import (
    OverwriteOption,
    SetOption,
    TwinOption,
    print_pattern_set,
    print_table,
    resume_hint,
    scenario_from,
)

bench = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help="Check, test and measure with a bench.")

_Scenario = Annotated[Path, typer.Argument(metavar="SCENARIO", help="A scenario with a [bench] table.")]


@bench.command()
def check(scenario: _Scenario, assignments: SetOption = None, twin: TwinOption = False) -> None:
    """Open every device, take a few readings, and estimate how long a run takes."""
    from heirs_hil.experiments import check_bench

    with progress_bar("checking the devices"):
        findings, verdict = check_bench(scenario_from(scenario, assignments), twin=twin)
    print_table(
        ["Device", "Driver", "Address", "State", "Identity or fault"],
        [
            [one.device, one.driver, one.address, "ok" if one.passed else "FAILED", one.text]
            for one in findings
        ],
    )
    typer.echo(f"\n{verdict}")
    raise typer.Exit(not all(one.passed for one in findings))


@bench.command()
def selftest(
    scenario: _Scenario,
    assignments: SetOption = None,
    twin: TwinOption = False,
    rounds: Annotated[
        int,
        typer.Option(min=1, help="Repeat the patterns this many times. Doubling it raises the SNR by 3 dB."),
    ] = 1,
) -> None:
    """Find dead or stuck elements from RF readings, and measure noise, drift and lag.

    The exit status is 1 if a fault is found.
    """
    from heirs_hil.experiments import run_self_test
    from heirs_hil.reporting import self_test_faults, self_test_map, self_test_rows

    settings = scenario_from(scenario, assignments)
    with progress_bar() as progress:
        result, source = run_self_test(settings, twin=twin, rounds=rounds, progress=progress)
    found = self_test_faults(result, rounds)
    if result.conclusive and not result.lagging:
        typer.echo(self_test_map(result, settings.layout()) + "\n")
    print_table([source, ""], self_test_rows(result))
    typer.echo("\n" + ("\n".join(found) or "No fault found."))
    raise typer.Exit(bool(found))


bench.command()(scan)


@bench.command()
def compare(
    scenario: _Scenario,
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder for the table and the report.")],
    measurements: Annotated[
        str | None,
        typer.Option(
            metavar="N,N,...",
            help="The numbers of measurements to compare. The default is 16, 32, 64 and so on.",
        ),
    ] = None,
    assignments: SetOption = None,
    twin: TwinOption = False,
    resume: Annotated[bool, typer.Option("--resume", help="Continue the comparison in the folder.")] = False,
    overwrite: OverwriteOption = False,
) -> None:
    """Plot gain against the number of measurements, for the usual baselines and for the estimator."""
    from heirs_hil.experiments import run_comparison
    from heirs_hil.reporting import comparison_table

    try:
        budgets = None if measurements is None else [int(part) for part in measurements.split(",")]
    except ValueError:
        raise typer.BadParameter("--measurements takes whole numbers, such as 32,128,512") from None
    settings = scenario_from(scenario, assignments)
    with resume_hint(output), progress_bar() as progress:
        summary = run_comparison(
            settings, output, budgets, twin=twin, resume=resume, overwrite=overwrite, progress=progress
        )
    typer.echo(f"Gain over random patterns in dB ({summary['source']})\n")
    print_table(*comparison_table(summary))
    typer.echo(f"\nReport: {output / 'report.html'}")


@bench.command("set")
def set_pattern(
    pattern: Annotated[
        Path,
        typer.Argument(metavar="PATTERN.csv", help="A grid of states as seen from the front, top row first."),
    ],
    driver: Annotated[
        str | None, typer.Option(help="The surface driver: heirs, opensourceris or a plug-in.")
    ] = None,
    port: Annotated[str | None, typer.Option(help="The board's serial port.")] = None,
    scenario: Annotated[
        Path | None,
        typer.Option(help="Take the layout, the wiring, the driver and the port from this scenario."),
    ] = None,
    assignments: SetOption = None,
    twin: TwinOption = False,
) -> None:
    """Set one pattern, and leave it set."""
    from heirs_hil.experiments import set_pattern

    if twin and scenario is None:
        raise typer.BadParameter("--twin needs --scenario, which says what to emulate")
    if scenario is None and not (driver and port):
        raise typer.BadParameter("give --driver and --port, or --scenario")
    settings = scenario_from(scenario, assignments)
    with progress_bar("setting the pattern"):
        count = set_pattern(
            pattern, settings, driver=driver, port=port, own_layout=scenario is None, twin=twin
        )
    print_pattern_set(count, twin)


def twin(scenario: _Scenario, assignments: SetOption = None) -> None:
    """Serve emulated devices to other programs. They are local to this machine, and run until Ctrl-C."""
    from heirs_hil.experiments import make_twin

    with make_twin(scenario_from(scenario, assignments)) as served:
        for key, address in served.addresses.items():
            typer.echo(f'{key} = "{address}"')
        typer.echo("Serving emulated devices on this machine only. Stop with Ctrl-C.", err=True)
        with suppress(KeyboardInterrupt):
            while True:
                time.sleep(1)
