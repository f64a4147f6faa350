"""Phase retrieval: the same model, fitted to readings that have no phase."""

import numpy as np

from heirs_hil._errors import InputError
from heirs_hil._types import Array
from heirs_hil.algorithms._linear import adjoint, energy, squared
from heirs_hil.algorithms.estimation._base import ScaledEstimator
from heirs_hil.algorithms.estimation._observations import NOISE_FLOOR, Fit, Observations
from heirs_hil.model._report import SolverReport

_MOST_STARTS = 12
_AGREEMENT = 1e-3


class Magnitudes(ScaledEstimator):
    """Minimise sum_t (|reading_t| - |static + sum_m gamma[x_tm] cascade_m|)^2, for one antenna at each end.

    L-BFGS runs from a spectral start and then from random ones, until three reach the same least misfit.
    The common phase cannot be known, nor, with two states, can the channel be told from its conjugate.
    Neither changes the received power of any pattern.
    """

    _name = "magnitudes"

    def _fit(self, data: Observations) -> Fit:
        users, slots, elements, bs_antennas, ue_antennas = data.sizes
        if bs_antennas * ue_antennas > 1:
            raise InputError(
                "power-only readings can be fitted for one antenna at each end only: measure phases too"
            )
        generator, mean, spread = np.random.default_rng(self.seed), data.gamma.mean(), data.gamma.std()
        weights, misfit = np.empty((users, elements + 1), dtype=complex), 0.0
        history: list[float] = []
        for user in range(users):
            design = np.ones((slots, elements + 1), dtype=complex)
            design[:, :elements] = ((data.gamma - mean) / spread)[data.states[user]]
            design *= np.abs(data.pilots[user])
            weights[user], costs = _retrieve(design, np.abs(data.received[user, :, 0]), generator)
            misfit, history = misfit + min(costs), history + list(misfit + np.minimum.accumulate(costs))
        cascade = weights[:, :elements, None, None] / spread
        static = weights[:, elements, None, None] - mean * cascade.sum(axis=1)
        # A magnitude shows only the half of the noise that is in phase with the signal.
        noise = max(2 * misfit / (users * max(slots - 2 * elements - 1, 1)), NOISE_FLOOR)
        return Fit(
            cascade,
            static,
            SolverReport(self._name, len(history), tuple(history), "took the best start", {"noise": noise}),
        )


def magnitude_cost(parts: Array, design: Array, magnitudes: Array) -> tuple[float, Array]:
    """The misfit and its gradient, for complex weights given as interleaved real and imaginary parts."""
    field = design @ parts.view(complex)
    error = field * (1 - magnitudes / np.maximum(np.abs(field), 1e-100))
    return energy(np.abs(field) - magnitudes), 2 * (error.conj() @ design).conj().view(float)


def _retrieve(design: Array, magnitudes: Array, generator: np.random.Generator) -> tuple[Array, list[float]]:
    from scipy.optimize import minimize

    size, powers = design.shape[1], magnitudes**2
    best = np.zeros(size, dtype=complex)
    costs: list[float] = []
    for attempt in range(_MOST_STARTS):
        start = generator.standard_normal(2 * size).view(complex)
        if attempt % 2 == 0:
            start = _spectral_start(design, powers, start, steps=30 if attempt == 0 else 4)
        start *= np.sqrt(powers.mean() / squared(design @ start).mean())
        result = minimize(
            magnitude_cost,
            start.view(float),
            args=(design, magnitudes),
            jac=True,
            method="L-BFGS-B",
            options={"maxiter": 400, "ftol": 1e-11},
        )
        if result.fun < min(costs, default=np.inf):
            best = result.x.view(complex)
        costs.append(float(result.fun))
        if sum(cost <= min(costs) * (1 + _AGREEMENT) + 1e-8 for cost in costs) >= 3:
            break
    return best, costs


def _spectral_start(design: Array, powers: Array, seed: Array, steps: int) -> Array:
    """From the two leading eigenvectors of sum_t f(power_t) a_t^* a_t^T, by subspace iteration.

    Two, because under real patterns the real and the imaginary part of the channel each give one.
    """
    emphasis = np.minimum(powers / powers.mean(), 4)[:, None] - 0.6
    vectors = np.column_stack([seed.real, seed.imag]).astype(complex)
    for _ in range(steps):
        vectors = np.linalg.qr(adjoint(adjoint(emphasis * (design @ vectors)) @ design))[0]
    start: Array = vectors[:, 0] + 0.7j * vectors[:, 1]
    return start
