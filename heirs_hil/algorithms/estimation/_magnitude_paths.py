"""The path model of `GridlessPaths`, fitted to readings that have no phase."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from heirs_hil.algorithms._linear_algebra import energy, squared
from heirs_hil.algorithms.estimation._estimator import ScaledEstimator, needed_layout
from heirs_hil.algorithms.estimation._observations import NOISE_FLOOR, Fit, Observations
from heirs_hil.algorithms.estimation._path_derivatives import Linearised
from heirs_hil.algorithms.estimation._path_model import PathModel
from heirs_hil.algorithms.estimation._path_pursuit import Pursuit
from heirs_hil.algorithms.estimation._path_set import PathSet
from heirs_hil.common import Array
from heirs_hil.model import SolverReport, from_db

_MOST_PATHS = 6
_GOOD_ERROR_DB, _READINGS_PER_ELEMENT = -6.0, 3
_STATIC_STEPS = 6
_UNEXPLAINED = 0.1
"""If the paths leave more than this share of what the patterns change, the search starts again."""
_STRONG_PATTERNS, _FIRST_PATHS = 64, 6


class MagnitudePaths(ScaledEstimator):
    """Minimise the cost of `Magnitudes` over a few curved paths, which needs far fewer readings.

    The static term acts as the reference wave of a hologram: its beat with the switched part shows each path
    as a peak in the spectrum of the residual. Where that fails, the first path is sought in the spectra
    of the patterns that gave the most power. Each user is fitted alone, since each has an unknown phase
    of its own.
    """

    method_name = "magnitude-paths"

    def suffices(self, data: Observations, held_out_error_db: float, whole: Fit | None) -> bool:
        """The paths fit well, and the readings are too few for a fit of every element to do better.

        With fewer readings than elements, the few that are held out say less than the fit to all (`whole`).
        """
        slots, elements = data.sizes[1], data.groups.count
        if whole is not None and slots < elements:
            swing = 2 * float(np.abs(data.received).var(axis=1).mean())
            if whole.report.details["noise"] < from_db(_GOOD_ERROR_DB) * swing:
                return True
        return held_out_error_db < _GOOD_ERROR_DB and slots < _READINGS_PER_ELEMENT * elements

    def _fit(self, data: Observations, earlier: list["MagnitudePursuit"] | None = None) -> Fit:
        layout, pursuits = needed_layout(self.method_name, data.layout), []
        for user in range(data.sizes[0]):
            arrays = {name: getattr(data, name)[user, None] for name in ("states", "pilots", "received")}
            model = PathModel(replace(data, ste=None, **arrays), layout, tied=True, curved=True)
            pursuit = MagnitudePursuit(model)
            pursuit.run(earlier[user] if earlier else None)
            pursuit.retry()
            pursuit.retry_without_static()
            pursuits.append(pursuit)
        cascade = np.concatenate([one.model.terms(one.paths)[..., 0] for one in pursuits])
        static = np.array([one.static for one in pursuits], complex).reshape(-1, 1, 1)
        details = {
            "paths": [math.prod(one.paths.counts) for one in pursuits],
            "fits_to_noise": all(one.fits_to_noise for one in pursuits),
            "noise": max(data.noise * float(np.mean([one.misfit for one in pursuits])), NOISE_FLOOR),
        }
        last = pursuits[-1]
        report = SolverReport(self.method_name, len(last.costs), tuple(last.costs), last.stop_reason, details)
        resume = partial(self._fit, earlier=pursuits) if all(one.overdetermined for one in pursuits) else None
        return Fit(
            cascade, static, report, resume=resume, unrivalled=all(one.fits_to_noise for one in pursuits)
        )


class MagnitudePursuit(Pursuit):
    """The same search, on the misfit of one user's magnitudes. There is one antenna at each end."""

    def __init__(self, model: PathModel) -> None:
        super().__init__(model, "flawless", _MOST_PATHS, fast=False)
        self._linearise = partial(linearise_magnitudes, model)
        self._state = self._linearise(self.paths)
        self.costs = [self._state.cost]

    @property
    def _freedom(self) -> float:
        return max(1.0, self._readings - len(self.paths.free))

    def _cost_of(self, paths: PathSet) -> float:
        return self._linearise(paths).cost

    @property
    def static(self) -> float:
        """The common phase is chosen so that the static term is real."""
        return _best_static(self.model, self.model.reflect(self.model.terms(self.paths)).ravel())

    def retry_without_static(self) -> None:
        """If the fit is poor, start from the best of `_paths_in_strong_patterns`, and keep the better end."""
        if self.fits_to_noise or self._state.cost < _UNEXPLAINED * self.costs[0]:
            return
        starts = [self._refine(paths, 0.03) for paths in _paths_in_strong_patterns(self.model)]
        self._try_from(min(starts, key=lambda start: start[1].cost)[0])


