"""The table, the Touchstone files and the report in a scan's folder."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from heirs_hil.common import Array, InputError
from heirs_hil.control import ScanReadings
from heirs_hil.experiments._csv_text import csv_text
from heirs_hil.experiments._run_folder import REPORT, SUMMARY, stored_scenario
from heirs_hil.experiments._scan_plan import ScanPlan
from heirs_hil.experiments._scan_summary import SCAN_FORMAT_VERSION
from heirs_hil.files import read_table, read_versioned, touchstone_text, write_text
from heirs_hil.scenario import Scenario, load_scenario

_TABLE = "scan.csv"


def write_scan_table(folder: Path, columns: Mapping[str, Array], source: str) -> None:
    texts = [
        [format(value, ".3f" if name.endswith(("_db", "_dbm")) else ".13g") for value in values]
        for name, values in columns.items()
    ]
    rows = [[*columns, "source"], *([*row, source] for row in zip(*texts, strict=True))]
    write_text(folder / _TABLE, csv_text(rows))


def write_touchstones(
    folder: Path, plan: ScanPlan, readings: ScanReadings, source: str, *, with_phase: bool
) -> None:
    """One file for the pattern, and one for all diodes off. The user's antennas are the first ports."""
    with_phase = with_phase and not readings.power_only
    for stem, pattern, label in (
        ("scan", -1, f"the pattern {plan.description}"),
        ("scan-all-off", 0, "all diodes off"),
    ):
        chosen = slice(pattern, pattern + 1 or None)
        stops = range(readings.uplinks.shape[1])
        means = [readings.sounded(stop, chosen, slice(None)).averaged()[0][0, 0] for stop in stops]
        uplinks = np.moveaxis(np.concatenate(means, axis=-1), -1, 0)
        tones, receiving, sending = uplinks.shape
        ports = sending + receiving
        scattering = np.zeros((tones, ports, ports), complex)
        scattering[:, sending:, :sending] = uplinks if with_phase else np.abs(uplinks)
        comments = [
            f"heirs-hil frequency scan ({source}), with {label}.",
            f"User {plan.user} is at {_ports(1, sending)}, and the base station at "
            f"{_ports(sending + 1, ports)}.",
            "Only the transmission from the user to the base station was read. All other entries are 0.",
            *["This bench gives no phase against frequency, so all phases are 0."] * (not with_phase),
            *["The receiver is not calibrated, so the values include its gain."]
            * (readings.level_unit != "dBm"),
        ]
        write_text(
            folder / f"{stem}.s{ports}p", touchstone_text(plan.axes["frequency_hz"], scattering, comments)
        )


def _ports(first: int, last: int) -> str:
    return f"port {first}" if first == last else f"ports {first} to {last}"


def write_scan_report(
    folder: Path, scenario: Scenario, summary: Mapping[str, Any], columns: Mapping[str, Array]
) -> None:
    from heirs_hil.reporting.pages import scan_report

    page = scan_report(summary, columns, scenario.layout(), 2**scenario.surface.bits)
    write_text(folder / REPORT, page)


def rewrite_scan_report(folder: Path) -> None:
    """Write the report again from the summary and the table of a finished scan."""
    scenario, table = load_scenario(stored_scenario(folder)), read_table(folder / _TABLE)
    remedy = "repeat the scan's command with --resume --overwrite"
    summary = read_versioned(folder / SUMMARY, SCAN_FORMAT_VERSION, remedy)
    try:
        names = [*summary["scan"]["points"], "gain_db", "level_dbm", "all_off_dbm", "random_dbm"]
        if summary["scan"]["prediction"]:
            names += ["predicted_gain_db", "predicted_level_dbm", "predicted_all_off_dbm"]
        columns = {name: table.column(name, gaps=True) for name in names}
        write_scan_report(folder, scenario, summary, columns)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"summary.json and {_TABLE} in {folder} are damaged, or come from different scans: restore them, "
            f"or {remedy}"
        ) from error
