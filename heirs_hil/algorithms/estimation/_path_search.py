"""The next path of G, and of each user, that best explains a residual."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from heirs_hil.algorithms._linear_algebra import adjoint, squared, strongest_first
from heirs_hil.algorithms.estimation._path_derivatives import orthonormal
from heirs_hil.algorithms.estimation._path_model import PathModel
from heirs_hil.algorithms.estimation._path_set import SURFACE, TURN, Flaws, PathSet, by_strength
from heirs_hil.common import Array

_OVERSAMPLING = 3
_COARSE = np.complex64
"""The grid only draws up a shortlist, so single precision will do."""
_FEW_CELLS = 3
"""A cell is one antenna frequency at one delay. With curvature or delay, only the strongest are searched."""
_CLIMBS = 4
MANY_SLOTS = 100
"""Of one user. With more, the paths that are not yet found hardly disturb the search for the next one."""


class Candidate(NamedTuple):
    explained: float
    """The energy that it takes off the residual, before any refinement."""
    values: Array


def _grid(size: int, oversampling: int = _OVERSAMPLING) -> Array:
    points = oversampling * size if size > 1 else 1
    return 2 * np.pi * (np.arange(points) - points // 2) / points


def _matching(grid: Array, places: Array) -> Array:
    """(grid, places): the rows that correlate with each frequency of the grid."""
    rows: Array = np.exp(-1j * np.outer(grid, places)).astype(_COARSE)
    return rows


class PathSearch:
    """Correlates on a zero-padded DFT grid, scaled by the expected energy, then scores a few exactly.

    Curved waves are looked for with each trial shape taken out, and their shape is refined before the score.
    """

    def __init__(self, model: PathModel) -> None:
        self._model, layout, data = model, model.layout, model.data
        columns, rows = np.divmod(model.sites, layout.rows)
        self._cell = (columns - columns.min(), rows - rows.min())
        self._shape = (int(np.ptp(columns)) + 1, int(np.ptp(rows)) + 1)
        grids = [_grid(size, 2 if model.curved else _OVERSAMPLING) for size in self._shape]
        self._transforms = [
            _matching(grid, np.arange(size)) for grid, size in zip(grids, self._shape, strict=True)
        ]
        self._tilts = np.stack(np.meshgrid(*grids, indexing="ij"), axis=-1).reshape(-1, 2)
        self._bs_grid, self._ue_grid = _grid(len(model.bs_places)), _grid(len(model.ue_places))
        self._unhear = _matching(self._bs_grid, model.bs_places)
        unsend = _matching(self._ue_grid, model.ue_places)
        sizes = np.sqrt(squared(data.pilots @ adjoint(unsend)).sum(axis=1) + 1e-9)
        self._unsend = (unsend / sizes[:, :, None]).astype(_COARSE)
        # Unevenly spaced tones tell more delays apart. Those nearest to 0 are searched.
        steps = round(np.ptp(model.tone_places)) + 1
        count = 1 if steps == 1 else 2 * min(steps, 8 * data.tone_count)
        self._delays = np.pi / steps * (np.arange(count) - count // 2)
        self._undelay = _matching(self._delays, model.tone_places).T
        self._untrial = np.exp(-1j * model.features[:, 2:].imag @ model.shapes.trials.T).astype(_COARSE)
        # The fewer the slots, the further an atom's energy strays from its expectation.
        few = 1000 // data.sizes[1] if model.curved else 16000 // data.sizes[1] ** 2
        self._few = min(int(np.clip(few, 6, 40)), len(self._tilts))
        self._swing = float(np.var(data.gamma))
        self._steady = np.concatenate([np.full(layout.dte_count, data.gamma.mean() * model.tied), model.ste])

    def first_paths(self, flaws: Flaws | None) -> PathSet:
        """One path of G, toward the strongest direction at the base station."""
        model = self._model
        at_bs = self._at_antennas(model.readings) * (flaws.factors[2].ravel().conj() if flaws else 1)
        first = np.zeros((1, len(model.precisions)))
        first[0, [0, TURN]] = 1, self._bs_grid[np.argmax(squared(at_bs @ self._unhear.T).sum(axis=0))]
        return PathSet.of([first, *[first[:0]] * model.data.sizes[0]], flaws)

    def antenna_phases(self) -> tuple[Array, Array]:
        """The (K, U) and (B,) phases with which the strongest path meets the antennas, whatever they are."""
        model, switched = self._model, self._model.data.switched
        rows = self._at_antennas(switched)
        at_bs = strongest_first(rows.T @ rows.conj())[1][:, 0]
        heard = model.heard(switched).swapaxes(3, 4) @ at_bs.conj()
        spectrum = self._transform(heard.reshape(*heard.shape[:2], -1))
        best = spectrum[np.arange(len(heard)), squared(spectrum).sum(axis=2).argmax(axis=1)]
        best = best.reshape(len(heard), *heard.shape[2:])
        return np.angle(strongest_first(best @ adjoint(best))[1][:, :, 0]), np.angle(at_bs)

    def straightness(self) -> float:
        """How well `antenna_phases` match one direction at each array: 1 at best."""
        at_users, at_bs = (np.exp(1j * phases) for phases in self.antenna_phases())
        unsend = _matching(self._ue_grid, self._model.ue_places)
        peaks = np.abs(self._unhear @ at_bs).max() + np.abs(at_users @ unsend.T).max(axis=1).sum()
        return float(peaks / (at_bs.size + at_users.size))

    def _at_antennas(self, readings: Array) -> Array:
        """(K T F, B)"""
        antennas = len(self._model.bs_places)
        return (
            readings.reshape(-1, antennas, len(self._model.tone_places)).swapaxes(1, 2).reshape(-1, antennas)
        )

    def candidates(self, paths: PathSet, residual: Array, limit: int) -> list[Candidate]:
        """For G, and then for each user. That of a link with `limit` paths explains nothing."""
        found = [Candidate(0.0, paths.values[0])] * len(paths.counts)
        has_room = np.array(paths.counts) < limit
        if not has_room.any():
            return found
        to_bs, from_users = self._model.matrices(paths)
        heard = self._model.heard(residual)
        if has_room[0] and any(paths.counts[1:]):
            found[0] = self._best_of_bs(paths, residual, heard, from_users)
        if has_room[1:].any():
            for user, candidate in enumerate(self._best_of_users(paths, residual, heard, to_bs), 1):
                if has_room[user]:
                    found[user] = candidate
        return found

    def _best_of_users(self, paths: PathSet, residual: Array, heard: Array, to_bs: Array) -> list[Candidate]:
        first, whitener = paths.bs_paths, self._whitener(paths, residual)
        weighted = to_bs
        if whitener is not None:
            residual, to_bs = residual @ whitener, to_bs[..., 0] @ whitener
            weighted = (to_bs @ adjoint(whitener))[..., None]
        heard = np.einsum("knubf,nbf->knuf", heard, weighted.conj())
        if paths.flaws:
            heard *= paths.flaws.factors[1][..., 0].conj()
        listed = self._shortlist(heard, self._unsend, self._ue_grid, to_bs, paths.values[:first])
        signals, receivers = self._pairs(
            replace(paths, values=np.concatenate([paths.values[:first], *listed]))
        )
        if whitener is not None:
            receivers = receivers @ whitener
        matched, energies = _scores(signals * paths.gains[:first], receivers, residual)
        return [_best(*parts) for parts in zip(matched, energies, listed, strict=True)]

    def _whitener(self, paths: PathSet, residual: Array) -> Array | None:
        """(B, rank): whitens the residual over the directions of G's paths, and keeps its energy in them.

        A user's paths that are not yet found disturb the search for the next one, and arrive through G too.
        A weak path of G therefore gives as clear a view as the strongest, as long as it is above the noise.
        """
        model = self._model
        one_direction = min(paths.bs_paths, len(model.bs_places)) == 1
        if one_direction or model.data.tones is not None or model.data.sizes[1] > MANY_SLOTS:
            return None
        basis = orthonormal(model.at_bs(paths)).conj()
        rows = residual.reshape(-1, len(basis)) @ basis
        powers, directions = strongest_first(adjoint(rows) @ rows)
        weights = 1 / (powers + len(rows) * model.data.noise)
        whitener: Array = basis @ directions * np.sqrt(weights * powers.sum() / (weights @ powers + 1e-300))
        return whitener

    def _best_of_bs(self, paths: PathSet, residual: Array, heard: Array, from_users: Array) -> Candidate:
        of_users = paths.values[paths.bs_paths :]
        heard = np.einsum("knubf,knuf->nbf", heard, from_users.conj()) * self._model.tone_slopes.conj()
        if paths.flaws:
            elements, _, bs_antennas, tones = paths.flaws.factors
            heard *= (elements * bs_antennas * tones)[0, :, 0].conj()
        (listed,) = self._shortlist(
            heard[None], self._unhear[None], self._bs_grid, from_users.swapaxes(0, 1), of_users
        )
        signals, receivers = self._pairs(
            replace(paths, values=np.vstack([listed, of_users]), bs_paths=len(listed))
        )
        signals *= paths.gains[paths.bs_paths :].reshape(paths.users, 1, -1, 1)
        matched, energies = _scores(signals.swapaxes(2, 3), receivers.swapaxes(1, 2), residual)
        return _best(matched.sum(axis=0), energies.sum(axis=0), listed)

    def _shortlist(
        self, heard: Array, unturn: Array, turns: Array, other_side: Array, other_paths: Array
    ) -> Array:
        """(n, few, values): the likeliest paths of n links, with the gain 1.

        `heard` (n, N, antennas, F) is the residual's correlation with each of a link's entries, and `unturn`
        (n, turns, antennas) matches the antennas. The other half of the cascade is (N, ...) `other_side`.
        """
        model, (links, sites) = self._model, heard.shape[:2]
        each = np.arange(links)[:, None]
        delayed = heard.astype(_COARSE).reshape(-1, heard.shape[3]) @ self._undelay
        delayed = delayed.reshape(*heard.shape[:3], -1).swapaxes(2, 3).reshape(links, -1, heard.shape[2])
        focused = (delayed @ unturn.swapaxes(1, 2)).reshape(links, sites, -1)
        cells = np.tile(np.arange(focused.shape[2]), (links, 1))
        if model.curved or model.data.tones is not None:
            cells = np.argsort(-squared(focused).sum(axis=1), axis=1)[:, :_FEW_CELLS]
            focused = np.take_along_axis(focused, cells[:, None], axis=2)

        # The trials are shapes of a whole cascade, of which the other side's strongest path has a part.
        known = by_strength(other_paths)[0, model.shape]
        untrial = self._untrial * np.exp(1j * model.features[:, 2:].imag @ known).astype(_COARSE)[:, None]
        powers = np.abs(self._transform((focused[..., None] * untrial[:, None]).reshape(links, sites, -1)))
        peaks = powers.argmax(axis=2)
        scores = powers[each, np.arange(len(self._tilts)), peaks] / np.sqrt(self._expected(other_side))
        best = np.argpartition(-scores, self._few - 1, axis=1)[:, : self._few]
        cell, trial = np.divmod(peaks[each, best], untrial.shape[1])
        delay, turn = np.divmod(cells[each, cell], len(turns))

        values = np.zeros((links, self._few, len(model.precisions)))
        values[..., -1] = self._delays[delay]
        values[..., 0], values[..., TURN] = 1, turns[turn]
        values[..., SURFACE : SURFACE + 2] = self._tilts[best]
        values[..., model.shape] = model.shapes.trials[trial] - known
        if model.curved:
            values[..., model.surface] = self._climbed(values[..., model.surface], focused[each, :, cell])
        return values

    def _climbed(self, weights: Array, heard: Array) -> Array:
        """Newton steps from (..., S) values at the surface, toward the best match with (..., N) `heard`."""
        model = self._model
        features = (model.features - model.features.mean(axis=0)).astype(_COARSE)
        widths, precisions = squared(features).mean(axis=0), model.precisions[model.surface]
        for _ in range(_CLIMBS):
            single = weights.astype(np.float32)
            sizes, phases = np.exp(single @ features.real.T), single @ features.imag.T
            products, powers = sizes * (np.cos(phases) - 1j * np.sin(phases)) * heard, sizes**2
            matched, energies = (
                products.sum(axis=-1, keepdims=True) + 1e-30,
                powers.sum(axis=-1, keepdims=True),
            )
            slopes = (products @ features.conj() / matched).real - powers @ features.real / energies
            evidence = squared(matched) / (energies * squared(heard).mean(axis=-1, keepdims=True) + 1e-30)
            steps = (evidence * slopes - precisions * weights) / (evidence * widths + precisions + 1e-30)
            weights = weights + steps / np.maximum(1, np.sqrt(steps**2 @ widths))[..., None]
        return weights

    def _transform(self, values: Array) -> Array:
        """(n, tilts, columns) from (n, N, columns), up to a phase for each tilt."""
        grid = np.zeros((len(values), *self._shape, values.shape[2]), dtype=_COARSE)
        grid[:, self._cell[0], self._cell[1]] = values
        by_rows = (self._transforms[1] @ grid).reshape(len(values), self._shape[0], -1)
        spectrum: Array = (self._transforms[0] @ by_rows).reshape(len(values), len(self._tilts), -1)
        return spectrum

    def _expected(self, other_side: Array) -> Array | float:
        """(tilts,): an atom's energy over random states, up to a factor, given the cascade's other half."""
        if not self._steady.any():
            return 1.0
        other_side = other_side.reshape(len(other_side), -1)
        steady = squared(self._transform((self._steady[:, None] * other_side).conj()[None])[0]).sum(axis=1)
        expected: Array = (
            steady + self._swing * squared(other_side[: self._model.data.sizes[2]]).sum() + 1e-30
        )
        return expected

    def _pairs(self, paths: PathSet) -> tuple[Array, Array]:
        """Of each pair of paths, without their gains: signals (K, T, Q, P) and receivers (K, Q, P, B F)."""
        model = self._model
        of_bs, of_users = model.responses(paths)
        signals = model.reflect(of_users.at_surface[..., None] * of_bs.at_surface[:, None])
        signals *= (model.data.pilots @ of_users.at_node)[..., None]
        receivers = model.receivers(of_bs, of_users)
        return model.project(signals), receivers.reshape(*receivers.shape[:3], -1)


def _scores(signals: Array, receivers: Array, residual: Array) -> tuple[Array, Array]:
    """(K, few) correlation with the residual and energy of candidates, each a sum over its n pairs.

    The signals are (K, T, few, n) and the receivers (K, few, n, B F).
    """
    rows = signals.transpose(0, 2, 3, 1)
    matched = np.sum((rows.conj() @ residual[:, None]) * receivers.conj(), axis=(2, 3))
    return matched, np.sum((rows @ adjoint(rows)) * (receivers @ adjoint(receivers)), axis=(2, 3)).real


def _best(matched: Array, energies: Array, listed: Array) -> Candidate:
    explained = squared(matched) / (energies + 1e-100)
    best = int(np.argmax(explained))
    gain = matched[best] / (energies[best] + 1e-100)
    return Candidate(float(explained[best]), np.array([gain.real, gain.imag, *listed[best, TURN:]]))
