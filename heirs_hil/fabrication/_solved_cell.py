"""A shape on a laminate, solved for the wave that meets each STE."""

import math
from collections.abc import Callable, Mapping
from dataclasses import astuple, dataclass, replace
from itertools import product

import numpy as np
from numpy.polynomial import chebyshev

from heirs_hil.algorithms import one_thread
from heirs_hil.common import Array, Progress, no_progress
from heirs_hil.fabrication._cell_solver import CellSolver, laminate_of
from heirs_hil.fabrication._process_rules import Process, sizes_on_grid
from heirs_hil.fabrication._shapes import Shape, make_shape, shape_name
from heirs_hil.fabrication._size_range import pitch_mm, size_range
from heirs_hil.fabrication._unit_cell import Curve, UnitCell, unwrapped
from heirs_hil.fabrication.solver import PeriodicCell, Sheets, Slab, illumination, incidence
from heirs_hil.model import Coverage, Layout

_COSINE_STEP = 0.2  # Between the directions that are solved for a near feed.
_MOST_DIRECTIONS = 7  # Along each axis.
_CHECK_STEPS = 2  # At normal incidence every second polynomial carries no current, so one step shows little.
_CHECKS = 3
_WEAK_REFLECTION = 0.3
_SLIM_RECTANGLE, _NEARLY_SQUARE = 0.75, 0.99
_SKEW = math.tan(math.radians(5))
_ENTRIES_AT_ONCE = 2**16


@dataclass(frozen=True)
class Change:
    """A departure from the design: relative for the first three, and in mm into the copper for etching."""

    frequency: float = 0.0
    permittivity: float = 0.0
    thickness: float = 0.0
    etch_mm: float = 0.0


