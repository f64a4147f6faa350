"""The journal, and runs that stop and go on."""

import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from heirs_hil import Capture, DeviceError, HeirsWarning, InputError
from heirs_hil.algorithms import LeastSquares
from heirs_hil.control._resume import _certain_change
from heirs_hil.experiments import load_scenario, make_twin, run_scenario
from heirs_hil.scenario._scenario_files import as_toml
from support.benches import scenario, switch
from support.worlds import gaussian


@pytest.fixture(autouse=True)
def no_report(monkeypatch):
    monkeypatch.setattr("heirs_hil.experiments._scenario_run.write_run_report", lambda *_: None)


def entries(folder):
    return [json.loads(line) for line in (folder / "journal.jsonl").read_text().split("\n")[:-1]]


def crash(settings, folder, after, **options):
    def progress(stage, done, total):
        if stage == "sounding" and done >= after:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_scenario(settings, folder, twin=True, progress=progress, **options)


def start(twin, folder):
    """`heirs run` in a process of its own, once it is 30 readings into a run of 400."""
    (path := folder.parent / "bench.toml").write_text(as_toml(twin.scenario))
    code = (
        "import signal; signal.signal(2, signal.default_int_handler); from heirs_hil.cli import main; main()"
    )
    process = subprocess.Popen(
        [sys.executable, "-c", code, "run", path, "-o", folder], stderr=subprocess.PIPE
    )
    while twin.instruments["vna"].instrument.sweeps < 30:
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.002)
    return process


SLOW = {"sounding.pilots": 400, "bench.twin.serial_latency_s": 0.02}


def test_kill_9_loses_at_most_the_slot_in_flight_and_the_resumed_run_completes(tmp_path):
    folder = tmp_path / "run"
    with make_twin(scenario("bench-vna", SLOW)) as twin:
        with start(twin, folder) as process:
            process.kill()
        vna, kept = twin.instruments["vna"].instrument, len(entries(folder)) - 1
        assert vna.sweeps - 1 <= kept <= vna.sweeps < 400
        assert "N5227B" in entries(folder)[0]["devices"]["vna"]["identity"]
        assert entries(folder)[0]["devices"]["vna"]["settings"]["frequency_hz"] == 7.5e9
        twin.board._latency_s = 0
        result = run_scenario(twin.scenario, folder, resume=True)
    slots = [
        slot
        for entry in entries(folder)
        if entry.get("sounding", "").startswith("sounding")
        for slot in entry["slots"]
    ]
    assert [slot for slot in slots if slot >= 0] == list(range(400))
    assert result.summary["source"] == "emulated"
    np.testing.assert_allclose(result.channel.cascade, twin.world.truth.cascade, rtol=1e-6)


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot send these signals to another process")
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_rf_goes_off_on_a_signal(tmp_path, number):
    with make_twin(scenario("bench-vna", SLOW)) as twin, start(twin, tmp_path / "run") as process:
        assert twin.instruments["vna"].instrument.rf_on
        process.send_signal(number)
        messages = process.communicate(timeout=60)[1]
        assert b"Traceback" not in messages
        assert b"--resume" in messages
        assert process.returncode == 128 + number
        assert not twin.instruments["vna"].instrument.rf_on


ARRAY = {"link.bs_antennas": 3} | switch("bs", "keysight-rout", [1101, 1102, 1103])


@pytest.mark.parametrize(
    ("template", "changes", "stops"),
    [("bench-vna", ARRAY, (5, 50, 70)), ("bench-iq", {"sounding.pilots": 600}, (100, 300))],
)
def test_a_run_that_stops_again_and_again_gives_the_same_capture(tmp_path, template, changes, stops):
    settings = scenario(template, changes)
    whole = run_scenario(settings, twin=True)
    for stop in stops:
        crash(settings, tmp_path, stop, resume=stop != stops[0])
        with (tmp_path / "journal.jsonl").open("a") as journal:
            journal.write('{"kind":"readings","sou')
    resumed = run_scenario(settings, tmp_path, twin=True, resume=True)
    np.testing.assert_allclose(resumed.capture.received, whole.capture.received, rtol=1e-4)
    assert resumed.summary["pilot_slots"] < 1.05 * whole.summary["pilot_slots"]


