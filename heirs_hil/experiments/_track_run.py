"""Follow a scenario's users, and keep the log and the report in a folder."""

import itertools
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, ValidationError

from heirs_hil.algorithms import energy
from heirs_hil.common import (
    DeviceError,
    InputError,
    PathLike,
    Progress,
    Source,
    check_replaceable,
    no_progress,
    noted_warnings,
    warn,
)
from heirs_hil.control import TrackingStep, states_as_hex
from heirs_hil.devices import Bench
from heirs_hil.experiments._assembly import Assembly
from heirs_hil.experiments._run_folder import REPORT, write_summary
from heirs_hil.experiments._run_summary import versions
from heirs_hil.experiments._track_log import BinnedTrack, new_track_log, read_track_log
from heirs_hil.files import check_new_folder, locked_folder, read_versioned, remove_files, write_text
from heirs_hil.model import Channel, Plan, downlink_rates, to_dbm, whole_number
from heirs_hil.scenario import Scenario, as_toml

_TRACK_CSV, _TRACK_JSON, _TRACK_SCENARIO = "track.csv", "track.json", "track-scenario.toml"
_FORMAT_VERSION = 1
_SLOW, _POOR_DB = 1.5, -3.0


class _SetUp(BaseModel):
    """What `track.json` holds before the first frame is logged."""

    format_version: int = _FORMAT_VERSION
    source: Source
    name: str | None
    seed: int
    pilots: int
    frame_s: float
    scored_on_truth: bool
    devices: dict[str, Any]
    versions: dict[str, Any]
    warnings: list[str] = []


def run_track(
    scenario: Scenario,
    folder: PathLike,
    *,
    frames: int,
    pilots: int,
    frame_s: float,
    twin: bool = False,
    overwrite: bool = False,
    progress: Progress = no_progress,
) -> dict[str, Any]:
    """Track for so many frames, or until Ctrl-C if `frames` is 0. Return the content of `track.json`.

    However it ends, the frames so far stay in the log. Earlier results stay until the first frame is done.
    """
    whole_number("frames", frames)
    with locked_folder(folder) as root:
        check_new_folder(root, overwrite, _TRACK_JSON)
        set_up = None
        with noted_warnings() as noted:
            try:
                progress("preparing the bench and its STE phases", 0, 1)
                with Assembly(scenario).served(twin) as assembly:
                    bench = assembly.bench()
                    steps = assembly.controller(bench, progress).track(pilots, frame_s)
                    for name in (_TRACK_CSV, _TRACK_JSON, _TRACK_SCENARIO, REPORT):
                        check_replaceable(root / name)
                    with bench, closing(steps):
                        rows = _rows(assembly, bench, steps)
                        first = next(rows)
                        set_up = _begin(root, assembly, bench, pilots, frame_s, noted)
                        write_text(root / _TRACK_SCENARIO, as_toml(scenario))
                        _log(root, itertools.chain([first], rows), frames, progress)
            except KeyboardInterrupt:
                if frames or set_up is None:
                    raise
            except DeviceError as error:
                if set_up is None:
                    raise
                raise DeviceError(
                    f"{str(error).rstrip('.')}. 'heirs report {root}' shows the frames so far"
                ) from error
            assert set_up is not None
            progress("writing the report", 0, 1)
            _warn_of_limits(log := read_track_log(root / _TRACK_CSV), frame_s)
        summary = _summary(set_up, log) | {"warnings": noted}
        write_summary(root / _TRACK_JSON, summary)
        _write_report(root, summary, log)
        return summary


def holds_track(folder: Path) -> bool:
    return (folder / _TRACK_JSON).exists()


def rewrite_track_report(folder: Path) -> None:
    """Write the report again from the log, whether or not the tracking came to its end."""
    stored = read_versioned(folder / _TRACK_JSON, _FORMAT_VERSION, "track again")
    try:
        set_up = _SetUp.model_validate(stored)
    except ValidationError as error:
        raise InputError(f"{folder / _TRACK_JSON} is damaged: restore it, or track again") from error
    log = read_track_log(folder / _TRACK_CSV)
    if "means" not in stored:  # It stopped before its log was judged.
        with noted_warnings() as noted:
            _warn_of_limits(log, set_up.frame_s)
        set_up.warnings += noted
    _write_report(folder, _summary(set_up, log), log)


def _scored_on_truth(assembly: Assembly, bench: Bench) -> bool:
    """Without a calibration, the readings have an unknown scale against the truth."""
    return assembly.knows_truth and bench.base_station.reading_level_unit == "dBm"


