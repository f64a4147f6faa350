import json

import numpy as np
import pytest

from heirs_hil import (
    BaseStation,
    Bench,
    Controller,
    DeviceError,
    HeirsWarning,
    InputError,
    Plan,
    Surface,
    UserEquipment,
)
from heirs_hil.algorithms import LeastSquares, RateSearch
from heirs_hil.experiments import load_scenario, run_scenario
from support.worlds import ONE_ANTENNA, SMALL, gaussian


class Room:
    """A lab's own three devices, on the abstract classes alone: 6 elements and one antenna at each end."""

    def __init__(self):
        self.generator = np.random.default_rng(0)
        self.terms, self.states, self.pilots, self.log = gaussian(self.generator, 7), np.zeros(6), None, []

    def gain(self, states):
        return self.terms[:6] @ (1 - 2 * np.asarray(states)) + self.terms[6]

    def bench(room):
        class Logged:
            def open(self):
                room.log.append(f"open {type(self).__name__}")

            def close(self):
                room.log.append(f"close {type(self).__name__}")

        class Panel(Logged, Surface):
            elements = 6

            def apply(self, states):
                room.states = states

        class Source(Logged, UserEquipment):
            antennas = 1

            def transmit(self, pilots):
                room.pilots = pilots

            def silence(self):
                room.pilots = None

        class Receiver(Logged, BaseStation):
            antennas = 1

            def receive(self, slots):
                return room.gain(room.states) * room.pilots + 1e-3 * gaussian(room.generator, slots, 1)

        return Bench(Panel(), Receiver(), [Source()], source="simulated")


def test_a_labs_own_devices_reach_the_brute_force_optimum():
    room = Room()
    with room.bench() as bench:
        outcome = Controller(
            bench, estimator=LeastSquares(), beamformer=RateSearch(), pilot_power=1.0, noise_power=1.0
        ).run(40)
    best = max(np.abs(room.gain(states)) for states in np.ndindex(*[2] * 6))
    assert np.abs(room.gain(room.states)) == pytest.approx(best)
    assert outcome.sum_rate == pytest.approx(np.log2(1 + best**2), rel=1e-3)
    assert outcome.effective_sum_rate == pytest.approx(outcome.sum_rate * (1 - 40 / 1500))
    assert outcome.random_states_sum_rate < outcome.sum_rate


def test_verification_measures_and_does_not_echo_the_prediction():
    room = Room()
    with room.bench() as bench:
        controller = Controller(bench, estimator=LeastSquares(), pilot_power=1.0, noise_power=1.0)
        plan = controller.beamform(controller.estimate(controller.sound(40)))
        room.terms[:] = 0
        assert controller.verify(plan).item() < 0.01 < 1 < plan.rates.item()


def test_any_exit_turns_rf_off_and_closes_in_reverse():
    room = Room()
    with pytest.raises(KeyboardInterrupt), room.bench() as bench:
        bench.users[0].transmit(np.ones((1, 1)))
        raise KeyboardInterrupt
    assert room.pilots is None
    assert room.log == [
        "open Panel",
        "open Receiver",
        "open Source",
        "close Source",
        "close Receiver",
        "close Panel",
    ]


def test_rf_goes_off_at_an_interruption_that_is_caught_inside_the_block():
    def interrupt(stage, done, total):
        raise KeyboardInterrupt

    room = Room()
    with room.bench() as bench:
        with pytest.raises(KeyboardInterrupt):
            Controller(bench, progress=interrupt).sound(40)
        assert room.pilots is None


def test_every_reading_passes_through_a_subclasss_own_sound():
    class Calibrated(Bench):
        def sound(self, user, states, pilots):
            return (10 * block for block in super().sound(user, states, pilots))

    room = Room()
    parts = room.bench()
    with Calibrated(parts.surface, parts.base_station, parts.users) as bench:
        outcome = Controller(bench, estimator=LeastSquares(), pilot_power=1.0, noise_power=1.0).run(40)
    np.testing.assert_allclose(outcome.channel.cascade.ravel(), 10 * room.terms[:6], atol=0.02)
    assert outcome.pilot_slots == 40


