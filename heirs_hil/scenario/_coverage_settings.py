"""The [coverage] table: the only place in a scenario that says where the base station and the users are."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from heirs_hil.common import limits
from heirs_hil.files import Section
from heirs_hil.model import Coverage, Placement, Point, as_point, bearing_of, point_at, point_in_front
from heirs_hil.simulation import Position

_Metres = Annotated[float, Field(gt=0, le=1e9)]


class Area(Section):
    """An area in which there are users, as seen from the surface."""

    azimuth_deg: tuple[float, float] = (-45.0, 45.0)
    """The range of the users' azimuth, from the normal toward the right as seen from the front."""
    zenith_deg: tuple[float, float] = (90.0, 180.0)
    """The range of their zenith angle, which is measured from straight up."""
    distance_m: tuple[_Metres, _Metres] | None = None
    """Their nearest and farthest distance from the centre of the surface. The default is the far field."""


class UserPlace(Section):
    """One user's place, by position or by direction and distance."""

    position_m: Position | None = None
    """x, y and z from the centre of the surface: x is along the normal, y to the right, and z up."""
    azimuth_deg: float | None = None
    """The azimuth, instead of a position. The default is 0."""
    zenith_deg: float | None = None
    """The zenith angle, instead of a position. The default is 90."""
    distance_m: _Metres | None = None
    """The distance from the centre of the surface, instead of a position."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        by_direction = (self.azimuth_deg, self.zenith_deg, self.distance_m) != (None, None, None)
        both = self.position_m is not None and by_direction
        if both or (self.position_m is None and self.distance_m is None):
            raise ValueError("give either position_m, or distance_m with azimuth_deg and zenith_deg")
        return self

    def point(self) -> Point:
        zenith_deg = 90.0 if self.zenith_deg is None else self.zenith_deg
        return self.position_m or as_point(
            point_at(self.azimuth_deg or 0.0, zenith_deg, self.distance_m or 0.0)
        )


class CoverageSection(Area):
    """The geometry for the STE design, the report and the world. Directions point away from the surface."""

    bs_azimuth_deg: float = 60.0
    """The azimuth of the base station."""
    bs_zenith_deg: float = 60.0
    """The zenith angle of the base station."""
    bs_distance_m: _Metres | None = None
    """The distance from the centre of the surface to the base station or feed. The default is the far
    field."""
    bs_position_m: Position | None = None
    """The x, y and z of the base station, instead of the three keys above."""
    more_areas: tuple[Area, ...] = ()
    """Further areas, each with `azimuth_deg`, `zenith_deg` and optionally `distance_m`. Simulated users
    are assigned to the areas in turn."""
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
        """The stated places of the base station, and of at most this number of users."""
        area = self.areas()[0]
        bs = None
        if area.bs_distance_m is not None:
            bs = as_point(point_at(area.bs_azimuth_deg, area.bs_zenith_deg, area.bs_distance_m))
        return Placement(bs, tuple(user.point() for user in (self.users or ())[:users]))
