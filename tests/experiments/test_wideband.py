"""A band of tones through the whole loop: simulation, every instrument, the journal and sweeps."""

import json

import numpy as np
import pytest

from heirs_hil import DeviceError, InputError
from heirs_hil.experiments import (
    Assembly,
    RunResult,
    load_scenario,
    make_bench,
    make_twin,
    run_scenario,
    run_sweep,
)
from heirs_hil.scenario import as_toml
from support.benches import PILOT, scenario, switch
from support.command import heirs, succeeds

SMALL = {"surface.rows": 2, "surface.dte_columns": 2, "surface.ste_columns": 1, "sounding.pilots": 40}
BAND = SMALL | {"frequency_ghz": 5.5, "link.tones": 5, "link.span_mhz": 160}
IQ_BAND = BAND | {"link.tones": 32, "link.span_mhz": 40}
TONES_HZ = [5.42e9, 5.46e9, 5.5e9, 5.54e9, 5.58e9]
ARRAY = {"link.bs_antennas": 2} | switch("bs", "keysight-rout", [1101, 1102])


@pytest.fixture(autouse=True)
def _no_report(monkeypatch):
    monkeypatch.setattr("heirs_hil.experiments._scenario_run.write_run_report", lambda *_: None)


@pytest.fixture
def table(tmp_path):
    """The on state turns by 90 degrees over 200 MHz, and loses 6 dB."""
    path = tmp_path / "reflections.csv"
    path.write_text(
        "freq_ghz,off_mag_db,off_phase_deg,on_mag_db,on_phase_deg\n5.4,0,0,0,135\n5.6,0,0,-6,225\n"
    )
    return str(path)


def on_state(frequencies_hz):
    share = (np.array(frequencies_hz) - 5.4e9) / 0.2e9
    return 10 ** (-0.3 * share) * np.exp(1j * np.radians(135 + 90 * share))


def expected_readings(settings, states, frequencies_hz):
    """(slots, B, F) from narrowband worlds alone, and the table's closed form."""
    world = Assembly(load_scenario(settings, {"link.tones": None, "link.span_mhz": None})).world
    tones = [world.channel(0, frequency_hz) for frequency_hz in frequencies_hz]
    return PILOT * np.stack(
        [
            tone.static[0, :, 0] + np.where(states, on, 1) @ tone.cascade[0, :, :, 0]
            for tone, on in zip(tones, on_state(frequencies_hz), strict=True)
        ],
        axis=-1,
    )


@pytest.mark.parametrize("driver", ["keysight-pna", "rs-znb", "copper-mountain", "librevna"])
def test_a_network_analyser_takes_one_sweep_over_the_band_for_each_pattern(table, driver):
    settings = scenario(
        "bench-vna", BAND | ARRAY | {"bench.vna.driver": driver, "surface.reflections_file": table}
    )
    states = np.random.default_rng(0).integers(2, size=(6, 4))
    with make_twin(settings) as twin, make_bench(twin.scenario) as bench:
        (readings,) = bench.sound(0, states, np.full((6, 1), PILOT))
        assert bench.base_station.air_slots_spent == 12
    np.testing.assert_allclose(readings, expected_readings(settings, states, TONES_HZ), rtol=2e-5)


@pytest.mark.parametrize("burst", [True, False])
def test_the_iq_bench_keeps_its_tones(table, burst):
    span_mhz = 40 if burst else 0.4
    changes = {"surface.reflections_file": table, "bench.surface.burst": burst, "link.span_mhz": span_mhz}
    settings, states = (
        scenario("bench-iq", IQ_BAND | changes),
        np.array([[0, 1, 1, 0], [1, 1, 0, 1], [0, 0, 0, 1]]),
    )
    with make_twin(settings) as twin, make_bench(twin.scenario) as bench:
        (readings,) = bench.sound(0, states, np.full((3, 1), PILOT))
    tones_hz = 5.5e9 + np.array([*range(-16, 0), *range(1, 17)]) * span_mhz * 1e6 / 32
    np.testing.assert_allclose(bench.wideband_tones_hz(), tones_hz, rtol=1e-12)
    expected = expected_readings(settings, states, tones_hz)
    # Each tone is known up to a phase of its own.
    np.testing.assert_allclose(np.abs(readings), np.abs(expected), rtol=2e-3)
    np.testing.assert_allclose(readings / readings[0], expected / expected[0], rtol=2e-3)


