"""Run a scenario, and keep it in a run folder."""

from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from heirs_hil.common import Array, PathLike, Progress, guarded, no_progress, noted_warnings
from heirs_hil.control import Outcome
from heirs_hil.experiments._assembly import Assembly
from heirs_hil.experiments._data_link_run import (
    data_link_of,
    load_constellations,
    save_constellations,
    send_data,
)
from heirs_hil.experiments._run_folder import CAPTURE, REPORT, SCENARIO, SUMMARY, RunFolder, stored_scenario
from heirs_hil.experiments._run_summary import (
    FORMAT_VERSION,
    check_summary,
    placement_of,
    summarise,
    versions,
)
from heirs_hil.files import locked_folder, read_versioned, write_text
from heirs_hil.model import Capture, Channel, Plan
from heirs_hil.reporting import COMPARED_KEYS
from heirs_hil.scenario import Scenario, load_scenario


@dataclass(frozen=True, kw_only=True)
class RunResult:
    """The contents of a run folder.

    Attributes:
        scenario: The settings of the run.
        capture: The pilots, as they were sent and received.
        channel: The estimated channel.
        plan: The states and the precoder that were chosen.
        summary: The contents of `summary.json`.
        constellations: If the run sent data, one row of received symbols for each result in
            `summary["data_link"]`.
    """

    scenario: Scenario
    capture: Capture
    channel: Channel
    plan: Plan
    summary: dict[str, Any]
    constellations: Array | None = None

    @classmethod
    def load(cls, folder: PathLike) -> "RunResult":
        """Read the finished run in `folder`."""
        root = Path(folder)
        summary = read_versioned(root / SUMMARY, FORMAT_VERSION, "run again")
        scenario = load_scenario(stored_scenario(root))
        capture, channel = Capture.load(root / CAPTURE), Channel.load(root / "channel.npz")
        plan = Plan.load(root / "plan.npz")
        check_summary(root, summary, capture, channel, plan)
        symbols = load_constellations(root, summary["data_link"]) if "data_link" in summary else None
        return cls(
            scenario=scenario,
            capture=capture,
            channel=channel,
            plan=plan,
            summary=summary,
            constellations=symbols,
        )


@guarded()
def run_scenario(
    scenario: Scenario | PathLike | None = None,
    folder: PathLike | None = None,
    *,
    twin: bool = False,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress = no_progress,
) -> RunResult:
    """Sound and estimate the channel, then choose, apply and verify a plan, as `heirs run` does.

    Args:
        scenario: A scenario or its file. The default is the paper's scenario.
        folder: The run folder to write, or None to write nothing. Except in simulation, each reading is
            written there as soon as it is taken.
        twin: Whether to use emulated devices instead of the real ones.
        resume: Whether to continue the interrupted run in `folder`.
        overwrite: Whether to replace earlier results in `folder`.
        progress: Called with the name of a stage, the steps done and the total number of steps.

    Returns:
        The capture, the channel, the plan and the summary.
    """
    scenario = load_scenario(scenario)
    variants = (load_scenario(scenario, {**entry.set, "compare": None}) for entry in scenario.compare)
    assemblies = [Assembly(settings) for settings in (scenario, *variants)]
    for assembly in assemblies:
        assembly.check_methods()
    with nullcontext() if folder is None else locked_folder(folder) as root:
        run_folder = RunFolder(scenario, root, twin=twin, resume=resume, overwrite=overwrite)
        with noted_warnings() as noted:
            outcome, summary, symbols = _close_loop(assemblies[0], twin, progress, run_folder, 0)
        summary["comparison"] = []
        for number, entry in enumerate(scenario.compare, start=1):
            figures = _close_loop(assemblies[number], twin, progress, run_folder, number)[1]
            summary["comparison"].append(
                {"name": entry.name} | {key: figures.get(key) for key in COMPARED_KEYS}
            )
        summary |= {"warnings": noted, "versions": versions()}
        if run_folder.scenario_name != SCENARIO:
            summary["format_version"] = 2
        result = RunResult(
            scenario=scenario,
            capture=outcome.capture,
            channel=outcome.channel,
            plan=outcome.plan,
            summary=summary,
            constellations=symbols,
        )
        if root is not None:
            progress("writing the report", 0, 1)
            with run_folder.finishing(summary) as draft:
                _save(result, draft)
    return result


def rewrite_run_report(folder: Path) -> None:
    write_run_report(RunResult.load(folder), folder)


def write_run_report(result: RunResult, folder: Path) -> None:
    from heirs_hil.reporting.pages import run_report

    areas, placement = result.scenario.areas(), placement_of(result.summary, result.scenario)
    page = run_report(
        result.summary, areas, placement, result.capture, result.channel, result.plan, result.constellations
    )
    write_text(folder / REPORT, page)


def _close_loop(
    unserved: Assembly, twin: bool, progress: Progress, run_folder: RunFolder, variant: int
) -> tuple[Outcome, dict[str, Any], Array | None]:
    """Return the outcome, its summary and any received symbols. Only the run itself (0) sends data."""
    progress("preparing the bench and its STE phases", 0, 1)
    with unserved.served(twin) as assembly:
        bench, settings = assembly.bench(), assembly.scenario.sounding
        controller = assembly.controller(bench, progress)
        data_link = None if variant else data_link_of(assembly, bench)
        run_folder.check_inputs()
        with bench, run_folder.journalling(controller, assembly.scenario, variant):
            outcome = controller.run(
                settings.pilots,
                target_error_db=settings.target_error_db,
                most_pilots=settings.most_pilots,
                random_patterns=settings.random_patterns,
            )
            devices = bench.describe()
            figures, symbols = (
                send_data(assembly, data_link, outcome, progress) if data_link else (None, None)
            )
    summary = summarise(assembly, outcome, bench.base_station) | {"devices": devices}
    return outcome, summary | ({"data_link": figures} if figures else {}), symbols


def _save(result: RunResult, folder: Path) -> None:
    for name in ("capture", "channel", "plan"):
        getattr(result, name).save(folder / f"{name}.npz")
    if result.constellations is not None:
        save_constellations(folder, result.summary["data_link"], result.constellations)
    write_run_report(result, folder)
