from dataclasses import replace

import numpy as np
import pytest

from heirs_hil import Capture, Channel, HeirsWarning, InputError, Layout
from heirs_hil.algorithms import (
    AutoEstimator,
    CsEst,
    DsdMo,
    Estimator,
    GridlessPaths,
    LeastSquares,
    SharedLowRank,
    estimate_band,
    held_out_error_db,
    prediction_error_db,
)
from heirs_hil.model import nmse
from support.worlds import error_db, gaussian

pytestmark = pytest.mark.filterwarnings("error")
TONES = np.array([7.49e9, 7.5e9, 7.503e9, 7.51e9])
LAYOUT = Layout(3, 3, 0)


def sounded_band(sizes=(2, 3, 2), levels=2, slots=80, noise_power=1e-9, tones=TONES):
    """One plane wave on each link, with a delay, and reflections that change freely from tone to tone."""
    (users, bs_antennas, ue_antennas), generator = sizes, np.random.default_rng(0)

    def wave(antennas):
        turn, column, row, delay = generator.uniform(-1.5, 1.5, 4)
        sites = np.add.outer(column * np.arange(3), row * np.arange(3)).ravel()
        phases = np.add.outer(np.add.outer(sites, turn * np.arange(antennas)), delay * (tones - 7.5e9) / 1e7)
        return np.exp(1j * phases)

    to_bs = wave(bs_antennas)
    cascade = np.stack([to_bs[:, :, None] * wave(ue_antennas)[:, None] for _ in range(users)])
    static = gaussian(generator, users, bs_antennas, ue_antennas, len(tones))
    gamma = np.exp(2j * np.pi * np.arange(levels) / levels)[:, None]
    gamma = gamma + 0.2 * gaussian(generator, levels, len(tones))
    states = generator.integers(levels, size=(users, slots, 9))
    pilots = np.exp(2j * np.pi * generator.random((users, slots, ue_antennas)))
    uplinks = np.einsum("ktmf,kmbuf->ktbuf", gamma[states], cascade) + static[:, None]
    received = np.einsum("ktbuf,ktu->ktbf", uplinks, pilots)
    received += np.sqrt(noise_power) * gaussian(generator, *received.shape)
    capture = Capture(states, pilots, received, noise_power, LAYOUT, gamma=gamma, frequencies_hz=tones)
    return capture, Channel(cascade, static, gamma, frequencies_hz=tones)


class OneTone(Estimator):
    def estimate(self, capture):
        assert capture.frequencies_hz is None
        return replace(LeastSquares().estimate(capture), report=None)


class OneToneFromBuiltIn(LeastSquares):
    estimate = OneTone.estimate


@pytest.mark.parametrize(
    "kind", [AutoEstimator, GridlessPaths, LeastSquares, SharedLowRank, DsdMo, OneTone, OneToneFromBuiltIn]
)
@pytest.mark.parametrize(("sizes", "levels"), [((2, 3, 2), 2), ((1, 2, 1), 2), ((1, 1, 1), 4)])
def test_every_estimator_recovers_every_tone(kind, sizes, levels):
    capture, truth = sounded_band(sizes, levels)
    estimate = estimate_band(kind(), capture)
    assert max(nmse(estimate, truth)) < 1e-5
    np.testing.assert_array_equal(estimate.gamma, truth.gamma)
    assert estimate.layout == LAYOUT


def test_a_method_of_one_frequency_gives_each_tone_its_own_estimate():
    capture, _ = sounded_band()
    with pytest.warns(HeirsWarning, match="own schedule"):
        band, alone = (estimate_band(CsEst(), record) for record in (capture, capture.at(TONES[2])))
    np.testing.assert_array_equal(band.cascade[..., 2], alone.cascade)


def test_a_band_of_one_tone_keeps_its_axis():
    capture, truth = sounded_band(tones=TONES[:1])
    assert error_db(AutoEstimator().estimate(capture), truth) < -60


def test_noise_and_held_out_error_run_over_the_band():
    capture, truth = sounded_band(noise_power=0.1, slots=140)
    estimate = AutoEstimator().estimate(replace(capture, noise_power=None))
    assert estimate.noise_power == pytest.approx(0.1, rel=0.1)
    expected = 10 * np.log10(0.1 / (9 * 2 * truth.gamma.var(axis=0).mean()))
    assert prediction_error_db(truth, capture, np.arange(140)) == pytest.approx(expected, abs=1)
    assert estimate.report.details["held_out_error_db"] == pytest.approx(expected, abs=2)
    assert held_out_error_db(OneTone(), capture) == pytest.approx(expected, abs=2)


def test_powers_alone_give_the_level_at_every_tone():
    capture, truth = sounded_band((1, 1, 1), slots=120)
    estimate = AutoEstimator().estimate(replace(capture, received=np.abs(capture.received), power_only=True))
    states = np.arange(9) % 2
    np.testing.assert_allclose(np.abs(estimate.uplink(states)), np.abs(truth.uplink(states)), rtol=0.01)


def test_an_element_that_never_toggles_is_held_with_one_warning():
    capture, truth = sounded_band((1, 1, 1), levels=4)
    states = capture.states.copy()
    states[..., 4] = 1
    capture = replace(capture, states=states, received=truth.predict(states, capture.pilots))
    with pytest.warns(HeirsWarning, match="elements 4, which") as caught:
        estimate = AutoEstimator().estimate(capture)
    assert (len(caught), estimate.held[4]) == (1, 1)
    np.testing.assert_allclose(estimate.predict(states, capture.pilots), capture.received, atol=1e-3)


def test_a_silent_tone_is_named():
    capture, _ = sounded_band()
    with pytest.raises(InputError, match="at 7503000000 Hz is zero"):
        AutoEstimator().estimate(replace(capture, received=capture.received * [1, 1, 0, 1]))
