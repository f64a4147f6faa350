"""A package from outside adds an analyser, a surface, a radio, a channel source and an estimator."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from heirs_hil import Bench, InputError
from heirs_hil.experiments import Assembly, RunResult, load_scenario, make_bench, make_twin, run_scenario
from heirs_hil.scenario import as_toml
from support.benches import PILOT, scenario
from support.command import succeeds

SMALL = {"surface.rows": 2, "surface.dte_columns": 2, "surface.ste_columns": 1, "sounding.pilots": 24}
OUTSIDE = SMALL | {"channel": {"model": "cables", "options.delay_ns": 0.03}, "estimation.method": "lstsq"}
PANEL = {"bench.surface": {"driver": "panel", "options.letters": "xo"}}
ACME = {"bench.vna": {"driver": "acme", "options.pad_db": 6}}
SDR = {"bench.vna": None, "bench.radio": {"driver": "sdr", "options.scale": 2048}, "link.users": 2}
IQ = {"bench.vna": None, "bench.generator.driver": "rs-smw", "bench.analyser.driver": "rs-fsw"}


@pytest.fixture(scope="module", autouse=True)
def _installed(tmp_path_factory):
    site = tmp_path_factory.mktemp("site")
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-index", "--no-build-isolation"]
    subprocess.run([*pip, "--target", site, Path(__file__).parent / "my_lab"], check=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(site)
        patch.setattr("heirs_hil.experiments._scenario_run.write_run_report", lambda *_: None)
        yield


@pytest.mark.parametrize(
    "devices",
    [ACME, PANEL, PANEL | ACME, PANEL | IQ, SDR, PANEL | SDR],
    ids=["analyser", "surface", "surface and analyser", "surface and i/q", "radio", "surface and radio"],
)
def test_it_runs_on_the_twin_with_the_journal_and_resumes(tmp_path, devices):
    settings, folder = scenario("bench-vna", OUTSIDE | devices), tmp_path / "run"

    def stop(stage, done, total):
        if stage == "sounding" and done >= 10:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_scenario(settings, folder, twin=True, progress=stop)
    succeeds("run", "-o", folder, "--twin", "--resume")
    result = RunResult.load(folder)
    assert (result.summary["source"], result.summary["estimator"]) == ("emulated", "lstsq")
    # The cables' closed form, up to the phase that an I/Q bench cannot measure.
    expected = 1e-4 * np.exp(-2j * np.pi * 7.5e9 * 0.03e-9 * np.arange(4))
    found = result.channel.cascade[:, :, 0, 0]
    turn = found[:, :1] / abs(found[:, :1]) if settings.bench.analyser else 1
    np.testing.assert_allclose(found / turn, np.broadcast_to(expected, found.shape), rtol=1e-3)
    entries = [json.loads(line) for line in (folder / "journal.jsonl").read_text().splitlines()]
    slots = [
        slot for one in entries if one.get("sounding", "").startswith("sounding") for slot in one["slots"]
    ]
    assert sum(slot >= 0 for slot in slots) == 24
    assert [one["kind"] for one in entries].count("session") == 2


@pytest.mark.parametrize("radios", [{}, IQ], ids=["vna", "i/q"])
def test_patterns_can_be_applied_and_received_by_hand_with_an_outside_surface(radios):
    patterns = np.array([[0, 1, 1, 0], [1, 1, 0, 0], [0, 0, 0, 1]])
    with make_twin(scenario("bench-vna", OUTSIDE | PANEL | radios)) as twin:
        parts = make_bench(twin.scenario)
        with Bench(parts.surface, parts.base_station, parts.users) as bench:
            bench.users[0].transmit(np.full((1, 1), PILOT))
            readings = []
            for pattern in patterns:
                bench.surface.apply(pattern)
                list(bench.sound(0, 1 - pattern[None], np.full((1, 1), PILOT)))  # This must not count.
                bench.users[0].transmit(np.full((1, 1), PILOT))
                readings.append(bench.base_station.receive(1).item())
                assert twin.board.board.latched.tolist() == pattern.tolist()
    expected = np.array([PILOT * twin.world.truth.uplink(pattern).item() for pattern in patterns])
    np.testing.assert_allclose(np.divide(readings, readings[0]), expected / expected[0], rtol=1e-3)


@pytest.mark.parametrize("devices", [PANEL | ACME, SDR])
def test_the_bench_check_takes_outside_drivers(tmp_path, devices):
    (tmp_path / "bench.toml").write_text(as_toml(scenario("bench-vna", OUTSIDE | devices)))
    assert "emulated" in succeeds("bench", "check", tmp_path / "bench.toml", "--twin").output


def test_the_world_answers_for_any_time_and_frequency_and_readings_say_both():
    moving = OUTSIDE | {"channel": {"model": "cables", "options": {"delay_ns": 2, "speed_m_s": 30}}}
    assembly = Assembly(load_scenario(scenario("bench-vna", moving), {"bench.backend": "simulated"}))

    def gains(time_s, frequency_hz):
        return 1e-4 * np.exp(-2j * np.pi * frequency_hz * (2e-9 * np.arange(4) + 1e-7 * time_s))

    np.testing.assert_allclose(assembly.world.channel(0.3, 7.1e9).cascade.ravel(), gains(0.3, 7.1e9))
    states, pilots = np.tile([[0, 0, 0, 0], [1, 0, 0, 0]], (150, 1)), np.ones((300, 1))
    with assembly.bench() as bench:
        (block,) = bench.measure_path(bench.signal_paths(0, pilots)[0], states, pilots)
    assert (block.start_s, block.end_s) == (0, pytest.approx(1e-3))  # 300 slots at 300 kHz.
    assert (block.frequencies_hz, block.cost, block.comparable) == ((7.5e9,), 300, "bench")
    last = (block.received[-2] - block.received[-1]) / 2
    np.testing.assert_allclose(last, gains(1e-3, 7.5e9)[0], rtol=0.15)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bench.vna.driver": "acne"}, "did you mean 'acme'"),
        ({"bench.vna.driver": "panel"}, "'panel' is not a network analyser driver"),
        ({"bench.vna": {"driver": "acme", "options.pad": 6}}, "bench.vna.options: .*did you mean 'pad_db'"),
        ({"bench.vna.options.pad_db": 6}, "takes no bench.vna.options"),
        ({"channel.model": "cables"}, "'delay_ns' is missing"),
        ({"bench.surface.driver": "bare-panel"}, "the twin has no model of the surface driver"),
    ],
)
def test_a_wrong_name_or_setting_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        make_twin(scenario("bench-vna", SMALL | changes))
