"""Reference slots against a world whose common phase drifts."""

import numpy as np
import pytest

from heirs_hil import HeirsWarning
from heirs_hil.control import self_test
from heirs_hil.control._phase_drift import Reference, drift_phases
from heirs_hil.experiments import make_bench, make_controller, make_twin
from heirs_hil.model import nmse
from support.benches import PILOT, scenario, switch


def error_db(changes):
    settings = scenario("bench-vna", {"channel.noise": True} | changes)
    with make_twin(settings) as twin, make_bench(twin.scenario) as bench:
        controller = make_controller(twin.scenario, bench)
        channel = controller.estimate(controller.sound(200))
    # A phase common to the whole channel changes no rate.
    truth = twin.world.truth
    turn = np.exp(1j * np.angle(np.vdot(channel.cascade, truth.cascade)))
    return 10 * np.log10(nmse(type(channel)(channel.cascade * turn, channel.static * turn), truth)[0])


@pytest.mark.parametrize(
    "changes",
    [
        {"impairments.drift_deg_per_slot": 2.0},
        {"impairments.drift_walk_deg": 1.5, "bench.reference_interval": 4},
        {"impairments.drift_deg_per_slot": 0.2, "link.bs_antennas": 3}
        | switch("bs", "keysight-rout", [1101, 1102, 1103]),
    ],
)
def test_tracking_wins_back_at_least_8_db(changes):
    assert error_db(changes) < min(-30, error_db(changes | {"bench.reference_interval": 0}) - 8)


def test_a_user_who_moves_during_the_sounding_is_reported():
    settings = scenario("bench-vna", {"channel.noise": True})
    with make_twin(settings) as twin, make_bench(twin.scenario) as bench:

        def move(stage, done, total):
            if done == 100 and not moved:
                moved.append(truth := twin.world.truth)
                truth.cascade[:] *= 1.5 / 1.7
                truth.static[:] *= 1.5 / 1.7

        moved = []
        with pytest.warns(HeirsWarning, match=r"changed by -1\.1 dB"):
            make_controller(twin.scenario, bench, progress=move).sound(200)


@pytest.mark.filterwarnings("error")
def test_a_steady_bench_is_left_uncorrected():
    changes = {"bench.backend": "simulated", "bench.reference_interval": 16, "channel.noise": True}
    settings = scenario("bench-vna", changes | {"link.noise_dbm": -90})
    with make_bench(settings) as bench:
        controller = make_controller(settings, bench)
        capture = controller.sound(320)
    assert controller._sounder.slots_spent == 340
    assert np.array_equal(capture.received, controller._batches[0].received)


def test_a_steady_bench_with_few_references_is_seldom_corrected():
    generator, times = np.random.default_rng(0), 16 * np.arange(4)
    corrected = 0
    for _ in range(300):
        readings = 1 + 0.03 * generator.standard_normal((4, 1, 2)) @ [1, 1j]
        references = [Reference("path", time, 0, row) for time, row in zip(times, readings, strict=True)]
        corrected += drift_phases(references, times, 0 * times).any()
    assert corrected < 0.04 * 300


@pytest.mark.parametrize(
    "changes", [{}, {"link.bs_antennas": 2} | switch("bs", "keysight-rout", [1101, 1102])]
)
def test_the_references_do_not_lower_the_lag_that_the_self_test_reports(changes):
    """The twin's lag leaves all of the previous pattern in a reading, so the right value is 1.

    The references lag too, and the drift that is fitted to them causes an error of about 0.02.
    """
    settings = scenario("bench-vna", changes | {"bench.twin.lag": True})
    with make_twin(settings) as twin, make_bench(twin.scenario) as bench:
        assert self_test(bench, PILOT**2, np.random.default_rng(0)).lag == pytest.approx(1, abs=0.03)
