"""Bringing up a scenario's bench: the check, the self-test, and one pattern set by hand."""

from typing import Any

import numpy as np

from heirs_hil.common import DeviceError, InputError, PathLike, Progress, Source, no_progress, warn
from heirs_hil.control import BASELINE_REPEATS, VERIFY_REPEATS, SelfTest, self_test
from heirs_hil.devices.hardware import DeviceFinding, check_devices, time_slots
from heirs_hil.experiments._assembly import make_bench, make_surface, powers, served
from heirs_hil.files import read_table
from heirs_hil.model import DTE, EMPTY, to_db, to_dbm
from heirs_hil.scenario import Scenario, load_scenario


def check_bench(scenario: Scenario, *, twin: bool) -> tuple[list[DeviceFinding], str]:
    """What each device said, and a closing sentence: how long a run takes, or how many checks failed."""
    with served(scenario, twin) as scenario:
        backend = scenario.bench.backend
        if backend == "simulated":
            raise InputError("this scenario is simulated: start from 'heirs init FILE --template bench-vna'")
        findings = check_devices(scenario) if backend == "hardware" else []
        if all(finding.passed for finding in findings):
            pilot_power = powers(scenario)[0]
            try:
                with make_bench(scenario) as bench:
                    slot_s, power = time_slots(bench, pilot_power)
            except DeviceError as error:
                findings.append(DeviceFinding("readings", "", "", False, str(error)))
            else:
                gain_db = to_db(power / pilot_power)
                level = f"{bench.source}: {to_dbm(power):.1f} dBm received, a gain of {gain_db:.1f} dB"
                findings.append(DeviceFinding("readings", "", "", True, level))
                return findings, _duration(scenario, slot_s, tracked=not bench._self_referenced)
    return findings, f"{sum(not finding.passed for finding in findings)} of {len(findings)} checks failed."


def _duration(scenario: Scenario, slot_s: float, *, tracked: bool) -> str:
    bench, link, sounding = scenario.bench, scenario.link, scenario.sounding
    auto = sounding.pilots == "auto"
    pilots = (sounding.most_pilots or link.coherence_slots // 2) if auto else int(sounding.pilots)
    senders = link.users * link.ue_antennas
    slots = pilots + senders * (BASELINE_REPEATS * sounding.random_patterns + VERIFY_REPEATS)
    interval = bench._reference_interval() if tracked else 0
    seconds = slot_s * slots * (1 + 1 / interval if interval else 1)
    # Each of sounding, baseline and verification goes through the switches once.
    if bench.bs_switch:
        seconds += 3 * senders * (len(bench.bs_switch.channels) - 1) * bench.bs_switch.settle_s
    if bench.ue_switch:
        seconds += 3 * len(bench.ue_switch.channels) * bench.ue_switch.settle_s
    length = f"{seconds:.2g} s" if seconds < 99 else f"{seconds / 60:.0f} min"
    return (
        f"A slot takes {1e3 * slot_s:.3g} ms. The {slots} slots of a run take "
        f"{'at most ' * auto}about {length}, computing apart."
    )


def run_self_test(
    scenario: Scenario, *, twin: bool = False, rounds: int = 1, progress: Progress = no_progress
) -> tuple[SelfTest, Source]:
    with served(scenario, twin) as scenario, make_bench(scenario) as bench:
        generator = scenario._generator("self-test")
        result = self_test(bench, powers(scenario)[0], generator, rounds=rounds, progress=progress)
        return result, bench.source


def set_pattern(
    path: PathLike, scenario: Scenario, *, driver: str | None, port: str | None, own_layout: bool
) -> int:
    """Set a front-view grid of states, and return the number of DTEs. -1 stands for no DTE.

    With `own_layout` the grid itself says where the DTEs are; otherwise the scenario does.
    """
    grid = read_table(path).numbers()
    changes: dict[str, Any] = {"bench.surface.driver": driver, "bench.surface.port": port}
    if own_layout:
        if (grid == -1).any() and not (grid == 0).any():
            warn(f"-1 in {path} marks a site without a DTE: if it is a reflection, write states 0 and 1")
        if driver == "opensourceris" and grid.shape != (16, 16):
            raise InputError(f"{path} has {len(grid)} rows of {grid.shape[1]}: that board has 16 rows of 16")
        changes["surface.mask"] = ["".join(row) for row in np.where(grid != -1, DTE, EMPTY)]
    scenario = load_scenario(scenario, {key: value for key, value in changes.items() if value is not None})
    layout = scenario.layout()
    numbers = layout.to_front_view(np.arange(layout.dte_count), layout.dte_sites, -1)
    rows, columns = np.nonzero(numbers >= 0)
    box = numbers[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1] if len(rows) else numbers
    numbers = box if grid.shape == box.shape else numbers
    if grid.shape != numbers.shape:
        raise InputError(
            f"{path} has {len(grid)} rows of {grid.shape[1]}: give {layout.rows} rows of {layout.columns}"
        )
    levels = 2**scenario.surface.bits
    for row, column in np.argwhere((numbers >= 0) & ~np.isin(grid, range(levels)))[:1]:
        raise InputError(
            f"{path}, row {row + 1}, column {column + 1}: give a state from 0 to {levels - 1} "
            "(or set surface.bits)"
        )
    states = np.empty(layout.dte_count, int)
    states[numbers[numbers >= 0]] = grid[numbers >= 0]
    surface = make_surface(scenario)
    surface.open()
    try:
        surface.apply(states)
        if not surface.confirm():
            raise DeviceError("surface: it lost the pattern at once: check its power supply")
    finally:
        surface.close()
    return len(states)