def test_a_resumed_subclass_with_its_own_sound_keeps_its_phase_reference(tmp_path):
    room = Room()

    class Calibrated(Bench):
        def sound(self, user, states, pilots):
            return (10 * block for block in super().sound(user, states, pilots))

    class SelfReferenced(BaseStation):
        antennas, self_referenced = 1, True

        def __init__(self, lucky):
            self.lucky, self.candidates = lucky, 0

        def prepare_block(self, surface, states, path):
            self.gain, self.reference = room.gain(states[0]), path.reference

        def receive(self, slots):
            if self.reference is None:  # Noise decides between candidates of nearly equal strength.
                self.candidates += 1
                return np.full((1, 1), 1.01 if self.candidates == self.lucky else 1)
            return self.gain * np.exp(-1j * np.angle(room.gain(self.reference))) * room.pilots

    def sound(lucky, *batches):
        parts = room.bench()
        parts.users[0].sending_groups = lambda: [[0]]  # As the users of the built-in instruments have.
        with Calibrated(parts.surface, SelfReferenced(lucky), parts.users) as bench:
            controller = Controller(bench, estimator=LeastSquares(), pilot_power=1.0)
            with controller.journalled(tmp_path / "journal.jsonl"):
                return [controller.sound(pilots) for pilots in batches]

    sound(1, 20)
    ratios = [
        capture.received.ravel() / capture.pilots.ravel() / [room.gain(row) for row in capture.states[0]]
        for capture in sound(2, 20, 20)
    ]
    np.testing.assert_allclose(ratios, ratios[0][0])


def test_subclasses_keep_their_own_names_beside_those_added_after_release_0_1(tmp_path):
    class OwnBench(Bench):
        attempts = property(lambda self: 0)

        def __init__(self, *devices):
            self.clock, self.reference_patterns = "external 10 MHz", np.eye(6)
            super().__init__(*devices)

    class OwnController(Controller):
        def learn(self, epochs):
            raise AssertionError("only the user's program calls this")

    room = Room()
    parts = room.bench()
    parts.base_station.level_unit = "DBUV"
    with OwnBench(parts.surface, parts.base_station, parts.users) as bench:
        controller = OwnController(bench, estimator=LeastSquares(), pilot_power=1.0, noise_power=1.0)
        with controller.journalled(tmp_path / "journal.jsonl"):
            outcome = controller.run(40)
    np.testing.assert_allclose(outcome.channel.cascade.ravel(), room.terms[:6], atol=0.02)
    assert (bench.clock, bench.reference_patterns.shape) == ("external 10 MHz", (6, 6))
    assert "level_unit" not in bench.describe()


def test_a_surface_may_have_any_callable_as_its_apply():
    shown = []

    class Mixin:
        def apply(self, states):
            shown.append(states)

    class Static(Surface):
        apply = staticmethod(shown.append)

    class Bound(Surface):
        apply = Mixin().apply

    class Mixed(Mixin, Surface):
        pass

    for number, surface in enumerate((Static(), Bound(), mixed := Mixed())):
        surface.apply([number])
    assert shown == [[0], [1], [2]]
    assert mixed.applied_states().tolist() == [2]
    assert json.dumps(vars(mixed))


def test_misuse():
    bench = Room().bench()
    with pytest.raises(DeviceError, match="not open"):
        Controller(bench).sound(40)
    with bench, pytest.raises(InputError, match="too few pilots"):
        Controller(bench).sound(1)


def run(*settings):
    newer = {"estimation.method": "auto", "beamforming.method": "rate-search"}
    return run_scenario(
        load_scenario(None, {key: value for part in (newer, *settings) for key, value in part.items()})
    ).summary