def _paths_in_strong_patterns(model: PathModel) -> list[PathSet]:
    """Single paths at the peaks of the summed power spectra of the patterns with the strongest readings.

    A pattern that gave much power has, by chance, a lobe along the path. That holds without a static term.
    """
    from scipy.fft import fft2

    data, trials = model.data, model.shapes.trials
    powers = squared(data.received.ravel()) / (squared(data.pilots.ravel()) + 1e-30)
    strong = np.argsort(-powers)[: min(_STRONG_PATTERNS, len(powers) // 3 + 1)]
    weights = np.maximum(powers[strong] - powers.mean(), 0).astype(np.float32)
    swings = (data.reflections[0, strong] - data.gamma.mean()).conj()
    cells = np.rint(model.places - model.places.min(axis=0)).astype(int).T
    sizes = 2 * (cells.max(axis=1) + 1)
    grid, peaks = np.zeros((len(strong), *sizes), np.complex64), []
    for trial in trials:
        grid[:, cells[0], cells[1]] = swings * np.exp(-1j * model.features[:, 2:].imag @ trial)
        spectrum = np.tensordot(weights, squared(fft2(grid)), 1)
        turns = np.unravel_index(spectrum.argmax(), spectrum.shape) / sizes
        peaks.append((spectrum.max(), np.concatenate([2 * np.pi * ((turns + 0.5) % 1 - 0.5), trial])))
    of_bs, found = np.eye(1, len(model.precisions)), []
    for _, surface in sorted(peaks, key=lambda peak: -peak[0])[:_FIRST_PATHS]:
        of_user = of_bs * np.sqrt(powers.mean() / (data.gamma.var() * len(model.places)))
        of_user[0, model.surface] = surface
        found.append(PathSet.of([of_bs, of_user]))
    return found


def linearise_magnitudes(model: PathModel, paths: PathSet) -> Linearised:
    """The cost 2 sum_t (|reading_t| - |field_t|)^2, with the best real static term for these paths.

    A magnitude shows half of the noise, and half of any change of the field. With the factor 2, the cost and
    the residual, which has the phase of the field, are on the scale that they have for complex readings.
    """
    of_bs, of_users = model.responses(paths)
    to_bs, from_users = (side.reshape(-1, 1) for side in model.matrices(paths))
    pilots = np.abs(model.data.pilots.ravel())
    atoms = np.hstack([of_bs.at_surface * from_users, of_users.at_surface[0] * to_bs])
    slopes = np.column_stack([np.ones(len(atoms)), model.features])
    sums = model.reflect((atoms[:, :, None] * slopes[:, None])[None])[0]
    switched = sums[:, : paths.bs_paths, 0] @ paths.gains[: paths.bs_paths]
    field = pilots * (switched + _best_static(model, switched))
    phases = np.exp(1j * np.angle(field))
    error = np.abs(model.readings.ravel()) - np.abs(field)

    changes = np.zeros((len(field), *paths.values.shape), complex)
    changes[..., 0], changes[..., 1] = sums[..., 0], 1j * sums[..., 0]
    changes[..., model.surface] = sums[..., 1:] * paths.gains[:, None]
    jacobian = (changes.reshape(len(field), -1) * (pilots * phases.conj())[:, None]).real
    of_static = pilots * phases.real
    jacobian -= np.outer(of_static, of_static @ jacobian) / (energy(of_static) + 1e-30)
    residual = 2 * error * phases * np.exp(1j * np.angle(model.data.pilots.ravel()))
    return Linearised(
        2 * energy(error), residual[None, :, None], 2 * jacobian.T @ jacobian, 2 * jacobian.T @ error
    )


def _best_static(model: PathModel, switched: Array) -> float:
    """By Gauss-Newton steps, for the (T,) switched part of the channel."""
    pilots, magnitudes = np.abs(model.data.pilots.ravel()), np.abs(model.readings.ravel())
    rest = (energy(magnitudes) - energy(pilots * switched)) / energy(pilots)
    static = float(np.sqrt(max(rest, 0.01)) - switched.real.mean())
    for _ in range(_STATIC_STEPS):
        field = switched + static
        slopes = pilots * field.real / (np.abs(field) + 1e-30)
        static += float(slopes @ (magnitudes - pilots * np.abs(field))) / (energy(slopes) + 1e-30)
    return static
