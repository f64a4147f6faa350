"""Run a scan, and keep it in a folder."""

import hashlib
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from heirs_hil.common import PathLike, Progress, guarded, no_progress, noted_warnings
from heirs_hil.control import Scanner
from heirs_hil.experiments._assembly import Assembly
from heirs_hil.experiments._pattern_setting import front_view_csv
from heirs_hil.experiments._run_folder import JOURNAL, RunFolder, fixed_keys
from heirs_hil.experiments._run_summary import versions
from heirs_hil.experiments._scan_files import write_scan_report, write_scan_table, write_touchstones
from heirs_hil.experiments._scan_plan import ScanPlan, ScanRequest, plan_scan
from heirs_hil.experiments._scan_prediction import predicted_gains
from heirs_hil.experiments._scan_stops import open_stops
from heirs_hil.experiments._scan_summary import scan_columns, summarise_scan
from heirs_hil.files import locked_folder, split_part, write_text
from heirs_hil.scenario import Scenario, as_tables, flattened


@guarded()
def run_scan(
    scenario: Scenario,
    request: ScanRequest,
    folder: PathLike,
    *,
    twin: bool = False,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress = no_progress,
) -> dict[str, Any]:
    """Measure the scan, write its folder, and return its summary. The pattern of the peak stays applied."""
    with locked_folder(folder) as root:
        run_folder = RunFolder(scenario, root, twin=twin, resume=resume, overwrite=overwrite, kind="scan")
        with noted_warnings() as noted, ExitStack() as stack:
            progress("preparing the bench and its STE phases", 0, 1)
            assembly = stack.enter_context(Assembly(scenario).served(twin))
            plan, pilot_power = plan_scan(scenario, assembly.ste, request, progress), assembly.powers()[0]
            predicted = predicted_gains(scenario, assembly.ste, plan)
            stops = open_stops(stack, assembly, plan)
            scanner = Scanner(
                stops.bench,
                stops.names,
                stops.move,
                np.vstack([plan.baselines, plan.patterns]),
                user=plan.user,
                pilot_power=pilot_power,
                repeats=plan.repeats,
            )
            run_folder.check_inputs()
            run_folder.prepare_journal()
            with run_folder.resumable():
                readings = scanner.run(root / JOURNAL, _fixed_settings(assembly, plan), progress)
            columns = scan_columns(scenario, plan, readings, predicted, pilot_power)
            summary = summarise_scan(scenario, plan, columns, stops.bench.source, pilot_power, readings)
            scanner.bench.surface.apply(states := np.array(summary["states"]))
        summary |= {"devices": stops.devices, "warnings": noted, "versions": versions()}
        progress("writing the report", 0, 1)
        with run_folder.finishing(summary) as draft:
            write_scan_table(draft, columns, summary["source"])
            write_text(draft / "scan-pattern.csv", front_view_csv(scenario.layout(), states))
            if plan.over == "frequency":
                with_phase = len(stops.names) == 1 and not stops.bench.base_station.self_referenced
                write_touchstones(draft, plan, readings, summary["source"], with_phase=with_phase)
            write_scan_report(draft, scenario, summary, columns)
    return summary


def _fixed_settings(assembly: Assembly, plan: ScanPlan) -> dict[str, Any]:
    """The settings that must be the same when the scan is resumed, with its files and any simulated world."""
    scenario = assembly.scenario
    settings = fixed_keys(scenario)
    for key, value in flattened(as_tables(scenario)).items():
        of_world = key.startswith(("channel.", "impairments."))
        if of_world and not assembly.knows_truth:
            continue
        if key.endswith("file") and ".options." not in key:  # A driver's own file may be a recording.
            settings[f"{key} (checksum)"] = _file_checksum(value)
        elif of_world:
            settings[key] = value
    settings |= {"--over": plan.over, "--user": plan.user, "--repeats": plan.repeats}
    for name, values in plan.axes.items():
        settings[f"the scan's {name}"] = f"{values[0]:.12g} to {values[-1]:.12g} in {len(values)} points"
    settings["the scan's patterns (checksum)"] = _checksum(plan.patterns.astype("<i2").tobytes())
    return settings


def _file_checksum(path: str) -> str | None:
    file, part = split_part(Path(path))
    return _checksum(file.read_bytes() + (part or "").encode()) if file.is_file() else None


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]