@pytest.mark.parametrize(
    "settings",
    [
        {"surface.bits": 3, "link.streams": 2},
        {"surface.arrangement": "sparse", "sounding.one_hot": True},
        {"surface.ste_columns": 0, "link.bs_antennas": 1},
        ONE_ANTENNA | {"impairments.stuck_elements": [1]},
    ],
)
def test_the_loop_nears_perfect_csi(settings):
    summary = run(SMALL, {"link.pnr_db": 35, "link.snr_db": 10}, settings)
    assert summary["sum_rate_bps_hz"] == pytest.approx(summary["true_sum_rate_bps_hz"], rel=0.03)
    assert summary["true_sum_rate_bps_hz"] > 0.96 * summary["perfect_csi_sum_rate_bps_hz"]
    assert summary["sum_rate_bps_hz"] > summary["random_states_sum_rate_bps_hz"]


def test_a_plan_below_random_states_comes_with_a_warning():
    class Silent(RateSearch):
        def solve(self, channel, **powers):
            return Plan(np.zeros(6), np.zeros((1, 1, 1)))

    with Room().bench() as bench, pytest.warns(HeirsWarning, match="worse than random"):
        Controller(bench, estimator=LeastSquares(), beamformer=Silent(), pilot_power=1.0).run(40)


def test_adaptive_sounding_stops_early_and_later_when_pilots_are_cheap():
    runs = [run({"sounding.pilots": "auto", "seed": seed}) for seed in range(3)]
    assert max(summary["pilot_slots"] for summary in runs) <= 90
    shares = [one["effective_sum_rate_bps_hz"] / one["perfect_csi_sum_rate_bps_hz"] for one in runs]
    assert np.mean(shares) > 0.9
    link = ONE_ANTENNA | {
        "sounding.pilots": "auto",
        "estimation.method": "shared-low-rank",
        "surface.rows": 16,
    }
    with pytest.warns(HeirsWarning, match="fewer than"):
        dear = run(link, {"link.coherence_slots": 80})
    assert dear["pilot_slots"] < 65 < run(link, {"link.coherence_slots": 5000})["pilot_slots"]


def test_adaptive_sounding_stops_at_a_target_error():
    settings = SMALL | {"sounding.pilots": "auto", "estimation.method": "least-squares", "link.pnr_db": 40}
    errors = run(settings, {"sounding.target_error_db": -25})["estimation"]["details"]["batch_errors_db"]
    assert errors[-1] <= -25 < min(errors[:-1])
    with pytest.warns(HeirsWarning, match="did not reach -90 dB"):
        assert (
            run(settings, {"sounding.target_error_db": -90, "sounding.most_pilots": 120})["pilot_slots"]
            == 120
        )


@pytest.mark.filterwarnings("ignore::heirs_hil.HeirsWarning")
def test_adaptive_sounding_with_room_for_one_batch_still_holds_slots_out():
    settings = {"sounding.pilots": "auto", "estimation.method": "auto", "sounding.most_pilots": 36}
    details = run(settings)["estimation"]["details"]
    assert details["batch_errors_db"] == []
    assert details["held_out_error_db"] is not None


def test_the_levels_are_those_of_the_plan_of_all_diodes_off_and_of_random_patterns():
    room = Room()
    with room.bench() as bench:
        controller = Controller(bench, estimator=LeastSquares(), pilot_power=1.0, noise_power=1.0)
        outcome = controller.run(40, random_patterns=400)
    assert room.states.tolist() == outcome.plan.states.tolist()
    watts = {name: 10 ** (level / 10 - 3) for name, level in outcome.level_dbm.items()}
    assert watts["plan"] == pytest.approx(abs(room.gain(outcome.plan.states)) ** 2, rel=0.01)
    assert watts["all_off"] == pytest.approx(abs(room.terms.sum()) ** 2, rel=0.01)
    assert watts["random"] == pytest.approx(np.sum(abs(room.terms) ** 2), rel=0.15)