class SolvedCell:
    """The reflection of any size at any STE.

    Attributes:
        sizes_mm: the sizes that can be made and were solved, on the grid of the process.
        cell: the curve at the centre of the surface, as a table would give it.
    """

    def __init__(
        self,
        settings: CellSolver,
        shape: Shape,
        layout: Layout,
        area: Coverage,
        process: Process,
        progress: Progress = no_progress,
    ) -> None:
        self.shape, self.laminate, self.polarization = shape, laminate_of(settings), settings.polarization
        self.laminate_wavelength_mm = 1000 * layout.wavelength / math.sqrt(self.laminate.permittivity)
        self.wave = illumination(layout, area, settings.polarization, settings.incidence_deg)
        self._pitch_mm, self._progress, laminate = pitch_mm(layout), progress, self.laminate
        self.sizes_mm = sizes_on_grid(size_range(shape, layout, laminate.permittivity, process), process)
        extent = shape.extent(self.sizes_mm)
        detail = extent.max() / min(laminate.thickness_mm, (self._pitch_mm - extent).min())
        slab = Slab(laminate.permittivity, laminate.loss_tangent, laminate.thickness_mm, layout.frequency_hz)
        periods = (float(self._pitch_mm[0]), float(self._pitch_mm[1]))
        self._model = PeriodicCell(self._edges(0.0), periods, slab, detail, settings.refinement)
        self._finer = replace(self._model, refinement=settings.refinement + _CHECK_STEPS)
        for size_mm in np.linspace(self.sizes_mm[0], self.sizes_mm[-1], 5):
            self._finer.basis(size_mm)  # Refuses a cell that is too large, before any work is done.

        directions, self._weights = _direction_grid(self.wave.directions)
        self._one_angle = np.allclose(self.wave.directions, self.wave.centre)
        wanted = [self.wave.centre] if self._one_angle else [self.wave.centre, *directions]
        sweeps: list[Sheets] = []
        for direction in wanted:
            progress("solving the unit cell", len(sweeps), len(wanted))
            sweeps.append(self._sweep(self._model, direction))
        self._centre, self._sweeps = sweeps[0], sweeps[1:] or sweeps * len(directions)
        self._after = {Change(): self._centre}
        co_polar = self.wave.split(self.matrices(self.sizes_mm), self.wave.centre)[0]
        curve = Curve(self.sizes_mm, np.abs(co_polar), unwrapped(np.angle(co_polar), np.abs(co_polar)))
        angle_deg = float(incidence(self.wave.centre))
        wave = self.polarization.upper() if self.polarization in ("te", "tm") else self.polarization
        origin = f"the built-in solver, for {laminate}, {wave} at {angle_deg:.1f} degrees"
        self.cell = UnitCell(
            shape, curve, lambda _: None, origin, incidence_deg=settings.incidence_deg, laminate=str(laminate)
        )

    def matrices(self, sizes_mm: Array) -> Array:
        """(sizes, 2, 2): the TE and TM reflections at the centre of the surface."""
        return self._model.slab.reflection(self._centre(sizes_mm), self.wave.centre)

    def at_centre(self, change: Change) -> tuple[Slab, Sheets]:
        """The solution at the centre of the surface after a change."""
        model = self._changed(change)
        if change not in self._after:
            self._after[change] = self._sweep(model, self.wave.centre)
        return model.slab, self._after[change]

    def reflections(self, sizes_mm: Array) -> tuple[Array, Array]:
        """The (N_STE,) co-polar and cross-polar reflections of STEs with these sizes."""
        return self._reflected(self._model.slab, self._sheets(sizes_mm))

    def changed(self, sizes_mm: Array, change: Change, share: float = 1.0) -> Array:
        """The (N_STE,) co-polar reflections after a small change, or after a `share` of it.

        The change of the sheet impedance is solved at the centre of the surface, and added at every STE.
        """
        shift = self.at_centre(change)[1](sizes_mm) - self._centre(sizes_mm)
        slab = self._changed(Change(*(share * part for part in astuple(change)))).slab
        return self._reflected(slab, self._sheets(sizes_mm) + share * shift)[0]

    def on_other_panel(self, sizes_mm: Array, permittivity: float, thickness: float) -> Array:
        """Like `changed`, for a laminate that is off by these shares of its two tolerances, not both 0."""
        laminate, share = self.laminate, max(abs(permittivity), abs(thickness))
        change = Change(
            permittivity=permittivity / share * laminate.permittivity_tolerance / laminate.permittivity,
            thickness=thickness / share * laminate.thickness_tolerance_percent / 100,
        )
        return self.changed(sizes_mm, change, share)

    def own_sizes(self, sizes_mm: Array) -> Array:
        """The sizes at which each STE, at its own angle, reflects as `sizes_mm` do at the centre's angle."""
        if self._one_angle:
            return sizes_mm
        wanted, choices = self.cell.curve.at(sizes_mm).reflection[:, None], self.sizes_mm
        sheets = np.stack([sweep(choices).ravel() for sweep in self._sweeps])
        directions = np.broadcast_to(self.wave.directions, (len(wanted), 2))[:, None]
        weights = np.broadcast_to(self._weights, (len(wanted), len(sheets)))
        picks, count = np.empty(len(wanted), int), max(1, _ENTRIES_AT_ONCE // len(choices))
        for start in range(0, len(wanted), count):
            self._progress("sizing each STE for its own angle", start, len(wanted))
            part = slice(start, start + count)
            own = (weights[part] @ sheets).reshape(-1, len(choices), 2, 2)
            offered = self.wave.split(self._model.slab.reflection(own, directions[part]), directions[part])[0]
            # The phase counts most. The magnitude decides where a lossy cell has one phase at two sizes.
            misfit = np.abs(np.angle(offered * wanted[part].conj())) + 0.3 * np.abs(offered - wanted[part])
            picks[part] = misfit.argmin(axis=1)
        sizes: Array = choices[picks]
        return sizes

    def curve_error_deg(self) -> float:
        """The error of the curve at the centre, judged at sizes that are spread over its resonance."""
        picks = self.cell.curve.spread(_CHECKS)
        directions = np.tile(self.wave.centre, (len(picks), 1))
        return self._error_deg(self.sizes_mm[picks], directions, self.cell.curve.reflection[picks])

    def board_error_deg(self, sizes_mm: Array) -> float:
        """The error of a board, judged at the STEs that are most sensitive to their size."""
        co_polar = self.reflections(sizes_mm)[0]
        slopes = np.abs(self.reflections(sizes_mm + 1e-4 * np.ptp(self.sizes_mm))[0] - co_polar)
        directions = np.broadcast_to(self.wave.directions, (len(sizes_mm), 2))
        by_angle = np.argsort(incidence(directions) + 1e-6 * sizes_mm)
        groups = np.array_split(by_angle, min(_CHECKS, len(by_angle)))
        picks = [group[slopes[group].argmax()] for group in groups]
        return self._error_deg(sizes_mm[picks], directions[picks], co_polar[picks])

    def etch_limits_mm(self, sizes_mm: Array) -> tuple[Array, Array]:
        """The least and the most etching that leave every opening open and every trace whole."""
        gap = (self._pitch_mm - self.shape.extent(sizes_mm)).min(axis=1)
        opening = np.minimum(gap, self.shape.narrowest_space(sizes_mm))
        return -0.3 * opening, 0.4 * self.shape.narrowest_copper(sizes_mm)

    def _error_deg(self, sizes_mm: Array, directions: Array, co_polar: Array) -> float:
        """The largest difference from a finer solution, as an angle. A weak reflection counts less."""
        sheets: list[Array] = []
        for size_mm, direction in zip(sizes_mm, directions, strict=True):
            self._progress("checking the cell with a finer solution", len(sheets), len(sizes_mm))
            sheets.append(self._finer.solve(size_mm, direction))
        finer = self.wave.split(self._model.slab.reflection(np.array(sheets), directions), directions)[0]
        errors = np.abs(finer - co_polar) / np.maximum(np.abs(finer), _WEAK_REFLECTION)
        return min(math.degrees(errors.max()), 180.0)

    def _sweep(self, model: PeriodicCell, direction: Array) -> Sheets:
        with one_thread():
            return model.sweep(self.sizes_mm[0], self.sizes_mm[-1], direction)

    def _sheets(self, sizes_mm: Array) -> Array:
        solved = np.array([sweep(sizes_mm) for sweep in self._sweeps])
        sheets: Array = np.sum(self._weights.T[..., None, None] * solved, axis=0)
        return sheets

    def _reflected(self, slab: Slab, sheets: Array) -> tuple[Array, Array]:
        return self.wave.split(slab.reflection(sheets, self.wave.directions), self.wave.directions)

    def _changed(self, change: Change) -> PeriodicCell:
        slab = self._model.slab
        changed = Slab(
            max(1.0, slab.permittivity * (1 + change.permittivity)),
            slab.loss_tangent,
            slab.thickness_mm * (1 + change.thickness),
            slab.frequency_hz * (1 + change.frequency),
        )
        return replace(self._model, slab=changed, edges=self._edges(change.etch_mm))

    def _edges(self, etch_mm: float) -> Callable[[float], list[Array]]:
        def edges(size_mm: float) -> list[Array]:
            size = np.array([size_mm])
            etched = self.shape.etched(float(np.clip(etch_mm, *self.etch_limits_mm(size))[0]))
            return [outline[0] for outline in etched.outlines(size) if outline is not None]

        return edges


def shape_to_solve(
    name: str, dimensions: Mapping[str, float | str], settings: CellSolver, layout: Layout, area: Coverage
) -> Shape:
    """The shape, with defaults for its missing dimensions.

    A rectangle is swept along the electric field. If the field is skew, both sides carry current, and they
    must resonate almost together to keep the polarization.
    """
    if shape_name(name) == "rectangular-patch" and not dimensions:
        wave = illumination(layout, area, settings.polarization, settings.incidence_deg)
        along = np.abs(wave.field[1:])
        share = _SLIM_RECTANGLE if along.min() < _SKEW * along.max() else _NEARLY_SQUARE
        dimensions = {"width" if along.argmax() else "height": f"{share}*size"}
    return make_shape(name, dimensions, solved_here=True)


def _direction_grid(directions: Array) -> tuple[Array, Array]:
    """A few (nodes, 2) directions, and the (n, nodes) weights that interpolate them to `directions`."""
    nodes, weights = [], []
    for cosines in directions.T:
        middle, half = (cosines.max() + cosines.min()) / 2, np.ptp(cosines) / 2
        count = min(2 + int(2 * half / _COSINE_STEP), _MOST_DIRECTIONS) if half > 1e-9 else 1
        places = chebyshev.chebpts1(count)
        nodes.append(middle + half * places)
        polynomials = chebyshev.chebvander((cosines - middle) / max(half, 1e-9), count - 1)
        weights.append(polynomials @ np.linalg.inv(chebyshev.chebvander(places, count - 1)))
    both = (weights[0][:, :, None] * weights[1][:, None]).reshape(len(directions), -1)
    return np.array(list(product(*nodes))), both
