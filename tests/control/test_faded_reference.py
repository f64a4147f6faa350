"""On an I/Q bench, the pattern that gives the phase reference can fall into a null when a user moves."""

import itertools
from contextlib import closing

import numpy as np
import pytest

from heirs_hil import DeviceError
from heirs_hil.common import no_progress
from heirs_hil.control import LevelMeter, Scanner
from heirs_hil.control._journal import Journal
from heirs_hil.experiments import make_bench, make_controller, make_twin
from support.benches import PILOT, put_in_a_null, scenario

ALL_OFF = np.zeros(24, int)


@pytest.fixture
def twin():
    with make_twin(scenario("bench-iq", {"channel.noise": True, "link.noise_dbm": -130})) as served:
        yield served


@pytest.fixture
def bench(twin):
    with make_bench(twin.scenario) as opened:
        yield opened


def test_the_level_is_still_read(twin, bench):
    meter = LevelMeter(bench, 0, PILOT**2)
    meter.read(ALL_OFF)
    put_in_a_null(twin, *bench.reference_by_path.values())
    expected = abs(PILOT * twin.world.truth.uplink(ALL_OFF).item()) ** 2
    assert meter.read(ALL_OFF, 8).item() == pytest.approx(expected, rel=0.1, abs=0)
    twin._air.generator = None
    with pytest.raises(DeviceError, match="cannot be detected above the noise"):
        meter.read(ALL_OFF)


def test_tracking_goes_on_and_finds_the_best_pattern_again(twin, bench):
    steps = make_controller(twin.scenario, bench).track()
    next(steps)
    put_in_a_null(twin, *bench.reference_by_path.values())
    *_, last = itertools.islice(steps, 12)
    truth = twin.world.truth
    turns = np.exp(2j * np.pi * np.arange(360) / 360)
    candidates = (np.outer(turns, truth.cascade.ravel()).real < 0).astype(int)
    best = max(abs(truth.uplink(states).item()) for states in candidates)
    assert abs(truth.uplink(last.plan.states).item()) > 0.95 * best
    assert last.error_db < -15


def test_a_scan_chooses_a_reference_at_each_stop(twin, bench, tmp_path):
    expected = []

    def move(stop):
        if stop:
            put_in_a_null(twin, *bench.reference_by_path.values())
        expected.append(abs(twin.world.truth.uplink(ALL_OFF).item()))
        return bench

    scanner = Scanner(bench, ["0", "1"], move, ALL_OFF[None], user=0, pilot_power=PILOT**2, repeats=4)
    uplinks = scanner.run(tmp_path / "journal.jsonl", {}, no_progress).uplinks
    np.testing.assert_allclose(np.abs(uplinks).mean(axis=0).ravel(), expected, rtol=0.05)


def test_a_sounding_keeps_its_reference_and_the_journal_holds_the_latest(twin, bench, tmp_path):
    controller, path = make_controller(twin.scenario, bench), tmp_path / "journal.jsonl"
    with controller.journalled(path):
        controller.sound(30)
        ((name, faded),) = bench.reference_by_path.items()
        LevelMeter(bench, 0, PILOT**2).read(ALL_OFF)  # Only the meter itself may renew the reference.
        put_in_a_null(twin, faded)
        with pytest.raises(DeviceError, match="cannot be detected above the noise"):
            controller.sound(30)
        bench.reference_by_path.clear()
        controller.sound(30)
    with closing(Journal(path)) as journal:
        assert journal.references[name].tolist() == bench.reference_by_path[name].tolist() != faded.tolist()
