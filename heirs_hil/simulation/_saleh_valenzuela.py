"""The paper's random channel model."""

import numpy as np

from heirs_hil.model import Placement, as_point, bearing_of, direction, from_db, point_at
from heirs_hil.simulation._channel_source import ChannelSource, Propagation, WorldSetup
from heirs_hil.simulation._noise import complex_normal
from heirs_hil.simulation._plane_waves import PlaneWaves, from_plane_waves, warn_of_near_field


class SalehValenzuela(ChannelSource):
    """A line of sight and scattered paths on each link (Zhao et al., equations 2 and 3, section VI-A).

    The draws do not depend on the layout or the arrays, so one seed puts any surface in the same place.
    The paths have no delays.
    """

    def __init__(self, setup: WorldSetup) -> None:
        self._setup, settings, areas = setup, setup.settings, setup.areas
        at_one_metre = from_db(-settings.loss_at_1m_db_for(setup.layout.frequency_hz / 1e9))
        bs_gain, ue_gain = at_one_metre / settings.bs_distance_m**2, at_one_metre / settings.ue_distance_m**2
        self.path_gain = bs_gain * ue_gain
        bs_angles = [areas[0].bs_azimuth_deg, areas[0].bs_zenith_deg, settings.bs_departure_deg]
        generator = setup.seeds.generator("base-station paths")
        self.to_bs = self._draw(generator, settings.bs_paths, bs_gain, bs_angles)
        self.to_users, places = [], []
        for user in range(setup.users):
            generator, area = setup.seeds.generator(f"user {user} paths"), areas[user % len(areas)]
            ue_angles = [generator.uniform(*span) for span in (area.azimuth_deg, area.zenith_deg, (0, 180))]
            if user < len(setup.stated.users):
                ue_angles[:2] = bearing_of(setup.stated.users[user])[:2]
            self.to_users.append(self._draw(generator, settings.ue_paths, ue_gain, ue_angles))
            places.append(as_point(point_at(ue_angles[0], ue_angles[1], settings.ue_distance_m)))
        bs = as_point(point_at(bs_angles[0], bs_angles[1], settings.bs_distance_m))
        self.placement = Placement(bs, tuple(places), simulated=True)
        warn_of_near_field(setup, settings.bs_distance_m, settings.ue_distance_m)

    def propagation(self, time_s: float, frequency_hz: float) -> Propagation:
        return from_plane_waves(self._setup, frequency_hz, self.to_bs, self.to_users)

    def _draw(
        self, generator: np.random.Generator, count: int, gain: float, line_of_sight: list[float]
    ) -> PlaneWaves:
        gains, angles = np.empty(count, dtype=complex), np.empty((count, 3))
        for path in range(count):
            power = gain * (from_db(self._setup.settings.scattered_path_db) if path else 1.0) / count
            gains[path] = np.sqrt(power) * complex_normal(generator, 1)[0]
            angles[path] = generator.uniform([-90, 0, 0], [90, 180, 180]) if path else line_of_sight
        return PlaneWaves(gains, direction(angles[:, 0], angles[:, 1]), np.cos(np.radians(angles[:, 2])))