@pytest.mark.parametrize(("template", "band"), [("bench-vna", BAND | ARRAY), ("bench-iq", IQ_BAND)])
def test_a_wideband_run_stops_resumes_and_holds_on_the_true_channel(tmp_path, table, template, band):
    changes = {"surface.reflections_file": table, "channel.noise": True, "link.noise_dbm": -135}
    drift = {"impairments.drift_deg_per_slot": 0.3 * (template == "bench-vna")}
    settings, folder = scenario(template, band | changes | drift), tmp_path / "run"

    def stop(stage, done, total):
        if stage == "sounding" and done >= 25:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_scenario(settings, folder, twin=True, progress=stop)
    assert json.loads((folder / "journal.jsonl").read_text().splitlines()[0])["format_version"] == 2
    with pytest.raises(InputError, match=r"link\.span_mhz = "):
        run_scenario(load_scenario(settings, {"link.span_mhz": 20}), folder, twin=True, resume=True)
    succeeds("run", "-o", folder, "--twin", "--resume")
    result = RunResult.load(folder)
    tones, summary = band["link.tones"], result.summary
    assert (result.plan.states.shape, result.plan.precoder.shape[3]) == ((4,), tones)
    np.testing.assert_allclose(result.capture.gamma[1], on_state(summary["frequencies_hz"]))
    assert summary["cascade_nmse_db"] < -25
    assert summary["sum_rate_bps_hz"] == pytest.approx(summary["true_sum_rate_bps_hz"], abs=0.1)


def test_the_self_test_finds_a_dead_element_over_a_band(tmp_path):
    changes = BAND | {"channel.noise": True, "impairments.stuck_elements": [2]}
    (tmp_path / "bench.toml").write_text(as_toml(scenario("bench-vna", changes)))

    assert "Dead or stuck: DTE 2." in heirs("bench", "selftest", tmp_path / "bench.toml", "--twin").output
    assert "A slot takes" in succeeds("bench", "check", tmp_path / "bench.toml", "--twin").output


@pytest.mark.parametrize("pilots", [60, "auto"])
def test_a_simulated_band_with_arrays_nears_perfect_csi(table, pilots):
    link = {"link": {"users": 2, "bs_antennas": 3, "ue_antennas": 2, "pnr_db": 35, "snr_db": 10}}
    methods = {"estimation.method": "auto", "beamforming.method": "rate-search", "sounding.pilots": pilots}
    summary = run_scenario(
        load_scenario(None, BAND | link | methods | {"surface.reflections_file": table})
    ).summary
    assert summary["frequencies_hz"] == pytest.approx(TONES_HZ)
    assert summary["sum_rate_bps_hz"] == pytest.approx(summary["true_sum_rate_bps_hz"], rel=0.02)
    assert summary["true_sum_rate_bps_hz"] > 0.95 * summary["perfect_csi_sum_rate_bps_hz"]


def test_a_sweep_over_the_span_scores_the_whole_band(tmp_path, table):
    link = {"link": {"users": 1, "bs_antennas": 1, "ue_antennas": 1, "pnr_db": 40}}
    methods = {"estimation.method": "least-squares", "beamforming.method": "rate-search"}
    keys = BAND | link | methods | {"surface.reflections_file": table}
    study = {"trials": 1, "set": keys, "grid": {"link.span_mhz": [20, 160]}, "plot": []}
    rates = run_sweep(study, tmp_path / "sweep", workers=1).sum_rate_bps_hz.values.ravel()
    assert (
        rates[0]
        != rates[1]
        == pytest.approx(run_scenario(load_scenario(None, keys)).summary["true_sum_rate_bps_hz"])
    )


@pytest.mark.parametrize(
    ("template", "changes", "message"),
    [
        ("bench-vna", {"link.tones": None}, "give both or neither"),
        ("bench-vna", {"link.tones": 10**6}, "link.tones"),
        ("bench-vna", {"link.span_mhz": 12000}, "less than twice the carrier"),
        ("bench-vna", {"link.span_mhz": 300}, "covers 5.4 to 5.6 GHz, not 5.35"),
        ("bench-iq", {}, "has 32 tones"),
        ("bench-iq", IQ_BAND | {"bench.analyser.sample_rate_hz": 1e7}, r"needs 8e\+07 samples/s"),
    ],
)
def test_a_band_that_cannot_work_is_refused(table, template, changes, message):
    with pytest.raises(InputError, match=message):
        run_scenario(scenario(template, BAND | {"surface.reflections_file": table} | changes), twin=True)


def test_a_band_beyond_the_analysers_range_is_refused():
    settings = scenario("bench-vna", BAND | {"frequency_ghz": 109.95})
    with pytest.raises(DeviceError, match="within its range"):
        run_scenario(settings, twin=True)
