"""A board for a near feed, judged by a sum over point sources."""

import numpy as np
import pytest

from heirs_hil import Coverage, Layout
from heirs_hil.fabrication._board_design import Design, predict
from heirs_hil.fabrication._sizing import BeamCost
from support.worlds import gains_over_random_db, place, point_source, site_points

LAYOUT = Layout(8, 0, 10)


@pytest.mark.parametrize("users_m", [None, (0.5, 0.5)])
def test_the_sizing_cost_and_the_report_use_the_distances(users_m):
    area = Coverage(-30, 90, (10, 30), (85, 105), 0.25, users_m)
    phases = np.zeros(80)
    expected_db = gains_over_random_db(LAYOUT, area, np.exp(1j * phases))
    mean_db = 10 * np.log10(np.mean(10 ** (expected_db / 10)))
    figures = predict(Design(LAYOUT, [area], phases))["ideal"]
    assert figures["mean_gain_db"] == pytest.approx(mean_db, abs=0.1)
    assert figures["fifth_percentile_gain_db"] == pytest.approx(np.percentile(expected_db, 5), abs=0.5)

    cost, step = BeamCost(LAYOUT, [area], flat=False), np.exp(1j * np.arange(80) ** 2)
    value, gradient = cost.with_gradient(np.exp(1j * phases))
    sites = np.vstack([site_points(LAYOUT, "S"), [0, 0, 0]])
    users = place(
        *np.meshgrid(np.linspace(10, 30, 21), np.linspace(85, 105, 21)), users_m[0] if users_m else 1e5
    )
    paths = point_source(sites, place(-30, 90, 0.25), 7.5e9) * point_source(sites, users, 7.5e9)
    over_centre = np.abs(paths[..., :-1].sum(axis=-1) / paths[..., -1]) ** 2
    assert -value == pytest.approx(10 * np.log10(over_centre.mean()), abs=0.1)
    slope = (cost(np.exp(1j * phases) + 0.01 * step) - cost(np.exp(1j * phases) - 0.01 * step)) / 0.02
    assert np.vdot(gradient, step).real == pytest.approx(slope, rel=0.01)
