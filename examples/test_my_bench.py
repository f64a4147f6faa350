"""Hardware-in-the-loop tests of a bench, with the fixtures that heirs-hil gives pytest.

pytest examples/test_my_bench.py                             # on a twin
pytest examples/test_my_bench.py --heirs-twin bench.toml     # on a twin of your bench
pytest examples/test_my_bench.py --heirs-bench bench.toml    # on your real devices
"""

import numpy as np

from heirs_hil.experiments import make_controller


def test_the_patterns_change_the_reading_more_than_noise_does(bench, bench_scenario):
    amplitude = np.sqrt(1e-3 * 10 ** (bench_scenario.link.pilot_power_dbm / 10))
    pilots = np.zeros((32, bench.users[0].antennas))
    pilots[:, 0] = amplitude
    patterns = np.random.default_rng(0).integers(2, size=(16, bench.surface.elements))
    readings = np.concatenate(list(bench.sound(0, np.tile(patterns, (2, 1)), pilots)))
    first, second = readings[:16], readings[16:]
    assert np.var(first, axis=0).sum() > 10 * np.var(first - second, axis=0).sum()


def test_the_plan_beats_random_patterns(bench, bench_scenario):
    outcome = make_controller(bench_scenario, bench).run(bench_scenario.sounding.pilots)
    print(f"{bench.source}: {outcome.sum_rate:.2f} against {outcome.random_states_sum_rate:.2f} bit/s/Hz")
    assert outcome.sum_rate > outcome.random_states_sum_rate
