"""Compare the usual baselines with the scenario's estimator on its bench, and keep that in a folder."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from heirs_hil.algorithms import SEARCHES, make_search
from heirs_hil.common import InputError, PathLike, Progress, guarded, limits, no_progress, noted_warnings
from heirs_hil.control import GAIN_REPEATS, RANDOM_PATTERNS, ComparedGain
from heirs_hil.experiments._assembly import Assembly
from heirs_hil.experiments._csv_text import csv_text
from heirs_hil.experiments._run_folder import JOURNAL, REPORT, SUMMARY, RunFolder, fixed_keys, stored_scenario
from heirs_hil.experiments._run_summary import versions
from heirs_hil.files import locked_folder, read_versioned, write_text
from heirs_hil.scenario import Scenario, load_scenario

_FORMAT_VERSION = 1
_FIRST_PATTERNS, _PATTERNS_PER_ELEMENT, _DOUBLINGS = 16, 4, 6
_COLUMNS = (
    *("method", "budget", "measurements", "gain_over_random_db", "gain_over_all_off_db"),
    *("level_dbm", "source", "states"),
)


@guarded()
def run_comparison(
    scenario: Scenario,
    folder: PathLike,
    budgets: Sequence[int] | None = None,
    *,
    twin: bool = False,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress = no_progress,
) -> dict[str, Any]:
    """Run every method with each budget of pilots, write the folder, and return its summary.

    `gains.csv` is written again after each run. The pattern with the highest level stays applied.
    """
    budgets = _checked_budgets(scenario, budgets)
    searches = [make_search(name, areas=scenario.areas()) for name in SEARCHES]
    unserved = Assembly(load_scenario(scenario, {"sounding": {"search": None, "pilots": budgets[-1]}}))
    unserved.check_methods()
    with locked_folder(folder) as root:
        run_folder = RunFolder(
            scenario, root, twin=twin, resume=resume, overwrite=overwrite, kind="comparison"
        )
        progress("preparing the bench and its STE phases", 0, 1)
        with noted_warnings() as noted, unserved.served(twin) as assembly:
            bench = assembly.bench()
            controller, gains = assembly.controller(bench, progress), []
            setup = fixed_keys(assembly.scenario) | {"--measurements": budgets}
            run_folder.check_inputs()
            with bench:
                run_folder.prepare_journal()
                with controller.journalled(root / JOURNAL, setup=setup), run_folder.resumable():
                    for gain in controller.compare(scenario.estimation.method, searches, budgets):
                        gains.append(gain)
                        write_text(root / "gains.csv", _as_csv(gains, bench.source))
                best = max(
                    gains, key=lambda gain: -math.inf if math.isnan(gain.level_dbm) else gain.level_dbm
                )
                bench.surface.apply(best.states)
                devices = bench.describe()
        link = scenario.link
        summary = {
            "format_version": _FORMAT_VERSION,
            "compared_gains": [_row(gain, bench.source) for gain in gains],
            "source": bench.source,
            "name": scenario.name,
            "seed": scenario.seed,
            "power_only": bench.base_station.power_only,
            "single_link": link.users * link.bs_antennas * link.ue_antennas == 1,
            "level_dbm": {"random": _known(best.random_dbm), "all_off": _known(best.all_off_dbm)},
            "random_patterns": RANDOM_PATTERNS,
            "repeats": GAIN_REPEATS,
            "devices": devices,
            "warnings": noted,
            "versions": versions(),
        }
        progress("writing the report", 0, 1)
        with run_folder.finishing(summary) as draft:
            _write_report(draft, scenario, summary)
    return summary


def rewrite_comparison_report(folder: Path) -> None:
    scenario = load_scenario(stored_scenario(folder))
    path, remedy = folder / SUMMARY, "compare again with --resume --overwrite"
    summary = read_versioned(path, _FORMAT_VERSION, remedy)
    try:
        _write_report(folder, scenario, summary)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, IndexError, AttributeError) as error:
        raise InputError(f"{path} is damaged ({error}): restore it, or {remedy}") from error


def _write_report(folder: Path, scenario: Scenario, summary: dict[str, Any]) -> None:
    from heirs_hil.reporting.pages import comparison_report

    write_text(folder / REPORT, comparison_report(summary, scenario.areas()))


def _checked_budgets(scenario: Scenario, budgets: Sequence[int] | None) -> list[int]:
    """The budgets in rising order. By default they double, up to a few patterns for each element."""
    senders, elements = scenario.link.users * scenario.link.ue_antennas, scenario.layout().dte_count
    if budgets is None:
        patterns = [_FIRST_PATTERNS << step for step in range(_DOUBLINGS + 1)]
        most = max(_PATTERNS_PER_ELEMENT * elements, patterns[2])
        return [senders * count for count in patterns if count <= most]
    if not budgets or min(budgets) < 2 * senders:
        raise InputError(
            f"a method needs at least {2 * senders} measurements on this bench: raise --measurements"
        )
    limits.check_size("slots", max(budgets), limits.SLOTS)
    return sorted(set(budgets))


def _row(gain: ComparedGain, source: str) -> dict[str, Any]:
    levels = map(_known, (gain.gain_db, gain.level_dbm - gain.all_off_dbm, gain.level_dbm))
    states = " ".join(map(str, gain.states.tolist()))
    values = (gain.method, gain.budget, gain.measurements, *levels, source, states)
    return dict(zip(_COLUMNS, values, strict=True))


def _known(decibels: float) -> float | None:
    return None if math.isnan(decibels) else round(decibels, 3)


def _as_csv(gains: Sequence[ComparedGain], source: str) -> str:
    return csv_text([_COLUMNS, *(_row(gain, source).values() for gain in gains)])
