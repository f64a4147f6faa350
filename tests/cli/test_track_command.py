"""`heirs track`, as a user types it."""

import csv
import json
import subprocess
import sys
import time
from unittest import mock

import numpy as np
import pytest

from heirs_hil import DeviceError
from heirs_hil.devices import Bench
from heirs_hil.experiments import Assembly, _track_log, _track_run, load_scenario
from heirs_hil.scenario import as_toml, template_path
from support.benches import scenario
from support.command import heirs, refusal, succeeds
from support.radios import NARROW, need_libraries, radio_scenario

WALK = (template_path("walk"), "--set", "ste.method=random")


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr("heirs_hil.reporting.pages.track_report", lambda *given: "a page")


def rows_of(folder):
    with (folder / "track.csv").open() as log:
        return list(csv.DictReader(log))


def summary_of(folder):
    return json.loads((folder / "track.json").read_text())


def test_the_log_holds_each_frames_pattern_with_its_true_level(tmp_path):
    output = succeeds(
        "track", *WALK, "-o", tmp_path, "--frames", 30, "--set", "channel.ue_speed_m_s=3"
    ).output
    rows, summary = rows_of(tmp_path), summary_of(tmp_path)
    assert [float(row["time_s"]) for row in rows] == pytest.approx(np.arange(30) * 5e-3)
    assert {(row["pilot_slots"], row["data_share"], row["source"]) for row in rows[1:]} == {
        ("9", "0.994", "simulated")
    }
    world = Assembly(load_scenario(tmp_path / "track-scenario.toml")).world
    truth = world.channel(float(rows[-1]["time_s"]) + 2.515e-3)
    for row, column in ((rows[-1], "level_dbm"), (rows[0], "frozen_level_dbm")):
        watts = world.powers.pilot * 12 * np.mean(abs(truth.uplink([*map(int, row["states"][1:])])) ** 2)
        assert float(rows[-1][column]) == pytest.approx(10 * np.log10(watts) + 30, abs=0.006)
    rate = np.mean([float(row["sum_rate_bps_hz"]) for row in rows])
    assert summary["means"]["sum_rate_bps_hz"] == pytest.approx(rate)
    assert rate > summary["means"]["frozen_sum_rate_bps_hz"]
    assert f"{rate:.2f}" in output
    assert "Rate and level against time" in (tmp_path / "report.html").read_text()


def test_earlier_results_survive_refusals(tmp_path, no_plots):
    command = ("track", *WALK, "-o", tmp_path, "--frames", 2)
    succeeds(*command)
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    assert "--overwrite" in refusal(*command)
    assert "pilots" in refusal(*command, "--overwrite", "--pilots", 0)
    assert "--frame-ms" in refusal(*command, "--overwrite", "--frame-ms", -1)
    assert "only power" in refusal(*command, "--overwrite", "--set", "bench.power_only=true")
    assert "is an input" in refusal("track", tmp_path / "track-scenario.toml", "-o", tmp_path, "--overwrite")
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("failure", "frames", "status"),
    [(KeyboardInterrupt, 0, 0), (KeyboardInterrupt, 9, 130), (DeviceError, 9, 1)],
)
def test_the_frames_before_a_stop_are_kept(tmp_path, monkeypatch, no_plots, failure, frames, status):
    wait = Bench.wait_until

    def wait_or_fail(bench, time_s):
        if time_s > 0.012:
            raise failure("stopped")
        wait(bench, time_s)

    monkeypatch.setattr(Bench, "wait_until", wait_or_fail)
    finished = heirs("track", *WALK, "-o", tmp_path, "--frames", frames)
    assert (finished.status, len(rows_of(tmp_path))) == (status, 3)
    assert "heirs report" in finished.errors if status else "Report:" in finished.output


