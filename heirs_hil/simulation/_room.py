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
from heirs_hil.simulation._channel_source import WorldSetup
from heirs_hil.simulation._movable_source import MovableSource, UserLink, rotated
from heirs_hil.simulation._point_sources import PointSources, antenna_pattern, linear_arrays

_MOST_RAYS = 2**24
_PLANE_WAVE_KEYS = (
    "bs_distance_m",
    "ue_distance_m",
    "loss_at_1m_db",
    "bs_paths",
    "ue_paths",
    "scattered_path_db",
    "bs_departure_deg",
)


@dataclass(frozen=True)
class _Rays:
    """The real amplitudes, and the lengths in metres, of one link's rays. The first axis counts the rays."""

    amplitudes: Array
    lengths_m: Array

    def at(self, frequency_hz: float) -> Array:
        total: Array = np.sum(self.amplitudes * delay_factor(self.lengths_m, frequency_hz), axis=0)
        return total


class Room(MovableSource):
    """A model with scalar waves, so without polarization, shadows or coupling. No level is fitted.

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
        super().__init__(setup, Placement(bs, users, settings.walls_m, scatterers, simulated=True))
        for number, scatterer in enumerate(scatterers):
            self._check_place(f"scatterer {number}", np.array([scatterer]))
        self._check_node("the base station", np.array(bs), setup.bs_antennas)
        self._at_bs = self._sources(np.array([bs]), setup.bs_antennas, settings.bs_gain_dbi)
        sources, sites = len(self._at_bs.points), len(setup.layout.positions)
        self.rays_per_slot = sources * setup.ue_antennas * (sites + setup.bs_antennas)
        rays = sources * setup.bs_antennas * sites + setup.users * self.rays_per_slot
        limits.check_size("rays", rays, _MOST_RAYS, "lower channel.wall_bounces")
        self._to_bs = self._to_surface(self._at_bs)
        for user, place in enumerate(users):
            self._check_user_place(user, np.array(place))

    def base_station_link(self, frequency_hz: float) -> Array:
        return 1j * self._to_bs.at(frequency_hz)

    def _link_from(self, user: int, points: Array, unblocked: Array) -> UserLink:
        times, antennas = len(points), self._setup.ue_antennas
        at_user = self._sources(points, antennas, self._settings.ue_gain_dbi)
        to_surface, direct = self._to_surface(at_user), self._between(self._at_bs, at_user)
        to_surface.amplitudes[0] *= unblocked.repeat(antennas)[:, None]
        return lambda hz: (
            to_surface.at(hz).reshape(times, antennas, -1).swapaxes(1, 2),
            SPEED_OF_LIGHT / hz * direct.at(hz).reshape(-1, times, antennas).swapaxes(0, 1),
        )

    def place_user(self, user: int, point: Array, time_s: float) -> None:
        self._check_user_place(user, point)
        super().place_user(user, point, time_s)

    def turn(self, azimuth_deg: float, with_feed: bool) -> None:
        super().turn(azimuth_deg, with_feed)
        settings, centre = self._settings, self._base_station_point()
        self._at_bs = self._sources(centre[None], self._setup.bs_antennas, settings.bs_gain_dbi)
        self._to_bs = self._to_surface(self._at_bs)
        if settings.walls_m is not None and len(_outside(self._at_bs.points[0], settings.walls_m)):
            warn(
                "the base station has turned with the surface to a place outside channel.walls_m, so its "
                "echoes are not realistic there: move the walls farther out, or turn by a smaller angle"
            )
        for user, route in enumerate(self._routes):
            if not route.speed_m_s:
                self._check_user_place(user, route.origin)

    def _check_user_place(self, user: int, point: Array) -> None:
        antennas = self._check_node(f"user {user}", point, self._setup.ue_antennas)
        self._check_apart(f"user {user}", antennas, "the base station", self._at_bs.points[0])

    def _sources(self, centres: Array, antennas: int, gain_dbi: float) -> PointSources:
        settings = self._settings
        sources = linear_arrays(centres, antennas, self._layout.wavelength / 2, gain_dbi)
        if settings.walls_m is not None:
            reflection = -math.sqrt(from_db(settings.wall_reflection_db))
            sources = sources.with_images(settings.walls_m, reflection, settings.wall_bounces)
        if settings.scatterers:
            sources = sources.with_scatterers(
                np.array(self.placement.scatterers),
                np.array([from_db(one.rcs_dbsm) for one in settings.scatterers]),
            )
        return sources

    def _check_node(self, name: str, centre: Array, antennas: int) -> Array:
        """The (A, 3) positions of a node's antennas, which are refused if the model is not valid there."""
        point_in_front(name, centre)
        points: Array = linear_arrays(centre[None], antennas, self._layout.wavelength / 2, 0.0).points[0]
        self._check_place(name if antennas == 1 else f"an antenna of {name}", points)
        self._check_apart(name, points, "a scatterer", np.reshape(self.placement.scatterers, (-1, 3)))
        return points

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
                f"{name} is within one wavelength ({wavelength:.3g} m) of {other}, where the model is not "
                "valid: move it farther away"
            )

    def _to_surface(self, sources: PointSources) -> _Rays:
        """(S, A, sites): the rays from the antenna itself, and from its echoes in front of the surface."""
        layout, seen = self._layout, rotated(sources.points, -self._surface_deg)
        keep = (seen[..., 0] > 0).any(axis=1) | (np.arange(len(seen)) == 0)
        sources, seen = sources.chosen(keep), seen[keep]
        in_front = seen[..., :1] > 0
        spreading, lengths_m = spherical_rays(layout, np.where(in_front, seen, -seen))
        sent = in_front * sources.toward(rotated(_site_points(layout), self._surface_deg))
        element = math.sqrt(layout.pitch_y * layout.pitch_z / (4 * math.pi))
        return _Rays(element * sent * spreading, sources.travelled_m[..., None] + lengths_m)

    def _between(self, at_bs: PointSources, at_user: PointSources) -> _Rays:
        """(S, B, A): the rays that do not touch the surface, by Friis's equation, for a wavelength of 1 m."""
        layout, targets = self._layout, at_user.points[0]
        rays = at_bs.points[:, :, None] - targets
        lengths_m = np.linalg.norm(rays, axis=-1)
        antennas = self._setup.ue_antennas
        along_m = rays.reshape(*rays.shape[:2], -1, antennas, 3) @ at_user.axes[0, ::antennas, :, None]
        received = antenna_pattern(at_user.gain_dbi, along_m.reshape(lengths_m.shape) / lengths_m)
        amplitudes = at_bs.toward(targets) * received / (4 * math.pi * lengths_m)
        amplitudes[0] /= math.sqrt(from_db(self._settings.direct_loss_db))
        # The surface stops the rays that cross it, such as those from the wall behind it.
        rays, targets, seen = (rotated(part, -self._surface_deg) for part in (rays, targets, at_bs.points))
        behind = (seen[:, :, None, 0] < 0) != (targets[:, 0] < 0)
        crossing = targets[:, 1:] - rays[..., 1:] * targets[:, :1] / np.where(
            behind[..., None], rays[..., :1], 1
        )
        size = np.array([layout.columns * layout.pitch_y, layout.rows * layout.pitch_z])
        amplitudes[behind & (np.abs(crossing) < size / 2).all(axis=-1)] = 0
        return _Rays(amplitudes, at_bs.travelled_m[..., None] + lengths_m)


def _site_points(layout: Layout) -> Array:
    return np.column_stack([np.zeros(len(layout.positions)), layout.positions])


def _outside(points: Array, walls: Walls) -> Array:
    low, high = np.transpose(walls)
    outside: Array = points[((points < low) | (points > high)).any(axis=1)]
    return outside


def _check_inside(name: str, points: Array, walls: Walls) -> None:
    for point in _outside(points, walls)[:1]:
        raise InputError(
            f"{name} is outside channel.walls_m, at {point.round(3).tolist()} m: give the lowest and then "
            "the highest x, y and z of a box that holds it, in metres from the centre of the surface"
        )


def _user_place(setup: WorldSetup, user: int) -> Point:
    """The user's stated place. If there is none, a place is drawn from the user's area."""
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
