"""Real processes, killed midway: local workers, the sweep itself, and a Dask cluster on loopback."""

import json
import os
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, suppress

import psutil
import pytest
import tomli_w
import xarray

from heirs_hil import HeirsError
from heirs_hil.experiments import run_sweep
from heirs_hil.studies import _cluster_workers, _local_workers, _trial
from support.studies import records, results, small_study, wait_until

STUDY = small_study(trials=30)
TOTAL = 60


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return results(run_sweep(STUDY, tmp_path_factory.mktemp("alone"), workers=1))


@pytest.fixture
def start(tmp_path):
    """Start Python processes that end with the test."""
    with ExitStack() as stack:

        def python(*arguments):
            environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
            process = subprocess.Popen([sys.executable, *map(str, arguments)], cwd=tmp_path, env=environment)
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        yield python


def gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def workers_of(pid=None):
    """The child processes, without the resource trackers that Python keeps until it ends."""
    return [
        child for child in psutil.Process(pid).children() if not gone(child) and "--pipe" in child.cmdline()
    ]


def test_two_workers_match_one_even_if_they_are_killed(tmp_path, expected):
    killed, seen = [], []

    def progress(stage, done, total):
        if stage == "trials":
            seen.append((done, len(records(tmp_path))))
        if done == 10:
            killed.extend(workers_of())
            for worker in killed:
                worker.kill()

    data = run_sweep(STUDY, tmp_path, workers=2, progress=progress)
    xarray.testing.assert_identical(results(data), expected)
    assert len(killed) == 2
    assert seen == [(done, done) for done in range(TOTAL + 1)]
    assert not workers_of()


def test_a_trial_that_ends_every_worker_costs_no_other_trial(monkeypatch, tmp_path):
    def trial(job):
        with (tmp_path / str(job.seed)).open("a") as attempts:
            attempts.write("x")
        if job.seed == 1:
            os._exit(9)
        return {"seed": job.seed, "threads": os.environ["MKL_NUM_THREADS"]}

    monkeypatch.setattr(_local_workers, "run_job", trial)
    with _local_workers.local_runner(2) as run:
        done = {record["seed"]: record for record in run(_trial.Job("point", n, {}) for n in range(4))}
    assert "died twice" in done.pop(1)["error"]
    assert [record["threads"] for record in done.values()] == ["1"] * 3
    assert [(tmp_path / str(seed)).read_text() for seed in range(4)] == ["x", "xx", "x", "x"]


def test_workers_that_cannot_start_stop_the_sweep(monkeypatch):
    monkeypatch.setitem(_local_workers._ENVIRONMENT, "PYTHONHASHSEED", "not a number")
    with _local_workers.local_runner(2) as run, pytest.raises(HeirsError, match="cannot start"):
        list(run([_trial.Job("point", 0, {})]))


def test_a_script_is_not_imported_again_and_ctrl_c_ends_its_workers(tmp_path, start):
    (tmp_path / "script.py").write_text(
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "from heirs_hil.experiments import run_sweep\n"
        "open('imports', 'a').write('x')\n"
        f"run_sweep({STUDY!r}, 'out', trials=10**5, workers=2)\n"
    )
    script = start("script.py")
    wait_until(lambda: len(records(tmp_path / "out")) >= 5 or script.poll() is not None)
    workers = workers_of(script.pid)
    for process in (*workers, script):
        process.send_signal(signal.SIGINT)
    script.wait(180)
    assert len(workers) == 2
    assert all(map(gone, workers))
    assert (tmp_path / "imports").read_text() == "x"
    assert not any("error" in record for record in records(tmp_path / "out"))


def test_a_worker_of_another_release_does_no_trial():
    assert "install 0.0.1" in _trial.run_job(_trial.Job("point", 0, {}, "0.0.1"))["error"]


def test_a_killed_sweep_leaves_no_workers_and_resumes(tmp_path, start, expected):
    (tmp_path / "study.toml").write_text(tomli_w.dumps(STUDY))
    sweep = start("-m", "heirs_hil", "sweep", "study.toml", "-o", "out", "--workers", 2, "--trials", 10**5)
    wait_until(lambda: len(records(tmp_path / "out")) >= 5 or sweep.poll() is not None)
    workers = psutil.Process(sweep.pid).children()
    sweep.kill()
    sweep.wait()
    assert workers
    wait_until(lambda: all(map(gone, workers)))
    before = records(tmp_path / "out")
    trials = max(30, *(record["seed"] + 1 for record in before))
    data = run_sweep(tmp_path / "study.toml", tmp_path / "out", trials=trials, workers=1)
    xarray.testing.assert_identical(results(data).isel(trial=slice(30)), expected)
    after = records(tmp_path / "out")
    assert after[: len(before)] == before
    assert len(after) == 2 * trials


def test_a_cluster_survives_a_worker_and_resumes_after_its_scheduler(tmp_path, start, expected, monkeypatch):
    from distributed import Client

    loopback = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    card = tmp_path / "scheduler.json"
    scheduler = start(
        "-m", "distributed.cli.dask_scheduler", *loopback, "--port", 0, "--scheduler-file", card
    )
    wait_until(lambda: card.exists() and card.read_text().strip().endswith("}"))
    address = json.loads(card.read_text())["address"]
    options = (*loopback, "--no-nanny", "--nthreads", 2, "--local-directory", tmp_path)
    workers = [start("-m", "distributed.cli.dask_worker", address, *options) for _ in range(2)]
    with Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=180)

    def killing(process, moment):
        return lambda stage, done, total: process.kill() if done == moment else None

    data = run_sweep(STUDY, tmp_path / "out", scheduler=address, progress=killing(workers[0], 10))
    assert workers[0].wait(60) != 0
    xarray.testing.assert_identical(results(data), expected)
    assert len(records(tmp_path / "out")) == TOTAL

    monkeypatch.setattr(_cluster_workers, "_CONNECT_TIMEOUT_S", 3)
    with pytest.raises(HeirsError, match="resume"):
        run_sweep(
            STUDY, tmp_path / "out", trials=500, scheduler=address, progress=killing(scheduler, TOTAL + 5)
        )
    kept = records(tmp_path / "out")
    assert len(kept) >= TOTAL + 5
    assert not any("error" in record for record in kept)


def test_an_absent_scheduler_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(_cluster_workers, "_CONNECT_TIMEOUT_S", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(HeirsError, match="no Dask scheduler answers"):
            run_sweep(STUDY, tmp_path / "out", scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
    assert not (tmp_path / "out").exists()
