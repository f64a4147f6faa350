"""Resuming, growing and reopening a sweep folder."""

import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
import xarray

from heirs_hil import HeirsWarning, InputError
from heirs_hil.cli._study_commands import report
from heirs_hil.experiments import load_scenario, run_scenario, run_sweep
from heirs_hil.studies._study_file import load_study
from heirs_hil.studies._study_grid import StudyGrid
from support.studies import SMALL, records, results, small_study

STORED = Path(__file__).parents[1] / "fixtures" / "v1" / "sweep"


def sweep(folder, overwrite=False, **tables):
    return results(run_sweep(small_study(**tables), folder, workers=1, overwrite=overwrite))


def test_trials_values_and_axes_can_be_added(tmp_path):
    larger = {"trials": 4, "grid": {"link.snr_db": [0, 5], "link.pnr_db": [30, 20, 10]}}
    sweep(tmp_path / "grown", grid={"link.pnr_db": [10, 20]}, set=SMALL | {"link.snr_db": 0})
    before = records(tmp_path / "grown")
    xarray.testing.assert_identical(sweep(tmp_path / "grown", **larger), sweep(tmp_path / "whole", **larger))
    after = records(tmp_path / "grown")
    assert after[:6] == before
    assert len(after) == 24


def test_asking_for_fewer_trials_loses_none(tmp_path):
    sweep(tmp_path)
    with pytest.warns(HeirsWarning, match="4 more trials are stored"):
        assert sweep(tmp_path, trials=1).sizes["trial"] == 1
    sweep(tmp_path)
    assert len(records(tmp_path)) == 6


def test_a_cut_journal_gives_a_partial_report_and_then_resumes(tmp_path):
    whole = sweep(tmp_path)
    journal = tmp_path / "trials.jsonl"
    journal.write_bytes(journal.read_bytes()[:-30])
    with pytest.warns(HeirsWarning, match="1 of 6 trials have not run"):
        report(tmp_path)
    assert xarray.load_dataset(tmp_path / "results.nc").status.values.tolist() == [[1, 1, 1], [1, 1, 0]]
    xarray.testing.assert_identical(sweep(tmp_path), whole)
    assert len(records(tmp_path)) == 6


def test_a_damaged_line_is_run_again(tmp_path):
    whole = sweep(tmp_path)
    journal = tmp_path / "trials.jsonl"
    journal.write_bytes(b"\0\xff" + journal.read_bytes()[9:])
    with pytest.warns(HeirsWarning, match="1 damaged lines"):
        xarray.testing.assert_identical(sweep(tmp_path), whole)


@pytest.mark.parametrize(
    "change", [{"seed": 1}, {"grid": {"link.pnr_db": [10]}}, {"set": SMALL | {"frequency_ghz": 28}}]
)
def test_another_study_is_refused_unless_it_may_overwrite(tmp_path, change):
    sweep(tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match="--overwrite"):
        sweep(tmp_path, **change)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before
    data = sweep(tmp_path, overwrite=True, **change)
    assert len(records(tmp_path)) == data.status.size
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_an_input_file_may_move_but_not_change(tmp_path):
    def sweep_on(name, phase):
        np.savez(tmp_path / name, G=np.exp(1j * phase * np.arange(18)).reshape(3, 6), H=np.ones((2, 6, 1)))
        sweep(tmp_path / "out", set=SMALL | {"channel": {"model": "file", "file": tmp_path / name}})

    sweep_on("first.npz", 1)
    sweep_on("moved.npz", 1)
    assert len(records(tmp_path / "out")) == 6
    with pytest.raises(InputError, match="input files"):
        sweep_on("moved.npz", 2)


def test_a_folder_of_other_files_is_never_used(tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(InputError, match="holds other files"):
        sweep(tmp_path, overwrite=True)
    with pytest.raises(InputError, match="holds no data for a report"):
        report(tmp_path)


def test_a_sweep_of_format_1_opens(tmp_path):
    folder = shutil.copytree(STORED, tmp_path / "sweep")
    with pytest.warns(HeirsWarning, match="2 of 8 trials failed"):
        report(folder)
    stored, rebuilt = (xarray.load_dataset(place / "results.nc") for place in (STORED, folder))
    xarray.testing.assert_equal(rebuilt[list(stored.data_vars)], stored)
    assert stored.effective_sum_rate_bps_hz.count() == 6
    assert "A stored sweep" in (folder / "report.html").read_text()


@pytest.mark.filterwarnings("ignore::heirs_hil.HeirsWarning")
def test_a_sweep_of_format_1_takes_more_trials(tmp_path):
    folder = shutil.copytree(STORED, tmp_path / "sweep")
    run_sweep(folder / "study.toml", folder, trials=3, workers=1)
    added = records(folder)[len(records(STORED)) :]
    assert [record["seed"] for record in added if "metrics" in record] == [2, 2, 2]


@pytest.mark.filterwarnings("ignore::heirs_hil.HeirsWarning")
def test_stored_trials_go_on_only_with_the_path_loss_that_they_had(tmp_path):
    def grown(**more):
        study = tomllib.loads((STORED / "study.toml").read_text())
        study["set"] |= more
        return run_sweep(study, shutil.copytree(STORED, tmp_path / str(len(more))), workers=1)

    assert grown(channel={"loss_at_1m_db": 49.9}).effective_sum_rate_bps_hz.count() == 6
    # Format 1 gave these two the same identity at any carrier, since both had the paper's loss.
    at_28_ghz = [
        StudyGrid(load_study({"set": {"frequency_ghz": 28} | loss}), False).points[0].identity
        for loss in ({}, {"channel.loss_at_1m_db": 49.9})
    ]
    assert at_28_ghz[0] != at_28_ghz[1]


def test_a_newer_format_is_refused(tmp_path):
    folder = shutil.copytree(STORED, tmp_path / "sweep")
    manifest = json.loads((folder / "sweep.json").read_text())
    (folder / "sweep.json").write_text(json.dumps(manifest | {"format_version": 2}))
    for use in (lambda: report(folder), lambda: run_sweep(folder / "study.toml", folder)):
        with pytest.raises(InputError, match="format version 2"):
            use()


def test_report_rebuilds_that_of_a_run(tmp_path):
    run_scenario(load_scenario(None, SMALL), tmp_path)
    page = (tmp_path / "report.html").read_text()
    (tmp_path / "report.html").unlink()
    report(tmp_path)
    assert (tmp_path / "report.html").read_text() == page
