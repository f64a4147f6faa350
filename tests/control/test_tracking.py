"""`Controller.track` on a bench whose moving channel is known in closed form."""

import gc

import numpy as np
import pytest

from heirs_hil import DeviceError, InputError, Plan
from heirs_hil.algorithms import Beamformer, RateSearch
from heirs_hil.experiments import Assembly, load_scenario
from heirs_hil.model import nmse, user_rates
from heirs_hil.scenario import template_path
from support.moving_bench import NOISE, MovingBench


@pytest.fixture
def bench():
    with MovingBench() as opened:
        yield opened


def share_of_best(bench, step):
    truth = bench.truth(step.channel_s)
    return user_rates(truth, step.plan, NOISE).sum() / RateSearch().solve(truth, 0.01, NOISE).rates.sum()


@pytest.mark.parametrize("latency_s", [0.0, 5e-3])
def test_the_plan_is_for_the_middle_of_the_time_in_which_it_is_in_effect(bench, latency_s):
    steps = bench.run(bench.controller().track(latency_s=latency_s), 20)
    assert [step.acquired for step in steps] == [True] + [False] * 19
    last = steps[-1]
    assert last.start_s == pytest.approx(19 * 5e-3)
    middle_s = last.start_s + (9 * 3e-6 + 5e-3) / 2 + latency_s
    assert last.channel_s == pytest.approx(middle_s)
    assert bench.error_db(last, middle_s) < -23 < -15 < bench.error_db(last, last.start_s)
    assert np.mean([share_of_best(bench, step) for step in steps[-4:]]) > 0.98
    assert np.array_equal(bench.surface.states, last.plan.states)
    assert last.plan.rates == pytest.approx(user_rates(last.channel, last.plan, NOISE))
    assert np.sum(abs(last.plan.precoder) ** 2) == pytest.approx(0.01)


@pytest.mark.parametrize("pilots", [1, 5, 8])
def test_each_frame_sends_just_the_pilots_asked_for_and_shares_them_fairly(bench, pilots):
    steps = bench.controller().track(pilots, frame_s=2e-3)
    (first,) = bench.run(steps, 1)
    before = np.array([user.sent for user in bench.users])
    assert first.pilot_slots == before.sum()
    later = bench.run(steps, 20)
    assert {step.pilot_slots for step in later} == {pilots}
    assert ([user.sent for user in bench.users] - before).tolist() == [10 * pilots] * 2
    assert bench.error_db(later[-1]) < -15


def test_a_phase_that_turns_on_every_path_alike_is_motion_and_not_drift(bench):
    for paths in bench.to_users:
        for path in paths:
            path[1] = 30.0
    last = bench.run(bench.controller(reference_interval=2).track(), 12)[-1]
    assert last.pilot_slots == 9
    assert bench.error_db(last) < -23


def test_a_receiver_with_a_new_phase_in_each_frame_costs_no_rate(bench):
    steps, taken = bench.controller().track(), []
    for _ in range(40):
        taken += bench.run(steps, 1)
        bench.factor = np.exp(2j * np.pi * bench.random.random())
    assert not any(step.acquired for step in taken[1:])
    assert np.mean([share_of_best(bench, step) for step in taken[-4:]]) > 0.95


def block(bench):
    bench.to_users[0][0][0] *= 0.05


def add_path(bench):
    bench.to_users[1] += bench.draw(1, 30)


def jump(bench):
    bench.to_users[0] = bench.draw(2, 30)


def move_base_station(bench):
    bench.to_bs = bench.draw(2, 0)


def turn_back(bench):
    for path in bench.to_users[0]:
        path[:2] = path[0] * np.exp(4j * np.pi * path[1] * bench.time_s), -path[1]


@pytest.mark.parametrize(
    ("change", "acquisitions"), [(block, 0), (turn_back, 0), (add_path, 1), (jump, 1), (move_base_station, 1)]
)
def test_it_recovers_within_ten_frames_and_acquires_only_where_it_must(bench, change, acquisitions):
    steps = bench.controller().track()
    before = bench.run(steps, 10)
    change(bench)
    after = bench.run(steps, 10)
    assert max(step.error_db for step in after[:2]) > before[-1].error_db + 10
    assert sum(step.acquired for step in after) == acquisitions
    assert bench.error_db(after[-1]) < -15
    assert share_of_best(bench, after[-1]) > 0.95


def test_a_user_who_vanishes_is_served_again_on_returning(bench):
    steps, paths = bench.controller().track(), bench.to_users[0]
    assert bench.run(steps, 5)[-1].plan.rates[0] > 1
    bench.to_users[0] = [[0, 0, 0, 0, 0]]
    assert bench.run(steps, 60)[-1].plan.rates[0] < 0.01
    bench.to_users[0] = paths
    assert bench.run(steps, 12)[-1].plan.rates[0] > 1


@pytest.mark.parametrize("layout", [{}, {"layout": None}])
def test_recursive_least_squares_follows_a_channel_of_many_paths(layout):
    with MovingBench(users=1, antennas=(3, 1), paths=30, speed=0.02) as bench:
        steps = bench.run(bench.controller(**layout).track(), 60)
    assert {step.method for step in steps} == {"least-squares"}
    assert bench.error_db(steps[-1]) < -15 < -7 < bench.error_db(steps[0], steps[-1].channel_s)