def test_a_phase_step_between_sessions_is_measured_and_removed(tmp_path):
    settings = scenario("bench-vna", {"impairments.drift_deg_per_slot": 0.5, "sounding.pilots": 200})
    crash(settings, tmp_path, 100)  # The next twin starts 53 degrees back.
    assert run_scenario(settings, tmp_path, twin=True, resume=True).summary["cascade_nmse_db"] < -60


@pytest.mark.parametrize("template", ["bench-vna", "bench-iq"])
def test_noise_does_not_stop_a_resumption_but_a_moved_channel_does(tmp_path, template):
    settings = scenario(template, {"channel.noise": True, "link.noise_dbm": -100, "sounding.pilots": 300})
    crash(settings, tmp_path, 60)
    moved = load_scenario(settings, {"impairments.element_phase_spread_deg": 40})
    with pytest.raises(DeviceError, match="channel has moved"):
        run_scenario(moved, tmp_path, twin=True, resume=True)
    assert run_scenario(settings, tmp_path, twin=True, resume=True).summary["cascade_nmse_db"] < -20


@pytest.mark.parametrize("template", ["bench-vna", "bench-iq"])
def test_a_user_who_moved_by_20_cm_is_refused_and_one_who_moved_by_2_cm_is_reported(tmp_path, template):
    settings = scenario(template, {"channel.noise": True, "link.noise_dbm": -130, "sounding.pilots": 300})
    crash(settings, tmp_path, 60)
    moved = (
        {"channel.ue_distance_m": settings.channel.ue_distance_m * metres / 1.5} for metres in (1.7, 1.52)
    )
    far, near = (load_scenario(settings, changes) for changes in moved)
    with pytest.raises(DeviceError, match="channel has moved"):
        run_scenario(far, tmp_path, twin=True, resume=True)
    with pytest.warns(HeirsWarning, match="changed a little"):
        result = run_scenario(near, tmp_path, twin=True, resume=True)
    assert "changed a little" in result.summary["warnings"][0]


def test_a_change_of_gain_is_found_below_the_noise_of_a_reading_and_noise_alone_is_not_a_change():
    generator = np.random.default_rng(0)

    def change(gain):
        signal, *noises = (gaussian(generator, 16, 1) for _ in range(4))
        noisy = (level * signal + 0.07 * noise for level, noise in zip((1, gain, gain), noises, strict=True))
        return _certain_change(*noisy, any_phase=True)

    assert not any(change(1) for _ in range(300))
    moved = np.array([change(1.5 / 1.7) for _ in range(100)])
    assert np.mean(moved > 0) > 0.6
    assert np.median(moved[moved > 0]) == pytest.approx((1 - 1.5 / 1.7) ** 2, rel=0.4)


def test_what_a_stopped_run_refuses(tmp_path):
    settings, journal = scenario(), tmp_path / "journal.jsonl"
    with pytest.raises(InputError, match="no run to resume"):
        run_scenario(settings, tmp_path, twin=True, resume=True)
    crash(settings, tmp_path, 20)
    text = journal.read_text()
    with pytest.raises(InputError, match="pass --resume"):
        run_scenario(settings, tmp_path, twin=True)
    with pytest.raises(InputError, match=r"leaves bench\.surface\.port, bench\.vna\.address empty"):
        run_scenario(settings, tmp_path, overwrite=True)
    with pytest.raises(InputError, match=r"bench\.wiring\.invert = False, not True"):
        run_scenario(load_scenario(settings, {"bench.wiring.invert": True}), tmp_path, twin=True, resume=True)
    assert journal.read_text() == text
    for old, new, message in [
        ('"source":"emulated"', '"source":"measured"', "holds measured readings"),
        ('"format_version":1,"source"', '"format_version":99,"source"', "newer than"),
        ('"slots":[3]', '"slots":[3,4]', "line 5 is damaged"),
    ]:
        journal.write_text(text.replace(old, new))
        with pytest.raises(InputError, match=message):
            run_scenario(settings, tmp_path, twin=True, resume=True)
    run_scenario(settings, tmp_path, twin=True, overwrite=True)
    assert [entry["kind"] for entry in entries(tmp_path)].count("session") == 1
    with pytest.raises(InputError, match="is finished"):
        run_scenario(settings, tmp_path, twin=True, resume=True)


def test_the_capture_is_on_disk_before_the_estimator_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(LeastSquares, "estimate", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        run_scenario(scenario(), tmp_path, twin=True)
    assert Capture.load(tmp_path / "capture.npz").received.shape == (1, 100, 1)
