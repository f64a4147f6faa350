"""The one model of propagation between the sites of the surface and a point or a direction in front of it.

Points are (x, y, z) in metres from the centre of the grid, which faces +x. With exp(+jwt), a point source
at the distance d from an element, at the angle theta from its normal, gives it the field
sqrt(cos theta) exp(-jkd) / d. That is the cosine power pattern of an element whose effective area is its
projected cell. The plane wave is the limit of this for a far point.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from heirs_hil.common import Array, InputError
from heirs_hil.model._argument_checks import finite_array
from heirs_hil.model._layout import Layout
from heirs_hil.model._units import SPEED_OF_LIGHT

_ON_THE_SURFACE_M = 1e-6


def point_at(azimuth_deg: ArrayLike, zenith_deg: ArrayLike, distance_m: ArrayLike = 1.0) -> Array:
    """(..., 3): the points at these angles and distances from the centre of the grid."""
    azimuth, zenith = np.broadcast_arrays(np.radians(azimuth_deg), np.radians(zenith_deg))
    unit = np.stack([np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)], -1)
    points: Array = unit * np.asarray(distance_m)[..., None]
    return points


def bearing_of(point: ArrayLike) -> tuple[float, float, float]:
    """The azimuth and zenith angle in degrees, and the distance in metres: the inverse of `point_at`."""
    x, y, z = np.asarray(point, dtype=float).tolist()
    return math.degrees(math.atan2(y, x)), math.degrees(math.atan2(math.hypot(x, y), z)), math.hypot(x, y, z)


def direction(azimuth_deg: ArrayLike, zenith_deg: ArrayLike) -> Array:
    """(..., 2): the y and z components of the unit vectors with these angles."""
    return point_at(azimuth_deg, zenith_deg)[..., 1:]


def point_in_front(name: str, value: ArrayLike) -> Array:
    """`value` as a (3,) point, which must lie in front of the surface."""
    point = finite_array(name, value, "3")
    if len(point) != 3 or point.dtype.kind == "c":
        raise InputError(f"{name} is {point.tolist()}: give x, y and z in metres")
    if point[0] < _ON_THE_SURFACE_M:
        place = "behind" if point[0] < -_ON_THE_SURFACE_M else "in the plane of"
        raise InputError(
            f"{name} is {place} the surface, at x = {round(float(point[0]), 6) + 0:g} m: the surface faces "
            "+x, so give a place with x above 0 (an azimuth between -90 and 90 degrees, and a zenith angle "
            "between 0 and 180)"
        )
    return point.astype(float)


def fraunhofer_distance(layout: Layout) -> float:
    """2 D^2 / wavelength in metres, where D is the diagonal of the grid. Beyond it a wave is nearly plane."""
    diagonal = math.hypot(layout.columns * layout.pitch_y, layout.rows * layout.pitch_z)
    return 2 * diagonal * diagonal / layout.wavelength


def surface_response(
    layout: Layout, directions: Array, distance_m: ArrayLike | None = None, frequency_hz: float | None = None
) -> Array:
    """(..., sites): the wave of a node at every site, over the same wave at the centre of the grid.

    Args:
        directions: (..., 2), as `direction` gives them.
        distance_m: (...) of the node. None or infinity gives the plane wave exp(+j k r . u).
        frequency_hz: the layout's carrier unless given.
    """
    wavenumber = 2 * math.pi / (layout.wavelength if frequency_hz is None else SPEED_OF_LIGHT / frequency_hz)
    if distance_m is None:
        plane: Array = np.exp(1j * wavenumber * (directions @ layout.positions.T))
        return plane
    amplitude, extra_m = _spread(layout, directions, np.asarray(distance_m, dtype=float)[..., None])
    spherical: Array = amplitude * np.exp(-1j * wavenumber * extra_m)
    return spherical


def spherical_rays(layout: Layout, points: Array) -> tuple[Array, Array]:
    """sqrt(cos theta) / d in 1/m, and d in m: each (..., sites), for (..., 3) points in front."""
    distance = np.linalg.norm(points, axis=-1, keepdims=True)
    unit = points / distance
    amplitude, extra_m = _spread(layout, unit[..., 1:], distance)
    return np.sqrt(unit[..., :1]) / distance * amplitude, distance + extra_m


def delay_factor(length_m: Array, frequency_hz: float) -> Array:
    """exp(-jkd) for paths of these lengths."""
    factor: Array = np.exp(-2j * math.pi * frequency_hz / SPEED_OF_LIGHT * length_m)
    return factor


def _spread(layout: Layout, directions: Array, distance_m: Array) -> tuple[Array, Array]:
    """Each site's amplitude over the centre's, and the extra length of its path: exact at any distance."""
    excess = np.sum(layout.positions**2, axis=1) / distance_m - 2 * directions @ layout.positions.T
    # A beam map's edge lies in the surface's plane, and may pass through an element.
    ratio = np.sqrt(np.maximum(1 + excess / distance_m, 1e-4))
    return ratio**-1.5, excess / (1 + ratio)


def array_response(antennas: int, cosines: ArrayLike) -> Array:
    """(..., antennas): exp(+j pi n cos) of a half-wavelength linear array."""
    response: Array = np.exp(1j * math.pi * np.multiply.outer(cosines, np.arange(antennas)))
    return response
