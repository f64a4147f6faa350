"""Steering a scenario's surface."""

import numpy as np

from heirs_hil.algorithms import steer
from heirs_hil.common import Array
from heirs_hil.experiments._ste_phases import ste_for
from heirs_hil.model import direction, fraunhofer_distance, point_at, surface_response, to_db
from heirs_hil.scenario import Scenario

_FAR_M = 1e12


def steered_pattern(
    scenario: Scenario, target: tuple[float, ...], source: tuple[float, ...] | None
) -> tuple[Array, list[tuple[str, str]]]:
    """(M,) states, and rows of text on what they predict.

    A place is an azimuth and a zenith angle in degrees, and optionally a distance in metres. Without a
    `source`, the scenario's base station is taken.
    """
    layout, area, gamma, ste = scenario.layout(), scenario.areas()[0], scenario.gamma(), ste_for(scenario)
    stated = (area.bs_azimuth_deg, area.bs_zenith_deg, area.bs_distance_m or _FAR_M)
    places = {"source": (*(source or stated), _FAR_M)[:3], "target": (*target, _FAR_M)[:3]}
    states = steer(layout, point_at(*places["source"]), point_at(*places["target"]), gamma, ste=ste)
    paths = np.prod(
        [surface_response(layout, direction(*place[:2]), place[2]) for place in places.values()], 0
    )
    field = gamma[states] @ paths[layout.dte_sites] + ste @ paths[layout.ste_sites]
    rows = [(name, _in_words(*place)) for name, place in places.items()]
    rows.append(("far field begins at", f"{fraunhofer_distance(layout):.3g} m"))
    loss_db = to_db(
        np.abs(paths[np.concatenate([layout.dte_sites, layout.ste_sites])]).sum() ** 2 / abs(field) ** 2
    )
    rows.append(("predicted loss against ideal continuous phases", f"{loss_db:.1f} dB"))
    return states, rows


def _in_words(azimuth_deg: float, zenith_deg: float, distance_m: float) -> str:
    distance = "far field" if distance_m == _FAR_M else f"{distance_m:g} m"
    return f"azimuth {azimuth_deg:g} degrees, zenith angle {zenith_deg:g} degrees, {distance}"
