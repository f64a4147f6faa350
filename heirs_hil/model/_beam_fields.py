"""The field that the surface sends toward its users, when the base station illuminates it."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from heirs_hil.common import Array, InputError, limits
from heirs_hil.model._argument_checks import complex_array, positive_number
from heirs_hil.model._coverage import Coverage, area_directions
from heirs_hil.model._layout import Layout
from heirs_hil.model._waves import direction, surface_response

_MOST_DISTANCES = 12
_MOST_TERMS = 2**26
_TERMS_AT_ONCE = 2**19


def _ramps(cosines: Array, phases: Array) -> Array:
    """exp(j outer(cosines, phases)) for evenly spaced phases, by products, which cost less than exp."""
    factors = np.empty((len(cosines), len(phases)), dtype=complex)
    factors[:, 0] = np.exp(1j * cosines * phases[0])
    factors[:, 1:] = np.exp(1j * np.outer(cosines, np.diff(phases[:2])))
    return np.cumprod(factors, axis=1, out=factors)


class FarField:
    """The linear map from the reflections at some sites to the field in some directions.

    With exp(+jwt) the field is sum_n gamma_n w_n exp(+j k r_n . u), where u = u_bs + u_ue and w is the
    `feed_curvature`. The grid makes the sum separable, so memory grows with the side of the surface and
    not with its area.

    Attributes:
        random_gain: the mean of |field|^2 over random phases.
    """

    def __init__(
        self, layout: Layout, sites: Array, summed_directions: Array, curvature: Array | None = None
    ) -> None:
        self._shape, self._sites = (layout.columns, layout.rows), sites
        self._curvature = np.ones(len(sites)) if curvature is None else curvature[sites]
        self.random_gain = float(np.sum(np.abs(self._curvature) ** 2))
        phases = 2 * math.pi / layout.wavelength * layout.positions
        self._by_column = _ramps(summed_directions[:, 0], phases[:: layout.rows, 0])
        self._by_row = _ramps(summed_directions[:, 1], phases[: layout.rows, 1])

    def field(self, reflections: Array) -> Array:
        """(directions,) from (sites,)."""
        grid = np.zeros(self._shape, dtype=complex)
        grid.ravel()[self._sites] = reflections * self._curvature
        field: Array = np.einsum("dr,dr->d", self._by_column @ grid, self._by_row)
        return field

    def adjoint(self, field: Array) -> Array:
        """(sites,) from (directions,): the conjugate transpose of `field`."""
        grid: Array = (self._by_column.T * field.conj()) @ self._by_row
        values: Array = (grid.ravel()[self._sites] * self._curvature).conj()
        return values


class BinnedField:
    """The far field over `separable` areas, whose directions are gathered in the bins of a zero-padded FFT.

    One evaluation takes about N log N steps. `weights` is each bin's share of the directions.
    If `enclosing`, a direction counts in all four bins around it, so that no edge of an area is cut off.
    `fineness` multiplies the number of bins along each side.
    """

    def __init__(
        self, layout: Layout, areas: Sequence[Coverage], enclosing: bool = False, fineness: int = 1
    ) -> None:
        from scipy.fft import next_fast_len

        self._curvature = feed_curvature(layout, areas[0])[layout.ste_sites]
        self._places = np.divmod(layout.ste_sites, layout.rows)
        self._sides = (layout.columns, layout.rows)
        self._bins = tuple(
            fineness * next_fast_len(max(4 * side, min(20 * side, 160))) for side in self._sides
        )
        steps = int(np.clip(6 * fineness * max(self._sides), 121, 1501))
        summed = np.concatenate([area_directions(area, steps) + area.bs_direction for area in areas])
        turns = summed * (layout.pitch_y, layout.pitch_z) / layout.wavelength
        shifts = [(-0.5, -0.5), (-0.5, 0.5), (0.5, -0.5), (0.5, 0.5)] if enclosing else [(0.0, 0.0)]
        nearest = np.concatenate([np.rint(shift - turns * self._bins).astype(int) for shift in shifts])
        indices = np.ravel_multi_index(tuple(nearest.T), self._bins, mode="wrap")
        counts = np.bincount(indices)
        used = np.flatnonzero(counts)
        self.weights = counts[used] / len(indices)
        # The second transform is needed only along the lines of bins that hold directions.
        along_y, along_z = np.divmod(used, self._bins[1])
        self._lines, line = np.unique(along_z, return_inverse=True)
        self._used = line * self._bins[0] + along_y

    def field(self, reflections: Array) -> Array:
        grid = np.zeros(self._sides, dtype=complex)
        grid[self._places] = reflections * self._curvature
        lines = np.fft.fft(grid, self._bins[1]).T[self._lines]
        field: Array = np.fft.fft(lines, self._bins[0]).ravel()[self._used]
        return field

    def adjoint(self, field: Array) -> Array:
        lines = np.zeros((len(self._lines), self._bins[0]), dtype=complex)
        lines.ravel()[self._used] = field
        grid = np.zeros((self._sides[0], self._bins[1]), dtype=complex)
        grid[:, self._lines] = np.fft.ifft(lines, norm="forward")[:, : self._sides[0]].T
        values: Array = np.fft.ifft(grid, norm="forward")[self._places] * self._curvature.conj()
        return values


class NearField:
    """The same map for users at finite distances, where the sum does not separate: a (points, sites) matrix.

    It is held in single precision, which halves its memory and the time of a product.
    """

    def __init__(self, matrix: Array) -> None:
        self._matrix = matrix
        self.random_gain = np.einsum("ps,ps->p", *[matrix.view(np.float32)] * 2).astype(float)

    def field(self, reflections: Array) -> Array:
        field: Array = (self._matrix @ reflections.astype(np.complex64)).astype(complex)
        return field

    def adjoint(self, field: Array) -> Array:
        values: Array = (field.conj().astype(np.complex64) @ self._matrix).conj().astype(complex)
        return values


def feed_curvature(layout: Layout, area: Coverage, frequency_hz: float | None = None) -> Array:
    """(sites,): the base station's wave over a plane wave from its direction; 1 in the far field."""
    return _curvature(layout, area.bs_direction, area.bs_distance_m, frequency_hz)


