"""Guards against regressions on a few draws; benchmarks/real_rooms.py gives the figures."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from heirs_hil import Channel, Layout
from heirs_hil.algorithms import AutoEstimator, GridlessPaths
from support.rooms import best_states, make_room
from support.worlds import capture_of, error_db, gaussian, sounded

pytestmark = pytest.mark.filterwarnings("ignore::heirs_hil.HeirsWarning")


def room_and_capture(name, seed, patterns, snr_db, **changes):
    generator = np.random.default_rng(seed)
    room = make_room(name, generator, **changes)
    return room, room.capture(patterns, snr_db, generator)


def test_the_rooms_best_pattern_is_that_of_brute_force():
    *cascade, static = gaussian(np.random.default_rng(0), 11)
    levels = np.abs(static + np.array(list(itertools.product((1, -1), repeat=10))) @ cascade)
    assert abs(static + (1 - 2 * best_states(np.array(cascade), static)) @ cascade) == pytest.approx(
        levels.max()
    )


@pytest.mark.parametrize(
    ("name", "patterns", "draws", "noise_known"),
    [("small", 32, 3, True), ("small", 32, 3, False), ("large", 64, 1, True)],
)
def test_few_patterns_find_a_near_field_channel(name, patterns, draws, noise_known):
    for seed in range(500, 500 + draws):
        room, capture = room_and_capture(name, seed, patterns, 20)
        estimate = AutoEstimator().estimate(capture if noise_known else replace(capture, noise_power=None))
        assert estimate.report.details["waves"] == "curved"
        assert room.loss_db(estimate) < 0.6


@pytest.mark.parametrize(
    ("degrees", "decibels", "cables", "hardware", "at_most_db"),
    [
        (5, 0.25, False, "spread", -29),
        (20, 1, False, "spread", -27),
        (20, 1, True, "any antenna phases", -24),
    ],
)
def test_the_spread_of_elements_is_learnt(degrees, decibels, cables, hardware, at_most_db):
    flaws = {
        "element_phase_spread_deg": degrees,
        "element_gain_spread_db": decibels,
        "unknown_antenna_phases": cables,
    }
    capture, truth = sounded(150, {"impairments": flaws, "seed": 1_000_004})
    estimate = AutoEstimator().estimate(capture)
    assert estimate.report.details["hardware"] == hardware
    assert error_db(estimate, truth) < at_most_db


def test_delays_join_the_tones_of_a_room():
    room, capture = room_and_capture("wide", 500, 128, 10)
    assert error_db(AutoEstimator().estimate(capture), room.truth) < -20


def test_a_band_over_which_the_beam_squints_is_taken_in_parts():
    room, capture = room_and_capture("wide", 500, 40, 30, echoes=0, tones=8, span_hz=1e9)
    estimate = GridlessPaths().estimate(capture)
    assert estimate.report.details["band_parts"] == 4
    assert error_db(estimate, room.truth) < -25


def test_arrays_in_the_near_field():
    generator = np.random.default_rng(500)
    layout = Layout(16, 16, 0, frequency_hz=5.5e9)
    elements = np.column_stack([np.zeros(256), layout.positions])

    def array_at(*centre):
        antennas = np.array(centre) + np.outer(np.arange(3) - 1, [0, layout.wavelength / 2, 0])
        distances = np.linalg.norm(elements[:, None] - antennas, axis=2)
        return np.exp(-2j * np.pi * distances / layout.wavelength) / distances

    to_bs = array_at(2.0, -1.0, 0.1)
    cascade = np.stack(
        [to_bs[:, :, None] * array_at(*user)[:, None] for user in ((1.5, 1, 0), (2.5, 0.3, -0.4))]
    )
    truth = Channel(cascade, gaussian(generator, 2, 3, 3))
    estimate = AutoEstimator().estimate(capture_of(truth, 30, generator, noise_power=0.3, layout=layout))
    assert estimate.report.details["waves"] == "curved"
    assert error_db(estimate, truth) < -12
