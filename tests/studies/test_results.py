"""What a sweep computes and writes."""

import csv

import numpy as np
import pytest
import xarray

from heirs_hil import HeirsError, HeirsWarning
from heirs_hil.experiments import load_scenario, run_scenario, run_sweep
from heirs_hil.scenario._scenario_files import template_path
from heirs_hil.studies import _trial
from support.studies import SMALL, records, small_study

RATE = "effective_sum_rate_bps_hz"


def sweep(folder, **tables):
    return run_sweep(small_study(**tables), folder, workers=1)


def rows(path):
    with path.open(encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream))


def test_a_trial_is_the_run_with_its_seed(tmp_path):
    trial = sweep(tmp_path, seed=40).sel({"link.pnr_db": 20, "trial": 2})
    summary = run_scenario(load_scenario(load_scenario(None, SMALL), {"seed": 42, "link.pnr_db": 20})).summary
    assert trial.seed == 42
    assert trial.sum_rate_bps_hz == pytest.approx(summary["true_sum_rate_bps_hz"])
    assert trial[RATE] == pytest.approx(summary["true_sum_rate_bps_hz"] * (1 - 32 / 1500))
    assert trial.energy_efficiency_bps_hz_w == pytest.approx(trial[RATE] / sum(summary["power_w"].values()))
    for name in ("cascade_nmse_db", "static_nmse_db", "perfect_csi_sum_rate_bps_hz", "pilot_slots"):
        assert trial[name] == pytest.approx(summary[name])


def test_points_share_channels_and_noise(tmp_path):
    grid = {"estimation.method": ["least-squares", "dsd-mo"], "link.pnr_db": np.array([20, 30])}
    data = sweep(tmp_path, grid=grid)
    # The error of least squares is the noise alone, so the same noise gives exactly 10 dB in every trial.
    errors = data.cascade_nmse_db.sel({"estimation.method": "least-squares"}).values
    np.testing.assert_allclose(errors[0] - errors[1], 10, atol=1e-6)
    bounds = data.perfect_csi_sum_rate_bps_hz.values.reshape(4, 3)
    assert (bounds == bounds[0]).all()
    assert len(set(bounds[0])) == 3


