"""No command replaces one of its inputs, or the results of another command."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from heirs_hil import Capture, InputError
from heirs_hil.common._input_guard import guarded
from heirs_hil.experiments import RunResult, load_scenario, run_scenario, run_sweep
from heirs_hil.files._atomic_writing import check_new_file, write_text
from support.command import refusal, succeeds

STORED = Path(__file__).parents[1] / "fixtures" / "v1"
SCENARIO = """# My own notes, which must survive.
surface = { rows = 2, dte_columns = 2, ste_columns = 1 }
link = { users = 1, bs_antennas = 1, ue_antennas = 1, pnr_db = 30 }
estimation.method = "least-squares"
ste.method = "random"
"""
STUDY = 'scenario = "mine.toml"\ntrials = 1\nplot = []\n'


@pytest.fixture(autouse=True)
def _in_a_folder_with_inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.toml").write_text(SCENARIO)
    Path("study.toml").write_text(STUDY)
    shutil.copytree(STORED / "run", "stored")
    monkeypatch.setattr("heirs_hil.experiments._scenario_run.write_run_report", lambda *_: None)


def contents(folder="."):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "command",
    [
        "estimate stored/capture.npz -o stored/capture.npz",
        "estimate stored -o stored/../stored/capture.npz",
        "beamform stored/channel.npz -o stored/channel.npz",
        "beamform stored -o plan.npz --grid stored/channel.npz",
        "run mine.toml -o stored --set channel.model=file --set channel.file=stored/channel.npz",
    ],
)
def test_an_output_that_is_an_input_is_refused(command):
    before = contents()
    assert "is an input of this command" in refusal(*command.split(), "--overwrite")
    assert contents() == before


@pytest.mark.skipif(os.name == "nt", reason="Windows needs a privilege to make a link")
def test_an_input_is_known_through_a_link():
    Path("link").symlink_to("stored")
    assert "is an input" in refusal("estimate", "link/capture.npz", "-o", "stored/capture.npz", "--overwrite")


def test_an_export_keeps_the_phase_map_that_it_was_made_from():
    succeeds("export", "mine.toml", "-o", "fab")
    before = contents()
    again = ("export", "mine.toml", "-o", "fab", "--overwrite", "--set", "ste.file=fab/phase_map.csv")
    assert "is an input" in refusal(*again)
    assert contents() == before


def test_a_program_may_save_a_record_under_the_name_that_it_loaded():
    capture = Capture.load("stored/capture.npz")
    capture.save("stored/capture.npz")
    assert Capture.load("stored/capture.npz").states.tolist() == capture.states.tolist()


def test_a_file_that_appears_during_the_work_is_not_replaced():
    with guarded():
        check_new_file("result.txt", overwrite=False)
        Path("result.txt").write_text("theirs")
        with pytest.raises(InputError, match="in the meantime"):
            write_text("result.txt", "ours")
    assert Path("result.txt").read_text() == "theirs"


def test_a_run_goes_into_the_folder_of_the_users_own_scenario_and_leaves_that_file():
    Path("work").mkdir()
    own = Path(shutil.copy("mine.toml", "work/scenario.toml"))
    succeeds("run", own, "-o", "work", "--set", "seed=4")
    assert RunResult.load("work").scenario.seed == 4
    assert "already holds results" in refusal("run", own, "-o", "work")
    succeeds("run", "mine.toml", "-o", "work", "--set", "seed=5", "--overwrite")
    assert RunResult.load("work").scenario.seed == 5
    assert own.read_text() == SCENARIO
    # Version 1 would take the user's file for the run's settings.
    assert json.loads(Path("work/summary.json").read_text())["format_version"] == 2


def test_resume_does_not_replace_a_capture_in_a_folder_without_a_journal():
    for name in ("journal.jsonl", "summary.json"):
        Path("stored", name).unlink()
    before = contents()
    assert "already holds results" in refusal("run", "-o", "stored", "--twin", "--resume")
    assert contents() == before


def test_a_run_that_is_repeated_in_its_own_folder_leaves_the_scenario_that_it_read():
    succeeds("run", "mine.toml", "-o", "run")
    stored = Path("run/scenario.toml").read_bytes()
    succeeds("run", "run/scenario.toml", "-o", "run", "--overwrite")
    assert json.loads(Path("run/summary.json").read_text())["format_version"] == 1
    succeeds("run", "run/scenario.toml", "-o", "run", "--overwrite", "--set", "seed=9")
    assert Path("run/scenario.toml").read_bytes() == stored
    assert RunResult.load("run").scenario.seed == 9


@pytest.mark.parametrize("second", ["run mine.toml", "sweep study.toml", "paper --quick"])
@pytest.mark.parametrize(
    "first", [(run_scenario, "mine.toml", {}), (run_sweep, "study.toml", {"workers": 1})]
)
def test_a_folder_has_one_writer_at_a_time(first, second):
    function, file, options = first
    refusals = []

    def intrude(*_):
        if not refusals:
            refusals.append(refusal(*second.split(), "-o", "out", "--overwrite"))

    function(file, "out", progress=intrude, **options)
    assert "another heirs command is writing into out" in refusals[0]
    assert not list(Path("out").glob(".*"))


def test_a_killed_command_releases_its_folder():
    code = "from heirs_hil import files\nwith files.locked_folder('out'): print(flush=True); input()"
    with subprocess.Popen(
        [sys.executable, "-c", code], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as holder:
        holder.stdout.readline()
        assert "another heirs command" in refusal("run", "mine.toml", "-o", "out")
        assert "another heirs command" in refusal("export", "mine.toml", "-o", "out")
        holder.kill()
    succeeds("run", "mine.toml", "-o", "out")


def test_runs_that_start_together_get_different_numbers(monkeypatch):
    import heirs_hil.experiments

    def with_another_run_first(*arguments, **options):
        monkeypatch.setattr(heirs_hil.experiments, "run_scenario", run_scenario)
        succeeds("run", "mine.toml", "--set", "seed=2")
        return run_scenario(*arguments, **options)

    monkeypatch.setattr(heirs_hil.experiments, "run_scenario", with_another_run_first)
    succeeds("run", "mine.toml", "--set", "seed=1")
    assert [RunResult.load(f"runs/00{number}").scenario.seed for number in (1, 2)] == [1, 2]


def test_a_refused_run_leaves_no_folder():
    refusal("run", "mine.toml", "-o", "new/deep/out", "--set", "sounding.pilots=1")
    assert not Path("new").exists()


@pytest.mark.parametrize("name", ["plan.npz", "channel.npz", "capture.npz"])
def test_a_record_of_another_run_is_refused(name):
    run_scenario("mine.toml", "one")
    run_scenario(load_scenario("mine.toml", {"surface.rows": 3}), "other")
    shutil.copy(f"other/{name}", "one")
    assert f"{name} does not belong to the run" in refusal("report", "one")


def test_a_plan_of_the_same_size_from_another_run_is_refused():
    run_scenario("mine.toml", "one")
    run_scenario(load_scenario("mine.toml", {"seed": 1}), "other")
    shutil.copy("other/plan.npz", "one")
    assert "plan.npz does not belong to the run" in refusal("report", "one")


@pytest.mark.parametrize("key", ["source", "power_w", "states", "verified_rates_bps_hz"])
def test_an_incomplete_summary_is_refused(key):
    summary = json.loads(Path("stored/summary.json").read_text())
    del summary[key]
    Path("stored/summary.json").write_text(json.dumps(summary))
    assert f"'{key}' is missing" in refusal("report", "stored")
