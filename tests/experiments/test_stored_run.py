"""Runs stored in format versions 1 and 2, which every later release must open. Never regenerate them."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from heirs_hil import Capture
from heirs_hil.experiments import RunResult
from support.command import refusal, succeeds

STORED = Path(__file__).parents[1] / "fixtures" / "v1"


@pytest.fixture
def run(tmp_path):
    return shutil.copytree(STORED / "run", tmp_path / "run")


def test_it_opens_whole():
    result = RunResult.load(STORED / "run")
    assert (result.scenario.bench.vna.driver, result.summary["source"]) == ("keysight-pna", "emulated")
    assert result.plan.states.tolist() == result.summary["states"] == [1, 0, 0, 1]
    assert result.channel.report.method == "least-squares"
    assert result.plan.rates.item() == pytest.approx(9.018006)
    for capture in (result.capture, Capture.load(STORED / "capture.mat")):
        assert capture.layout.mask == ("DDS", "DDS")
        assert capture.states[0, 0].tolist() == [0, 1, 1, 0]
        assert capture.received[0, 0, 0] * 1e7 == pytest.approx(-4.2047236 + 2.6301472j)
        assert (capture.downlink_power, len(capture.ste)) == (pytest.approx(1e-4), 2)


def test_it_reports_and_replays(run, tmp_path):
    succeeds("report", run)
    assert "Network analyser bench" in (run / "report.html").read_text(encoding="utf-8")
    succeeds("estimate", run, "-o", tmp_path / "channel.npz", "--method", "least-squares")
    assert "predicted" in succeeds("beamform", tmp_path / "channel.npz", "-o", tmp_path / "plan.npz").output


@pytest.mark.parametrize("unit", ["dBm", "dBFS"])
def test_replayed_levels_have_the_unit_of_the_runs_receiver(run, tmp_path, unit):
    summary = json.loads((run / "summary.json").read_text())
    summary["devices"]["level_unit"] = unit
    (run / "summary.json").write_text(json.dumps(summary))
    succeeds("estimate", run / "capture.npz", "-o", tmp_path / "channel.npz", "--method", "least-squares")
    for channel in (run, tmp_path / "channel.npz"):
        output = succeeds("beamform", channel, "-o", tmp_path / "plan.npz", "--overwrite").output
        assert set(re.findall(r"dB[mF]\w*", output)) == {unit}


def test_its_journal_resumes(run):
    succeeds("run", run / "scenario.toml", "-o", run, "--twin", "--resume", "--overwrite")
    resumed, stored = Capture.load(run / "capture.npz"), Capture.load(STORED / "capture.mat")
    # Phases may move, since a resumption brings more references to the drift's fit.
    np.testing.assert_allclose(np.abs(resumed.received), np.abs(stored.received))


def test_a_killed_run_with_automatic_pilots_reuses_every_reading(tmp_path):
    """Release 0.1.0 was killed in the ninth batch, after 54 slots."""
    run = shutil.copytree(STORED / "stopped-auto-run", tmp_path / "run")
    entries = [json.loads(line) for line in (run / "journal.jsonl").read_text().splitlines()[1:]]
    stored = [np.hypot(*entry["received"][0][0]) for entry in entries if entry["slots"] != [-1]]
    succeeds("run", "-o", run, "--twin", "--resume")
    resumed = np.abs(RunResult.load(run).capture.received[0, :, 0])
    assert len(resumed) > len(stored) == 54
    np.testing.assert_allclose(resumed[:54], stored)


def test_version_2_opens_with_the_settings_as_run_and_resumes(tmp_path):
    run = shutil.copytree(STORED.parent / "v2" / "run", tmp_path / "run")
    result = RunResult.load(run)
    assert (result.scenario.seed, result.capture.coherent_antennas) == (3, False)
    succeeds("run", "-o", run, "--twin", "--resume", "--overwrite")
    assert RunResult.load(run).summary["sum_rate_bps_hz"] == pytest.approx(result.summary["sum_rate_bps_hz"])


def test_a_wideband_journal_resumes_to_the_stored_capture(tmp_path):
    run = shutil.copytree(STORED.parent / "v2" / "wideband-run", tmp_path / "run")
    stored = RunResult.load(run).capture
    assert stored.frequencies_hz.tolist() == [7.45e9, 7.5e9, 7.55e9]
    succeeds("run", "-o", run, "--twin", "--resume", "--overwrite")
    np.testing.assert_allclose(np.abs(Capture.load(run / "capture.npz").received), np.abs(stored.received))


def test_a_newer_run_is_refused(run):
    (run / "summary.json").write_text(json.dumps({"format_version": 99}))
    assert "upgrade" in refusal("report", run)
