"""The greedy search for paths leaves the dead ends that it is known to meet."""

import numpy as np
import pytest

from heirs_hil.algorithms import AutoEstimator
from heirs_hil.algorithms.estimation import PathModel, PathSet, observe
from support.worlds import error_db, sounded

pytestmark = pytest.mark.filterwarnings("ignore::heirs_hil.HeirsWarning")

LONE_LINK = {
    "link": {"users": 1, "bs_antennas": 1, "ue_antennas": 1},
    "surface": {"rows": 16, "dte_columns": 16, "ste_columns": 0},
    "estimation.method": "auto",
}


@pytest.mark.parametrize(("seed", "at_most_db"), [(0, -49), (1_000_006, -49), (1_000_098, -53)])
def test_with_one_antenna_at_each_end_every_path_ends_on_its_own_link(seed, at_most_db):
    capture, truth = sounded(512, LONE_LINK | {"seed": seed})
    estimate = AutoEstimator().estimate(capture)
    details = estimate.report.details
    assert (details["waves"], details["bs_paths"], details["ue_paths"]) == ("plane", 3, [3])
    assert error_db(estimate, truth) < at_most_db


def test_a_single_echo_causes_the_same_cascade_on_either_link():
    capture, _ = sounded(64, LONE_LINK)
    model = PathModel(observe(capture)[0], capture.layout, tied=False)
    values = np.random.default_rng(0).normal(size=(3, 5))
    for links in ([values[:2], values[2:]], [values[:1], values[1:]]):
        paths = PathSet.of(links)
        (moved,) = paths.handed_over()
        assert moved.counts == paths.counts[::-1]
        np.testing.assert_allclose(model.terms(moved), model.terms(paths))


def test_with_few_pilots_most_draws_are_still_found():
    draws = (sounded(39, {"seed": 1_000_000 + seed, "estimation.method": "auto"}) for seed in range(24))
    assert sum(error_db(AutoEstimator().estimate(capture), truth) < -15 for capture, truth in draws) >= 19


@pytest.mark.parametrize(
    ("paths", "pilots", "chosen"), [(12, 150, "gridless-paths"), (40, 360, "shared-low-rank")]
)
def test_other_methods_are_tried_only_if_the_paths_leave_them_a_chance(paths, pilots, chosen):
    capture, _ = sounded(pilots, {"seed": 1_000_000, "channel.bs_paths": paths, "channel.ue_paths": paths})
    details = AutoEstimator().estimate(capture).report.details
    assert details["chosen"] == chosen
    assert (len(details["candidates_db"]) == 1) == (chosen == "gridless-paths")
