"""Linear regression of one user's readings on reflections times pilots, with a free static term."""

from functools import cached_property

import numpy as np

from heirs_hil.algorithms._linear_algebra import (
    adjoint,
    conjugate_gradients,
    energy,
    squared,
    strongest_first,
)
from heirs_hil.algorithms.estimation._observations import Observations
from heirs_hil.common import Array

_LARGEST_FACTORISED = 640
"""Larger problems are solved by conjugate gradients, whose steps cost only slots times unknowns."""


class Regression:
    """min |P (y - D c)|^2 + ridge |c|^2, with D[t, (m, u)] = reflections[t, m] pilots[t, u].

    P takes out the span of the pilots, which is all that a static term can cause.
    """

    def __init__(self, reflections: Array, pilots: Array) -> None:
        self._reflections, self._pilots = reflections, pilots
        self._basis = np.linalg.qr(pilots)[0]
        self.unknowns = reflections.shape[1] * pilots.shape[1]
        self.equations = len(pilots) - pilots.shape[1]
        self.factorised = min(self.unknowns, self.equations) <= _LARGEST_FACTORISED

    def project(self, signals: Array) -> Array:
        rest: Array = signals - self._basis @ (adjoint(self._basis) @ signals)
        return rest

    def forward(self, weights: Array) -> Array:
        """(T, n) = D @ weights, for (M U, n) weights."""
        slots, antennas = self._pilots.shape
        summed = self._reflections @ weights.reshape(self._reflections.shape[1], -1)
        signals: Array = np.einsum("tun,tu->tn", summed.reshape(slots, antennas, -1), self._pilots)
        return signals

    def backward(self, signals: Array) -> Array:
        """(M U, n) = D^H @ signals, without a conjugated copy of the reflections."""
        spread = (self._pilots[:, :, None] * signals.conj()[:, None, :]).reshape(len(signals), -1)
        weights: Array = (self._reflections.T @ spread).conj().reshape(self.unknowns, -1)
        return weights

    @cached_property
    def spectrum(self) -> tuple[Array, Array]:
        """The non-zero eigenvalues of P D D^H P, and their (T, rank) eigenvectors."""
        reflections, pilots = self._reflections, self._pilots
        if self.unknowns < self.equations:
            design = self.project((reflections[:, :, None] * pilots[:, None, :]).reshape(len(pilots), -1))
            values, vectors = strongest_first(adjoint(design) @ design)
            vectors = design @ (vectors / np.sqrt(np.maximum(values, 1e-300)))
        else:
            kernel = (reflections @ adjoint(reflections)) * (pilots @ adjoint(pilots))
            values, vectors = strongest_first(self.project(adjoint(self.project(kernel))))
        kept = values > 1e-11 * energy(pilots)
        return values[kept], vectors[:, kept]

    @cached_property
    def unseen(self) -> Array:
        """(M U,): how far each of a set of weights of size 1 is from its estimate, without any noise."""
        probe = np.exp(2j * np.pi * np.random.default_rng(0).random((self.unknowns, 1)))
        errors: Array = np.abs(self.solve(self.forward(probe), 0.0) - probe)[:, 0]
        return errors

    @property
    def rank(self) -> int:
        """The independent columns of P D. For a large problem of low rank, a close estimate of them."""
        if self.factorised:
            return len(self.spectrum[0])
        # Random weights have, on average, one unit of energy in each dimension of the null space.
        most, seen = min(self.unknowns, self.equations), self.unknowns - energy(self.unseen)
        return most if seen > most - 4 * np.sqrt(most) else int(np.rint(seen))

    @property
    def well_conditioned(self) -> bool:
        """Plain least squares would amplify noise at most three times more than orthogonal sounding."""
        if not self.factorised:
            return bool(2 * self.equations >= 3 * self.unknowns)
        values = self.spectrum[0]
        return len(values) == self.unknowns and bool(values.mean() * np.mean(1 / values) <= 3)

    def solve(self, signals: Array, ridge: Array | float) -> Array:
        """(M U, n) weights for (T, n) signals. `ridge` is one number, or one for each signal."""
        ridges = np.broadcast_to(ridge, signals.shape[1:])
        if self.factorised:
            values, vectors = self.spectrum
            return self.backward(
                vectors @ (adjoint(vectors) @ self.project(signals) / (values[:, None] + ridges))
            )

        def normal(stack: Array) -> Array:
            weights = stack[:, :, 0].T
            image: Array = self.backward(self.project(self.forward(weights))) + ridges * weights
            return image.T[:, :, None]

        target = self.backward(self.project(signals)).T[:, :, None]
        return conjugate_gradients(normal, target, steps=500, tolerance=1e-7)[:, :, 0].T

    def likeliest_noise(self, signals: Array) -> float:
        """The noise power that maximises the marginal likelihood under independent Gaussian weights."""
        values, vectors = self.spectrum
        along = squared(adjoint(vectors) @ signals).mean(axis=1)
        beside = max(energy(self.project(signals)) / signals.shape[1] - along.sum(), 0.0)
        if not len(values):
            return beside / max(self.equations, 1)
        ridges = values.mean() * np.logspace(-10, 2, 121)
        factors = 1 + values / ridges[:, None]
        noises = (np.sum(along / factors, axis=1) + beside) / self.equations
        costs = self.equations * np.log(np.maximum(noises, 1e-300)) + np.log(factors).sum(axis=1)
        return float(noises[np.argmin(costs)])


def regressions(data: Observations) -> list[Regression]:
    """One for each user."""
    return [Regression(*pair) for pair in zip(data.reflections, data.pilots, strict=True)]


def bayes_ridge(data: Observations, signal_power: Array | float) -> Array | float:
    """Noise over the variance of one cascade entry, for readings of this power due to the DTEs."""
    return data.noise * data.sizes[2] * float(np.var(data.gamma)) / signal_power


def as_cascade(weights: Array, ue_antennas: int) -> Array:
    """(K, M, B, U) from every user's (M U, B) weights."""
    return weights.reshape(len(weights), -1, ue_antennas, weights.shape[2]).swapaxes(2, 3)
