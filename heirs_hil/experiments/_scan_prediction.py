"""The levels that a scan should find, from what the scenario states. No world is consulted.

The model has the two direct spherical waves of `model._waves`, and no echoes, leakage or flaws. An antenna of
the gain G at the distance d reaches an element of the cell area A with sqrt(G A cos(theta) / (4 pi)) / d.
An array at either end is taken as that many antennas at its centre.
"""

import math

import numpy as np

from heirs_hil.common import Array
from heirs_hil.experiments._scan_plan import ScanPlan
from heirs_hil.experiments._scenario_steering import Bearing
from heirs_hil.model import Layout, point_at, surface_response
from heirs_hil.scenario import Scenario
from heirs_hil.simulation import antenna_pattern


def level_is_predictable(scenario: Scenario, level_unit: str) -> bool:
    """Whether the antennas' gains and distances are stated, and the receiver is calibrated."""
    stated = scenario.channel.model == "room" and scenario.areas()[0].bs_distance_m is not None
    return stated and level_unit == "dBm"


def predicted_gains(scenario: Scenario, ste: Array, plan: ScanPlan) -> Array | None:
    """(2, points) received over sent power, with the scanned patterns and with all diodes off.

    It is None if the scenario does not say where the user is.
    """
    if (user_place := plan.user_place) is None:
        return None
    layout, channel = scenario.layout(), scenario.channel
    patterns = np.vstack([plan.patterns, plan.baselines[:1]])

    def powers(frequency_hz: float, turned_deg: float = 0.0) -> Array:
        feed_deg = 0.0 if scenario.bench.turntable_settings.with_feed else turned_deg
        paths = _hop(layout, plan.bs_place, feed_deg, channel.bs_gain_dbi, frequency_hz)
        paths = paths * _hop(layout, user_place, turned_deg, channel.ue_gain_dbi, frequency_hz)
        fields = (
            scenario.gamma(frequency_hz)[patterns] @ paths[layout.dte_sites] + ste @ paths[layout.ste_sites]
        )
        gains: Array = scenario.link.bs_antennas * np.abs(fields) ** 2
        return gains

    def over_the_band(turned_deg: float) -> Array:
        tones_hz = scenario.tones_hz() or (layout.frequency_hz,)
        mean: Array = np.mean([powers(tone, turned_deg) for tone in tones_hz], axis=0)
        return mean

    if plan.over == "steering":
        gains = over_the_band(0.0)
        return np.array(np.broadcast_arrays(gains[:-1], gains[-1]))
    (values,) = plan.axes.values()
    return np.column_stack([(powers if plan.over == "frequency" else over_the_band)(x) for x in values])


def _hop(layout: Layout, place: Bearing, turned_deg: float, gain_dbi: float, frequency_hz: float) -> Array:
    """(sites,) wave ratios, without their common phase, to an antenna that points at the surface's centre."""
    unit = point_at(place.azimuth_deg - turned_deg, place.zenith_deg)
    rays = unit - np.insert(layout.positions, 0, 0, axis=1) / place.distance_m
    sent = antenna_pattern(gain_dbi, rays @ unit / np.linalg.norm(rays, axis=1))
    at_centre = (
        math.sqrt(layout.pitch_y * layout.pitch_z * max(unit[0], 0) / (4 * math.pi)) / place.distance_m
    )
    ratios: Array = at_centre * sent * surface_response(layout, unit[1:], place.distance_m, frequency_hz)
    return ratios