def test_the_report_of_a_stopped_run_has_the_warnings_of_a_finished_one(tmp_path, monkeypatch):
    monkeypatch.setattr(
        "heirs_hil.reporting.pages.track_report", lambda summary, *_: str(summary["warnings"])
    )
    command = ("track", *WALK, "--frames", 4, "--frame-ms", 0.001, "--set", "channel.ue_speed_m_s=0")
    succeeds(*command, "-o", tmp_path / "finished")
    monkeypatch.setattr(_track_run, "read_track_log", mock.Mock(side_effect=KeyboardInterrupt))
    assert heirs(*command, "-o", tmp_path / "stopped").status == 130
    monkeypatch.setattr(_track_run, "read_track_log", _track_log.read_track_log)
    expected = (tmp_path / "finished" / "report.html").read_text()
    assert "no user moves" in expected and "raise --frame-ms" in expected
    for name in ("finished", "stopped"):
        succeeds("report", tmp_path / name)
        assert (tmp_path / name / "report.html").read_text() == expected


def test_a_killed_process_leaves_a_log_for_the_report(tmp_path, no_plots):
    """On the twin its second frame waits for a minute, so the first row shows only if it is not buffered."""
    (tmp_path / "bench.toml").write_text(as_toml(scenario(changes={"channel.noise": True})))
    folder, log = tmp_path / "out", tmp_path / "out" / "track.csv"
    words = ["track", tmp_path / "bench.toml", "--twin", "-o", folder, "--frame-ms", "600000"]
    with subprocess.Popen([sys.executable, "-m", "heirs_hil", *words], stderr=subprocess.DEVNULL) as process:
        deadline = time.monotonic() + 300
        while (
            not (log.exists() and log.stat().st_size)
            and process.poll() is None
            and time.monotonic() < deadline
        ):
            time.sleep(0.1)
        process.kill()
    assert [row["source"] for row in rows_of(folder)] == ["emulated"]
    log.write_text(log.read_text() + "1,0.005,0.0")
    succeeds("report", folder)
    log.write_text(log.read_text() + "\n" + log.read_text().splitlines()[1])
    assert "line 3 is damaged" in refusal("report", folder)


def test_a_long_log_is_read_into_few_points_with_the_right_means(tmp_path, monkeypatch):
    monkeypatch.setattr(_track_log, "_MOST_BINS", 4)
    with _track_log.new_track_log(tmp_path / "track.csv") as log:
        for frame in range(11):
            log.add(dict.fromkeys(_track_log._NUMBERS, frame) | {"source": "measured"})
    read = _track_log.read_track_log(tmp_path / "track.csv")
    assert read.means()["time_s"].tolist() == [1.5, 5.5, 9]
    assert read.sums["paid_rate_bps_hz"].sum() == sum(frame**2 for frame in range(11))


def test_an_iq_bench_is_tracked_in_bursts_at_the_pace_that_it_allows(tmp_path, monkeypatch, no_plots):
    blocks, measure = [], Bench.measure_path

    def counted(*given):
        for block in measure(*given):
            blocks.append(len(block.received))
            yield block

    monkeypatch.setattr(Bench, "measure_path", counted)
    (tmp_path / "iq.toml").write_text(as_toml(scenario("bench-iq", {"channel.noise": True})))
    words = ("--twin", "-o", tmp_path / "out", "--frames", 4, "--frame-ms", 0.1)
    errors = succeeds("track", tmp_path / "iq.toml", *words).errors
    assert blocks[-3:] == [9, 9, 9]
    assert "raise --frame-ms" in errors
    assert "no user moves" in errors
    assert summary_of(tmp_path / "out")["means"]["error_db"] < -12


def test_the_rates_of_a_radio_without_a_calibration_use_the_noise_of_its_readings(tmp_path, no_plots):
    """The twin sends 5 - 10 dBm at full scale, so the pilot of -14 dBFS has -19 dBm."""
    need_libraries("bench-pluto")
    settings = radio_scenario("bench-pluto", NARROW | {"channel.noise": True, "bench.attempts": 10})
    (tmp_path / "pluto.toml").write_text(as_toml(settings))
    succeeds("track", tmp_path / "pluto.toml", "--twin", "-o", tmp_path / "out", "--frames", 1)
    (row,) = rows_of(tmp_path / "out")
    gain = Assembly(settings).world.truth.uplink(np.array([int(digit) for digit in row["states"][1:]])).item()
    snr_db = -19 + 20 * np.log10(abs(gain)) - settings.link.noise_dbm
    assert float(row["sum_rate_bps_hz"]) == pytest.approx(np.log2(1 + 10 ** (snr_db / 10)), abs=2)