def _begin(
    root: Path, assembly: Assembly, bench: Bench, pilots: int, frame_s: float, noted: list[str]
) -> _SetUp:
    scenario = assembly.scenario
    if assembly.knows_truth and not assembly.world.source.moves:
        warn("no user moves in this scenario: set channel.ue_speed_m_s, or start from the template 'walk'")
    set_up = _SetUp(
        source=bench.source,
        name=scenario.name,
        seed=scenario.seed,
        pilots=pilots,
        frame_s=frame_s,
        scored_on_truth=_scored_on_truth(assembly, bench),
        devices=bench.describe(),
        versions=versions(),
        warnings=noted,
    )
    remove_files([root / REPORT, root / _TRACK_CSV])
    write_summary(root / _TRACK_JSON, set_up.model_dump())
    return set_up


def _log(root: Path, rows: Iterator[dict[str, Any]], frames: int, progress: Progress) -> None:
    with new_track_log(root / _TRACK_CSV) as log:
        for frame, row in enumerate(itertools.islice(rows, frames or None)):
            log.add({"frame": frame} | row)
            progress("tracking", frame + 1, frames or 1)


def _rows(assembly: Assembly, bench: Bench, steps: Iterator[TrackingStep]) -> Iterator[dict[str, Any]]:
    """Pace the steps, and score each plan and the first plan in the middle of the time that it is held."""
    pilot_power, stated_noise = assembly.powers()[0], assembly.noise_power(bench)
    on_truth, first = _scored_on_truth(assembly, bench), None
    for step in steps:
        first, channel = first or step, step.channel
        noise = stated_noise or channel.noise_power or 0.0
        if on_truth:
            world, middle_s = assembly.world, (step.applied_s + step.next_frame_s) / 2
            channel, noise = (
                world.channel(world.time_at(middle_s), world.tones_hz or world.carrier_hz),
                world.powers.noise,
            )
        (rates, level), (frozen_rates, frozen_level) = (
            _scores(channel, plan, noise, pilot_power) for plan in (step.plan, first.plan)
        )
        frame_s = step.next_frame_s - step.start_s
        yield {
            "time_s": round(step.start_s - first.start_s, 6),
            "frame_s": round(frame_s, 6),
            "data_share": round((step.next_frame_s - step.applied_s) / frame_s, 5),
            "pilot_slots": step.pilot_slots,
            "acquired": int(step.acquired),
            "least_squares": int(step.method != "paths"),
            "error_db": round(step.error_db, 2),
            "sum_rate_bps_hz": round(sum(rates), 4),
            "frozen_sum_rate_bps_hz": round(sum(frozen_rates), 4),
            "level_dbm": round(level, 2),
            "frozen_level_dbm": round(frozen_level, 2),
            **{f"rate_user{user}_bps_hz": round(rate, 4) for user, rate in enumerate(rates)},
            "states": "x" + states_as_hex(step.plan.states),
            "source": bench.source,
        }
        bench.wait_until(step.next_frame_s)


def _scores(channel: Channel, plan: Plan, noise: float, pilot_power: float) -> tuple[list[float], float]:
    """The users' rates, and the level as a run defines it."""
    uplink = channel.uplink(plan.states)
    level = pilot_power * energy(uplink) * uplink.shape[1] / uplink.size
    return downlink_rates(uplink, plan.precoder, noise).tolist(), to_dbm(max(level, 1e-30))


def _summary(set_up: _SetUp, log: BinnedTrack) -> dict[str, Any]:
    frames, totals = int(log.counts.sum()), {name: float(sums.sum()) for name, sums in log.sums.items()}
    averaged = (
        "sum_rate_bps_hz",
        "paid_rate_bps_hz",
        "frozen_sum_rate_bps_hz",
        "level_dbm",
        "frozen_level_dbm",
    )
    return set_up.model_dump() | {
        "frames": frames,
        "acquisitions": round(totals["acquired"]),
        "least_squares_frames": round(totals["least_squares"]),
        "means": {name: totals[name] / frames for name in (*averaged, "pilot_slots", "frame_s", "error_db")},
    }


def _warn_of_limits(log: BinnedTrack, frame_s: float) -> None:
    if np.median(log.means()["error_db"]) > _POOR_DB:
        warn(
            "the tracker cannot predict its readings, so the users move too fast for this bench or the "
            "pilots are too weak: slow the users down, or raise --pilots or the pilot power"
        )
    if (taken_s := float(np.median(log.means()["frame_s"]))) > _SLOW * frame_s and log.counts.sum() > 2:
        warn(
            f"a frame takes {1e3 * taken_s:.4g} ms on this bench, and its plan is held for only "
            f"{1e3 * frame_s:g} ms of that: raise --frame-ms to leave more of the time for data"
        )


def _write_report(root: Path, summary: dict[str, Any], log: BinnedTrack) -> None:
    from heirs_hil.reporting.pages import track_report

    write_text(root / REPORT, track_report(summary, log.means(), int(log.counts[0])))
