"""`auto` goes on from earlier paths only while new slots confirm them."""

from dataclasses import replace

import numpy as np
import pytest

from heirs_hil.algorithms import AutoEstimator, for_growing_capture
from heirs_hil.algorithms.estimation import Pursuit
from support.worlds import error_db, sounded

pytestmark = pytest.mark.filterwarnings("ignore::heirs_hil.HeirsWarning")


@pytest.fixture
def fresh_starts(monkeypatch):
    """The hardware model of every search for paths that began from nothing."""
    started, run = [], Pursuit.run

    def noting(pursuit, start=None):
        started.extend([] if start else [pursuit.hardware])
        run(pursuit, start)

    monkeypatch.setattr(Pursuit, "run", noting)
    return started


def first_slots(capture, count):
    arrays = {name: getattr(capture, name)[:, :count] for name in ("states", "pilots", "received")}
    return replace(capture, **arrays)


def test_a_growing_capture_is_searched_once_and_ends_as_well_as_a_fresh_estimate(fresh_starts):
    capture, truth = sounded(240, {"seed": 3})
    estimator = for_growing_capture(AutoEstimator())
    last = [estimator.estimate(first_slots(capture, count)) for count in (55, 66, 80)][-1]
    assert fresh_starts == ["flawless"]
    assert error_db(last, truth) == pytest.approx(error_db(AutoEstimator().estimate(capture), truth), abs=0.5)


def test_a_batch_from_another_channel_shows_in_the_held_out_error(fresh_starts):
    capture, other = (sounded(150, {"seed": seed})[0] for seed in (3, 4))
    estimator = for_growing_capture(AutoEstimator())
    estimator.estimate(first_slots(capture, 35))
    assert estimator.estimate(first_slots(capture, 42)).report.details["held_out_error_db"] < -10
    received = np.concatenate([capture.received[:, :42], other.received[:, 42:]], axis=1)
    details = estimator.estimate(replace(capture, received=received)).report.details
    assert details["candidates_db"]["gridless-paths"] > -3
    assert len(fresh_starts) > 1


def test_uncalibrated_arrays_are_not_first_tried_as_calibrated(fresh_starts):
    capture, truth = sounded(150, {"seed": 501, "impairments.unknown_antenna_phases": True})
    assert error_db(AutoEstimator().estimate(capture), truth) < -22
    assert fresh_starts == ["any antenna phases"]
