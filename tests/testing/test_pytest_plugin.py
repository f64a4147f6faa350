"""A lab's own pytest run, with the installed plug-in."""

import shutil
import subprocess
import sys
from pathlib import Path

from heirs_hil.experiments import make_twin
from heirs_hil.scenario import as_toml
from support.benches import scenario

EXAMPLE = Path(__file__).parents[2] / "examples" / "test_my_bench.py"
FIRST_TEST = ("-k", "noise")


def pytest_in(folder, *options):
    shutil.copy(EXAMPLE, folder)
    command = [sys.executable, "-m", "pytest", "-s", "-p", "no:cacheprovider", *options]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False).stdout


def test_the_example_runs_on_a_twin_by_default(tmp_path):
    output = pytest_in(tmp_path)
    assert "2 passed" in output
    assert "emulated: " in output


def test_a_scenarios_own_addresses_are_used_only_with_the_explicit_option(tmp_path):
    with make_twin(scenario()) as lab:
        (tmp_path / "bench.toml").write_text(as_toml(lab.scenario))
        analyser = lab.instruments["vna"].instrument
        assert "1 passed" in pytest_in(tmp_path, *FIRST_TEST, "--heirs-twin=bench.toml")
        assert analyser.sweeps == 0
        output = pytest_in(tmp_path, *FIRST_TEST, "--heirs-bench=bench.toml")
        assert "1 passed" in output
        assert "uses the real devices of bench.toml" in output
        assert (analyser.sweeps, analyser.rf_on) == (32, False)
