"""The channel model in metres: spherical waves between placed antennas, with walls and scatterers."""

import math
from dataclasses import dataclass

import numpy as np

from heirs_hil.common import Array, InputError, limits, warn
from heirs_hil.model import (
    SPEED_OF_LIGHT,
    Layout,
    Placement,
    Point,
    Walls,
    as_point,
    delay_factor,
    from_db,
    point_at,
    point_in_front,
    spherical_rays,
)
from heirs_hil.simulation._channel_source import ChannelSource, Propagation, WorldSetup
from heirs_hil.simulation._point_sources import PointSources, antenna_pattern, linear_array

_MOST_RAYS = 2**24
_PLANE_WAVE_KEYS = (
    "bs_distance_m",
    "ue_distance_m",
    "loss_at_1m_db",
    "bs_paths",
    "ue_paths",
    "scattered_path_db",
)


@dataclass(frozen=True)
class _Rays:
    """Real amplitudes and lengths in metres, with the rays of one link along the first axis."""

    amplitudes: Array
    lengths_m: Array

    def at(self, frequency_hz: float) -> Array:
        total: Array = np.sum(self.amplitudes * delay_factor(self.lengths_m, frequency_hz), axis=0)
        return total


class Room(ChannelSource):
    """Scalar waves without polarisation, blockage or coupling. Nothing is fitted to a level.

    An element with the cell area A has the gain 4 pi A cos(theta) / wavelength^2, so by Friis's equation an
    antenna of the gain G at the distance d reaches it with sqrt(G A cos(theta) / (4 pi)) exp(-jkd) / d.
    With the factor j of Kirchhoff's integral, a large surface of reflections 1 is then an exact mirror.
    """

    def __init__(self, setup: WorldSetup) -> None:
        self._layout, self._settings = setup.layout, setup.settings
        settings, bs = setup.settings, setup.stated.base_station
        for key in settings.changed_keys(*_PLANE_WAVE_KEYS)[:1]:
            warn(
                f"the room does not use channel.{key}: give coverage.bs_distance_m, coverage.users and "
                "the antenna gains, or set channel.model = 'saleh-valenzuela'"
            )
        if settings.walls_m is not None:
            _check_inside("the surface", _site_points(setup.layout), settings.walls_m)
        if bs is None:
            raise InputError(
                "the room needs the base station's place: give coverage.bs_position_m or bs_distance_m"
            )
        users = tuple(_user_place(setup, user) for user in range(setup.users))
        scatterers = tuple(scatterer.position_m for scatterer in settings.scatterers)
        self.placement = Placement(bs, users, settings.walls_m, scatterers, simulated=True)
        for number, scatterer in enumerate(scatterers):
            self._check_place(f"scatterer {number}", np.array([scatterer]))
        at_bs = self._sources("the base station", bs, setup.bs_antennas, settings.bs_gain_dbi)
        antennas = setup.bs_antennas + setup.users * setup.ue_antennas
        pairs = antennas * len(setup.layout.positions) + setup.users * setup.ue_antennas * setup.bs_antennas
        limits.check_size("rays", len(at_bs.points) * pairs, _MOST_RAYS, "lower channel.wall_bounces")
        self._to_bs = self._to_surface(at_bs)
        self._from_users, self._direct = [], []
        for user, place in enumerate(users):
            at_user = self._sources(f"user {user}", place, setup.ue_antennas, settings.ue_gain_dbi)
            self._check_apart(f"user {user}", at_user.points[0], "the base station", at_bs.points[0])
            self._from_users.append(self._to_surface(at_user))
            self._direct.append(self._between(at_bs, at_user))

    def propagation(self, time_s: float, frequency_hz: float) -> Propagation:
        return Propagation(
            1j * self._to_bs.at(frequency_hz),
            np.stack([rays.at(frequency_hz).T for rays in self._from_users]),
            SPEED_OF_LIGHT / frequency_hz * np.stack([rays.at(frequency_hz) for rays in self._direct]),
        )

    def _sources(self, name: str, place: Point, antennas: int, gain_dbi: float) -> PointSources:
        settings = self._settings
        point_in_front(name, place)
        sources = linear_array(np.array(place), antennas, self._layout.wavelength / 2, gain_dbi)
        self._check_place(name if antennas == 1 else f"an antenna of {name}", sources.points[0])
        if settings.walls_m is not None:
            reflection = -math.sqrt(from_db(settings.wall_reflection_db))
            sources = sources.with_images(settings.walls_m, reflection, settings.wall_bounces)
        if settings.scatterers:
            places = np.array([scatterer.position_m for scatterer in settings.scatterers])
            self._check_apart(name, sources.points[0], "a scatterer", places)
            sources = sources.with_scatterers(
                places, np.array([from_db(one.rcs_dbsm) for one in settings.scatterers])
            )
        return sources

    def _check_place(self, name: str, points: Array) -> None:
        point_in_front(name, points[points[:, 0].argmin()])
        close = points[points[:, 0] < self._layout.wavelength]
        self._check_apart(name, close, "the surface", _site_points(self._layout))
        if self._settings.walls_m is not None:
            _check_inside(name, points, self._settings.walls_m)

    def _check_apart(self, name: str, points: Array, other: str, others: Array) -> None:
        wavelength = self._layout.wavelength
        if (np.linalg.norm(points[:, None] - others, axis=-1) < wavelength).any():
            raise InputError(
                f"{name} is within one wavelength ({wavelength:.3g} m) of {other}, where the model does not "
                "hold: move it away"
            )

    def _to_surface(self, sources: PointSources) -> _Rays:
        """(S, A, sites), of the sources that are in front of the surface."""
        layout = self._layout
        sources = sources.chosen(sources.points[..., 0].min(axis=1) > 0)
        spreading, lengths_m = spherical_rays(layout, sources.points)
        sent = sources.toward(_site_points(layout))
        element = math.sqrt(layout.pitch_y * layout.pitch_z / (4 * math.pi))
        return _Rays(element * sent * spreading, sources.travelled_m[..., None] + lengths_m)

    def _between(self, at_bs: PointSources, at_user: PointSources) -> _Rays:
        """(S, B, U): the rays that do not touch the surface, by Friis's equation, for a wavelength of 1 m."""
        layout, targets = self._layout, at_user.points[0]
        rays = at_bs.points[:, :, None] - targets
        lengths_m = np.linalg.norm(rays, axis=-1)
        received = antenna_pattern(at_user.gain_dbi, rays @ at_user.axes[0] / lengths_m)
        amplitudes = at_bs.toward(targets) * received / (4 * math.pi * lengths_m)
        amplitudes[0] /= math.sqrt(from_db(self._settings.direct_loss_db))
        # The surface hides the part of the wall that is behind it.
        behind = at_bs.points[:, :, None, 0] < 0
        crossing = targets[:, 1:] - rays[..., 1:] * targets[:, :1] / np.where(
            behind[..., None], rays[..., :1], 1
        )
        size = np.array([layout.columns * layout.pitch_y, layout.rows * layout.pitch_z])
        amplitudes[behind & (np.abs(crossing) < size / 2).all(axis=-1)] = 0
        return _Rays(amplitudes, at_bs.travelled_m[..., None] + lengths_m)


def _site_points(layout: Layout) -> Array:
    return np.insert(layout.positions, 0, 0, axis=1)


def _check_inside(name: str, points: Array, walls: Walls) -> None:
    low, high = np.transpose(walls)
    for point in points[((points < low) | (points > high)).any(axis=1)][:1]:
        raise InputError(
            f"{name} is outside channel.walls_m, at {point.round(3).tolist()} m: give the lowest and then "
            "the highest x, y and z of a box that holds it"
        )


def _user_place(setup: WorldSetup, user: int) -> Point:
    """The stated place, or else one drawn from the user's area."""
    if user < len(setup.stated.users):
        return setup.stated.users[user]
    area = setup.areas[user % len(setup.areas)]
    spans = (area.azimuth_deg, area.zenith_deg, area.distance_m or (0.0, 0.0))
    taken = user >= len(setup.areas) and all(low == high for low, high in spans)
    if area.distance_m is None or taken:
        raise InputError(
            f"the room needs a place for user {user}: list it under [[coverage.users]], or give the area to "
            "draw it from, with coverage.azimuth_deg, zenith_deg and distance_m"
        )
    generator = setup.seeds.generator(f"user {user} place")
    return as_point(point_at(*(generator.uniform(*span) for span in spans)))