def test_a_slow_bench_with_single_antennas_strong_leakage_and_unknown_noise():
    with MovingBench(users=1, antennas=(1, 1), slot_s=10e-3, speed=0.002, known_noise=False) as bench:
        bench.leakage = 30.0
        steps = bench.run(bench.controller().track(), 40)
    assert steps[-1].next_frame_s - steps[-1].start_s == pytest.approx(9 * 10e-3 + 5e-3)
    assert steps[-1].channel.noise_power == pytest.approx(NOISE, rel=0.6)
    assert bench.error_db(steps[-1]) < -17 < -5 < bench.error_db(steps[0], steps[-1].channel_s)


def test_a_caller_who_is_slower_than_stated_gets_plans_for_the_real_frame_time(bench):
    steps = bench.controller().track(frame_s=1e-3)
    for _ in range(12):
        step = next(steps)
        bench.wait_until(step.start_s + 6e-3)
    assert step.channel_s - step.start_s == pytest.approx(3e-3, rel=0.01)
    assert bench.error_db(step) < -23


def test_acquisitions_that_do_not_help_become_rarer_until_one_does(bench):
    steps = bench.controller(layout=None).track()
    bench.run(steps, 1)
    frames = []
    for frame in range(64):
        bench.to_users = [bench.draw(2, 0) for _ in bench.users]
        frames += [frame] * bench.run(steps, 1)[0].acquired
    assert np.diff(frames).tolist() == [8, 16, 32]
    assert sum(step.acquired for step in bench.run(steps, 100)) <= 1
    bench.to_users = [bench.draw(2, 0) for _ in bench.users]
    assert any(step.acquired for step in bench.run(steps, 6))


@pytest.mark.parametrize("failure", [DeviceError("lost"), KeyboardInterrupt()])
@pytest.mark.parametrize("frames", [0, 2])
def test_rf_is_off_between_steps_and_after_any_failure(bench, monkeypatch, failure, frames):
    steps = bench.controller().track()
    bench.run(steps, frames)
    assert all(user.pilots is None for user in bench.users)

    def fail(slots):
        assert bench.users[0].pilots is not None
        raise failure

    monkeypatch.setattr(bench.base_station, "receive", fail)
    with pytest.raises(type(failure)):
        next(steps)
    assert all(user.pilots is None for user in bench.users)


def test_the_beamformers_options_and_outside_beamformers_are_obeyed(bench):
    search = RateSearch(stuck={3: 1, 4: 0}, weights=[1, 0])
    for step in bench.run(bench.controller(beamformer=search).track(), 8):
        assert step.plan.states[3:5].tolist() == [1, 0]
        assert step.plan.rates == pytest.approx(user_rates(step.channel, step.plan, NOISE), abs=1e-6)
        assert step.plan.rates[1] < 1e-6 < step.plan.rates[0]

    class AllOn(Beamformer):
        def solve(self, channel, power=None, noise_power=None, streams=1):
            return Plan(np.ones(16), np.ones((2, 4, 1)))

    assert bench.run(bench.controller(beamformer=AllOn()).track(), 3)[-1].plan.states.all()


@pytest.mark.parametrize(
    "wrong", [{"pilots": 0}, {"pilots": 2.5}, {"frame_s": 0}, {"frame_s": np.nan}, {"latency_s": -1}]
)
def test_bad_arguments_are_refused_before_the_first_step(bench, wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        bench.controller().track(**wrong)


def test_a_bench_without_phase_is_refused(bench):
    bench.base_station.power_only = True
    with pytest.raises(InputError, match="only power"):
        bench.controller().track()


def test_nothing_accumulates(bench):
    steps, counts = bench.controller().track(4), []
    for _ in range(2):
        bench.run(steps, 96)
        gc.collect()
        counts.append(sum(len(one) for one in gc.get_objects() if type(one) in (list, dict)))
    assert counts[1] - counts[0] < 50


@pytest.mark.parametrize(("antennas", "seed"), [(1, 0), (2, 0), (2, 3), (2, 7), (2, 14)])
def test_a_band_is_followed_at_every_tone(antennas, seed):
    """In the draws with two antennas, the search puts the user's echo on G, which the tracker holds fixed."""
    link = {"users": 1, "bs_antennas": antennas, "ue_antennas": 1, "tones": 3, "span_mhz": 20, "pnr_db": 25}
    changes = {"link": link, "surface.ste_columns": 0, "channel.bs_paths": 1, "channel.ue_paths": 2}
    assembly = Assembly(load_scenario(template_path("walk"), changes | {"seed": seed}))
    with assembly.bench() as bench:
        steps = MovingBench.run(bench, assembly.controller(bench).track(), 8)
    truth = assembly.world.channel(steps[-1].channel_s, assembly.world.tones_hz)
    assert steps[-1].plan.precoder.shape == (1, antennas, 1, 3)
    assert nmse(steps[-1].channel, truth)[0] < 0.01 < 0.1 < nmse(steps[0].channel, truth)[0]
