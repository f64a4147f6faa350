"""Run a scenario, and keep it in a run folder."""

import json
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from heirs_hil.common import HeirsWarning, InputError, PathLike, Progress, guarded, no_progress
from heirs_hil.control import Outcome
from heirs_hil.experiments._assembly import check_methods, make_bench, make_controller, served
from heirs_hil.experiments._run_folder import SCENARIO, RunFolder, stored_scenario
from heirs_hil.experiments._run_summary import FORMAT_VERSION, check_summary, summarise, versions
from heirs_hil.files import check_version, locked_folder, read_text, staged_folder, write_text
from heirs_hil.model import Capture, Channel, Plan
from heirs_hil.reporting import COMPARED_KEYS
from heirs_hil.scenario import Scenario, load_scenario


@dataclass(frozen=True, kw_only=True)
class RunResult:
    """All that a run folder holds. `summary` is the content of `summary.json`."""

    scenario: Scenario
    capture: Capture
    channel: Channel
    plan: Plan
    summary: dict[str, Any]

    @classmethod
    def load(cls, folder: PathLike) -> "RunResult":
        """Open a finished run."""
        root = Path(folder)
        try:
            summary = dict(json.loads(read_text(root / "summary.json")))
        except (json.JSONDecodeError, TypeError) as error:
            raise InputError(
                f"{root / 'summary.json'} is damaged ({error}): restore it, or run again"
            ) from error
        check_version(root / "summary.json", summary.get("format_version"), FORMAT_VERSION)
        scenario = load_scenario(stored_scenario(root))
        capture, channel = Capture.load(root / "capture.npz"), Channel.load(root / "channel.npz")
        plan = Plan.load(root / "plan.npz")
        check_summary(root, summary, capture, channel, plan)
        return cls(scenario=scenario, capture=capture, channel=channel, plan=plan, summary=summary)

    def _write_report(self, folder: Path) -> None:
        from heirs_hil.reporting.pages import run_report

        page = run_report(self.summary, self.scenario.areas(), self.capture, self.channel, self.plan)
        write_text(folder / "report.html", page)

    def _save(self, folder: Path) -> None:
        self.capture.save(folder / "capture.npz")
        self.channel.save(folder / "channel.npz")
        self.plan.save(folder / "plan.npz")
        write_text(folder / "summary.json", json.dumps(self.summary, indent=2) + "\n")
        self._write_report(folder)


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
    """Run the whole loop, by default on the paper's scenario, and write a run folder if one is named.

    With `twin` the scenario's bench is emulated. On any bench but the simulated one, each reading goes into
    the folder as it is taken, and `resume` goes on from there after a crash.
    """
    scenario = load_scenario(scenario)
    variants = [
        (entry.name, load_scenario(scenario, {**entry.set, "compare": None})) for entry in scenario.compare
    ]
    for settings in (scenario, *(variant for _, variant in variants)):
        check_methods(settings)
    with nullcontext() if folder is None else locked_folder(folder) as root:
        records = RunFolder(scenario, root, twin=twin, resume=resume, overwrite=overwrite)
        result = _run_all(scenario, variants, twin, progress, records)
        if root is not None:
            progress("writing the report", 0, 1)
            with staged_folder(root) as draft:
                result._save(draft)
                records.begin_writing()
    return result


def _run_all(
    scenario: Scenario,
    variants: list[tuple[str, Scenario]],
    twin: bool,
    progress: Progress,
    records: RunFolder,
) -> RunResult:
    with _noted_warnings() as noted:
        outcome, devices = _close_loop(scenario, twin, progress, records, 0)
    summary = summarise(scenario, outcome, twin)
    summary["comparison"] = []
    for number, (name, variant) in enumerate(variants, start=1):
        figures = summarise(variant, _close_loop(variant, twin, progress, records, number)[0], twin)
        summary["comparison"].append({"name": name} | {key: figures.get(key) for key in COMPARED_KEYS})
    summary |= {"warnings": noted, "devices": devices, "versions": versions()}
    if records.scenario_name != SCENARIO:
        summary["format_version"] = 2
    return RunResult(
        scenario=scenario,
        capture=outcome.capture,
        channel=outcome.channel,
        plan=outcome.plan,
        summary=summary,
    )


def _close_loop(
    scenario: Scenario, twin: bool, progress: Progress, records: RunFolder, variant: int
) -> tuple[Outcome, dict[str, Any]]:
    progress("preparing the bench and its STE phases", 0, 1)
    with served(scenario, twin) as scenario:
        bench, settings = make_bench(scenario), scenario.sounding
        controller = make_controller(scenario, bench, progress=progress)
        records.check_inputs()
        with bench, records.keeping(controller, scenario, variant):
            outcome = controller.run(
                settings.pilots,
                target_error_db=settings.target_error_db,
                most_pilots=settings.most_pilots,
                random_patterns=settings.random_patterns,
            )
            return outcome, bench.describe()


@contextmanager
def _noted_warnings() -> Iterator[list[str]]:
    """Collect our warnings for the summary, and still pass them on."""
    noted: list[str] = []
    with warnings.catch_warnings():
        show = warnings.showwarning

        def note(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
            if issubclass(category, HeirsWarning) and str(message) not in noted:
                noted.append(str(message))
            show(message, category, *place, **more)

        warnings.showwarning = note
        yield noted
