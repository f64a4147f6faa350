"""Phase retrieval with a few paths."""

from dataclasses import replace

import numpy as np
import pytest

from heirs_hil import Capture, Layout
from heirs_hil.algorithms import AutoEstimator
from heirs_hil.algorithms.estimation._estimator import observe
from heirs_hil.algorithms.estimation._magnitude_paths import linearise_magnitudes
from heirs_hil.algorithms.estimation._path_model import PathModel
from heirs_hil.algorithms.estimation._path_set import PathSet
from support.rooms import make_room


def without_phase(capture, **changes):
    return replace(capture, received=np.abs(capture.received), power_only=True, **changes)


@pytest.mark.parametrize(("static", "patterns"), [(1, 64), (10, 64), (0, 160)])
def test_fewer_powers_than_elements_find_the_beam(static, patterns):
    generator = np.random.default_rng(7)
    room = make_room("small", generator)
    room = replace(room, static=static * room.static)
    estimate = AutoEstimator().estimate(
        without_phase(room.capture(patterns, 20, generator), noise_power=None)
    )
    assert room.loss_db(estimate) < 0.5


def test_each_user_of_a_lossy_two_bit_surface_is_predicted():
    generator, gamma = np.random.default_rng(1), np.array([0.9, 0.8j, -0.7, 0.2 - 0.8j])
    rooms = [make_room("small", generator, side=8) for _ in range(2)]
    states = generator.integers(4, size=(2, 200, 64))
    fields = np.array(
        [
            gamma[own] @ room.cascade.ravel() + room.static.item()
            for own, room in zip(states, rooms, strict=True)
        ]
    )
    pilots = np.exp(2j * np.pi * generator.random((2, 200, 1)))
    capture = Capture(
        states[:, :100], pilots[:, :100], fields[:, :100, None], None, rooms[0].layout, None, gamma
    )
    estimate = AutoEstimator().estimate(without_phase(capture))
    error = np.abs(estimate.predict(states[:, 100:], pilots[:, 100:]))[..., 0] - np.abs(fields[:, 100:])
    assert error.std() < 0.1 * np.abs(fields).std()


def test_a_channel_without_paths_is_left_to_the_fit_of_every_element():
    generator = np.random.default_rng(2)
    states, weights = generator.integers(2, size=(1, 400, 64)), generator.standard_normal((64, 2)) @ [1, 1j]
    fields = (1 - 2 * states) @ weights + 8
    capture = Capture(states, np.ones((1, 400, 1)), fields[..., None], layout=Layout(8, 8, 0))
    details = AutoEstimator().estimate(without_phase(capture)).report.details
    assert details["chosen"] == "magnitudes"
    assert details["held_out_error_db"] < -40


def test_the_gradient_is_that_of_the_cost():
    generator = np.random.default_rng(3)
    room = make_room("small", generator)
    model = PathModel(observe(without_phase(room.capture(60, 20, generator)))[0], room.layout, True, True)
    values = 0.05 * generator.standard_normal((4, len(model.precisions)))
    values[0, 0] = 0.3
    step = 1e-6 * generator.standard_normal(values.shape)
    before, at, after = (linearise_magnitudes(model, PathSet(values + k * step, 2, 1)) for k in (-1, 0, 1))
    assert (before.cost - after.cost) / 4 == pytest.approx(at.descent @ step.ravel(), rel=1e-2)