def test_the_files_agree_and_text_stays_text(tmp_path):
    names = ["=1+1", "<b>$x_$ \u00e9, 'q'</b>"]
    cases = [{"name": names[0]}, {"name": names[1], "set": {"surface": {"ste_columns": 0}}}]
    data = sweep(
        tmp_path,
        name="<script>alert(1)</script>",
        grid={"kind": cases, "link.pnr_db": [20, -5.5]},
        plot=[{"metrics": [RATE], "bound": "perfect_csi_sum_rate_bps_hz"}],
    )
    xarray.testing.assert_identical(xarray.load_dataset(tmp_path / "results.nc"), data)
    assert data.attrs["source"] == "simulated"
    assert list(data.kind.values) == names
    assert data.static_nmse_db.isnull().all(["link.pnr_db", "trial"]).values.tolist() == [False, True]

    trials = rows(tmp_path / "results.csv")
    assert [float(row[RATE]) for row in trials] == data[RATE].values.ravel().tolist()
    assert {row["kind"] for row in trials} == {"'=1+1", names[1]}
    assert trials[3]["link.pnr_db"] == "-5.5"
    first = next(row for row in rows(tmp_path / "summary.csv") if row["metric"] == "cascade_nmse_db")
    linear = 10 ** (data.cascade_nmse_db.values[0, 0] / 10)
    assert float(first["mean"]) == pytest.approx(10 * np.log10(linear.mean()))

    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<script>" not in page
    assert "&lt;b&gt;$x_$" in page
    assert (tmp_path / "plot-1.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "plot-1.pdf").read_bytes().startswith(b"%PDF")


def test_a_failed_trial_is_counted_and_tried_again(tmp_path, monkeypatch):
    score = _trial._score
    monkeypatch.setattr(_trial, "_score", lambda scenario: score(scenario) if scenario.seed != 1 else 1 / 0)
    with pytest.warns(HeirsWarning, match="2 of 6 trials failed.*ZeroDivisionError"):
        data = sweep(tmp_path)
    assert data.status.values.tolist() == [[1, 2, 1]] * 2
    assert data.attrs["failed_trials"] == 2
    assert [row["seed"] for row in rows(tmp_path / "results.csv") if "Zero" in row["error"]] == ["1", "1"]
    assert {(row["trials"], row["failed"]) for row in rows(tmp_path / "summary.csv")} == {("2", "1")}
    assert "2 of 6 trials failed" in (tmp_path / "report.html").read_text()

    monkeypatch.undo()
    assert sweep(tmp_path).attrs["failed_trials"] == 0
    assert len(records(tmp_path)) == 8


def test_a_sweep_without_one_result_is_an_error_and_can_be_corrected(tmp_path):
    with pytest.raises(HeirsError, match=r"all 3 trials failed.*too few pilots"):
        sweep(tmp_path, grid={"sounding.pilots": [2]}, plot=[{"metrics": [RATE]}])
    assert sweep(tmp_path).attrs["failed_trials"] == 0


def test_weak_estimates_are_reported(tmp_path):
    with pytest.warns(HeirsWarning, match="in 3 trials, .*"):
        sweep(tmp_path, trials=3, grid={"sounding.pilots": [64]}, set=SMALL | {"surface": {"rows": 9}})


def test_cases_can_be_optional_and_limited(tmp_path):
    extra = {"name": "extra", "optional": True, "only": {"link": {"pnr_db": 20}}, "set": {"link.snr_db": 9}}
    study = small_study(grid={"kind": [{"name": "plain"}, extra], "link.pnr_db": [10, 20]})
    assert run_sweep(study, tmp_path, workers=1).sizes["kind"] == 1
    data = run_sweep(study, tmp_path, workers=1, optional=True)
    assert data.status.values[..., 0].tolist() == [[1, 1], [3, 1]]
    assert len(records(tmp_path)) == 9


def test_the_best_value_is_chosen_on_other_draws(tmp_path, monkeypatch):
    def score(scenario):
        """The reported draws favour 16 pilots, and all others 32 or 64."""
        best = 16 if scenario.seed < 3 else {10: 64, 20: 32}[scenario.link.pnr_db]
        return {RATE: -abs(scenario.sounding.pilots - best), "pilot_slots": scenario.sounding.pilots}

    monkeypatch.setattr(_trial, "_score", score)
    kinds = [{"name": "free"}, {"name": "fixed", "set": {"sounding.pilots": 100}}]
    choose = {"key": "sounding.pilots", "values": [16, 32, 64], "trials": 2}
    data = sweep(tmp_path, grid={"kind": kinds, "link.pnr_db": [10, 20]}, choose=choose)
    assert data.pilot_slots.values[..., 0].tolist() == [[64, 32], [100, 100]]
    tried, reported = records(tmp_path / "choice"), records(tmp_path)
    assert len(tried) == 2 * 3 * 2
    assert not {record["seed"] for record in tried} & {record["seed"] for record in reported}


@pytest.mark.parametrize(
    "grid", [{}, {"sounding.one_hot": [True, False], "coverage.azimuth_deg": [[0, 9], [-9, 0]]}]
)
def test_a_grid_without_numbers_can_be_drawn(tmp_path, grid):
    data = sweep(tmp_path, trials=1, grid=grid, plot=[{"metrics": [RATE]}])
    assert data[RATE].notnull().all()
    assert (tmp_path / "plot-1.png").exists()


def test_reference_slots_can_be_swept_and_are_paid_for(tmp_path):
    slots = sweep(tmp_path, trials=1, grid={"bench.reference_interval": [0, 4]}).pilot_slots.values.ravel()
    assert slots[0] == 32 < slots[1]


def test_a_hardware_scenario_can_be_simulated(tmp_path):
    changes = {"bench.backend": "simulated", "estimation.method": "least-squares", "sounding.pilots": 600}
    data = sweep(tmp_path, trials=1, scenario=template_path("bench-vna"), set=changes, grid={})
    assert data[RATE].item() > 0
