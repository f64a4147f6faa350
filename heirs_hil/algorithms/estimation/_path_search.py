"""The next path of G, and of each user, that best explains a residual."""

from typing import NamedTuple

import numpy as np

from heirs_hil.algorithms._linear_algebra import squared
from heirs_hil.algorithms.estimation._path_model import PathModel, PathSet
from heirs_hil.common import Array

_OVERSAMPLING = 3
_COARSE = np.complex64
"""The grid only draws up a shortlist, so single precision will do."""


class Candidate(NamedTuple):
    explained: float
    """The energy that it takes off the residual, before any refinement."""
    values: Array


def _grid(size: int) -> Array:
    points = _OVERSAMPLING * size if size > 1 else 1
    return 2 * np.pi * (np.arange(points) - points // 2) / points


class PathSearch:
    """Correlates on a zero-padded DFT grid, scaled by the expected energy, then scores a few exactly."""

    def __init__(self, model: PathModel) -> None:
        self._model, layout, data = model, model.layout, model.data
        columns, rows = np.divmod(model.sites, layout.rows)
        self._cell = (columns - columns.min(), rows - rows.min())
        self._shape = (int(np.ptp(columns)) + 1, int(np.ptp(rows)) + 1)
        grids = [_grid(size) for size in self._shape]
        self._transforms = [
            np.exp(-1j * np.outer(grid, np.arange(size))).astype(_COARSE)
            for grid, size in zip(grids, self._shape, strict=True)
        ]
        self._tilts = np.stack(np.meshgrid(*grids, indexing="ij"), axis=-1).reshape(-1, 2)
        self._bs_grid, self._ue_grid = _grid(len(model.bs_places)), _grid(len(model.ue_places))
        self._at_bs = np.exp(1j * np.outer(model.bs_places, self._bs_grid))
        self._at_user = np.exp(1j * np.outer(model.ue_places, self._ue_grid))
        self._sent = data.pilots @ self._at_user
        sizes = np.sqrt(squared(self._sent).sum(axis=1, keepdims=True) + 1e-9)
        self._unsend, self._unhear = (
            (self._at_user.conj() / sizes).astype(_COARSE),
            self._at_bs.conj().astype(_COARSE),
        )
        # The fewer the slots, the further an atom's energy strays from its expectation.
        self._few = min(int(np.clip(16000 // data.sizes[1] ** 2, 6, 40)), len(self._tilts))
        self._swing = float(np.var(data.gamma))
        self._steady = np.concatenate([np.full(layout.dte_count, data.gamma.mean() * model.tied), model.ste])

    def first_paths(self) -> PathSet:
        """One path of G, toward the strongest direction at the base station."""
        powers = squared(self._model.readings @ self._at_bs.conj()).sum(axis=(0, 1))
        first = np.array([[1, 0, self._bs_grid[np.argmax(powers)], 0, 0]])
        return PathSet.of([first, *[first[:0]] * self._model.data.sizes[0]])

    def candidates(self, paths: PathSet, residual: Array) -> list[Candidate]:
        """For G, and then for each user."""
        model, data = self._model, self._model.data
        elements = data.sizes[2]
        to_bs, from_users = model.matrices(paths)
        # (K, N, U, B): the residual correlated with each element's reflection and each antenna's pilot.
        both = (data.pilots[..., None] * residual.conj()[:, :, None]).reshape(*residual.shape[:2], -1)
        heard = np.concatenate(
            [data.reflections.swapaxes(1, 2) @ both, model.ste[:, None] * both.sum(axis=1, keepdims=True)],
            axis=1,
        )
        heard = heard.conj().reshape(*from_users.shape, -1)

        spectrum = self._transform((heard @ to_bs.T.conj()[:, :, None])[..., 0]) @ self._unsend
        tilts, turns = self._shortlist(spectrum, self._expected(to_bs.T, elements))
        found = [self._best_of_users(paths, residual, tilts, turns)]
        spectrum = (
            self._transform((from_users.conj()[:, :, None] @ heard).sum(axis=0)[None, :, 0]) @ self._unhear
        )
        tilts, turns = self._shortlist(
            spectrum, self._expected(from_users.swapaxes(0, 1).reshape(len(model.sites), -1), elements)
        )
        return [self._best_of_bs(from_users, residual, tilts[0], turns[0]), *found[0]]

    def _transform(self, values: Array) -> Array:
        """(n, tilts, antennas) from (n, N, antennas), up to a phase for each tilt."""
        grid = np.zeros((len(values), *self._shape, values.shape[2]), dtype=_COARSE)
        grid[:, self._cell[0], self._cell[1]] = values
        by_rows = (self._transforms[1] @ grid).reshape(len(values), self._shape[0], -1)
        spectrum: Array = (self._transforms[0] @ by_rows).reshape(len(values), len(self._tilts), -1)
        return spectrum

    def _expected(self, other_side: Array, elements: int) -> Array:
        """(tilts,): an atom's energy over random states, given the (N, n) other half of the cascade."""
        steady = squared(self._transform((self._steady[:, None] * other_side).conj()[None])[0]).sum(axis=1)
        expected: Array = steady + self._swing * squared(other_side[:elements]).sum() + 1e-30
        return expected

    def _shortlist(self, spectrum: Array, expected: Array) -> tuple[Array, Array]:
        """The (n, few, 2) best tilts, and the index of the best antenna frequency of each."""
        powers = np.abs(spectrum)
        turns, each = powers.argmax(axis=2), np.arange(len(powers))[:, None]
        scores = powers[each, np.arange(len(expected)), turns] / np.sqrt(expected)
        best = np.argpartition(-scores, self._few - 1, axis=1)[:, : self._few]
        return self._tilts[best], turns[each, best]

    def _best_of_users(self, paths: PathSet, residual: Array, tilts: Array, turns: Array) -> list[Candidate]:
        model, (users, slots, _) = self._model, residual.shape
        at_bs, toward_bs, _, _ = model.responses(paths)
        at_bs = at_bs * paths.gains[: paths.bs_paths]
        pairs = np.exp(1j * (model.places @ tilts.swapaxes(1, 2)))[..., None] * toward_bs[:, None]
        signals = model.reflect(pairs.reshape(users, len(toward_bs), -1)).reshape(
            users, slots, -1, paths.bs_paths
        )
        signals *= np.take_along_axis(self._sent, turns[:, None], axis=2)[..., None]
        signals = model.project(signals.reshape(users, slots, -1)).reshape(signals.shape)
        matched = np.einsum("ktcp,ktp->kc", signals.conj(), residual @ at_bs.conj())
        weighted = (signals.reshape(-1, paths.bs_paths) @ (at_bs.T @ at_bs.conj())).reshape(signals.shape)
        energies = np.einsum("ktcp,ktcp->kc", signals.conj(), weighted).real
        return [_best(*parts) for parts in zip(matched, energies, self._ue_grid[turns], tilts, strict=True)]

    def _best_of_bs(self, from_users: Array, residual: Array, tilts: Array, turns: Array) -> Candidate:
        model, (users, slots, antennas) = self._model, residual.shape
        pairs = np.exp(1j * (model.places @ tilts.T))[:, :, None] * from_users[:, :, None]
        signals = model.reflect(pairs.reshape(users, len(model.places), -1)).reshape(
            users, slots, len(tilts), -1
        )
        signals = model.project(np.einsum("ktcu,ktu->ktc", signals, model.data.pilots))
        matched = np.einsum("ktc,ktc->c", signals.conj(), residual @ self._at_bs[:, turns].conj())
        return _best(matched, antennas * squared(signals).sum(axis=(0, 1)), self._bs_grid[turns], tilts)


def _best(matched: Array, energies: Array, turns: Array, tilts: Array) -> Candidate:
    explained = squared(matched) / (energies + 1e-100)
    best = int(np.argmax(explained))
    gain = matched[best] / (energies[best] + 1e-100)
    return Candidate(float(explained[best]), np.array([gain.real, gain.imag, turns[best], *tilts[best]]))
