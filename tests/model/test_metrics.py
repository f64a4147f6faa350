from dataclasses import replace

import numpy as np
import pytest

from heirs_hil import Channel, Plan
from heirs_hil.model import PowerModel, nmse, user_rates
from heirs_hil.model._metrics import data_share
from support.worlds import gaussian, random_channel, readings_by_loops


def test_prediction_is_the_definition():
    generator = np.random.default_rng(0)
    channel = random_channel(generator, 2, 5, 3, 2, gamma=[1, 0.8j, -0.7])
    states, pilots = generator.integers(3, size=(2, 4, 5)), gaussian(generator, 2, 4, 2)
    np.testing.assert_allclose(channel.predict(states, pilots), readings_by_loops(channel, states, pilots))


def test_rates_are_log_sinr_through_the_plain_transpose():
    generator = np.random.default_rng(1)
    channel = random_channel(generator, 3, 4, 5, 1)
    plan = Plan(np.array([0, 1, 1, 0]), gaussian(generator, 3, 5, 1))
    heard = np.abs(channel.uplink(plan.states)[:, :, 0] @ plan.precoder[:, :, 0].T) ** 2
    sinr = np.diag(heard) / (0.3 + heard.sum(axis=1) - np.diag(heard))
    np.testing.assert_allclose(user_rates(channel, plan, 0.3), np.log2(1 + sinr))


def test_nmse_averages_each_users_own_ratio():
    truth = Channel(np.array([1.0, 100]).reshape(2, 1, 1, 1), np.zeros((2, 1, 1)))
    cascade, static = nmse(
        replace(truth, cascade=truth.cascade * np.array([1.2, 1]).reshape(2, 1, 1, 1)), truth
    )
    assert cascade == pytest.approx(0.02)
    assert np.isnan(static)


def test_nmse_does_not_count_another_choice_of_gamma_as_error():
    truth = random_channel(np.random.default_rng(2), 1, 3, 2, 2, gamma=[0.9, 0.3 - 0.5j])
    off, on = truth.gamma
    same = Channel(truth.cascade * (off - on) / 2, truth.static + (off + on) / 2 * truth.cascade.sum(axis=1))
    np.testing.assert_allclose(same.uplink([1, 0, 1]), truth.uplink([1, 0, 1]))
    assert max(nmse(same, truth)) < 1e-25


def test_power_model_has_the_papers_figures():
    plan = Plan(np.array([0, 1, 3, 2]), np.full((3, 1, 1), np.sqrt(0.1)))
    total = 0.3 + 1 + 3 * 0.031623 + 0.031623 + 4 * 0.015849
    assert PowerModel().energy_efficiency(plan, 12.0) == pytest.approx(12 / total, rel=1e-5)


def test_pilot_overhead():
    assert (data_share(150, 1500), data_share(2000, 1500)) == (0.9, 0)
