"""`heirs bench scan` as its user sees it."""

from pathlib import Path

import numpy as np
import pytest

from heirs_hil import Layout, Plan
from support.command import refusal, succeeds

SCAN = ["bench", "scan", "bench.toml", "-o", "out"]
SCAN += ["--set", "bench.backend=simulated", "--set", "ste.method=random"]


@pytest.fixture(autouse=True)
def _bench(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    succeeds("init", "bench.toml", "--template", "bench-vna")


def test_the_gain_comes_first_and_the_report_can_be_made_again():
    output = succeeds(*SCAN, "--over", "steering", "--azimuth=-30,50,10", "--zenith=60,120,10").output
    assert output.splitlines()[2].startswith("Gain over all diodes off (dB)")
    succeeds("steer", "bench.toml", "--target=10,90,1.5", "--set", "ste.method=random", "-o", "steered.csv")
    succeeds(*SCAN, "--over", "frequency", "--overwrite")
    assert Path("out/scan-pattern.csv").read_text() == Path("steered.csv").read_text()
    Path("out/report.html").unlink()
    succeeds("report", "out")
    assert "3 dB bandwidth" in Path("out/report.html").read_text()
    Path("out/summary.json").write_text('{"levels_at": 1}')
    assert "damaged" in refusal("report", "out")
    Path("out/summary.json").unlink()
    assert "the scan in out stopped before its end" in refusal("report", "out")


def test_a_plan_for_as_many_dtes_in_other_places_is_refused():
    Plan(np.zeros(24, int), np.ones((1, 1, 1)), layout=Layout(4, 6, 4)).save("plan.npz")
    assert "another arrangement" in refusal(*SCAN, "--over", "frequency", "--pattern", "plan.npz")


@pytest.mark.parametrize("name", ["plan.npz", "pattern.csv"])
def test_a_pattern_for_one_bit_on_a_surface_with_two_is_warned_of(name):
    Plan(np.arange(24) % 2, np.ones((1, 1, 1))).save("plan.npz")
    Path("pattern.csv").write_text("0,1,0,1\n" * 6)
    scan = [*SCAN, "--over", "frequency", "--ghz=7,8,0.5", "--pattern", name, "--overwrite"]
    assert "fewer bits" not in succeeds(*scan).errors
    assert "fewer bits" in succeeds(*scan, "--set", "surface.bits=2").errors


def test_runs_and_scans_replace_each_other_whole_and_only_when_asked(monkeypatch):
    monkeypatch.setattr("heirs_hil.experiments._scenario_run.write_run_report", lambda *_: None)
    monkeypatch.setattr("heirs_hil.experiments._scan_run.write_scan_report", lambda *_: None)
    run = ["run", *SCAN[2:], "--set", "estimation.method=least-squares", "--overwrite"]
    succeeds(*SCAN, "--over", "frequency", "--ghz=7,8,0.5")
    assert "--overwrite" in refusal(*SCAN, "--over", "steering")
    assert "is an input" in refusal(
        *SCAN, "--over", "frequency", "--pattern", "out/scan-pattern.csv", "--overwrite"
    )
    assert "holds a scan, not a run" in refusal(*run, "--resume", "--twin")
    Path("out/scan.step").write_text("the user's drawing of the set-up")
    succeeds(*run)
    Path("out/scan.step").unlink()
    assert not [*Path("out").glob("scan*"), *Path("out").glob("journal*")]
    Path("out/scan.csv").write_text("the user's own")
    succeeds(*run)
    assert Path("out/scan.csv").exists()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--over steering --angles=1,2,3", "--angles has no effect"),
        ("--over steering --azimuth=-60:1:60", "give FROM,TO,STEP"),
        ("--over steering --azimuth=60,-60,1", "rising order"),
        ("--over steering --azimuth=0,nan,1", "rising order"),
        ("--over steering --azimuth=0,10,0", "rising order"),
        ("--over steering --zenith=-30,30,1", "behind the surface"),
        ("--over steering --azimuth=-80,80,0.01 --zenith=10,170,0.01", "use a larger step"),
        ("--over steering --user 1", "there is no user 1"),
        ("--over steering --resume", "holds no scan to resume"),
        ("--over frequency --ghz=7000,8000,10", "in GHz"),
        ("--over frequency --pattern bench.toml --target=0,90", "give one of them"),
        ("--over frequency --pattern absent.csv", "absent.csv"),
        ("--over turntable --angles=-200,0,10", "limits_deg"),
        ("--over turntable --twin --set bench.turntable.driver=motor", "no turntable driver named"),
    ],
)
def test_a_mistake_is_named_and_leaves_no_folder(options, words):
    assert words in refusal(*SCAN, *options.split())
    assert not Path("out").exists()
