"""Another library's drivers, unchanged, read the same S21 from the twin as ours do."""

import json
import os
import subprocess
import sys
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

from heirs_hil.experiments import make_bench, make_twin
from support.benches import PILOT, scenario

CLIENT = Path(__file__).parents[1] / "support" / "qcodes_client.py"


@pytest.mark.skipif(find_spec("qcodes") is None, reason="needs QCoDeS, from the dev extra")
def test_qcodes_reads_the_same_s21_from_the_pna_and_the_znb(tmp_path):
    # QCoDeS takes its telemetry and logging settings from the home and working folders: both are empty.
    home = tmp_path / "home"
    home.mkdir()
    environment = {name: value for name, value in os.environ.items() if not name.startswith("QCODES")}
    environment |= {"HOME": str(home), "USERPROFILE": str(home), "MPLCONFIGDIR": str(tmp_path / "plots")}
    states = np.random.default_rng(0).integers(2, size=(1, 24))
    ours, servers = [], []
    with ExitStack() as stack:
        for driver in ("keysight-pna", "rs-znb"):
            twin = stack.enter_context(make_twin(scenario("bench-vna", {"bench.vna.driver": driver})))
            with make_bench(twin.scenario) as bench:
                ours.append(next(bench.sound(0, states, np.full((1, 1), PILOT))).item() / PILOT)
            servers.append(twin.instruments["vna"])
        # Its ZNB driver sets no read termination, so it needs a link that marks the end of a message.
        command = [sys.executable, CLIENT, servers[0].address, servers[1].hislip_address, "7.5e9"]
        done = subprocess.run(command, env=environment, cwd=home, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    truth = twin.world.truth
    expected = truth.static[0, 0, 0] + (1 - 2 * states[0]) @ truth.cascade[0, :, 0, 0]
    for our_s21, (parts, error) in zip(ours, json.loads(done.stdout.splitlines()[-1]), strict=True):
        assert complex(*parts) == pytest.approx(our_s21, rel=2e-7, abs=0)  # Its PNA driver takes 32-bit data.
        assert our_s21 == pytest.approx(expected, rel=1e-9, abs=0)
        assert "No error" in error
    assert not list(home.iterdir())
