"""Directions, the area to cover, and the far field of the surface."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from heirs_hil.common import Array, InputError
from heirs_hil.model._argument_checks import complex_array, finite_array
from heirs_hil.model._layout import Layout


@dataclass(frozen=True)
class Coverage:
    """Where the base station is, and the ranges of angles in which the users are.

    Every direction points from the surface toward the node. Azimuth runs from +x (the normal) toward
    +y (right, seen from the front); the zenith angle runs from +z (up).
    """

    bs_azimuth_deg: float = 60.0
    bs_zenith_deg: float = 60.0
    azimuth_deg: tuple[float, float] = (-45.0, 45.0)
    zenith_deg: tuple[float, float] = (90.0, 180.0)

    def __post_init__(self) -> None:
        for axis, low, high in (("azimuth_deg", -90, 90), ("zenith_deg", 0, 180)):
            span = finite_array(axis, getattr(self, axis), "2").astype(float)
            if len(span) != 2 or not low <= span[0] <= span[1] <= high:
                raise InputError(f"{axis} is {span.tolist()}: give two rising angles from {low} to {high}")
            object.__setattr__(self, axis, tuple(span.tolist()))
            angle = float(finite_array(f"bs_{axis}", [getattr(self, f"bs_{axis}")], "1")[0])
            if not low <= angle <= high:
                raise InputError(f"bs_{axis} is {angle:g}, not in front of the surface: give {low} to {high}")

    @property
    def bs_direction(self) -> Array:
        return direction(self.bs_azimuth_deg, self.bs_zenith_deg)


def direction(azimuth_deg: ArrayLike, zenith_deg: ArrayLike) -> Array:
    """(..., 2): the y and z components of the unit vectors with these angles."""
    azimuth, zenith = np.broadcast_arrays(np.radians(azimuth_deg), np.radians(zenith_deg))
    return np.stack([np.sin(zenith) * np.sin(azimuth), np.cos(zenith)], axis=-1)


def area_directions(coverage: Coverage, steps: int) -> Array:
    """(steps^2, 2): `direction` on a grid uniform in azimuth and zenith over the area, edges included."""
    azimuth = np.linspace(*coverage.azimuth_deg, steps)
    zenith = np.linspace(*coverage.zenith_deg, steps)
    return direction(azimuth[:, None], zenith).reshape(-1, 2)


def surface_response(layout: Layout, directions: Array) -> Array:
    """(..., sites): exp(+j k r . u) at every site, for (..., 2) directions u."""
    response: Array = np.exp(2j * math.pi / layout.wavelength * (directions @ layout.positions.T))
    return response


def array_response(antennas: int, cosines: ArrayLike) -> Array:
    """(..., antennas): exp(+j pi n cos) of a half-wavelength linear array."""
    response: Array = np.exp(1j * math.pi * np.multiply.outer(cosines, np.arange(antennas)))
    return response


def _ramps(cosines: Array, phases: Array) -> Array:
    """exp(j outer(cosines, phases)) for evenly spaced phases, by products, which cost less than exp."""
    factors = np.empty((len(cosines), len(phases)), dtype=complex)
    factors[:, 0] = np.exp(1j * cosines * phases[0])
    factors[:, 1:] = np.exp(1j * np.outer(cosines, np.diff(phases[:2])))
    return np.cumprod(factors, axis=1, out=factors)


class FarField:
    """The linear map from the reflections at some sites to the field in some directions.

    With exp(+jwt) the field is sum_n gamma_n exp(+j k r_n . u), where u = u_bs + u_ue. The grid
    makes the sum separable, so memory grows with the side of the surface and not with its area.
    """

    def __init__(self, layout: Layout, sites: Array, summed_directions: Array) -> None:
        self._shape, self._sites = (layout.columns, layout.rows), sites
        phases = 2 * math.pi / layout.wavelength * layout.positions
        self._by_column = _ramps(summed_directions[:, 0], phases[:: layout.rows, 0])
        self._by_row = _ramps(summed_directions[:, 1], phases[: layout.rows, 1])

    def field(self, reflections: Array) -> Array:
        """(directions,) from (sites,)."""
        grid = np.zeros(self._shape, dtype=complex)
        grid.ravel()[self._sites] = reflections
        field: Array = np.einsum("dr,dr->d", self._by_column @ grid, self._by_row)
        return field

    def adjoint(self, field: Array) -> Array:
        """(sites,) from (directions,): the conjugate transpose of `field`."""
        grid: Array = (self._by_column.T * field.conj()) @ self._by_row
        values: Array = grid.ravel()[self._sites].conj()
        return values


def beam_gain(
    layout: Layout,
    coverage: Coverage,
    azimuth_deg: ArrayLike,
    zenith_deg: ArrayLike,
    *,
    ste: ArrayLike | None = None,
    dte: ArrayLike | None = None,
) -> Array:
    """|field|^2 toward the given angles, lit from the base station of `coverage`.

    `ste` and `dte` are the complex reflections of either kind of element; a kind left out adds nothing.
    Elements are isotropic, so n of them with random phases have a mean gain of n.
    """
    reflections = np.zeros(len(layout.positions), dtype=complex)
    for name, values, sites in (("ste", ste, layout.ste_sites), ("dte", dte, layout.dte_sites)):
        if values is not None:
            array = complex_array(name, values, "elements")
            if len(array) != len(sites):
                raise InputError(f"{name} has {len(array)} reflections: give {len(sites)}, as the layout has")
            reflections[sites] = array
    summed = direction(azimuth_deg, zenith_deg) + coverage.bs_direction
    field = FarField(layout, np.arange(len(reflections)), summed.reshape(-1, 2)).field(reflections)
    gain: Array = (np.abs(field) ** 2).reshape(summed.shape[:-1])
    return gain
