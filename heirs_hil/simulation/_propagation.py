"""Propagation to and from every site of the surface, and the paper's random model of it."""

from dataclasses import dataclass

import numpy as np

from heirs_hil.common import Array
from heirs_hil.model import Layout, array_response, direction, from_db, surface_response
from heirs_hil.scenario import Scenario


@dataclass(frozen=True)
class Propagation:
    """The uplink is `direct[k] + to_bs @ diag(reflections) @ from_users[k]`."""

    to_bs: Array
    """(B, sites)"""
    from_users: Array
    """(K, sites, U)"""
    direct: Array | float = 0.0
    """(K, B, U)"""


@dataclass(frozen=True)
class Paths:
    """Plane waves between the surface and one node."""

    gains: Array
    """(paths,) complex amplitude between one antenna and one element."""
    directions: Array
    """(paths, 2) y and z components of the unit vector from the surface along each path."""
    cosines: Array
    """(paths,) cosine of the angle between the node's array axis and each path."""

    def matrix(self, layout: Layout, antennas: int) -> Array:
        """(antennas, sites), the same in both directions of travel."""
        at_node = array_response(antennas, self.cosines).T * self.gains
        matrix: Array = at_node @ surface_response(layout, self.directions)
        return matrix


def from_paths(
    scenario: Scenario, to_bs: Paths, to_users: list[Paths], direct: Array | float = 0.0
) -> Propagation:
    layout, link = scenario.layout(), scenario.link
    from_users = np.stack([paths.matrix(layout, link.ue_antennas).T for paths in to_users])
    return Propagation(to_bs.matrix(layout, link.bs_antennas), from_users, direct)


def complex_normal(generator: np.random.Generator, *shape: int) -> Array:
    """Circular Gaussian values of unit power. A longer draw starts with the values of a shorter one."""
    values: Array = generator.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)
    return values


def path_gains(scenario: Scenario) -> tuple[float, float]:
    """The mean line-of-sight power gains from the surface to the base station and to a user."""
    settings = scenario.channel
    at_one_metre = from_db(-settings._loss_at_1m_db(scenario.frequency_ghz))
    return at_one_metre / settings.bs_distance_m**2, at_one_metre / settings.ue_distance_m**2


def saleh_valenzuela(scenario: Scenario) -> tuple[Paths, list[Paths]]:
    """Draw the paths to the base station and to each user (Zhao et al., equations 2 and 3, section VI-A).

    The draws do not depend on the layout or the arrays, so one seed puts any surface in the same place.
    """
    settings, areas = scenario.channel, scenario.areas()
    bs_gain, ue_gain = path_gains(scenario)

    def draw(generator: np.random.Generator, count: int, gain: float, line_of_sight: list[float]) -> Paths:
        gains, angles = np.empty(count, dtype=complex), np.empty((count, 3))
        for path in range(count):
            power = gain * (from_db(settings.scattered_path_db) if path else 1.0) / count
            gains[path] = np.sqrt(power) * complex_normal(generator, 1)[0]
            angles[path] = generator.uniform([-90, 0, 0], [90, 180, 180]) if path else line_of_sight
        return Paths(gains, direction(angles[:, 0], angles[:, 1]), np.cos(np.radians(angles[:, 2])))

    bs_angles = [areas[0].bs_azimuth_deg, areas[0].bs_zenith_deg, settings.bs_departure_deg]
    to_bs = draw(scenario._generator("base-station paths"), settings.bs_paths, bs_gain, bs_angles)
    to_users = []
    for user in range(scenario.link.users):
        generator, area = scenario._generator(f"user {user} paths"), areas[user % len(areas)]
        ue_angles = [generator.uniform(*span) for span in (area.azimuth_deg, area.zenith_deg, (0, 180))]
        to_users.append(draw(generator, settings.ue_paths, ue_gain, ue_angles))
    return to_bs, to_users
