"""The [coverage] table: the one statement of where the base station and the users are."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from heirs_hil.common import limits
from heirs_hil.files import Section
from heirs_hil.model import Coverage, Placement, Point, as_point, bearing_of, point_at, point_in_front
from heirs_hil.simulation import Position

_Metres = Annotated[float, Field(gt=0, le=1e9)]


class Area(Section):
    """Where users are, as seen from the surface."""

    azimuth_deg: tuple[float, float] = (-45.0, 45.0)
    """Range of the users' azimuth, from the normal toward the right as seen from the front."""
    zenith_deg: tuple[float, float] = (90.0, 180.0)
    """Range of their zenith angle, from straight up."""
    distance_m: tuple[_Metres, _Metres] | None = None
    """Their nearest and farthest distance from the centre of the surface; the far field when absent."""


class UserPlace(Section):
    """One user's place, by position or by direction and distance."""

    position_m: Position | None = None
    """x, y and z from the centre of the surface: x is along the normal, y to the right, and z up."""
    azimuth_deg: float | None = None
    """In place of a position: the azimuth; 0 when absent."""
    zenith_deg: float | None = None
    """In place of a position: the zenith angle; 90 when absent."""
    distance_m: _Metres | None = None
    """In place of a position: the distance from the centre of the surface."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        polar = (self.azimuth_deg, self.zenith_deg, self.distance_m)
        if self.distance_m is None if self.position_m is None else polar != (None, None, None):
            raise ValueError("give either position_m, or distance_m with azimuth_deg and zenith_deg")
        return self

    def point(self) -> Point:
        zenith_deg = 90.0 if self.zenith_deg is None else self.zenith_deg
        return self.position_m or as_point(
            point_at(self.azimuth_deg or 0.0, zenith_deg, self.distance_m or 0.0)
        )


class CoverageSection(Area):
    """The geometry, for the STEs, the report and the world. Directions point away from the surface."""

    bs_azimuth_deg: float = 60.0
    """Azimuth of the base station."""
    bs_zenith_deg: float = 60.0
    """Zenith angle of the base station."""
    bs_distance_m: _Metres | None = None
    """Distance of the base station, or feed, from the centre of the surface; the far field when absent."""
    bs_position_m: Position | None = None
    """x, y and z of the base station, in place of the three keys above."""
    more_areas: tuple[Area, ...] = ()
    """Further areas, each with `azimuth_deg`, `zenith_deg` and optionally `distance_m`. Simulated users
    take the areas in turn."""
    users: tuple[UserPlace, ...] | None = Field(None, max_length=limits.USERS)
    """The first users' places, each with `position_m`, or with `azimuth_deg`, `zenith_deg` and `distance_m`.
    If the area's keys are left at their defaults, the area is the smallest that holds these places."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.bs_position_m is not None:
            for key in self.changed_keys("bs_azimuth_deg", "bs_zenith_deg", "bs_distance_m")[:1]:
                raise ValueError(f"both bs_position_m and {key} are given: remove one")
            point_in_front("the base station", self.bs_position_m)
        for number, user in enumerate(self.users or ()):
            point_in_front(f"user {number}", user.point())
        return self

    def areas(self) -> list[Coverage]:
        """Every area to cover, the main one first."""
        azimuth, zenith, distance = (
            bearing_of(self.bs_position_m)
            if self.bs_position_m
            else (self.bs_azimuth_deg, self.bs_zenith_deg, self.bs_distance_m)
        )
        main: Area = self
        if self.users and not self.changed_keys(*Area.model_fields):
            bearings = np.array([bearing_of(user.point()) for user in self.users])
            spans = np.column_stack([bearings.min(axis=0), bearings.max(axis=0)]).tolist()
            main = Area(azimuth_deg=spans[0], zenith_deg=spans[1], distance_m=spans[2])
        return [
            Coverage(azimuth, zenith, area.azimuth_deg, area.zenith_deg, distance, area.distance_m)
            for area in (main, *self.more_areas)
        ]

    def placement(self, users: int) -> Placement:
        """The places that are stated, of the base station and of up to so many users."""
        area = self.areas()[0]
        bs = None
        if area.bs_distance_m is not None:
            bs = as_point(point_at(area.bs_azimuth_deg, area.bs_zenith_deg, area.bs_distance_m))
        return Placement(bs, tuple(user.point() for user in (self.users or ())[:users]))
