"""The base station's place, and the area to cover."""

from dataclasses import dataclass

import numpy as np

from heirs_hil.common import Array, InputError
from heirs_hil.model._argument_checks import finite_array, positive_number
from heirs_hil.model._waves import direction, point_at, point_in_front


@dataclass(frozen=True)
class Coverage:
    """Where the base station is, and the ranges of angles in which the users are.

    Every direction points from the surface toward the node. Azimuth runs from +x (the normal) toward
    +y (right, seen from the front); the zenith angle runs from +z (up).

    Attributes:
        bs_distance_m: from the centre of the grid to the base station, or feed; the far field if None.
        distance_m: the users' nearest and farthest distance; the far field if None.
    """

    bs_azimuth_deg: float = 60.0
    bs_zenith_deg: float = 60.0
    azimuth_deg: tuple[float, float] = (-45.0, 45.0)
    zenith_deg: tuple[float, float] = (90.0, 180.0)
    bs_distance_m: float | None = None
    distance_m: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        for axis, low, high in (("azimuth_deg", -90, 90), ("zenith_deg", 0, 180)):
            span = finite_array(axis, getattr(self, axis), "2").astype(float)
            if len(span) != 2 or not low <= span[0] <= span[1] <= high:
                raise InputError(f"{axis} is {span.tolist()}: give two rising angles from {low} to {high}")
            object.__setattr__(self, axis, tuple(span.tolist()))
            angle = float(finite_array(f"bs_{axis}", [getattr(self, f"bs_{axis}")], "1")[0])
            if not low <= angle <= high:
                raise InputError(f"bs_{axis} is {angle:g}, not in front of the surface: give {low} to {high}")
        if self.bs_distance_m is not None:
            object.__setattr__(self, "bs_distance_m", positive_number("bs_distance_m", self.bs_distance_m))
            point_in_front(
                "the base station", point_at(self.bs_azimuth_deg, self.bs_zenith_deg, self.bs_distance_m)
            )
        if self.distance_m is not None:
            span = finite_array("distance_m", self.distance_m, "2").astype(float)
            if len(span) != 2 or not 0 < span[0] <= span[1]:
                raise InputError(f"distance_m is {span.tolist()}: give a near and a far distance above 0 m")
            object.__setattr__(self, "distance_m", tuple(span.tolist()))
            middle = point_at(np.mean(self.azimuth_deg), np.mean(self.zenith_deg), span[0])
            point_in_front("the users' area", middle)

    @property
    def middle_distance_m(self) -> float | None:
        """The harmonic mean of `distance_m`: a focus there is equally wrong at both ends."""
        return None if self.distance_m is None else 2 / (1 / self.distance_m[0] + 1 / self.distance_m[1])

    @property
    def bs_direction(self) -> Array:
        return direction(self.bs_azimuth_deg, self.bs_zenith_deg)


def area_directions(coverage: Coverage, steps: int) -> Array:
    """(steps^2, 2): `direction` on a grid uniform in azimuth and zenith over the area, edges included."""
    azimuth = np.linspace(*coverage.azimuth_deg, steps)
    zenith = np.linspace(*coverage.zenith_deg, steps)
    return direction(azimuth[:, None], zenith).reshape(-1, 2)