def focusing_phases(layout: Layout, area: Coverage) -> Array:
    """(sites,) unit factors that carry a design for plane waves over to the feed and the area's middle."""
    middle = direction(np.mean(area.azimuth_deg), np.mean(area.zenith_deg))
    curvature = feed_curvature(layout, area) * _curvature(layout, middle, area.middle_distance_m, None)
    phases: Array = curvature.conj() / np.abs(curvature)
    return phases


def _curvature(layout: Layout, toward: Array, distance_m: float | None, frequency_hz: float | None) -> Array:
    if distance_m is None:
        return np.ones(len(layout.positions))
    spherical, plane = (surface_response(layout, toward, far, frequency_hz) for far in (distance_m, None))
    ratio: Array = spherical / plane
    return ratio


def separable(areas: Sequence[Coverage]) -> bool:
    """Whether `FarField` serves: all users are far, and one `feed_curvature` holds for all areas."""
    feeds = {area.bs_distance_m and (area.bs_distance_m, *area.bs_direction) for area in areas}
    return len(feeds) == 1 and all(area.distance_m is None for area in areas)


def defocus(layout: Layout, area: Coverage) -> float:
    """The phase in radians by which the STEs' corner differs between the area's near and far end."""
    if area.distance_m is None:
        return 0.0
    radius = np.linalg.norm(np.ptp(layout.positions[layout.ste_sites], axis=0)) / 2
    return float(math.pi / layout.wavelength * radius**2 * (1 / area.distance_m[0] - 1 / area.distance_m[1]))


def grid_steps(layout: Layout, areas: Sequence[Coverage]) -> int:
    """About three points for each beamwidth of the STEs, so that no null can hide between them."""
    widest = max(np.ptp(span) for area in areas for span in (area.azimuth_deg, area.zenith_deg))
    aperture = np.ptp(layout.positions[layout.ste_sites], axis=0).max() / layout.wavelength
    return int(np.clip(3 * np.radians(widest) * aperture, 25, 250))


