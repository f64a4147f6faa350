import json
import subprocess
import sys

import numpy as np
import pytest

from heirs_hil import Channel, Plan
from support.command import refusal, succeeds


@pytest.fixture(scope="module")
def default_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs") / "default"
    return folder, succeeds("run", "-o", folder, "--set", "name=<script>[red]x</script>")


def test_the_default_run_shows_both_sets_of_methods(default_run):
    folder, finished = default_run
    summary = json.loads((folder / "summary.json").read_text())
    assert {"scenario.toml", "capture.npz", "channel.npz", "plan.npz", "report.html"} < {
        path.name for path in folder.iterdir()
    }
    assert (summary["format_version"], summary["source"], summary["seed"], len(summary["states"])) == (
        1,
        "simulated",
        0,
        24,
    )
    assert summary["effective_sum_rate_bps_hz"] == pytest.approx(0.9 * summary["sum_rate_bps_hz"])
    assert summary["versions"]["numpy"] == np.__version__
    assert summary["comparison"][0]["effective_sum_rate_bps_hz"] > summary["effective_sum_rate_bps_hz"]
    assert all(word in finished.output for word in ("simulated", "dsd-mo", "rate-search", "[red]"))
    assert "With several users" in finished.output


def test_the_report_is_self_contained_and_escapes_text(default_run):
    page = (default_run[0] / "report.html").read_text(encoding="utf-8")
    assert page.count("<img") == page.count('src="data:image/png') == 5
    assert "<script>" not in page
    assert "&lt;script&gt;" in page


def test_a_run_is_not_overwritten_unasked_and_repeats_from_its_own_scenario(default_run, tmp_path):
    folder = default_run[0]
    assert "--overwrite" in refusal("run", "-o", folder)
    succeeds("run", folder / "scenario.toml", "-o", tmp_path / "again")
    assert (tmp_path / "again" / "summary.json").read_text() == (folder / "summary.json").read_text()


def test_a_run_replays_stage_by_stage(default_run, tmp_path):
    folder = default_run[0]
    assert (
        "held-out error"
        in succeeds(
            "estimate", folder / "capture.npz", "-o", tmp_path / "same.mat", "--method", "dsd-mo"
        ).output
    )
    np.testing.assert_allclose(
        Channel.load(tmp_path / "same.mat").cascade, Channel.load(folder / "channel.npz").cascade
    )
    succeeds(
        "beamform",
        tmp_path / "same.mat",
        "-o",
        tmp_path / "plan.npz",
        "--method",
        "wmmse-ei",
        "--grid",
        tmp_path / "grid.csv",
    )
    states = Plan.load(folder / "plan.npz").states
    assert Plan.load(tmp_path / "plan.npz").states.tolist() == states.tolist()
    grid = np.loadtxt(tmp_path / "grid.csv", delimiter=",")
    assert [grid[5 - index % 6, index // 6] for index in range(24)] == states.tolist()
    assert "gridless-paths" in succeeds("estimate", folder, "-o", tmp_path / "other.npz").output
    assert "--overwrite" in refusal("estimate", folder, "-o", tmp_path / "other.npz")


@pytest.mark.parametrize(
    ("assignment", "cause"),
    [
        ("sounding.pilot=3", "did you mean 'pilots'"),
        ("sounding.pilots=9", "too few pilots"),
        ("estimation.method=dsdmo", "did you mean 'dsd-mo'"),
        ("estimation.options.bs_rank=13", "at most 12"),
        ("estimation.options.rank=3", "no option 'rank'"),
        ("surface.dte_columns=0", "no DTEs"),
        ("bench.backend=simulate", "did you mean 'simulated'"),
        ("seed", "KEY=VALUE"),
    ],
)
def test_bad_input_gets_one_line(tmp_path, assignment, cause):
    assert cause in refusal("run", "-o", tmp_path / "run", "--set", assignment)


@pytest.mark.parametrize(("template", "on_the_twin"), [("room", False), ("opensourceris", True)])
def test_init_suggests_the_twin_for_a_bench(tmp_path, template, on_the_twin):
    assert ("--twin" in succeeds("init", tmp_path / "new.toml", "--template", template).output) == on_the_twin


def test_a_warning_is_printed_once(tmp_path):
    settings = ["surface.pitch_y_mm=0.02", "link.users=1", "link.bs_antennas=1", "link.ue_antennas=1"]
    finished = succeeds("run", "-o", tmp_path / "run", *(f"--set={setting}" for setting in settings))
    assert finished.errors.count("check its unit") == 1


def test_init_keeps_an_edited_file(tmp_path):
    (tmp_path / "mine.toml").write_text("seed = 4")
    assert "exists" in refusal("init", tmp_path / "mine.toml")
    assert "did you mean 'factory'" in refusal("init", tmp_path / "new.toml", "--template", "factroy")
    assert (tmp_path / "mine.toml").read_text() == "seed = 4"


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)


def test_help_loads_no_heavy_library():
    finished = python(
        "import sys, atexit; atexit.register(lambda: print('loaded:', "
        "{'numpy', 'pydantic', 'matplotlib'} & set(sys.modules)))\n"
        "sys.argv = ['heirs', '--help']; from heirs_hil.cli import main; main()"
    )
    assert "estimate" in finished.stdout
    assert "loaded: set()" in finished.stdout


def test_a_simulation_loads_no_library_that_only_a_bench_or_a_report_needs():
    slow = "{'scipy.stats', 'scipy.optimize', 'matplotlib', 'pyvisa', 'serial'}"
    finished = python(f"import sys, heirs_hil.experiments; print('loaded:', {slow} & set(sys.modules))")
    assert "loaded: set()" in finished.stdout


def test_a_run_needs_no_extra_and_no_posix_module(tmp_path):
    absent = "numba serial pyvisa h5py skrf xarray dask amaranth ezdxf gdstk gerber_writer pty tty"
    arguments = ["heirs", "run", "-o", str(tmp_path / "run"), "--set", "surface.rows=2"]
    finished = python(
        f"import sys; sys.modules.update(dict.fromkeys({absent!r}.split())); sys.argv = "
        f"{arguments!r}\nfrom heirs_hil.cli import main; main()"
    )
    assert finished.returncode == 0, finished.stderr
    assert "rate-search" in finished.stdout
