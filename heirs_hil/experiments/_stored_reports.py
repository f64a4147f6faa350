"""Write the report of a stored folder again, whichever command made it."""

from pathlib import Path

from heirs_hil.common import InputError
from heirs_hil.experiments._comparison_run import rewrite_comparison_report
from heirs_hil.experiments._run_folder import SUMMARY, holds_journal, kind_held
from heirs_hil.experiments._scan_files import rewrite_scan_report
from heirs_hil.experiments._scenario_run import rewrite_run_report
from heirs_hil.experiments._track_run import holds_track, rewrite_track_report

_REWRITERS = {"run": rewrite_run_report, "scan": rewrite_scan_report, "comparison": rewrite_comparison_report}


def rewrite_report(folder: Path) -> None:
    """Write `report.html` from the data of a run, a scan, a comparison or a tracking run."""
    if holds_track(folder):
        rewrite_track_report(folder)
    elif (folder / SUMMARY).exists():
        _REWRITERS[kind_held(folder)](folder)
    elif holds_journal(folder):
        raise InputError(
            f"the {kind_held(folder)} in {folder} stopped before its end: repeat its command with --resume"
        )
    else:
        raise InputError(
            f"{folder} holds no data for a report: give the folder of a run, a scan, a comparison, a "
            "tracking run or a sweep"
        )