def area_field(
    layout: Layout, areas: Sequence[Coverage], steps: int, frequency_scale: float = 1.0
) -> FarField | NearField:
    """The map from the STEs to equally many points in each area, at `frequency_scale` times the carrier.

    The points are the `area_directions`, at distances that are uniform in 1 / distance, as the focus is,
    and about a quarter turn of `defocus` apart.
    """
    sites, frequency_hz = layout.ste_sites, frequency_scale * layout.frequency_hz
    if separable(areas):
        summed = np.concatenate([area_directions(area, steps) + area.bs_direction for area in areas])
        return FarField(
            layout, sites, frequency_scale * summed, feed_curvature(layout, areas[0], frequency_hz)
        )
    count = min(1 + math.ceil(max(defocus(layout, area) for area in areas) / (math.pi / 2)), _MOST_DISTANCES)
    limits.check_size(
        "pairs of an STE and a point in the users' areas",
        len(areas) * count * steps**2 * len(sites),
        _MOST_TERMS,
        "leave out distance_m to put the users in the far field, or narrow their range of distances",
    )
    matrix = np.empty((len(areas), count, steps**2, len(sites)), dtype=np.complex64)
    for block, area in zip(matrix, areas, strict=True):
        feed = surface_response(layout, area.bs_direction, area.bs_distance_m, frequency_hz)[sites]
        near_m, far_m = area.distance_m or (math.inf, math.inf)
        distances = [
            1 / inverse if inverse else None for inverse in np.linspace(1 / near_m, 1 / far_m, count)
        ]
        directions = area_directions(area, steps)
        for rows, distance_m in zip(block, distances, strict=True):
            for part in _parts(layout, len(directions)):
                rows[part] = (
                    feed * surface_response(layout, directions[part], distance_m, frequency_hz)[:, sites]
                )
    return NearField(matrix.reshape(-1, len(sites)))


def _parts(layout: Layout, points: int) -> list[slice]:
    size = max(1, _TERMS_AT_ONCE // len(layout.positions))
    return [slice(start, start + size) for start in range(0, points, size)]


def beam_gain(
    layout: Layout,
    coverage: Coverage,
    azimuth_deg: ArrayLike,
    zenith_deg: ArrayLike,
    *,
    ste: ArrayLike | None = None,
    dte: ArrayLike | None = None,
    distance_m: float | None = None,
) -> Array:
    """Compute the power gain of the surface toward the given directions.

    The reference is one element at the centre of the grid, so n elements with random phases have a mean gain
    of n in the far field.

    Args:
        layout: The surface.
        coverage: Gives the position of the base station, which illuminates the surface.
        azimuth_deg: The azimuth of each direction.
        zenith_deg: The zenith angle of each direction. It is broadcast against `azimuth_deg`.
        ste: (STEs,) the complex reflection coefficients of the STEs. If None, the STEs add nothing.
        dte: (DTEs,) the complex reflection coefficients of the DTEs. If None, the DTEs add nothing.
        distance_m: The distance at which the gain is computed. The default is `coverage.middle_distance_m`,
            or the far field if the coverage has no distances.

    Returns:
        The linear power gain, in the broadcast shape of the two angles.
    """
    reflections = np.zeros(len(layout.positions), dtype=complex)
    for name, values, sites in (("ste", ste, layout.ste_sites), ("dte", dte, layout.dte_sites)):
        if values is not None:
            array = complex_array(name, values, "elements")
            if len(array) != len(sites):
                raise InputError(
                    f"{name} has {len(array)} reflections: give {len(sites)}, one for each such element "
                    "of the layout"
                )
            reflections[sites] = array
    distance_m = (
        coverage.middle_distance_m if distance_m is None else positive_number("distance_m", distance_m)
    )
    grid = direction(azimuth_deg, zenith_deg)
    toward = grid.reshape(-1, 2)
    if distance_m is None:
        everywhere, curvature = np.arange(len(reflections)), feed_curvature(layout, coverage)
        field = FarField(layout, everywhere, toward + coverage.bs_direction, curvature).field(reflections)
    else:
        lit = reflections * surface_response(layout, coverage.bs_direction, coverage.bs_distance_m)
        field = np.empty(len(toward), dtype=complex)
        for part in _parts(layout, len(toward)):
            field[part] = surface_response(layout, toward[part], distance_m) @ lit
    gain: Array = (np.abs(field) ** 2).reshape(grid.shape[:-1])
    return gain
