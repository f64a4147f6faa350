import pytest

from heirs_hil.experiments.sweep._grid import Grid
from heirs_hil.experiments.sweep._paper import FIGURES, study_path
from heirs_hil.experiments.sweep._study import load_study


@pytest.mark.parametrize("figure", FIGURES)
def test_every_point_asks_for_the_single_annealed_start_that_made_the_figures(figure):
    for point in Grid(load_study(study_path(figure)), optional=True).points:
        asked = {key: value for key, value in point.scenario.items() if key.startswith("beamforming.")}
        assert asked in (
            {"beamforming.options.starts": 1},
            {"beamforming.method": "rate-search", "beamforming.options.wmmse_starts": 1},
        )
