"""The residual of a `PathSet` and its Gauss-Newton terms, in three forms that give the same result."""

from typing import NamedTuple

import numpy as np

from heirs_hil.algorithms._linear_algebra import adjoint, energy, strongest_first
from heirs_hil.algorithms.estimation._path_model import PathModel
from heirs_hil.algorithms.estimation._path_set import SURFACE, TURN, PathSet
from heirs_hil.common import Array

_FAINT = 1e-7
"""Directions over antennas and tones with less than this share of the strongest one's power are left out."""


class Linearised(NamedTuple):
    """The misfit at a `PathSet`, with J^T J and J^T residual over its flat values."""

    cost: float
    residual: Array
    normal: Array
    descent: Array


class NarrowbandLinearisation:
    """At one frequency, where a derivative by one of G's paths is a signal times that path's own receiver.

    All derivatives lie in the span of G's P receivers, except for a part of those by G's turns, which is
    added separately. The arrays are small, so the number of NumPy calls sets the time.
    """

    def __init__(self, model: PathModel) -> None:
        self._model, data, width = model, model.data, len(model.precisions)
        ends = np.cumsum([0, len(model.sites), len(model.ue_places), len(model.bs_places)])
        self._surface, self._ue, self._bs = map(slice, ends[:-1], ends[1:])
        # A path's log response at the sites and at both arrays is its values times this.
        self._exponents = np.zeros((width, ends[-1]), complex)
        self._exponents[model.surface, self._surface] = model.features.T
        self._exponents[TURN, ends[1] :] = 1j * np.concatenate([model.ue_places, model.bs_places])
        # Each value's derivative is the response times this, and times the gain unless it is a part of it.
        self._slopes = np.ones_like(self._exponents)
        self._slopes[1, self._surface], self._slopes[SURFACE:, self._surface] = 1j, model.features.T
        self._slopes[TURN, ends[1] :] = self._exponents[TURN, ends[1] :]
        self._of_gain = (np.arange(width) < TURN)[:, None]
        self._pilots = np.ascontiguousarray(data.pilots.swapaxes(1, 2))
        self._reflections = np.ascontiguousarray(data.reflections.swapaxes(1, 2))
        self._static = None if model.tied else (data.pilot_basis.conj(), data.pilot_basis.swapaxes(1, 2))

    def __call__(self, paths: PathSet) -> Linearised:
        model, values, first, users = self._model, paths.values, paths.bs_paths, paths.users
        width, (_, elements, slots) = values.shape[1], self._reflections.shape
        shared, gains = first * width, values[:, :TURN].copy().view(complex)
        waves = np.exp(values @ self._exponents)
        if paths.flaws:
            of_sites, of_users, of_bs, of_tone = paths.flaws.factors
            waves[:first, self._surface] *= of_sites.ravel() * of_tone.item()
            waves[:first, self._bs] *= of_bs.ravel()
            waves[first:].reshape(users, paths.places, -1)[..., self._ue] *= of_users.reshape(users, 1, -1)
        columns = waves[:, None] * self._slopes
        columns[..., self._ue.start :] *= np.where(self._of_gain, 1, gains[:, None])
        of_bs = columns[:first].reshape(shared, -1)
        of_users = columns[first:].reshape(users, -1, waves.shape[1])
        receivers, sent = of_bs[:, self._bs], of_users[..., self._ue] @ self._pilots

        at_sites = (waves[:, self._surface] * gains).T
        incident = at_sites[:, first:].reshape(len(at_sites), users, -1).swapaxes(0, 1) @ sent[:, ::width]
        incident[:, :elements] *= self._reflections
        if len(model.ste):
            incident[:, elements:] *= model.ste[:, None]
        signals = self._project(of_bs[:, self._surface] @ incident)
        residual = model.readings - signals[:, ::width].swapaxes(1, 2) @ (receivers[::width] * gains[:first])

        basis = orthonormal(receivers[::width].T)
        spans, rank = receivers @ (back := basis.conj()), basis.shape[1]
        to_bs = at_sites[:, :first] @ spans[::width]
        from_users = of_users[..., self._surface].swapaxes(1, 2).copy()
        sums = model.reflect(to_bs[:, :, None] * from_users[:, :, None])
        # The last row holds the residual, so that one product gives both results.
        rows = np.empty((users, shared + sent.shape[1] + 1, rank, slots), complex)
        np.multiply(signals[:, :, None], spans[:, :, None], out=rows[:, :shared])
        np.multiply(sums.transpose(0, 3, 2, 1), sent[:, :, None], out=rows[:, shared:-1])
        self._project(rows[:, shared:-1].reshape(users, -1, slots))
        rows[:, -1] = (residual @ back).swapaxes(1, 2)
        real = rows.reshape(users, -1, rank * slots).view(float)
        normal, descent = _joined(real @ real.swapaxes(1, 2), shared)

        turns = slice(TURN, shared, width)
        outside = receivers[turns] - spans[turns] @ basis.T
        turned = signals[:, turns].swapaxes(0, 1).reshape(first, -1)
        unturn, inward = turned.conj(), outside.conj()
        normal[turns, turns] += ((unturn @ turned.T) * (inward @ outside.T)).real
        descent[turns] += np.vecdot(outside, unturn @ residual.reshape(users * slots, -1)).real
        return Linearised(energy(residual), residual, normal, descent)

    def _project(self, signals: Array) -> Array:
        """Take from (K, n, T) signals, in place, what a free static term could explain."""
        if self._static:
            signals -= signals @ self._static[0] @ self._static[1]
        return signals


def orthonormal(columns: Array) -> Array:
    """A basis that spans the columns. `np.linalg.qr` spends several times as long on its checks."""
    from scipy.linalg.lapack import zgeqrf, zungqr

    packed, scales = zgeqrf(columns)[:2]
    basis: Array = zungqr(packed[:, : len(scales)], scales)[0]
    return basis


def _joined(grams: Array, shared: int) -> tuple[Array, Array]:
    """J^T J and J^T residual from each user's products of G's `shared` rows, its own, and the residual."""
    users, own = len(grams), grams.shape[1] - shared - 1
    normal, of_bs = np.zeros((shared + users * own,) * 2), grams[:, :shared].sum(axis=0)
    normal[:shared, :shared] = of_bs[:, :shared]
    normal[shared:, :shared] = grams[:, shared:-1, :shared].reshape(-1, shared)
    normal[:shared, shared:] = normal[shared:, :shared].T
    for user, start in enumerate(range(shared, len(normal), own)):
        normal[start : start + own, start : start + own] = grams[user, shared:-1, shared:-1]
    return normal, np.concatenate([of_bs[:, -1], grams[:, -1, shared:-1].ravel()])


def linearise_plainly(model: PathModel, paths: PathSet) -> Linearised:
    """With the whole Jacobian written out: the oracle for the other forms."""
    data, first, gains = model.data, paths.bs_paths, paths.gains
    users, slots = data.sizes[:2]
    reflections = np.concatenate([data.reflections, np.tile(model.ste, (users, slots, 1))], axis=2)
    of_bs, of_users = model.responses(paths)
    to_bs, from_users = model.matrices(paths)
    reflected = reflections[:, None] * (data.pilots[:, None] @ from_users.transpose(0, 3, 2, 1))
    jacobian = np.zeros((users, slots, *to_bs.shape[1:], *paths.values.shape), dtype=complex)
    for path in np.flatnonzero(paths.used):
        user, place = divmod(path - first, paths.places)
        node, along, tones = (
            (part[:, path] for part in of_bs) if path < first else (part[user, :, place] for part in of_users)
        )
        turned = 1j * (model.bs_places if path < first else model.ue_places) * node
        columns = [(1, node, along), (1j, node, along), (gains[path], turned, along)]
        columns += [(gains[path], node, feature * along) for feature in model.features.T]
        columns += [(gains[path] * 1j * model.tone_places, node, along)] * (data.tones is not None)
        for column, (factor, at_node, at_surface) in enumerate(columns):
            if path < first:
                sums = (reflected @ at_surface).swapaxes(1, 2) * (factor * tones)
                jacobian[..., path, column] = sums[:, :, None] * at_node[:, None]
            else:
                sums = np.tensordot(reflections[user] * at_surface, to_bs, 1) * (factor * tones)
                jacobian[user, ..., path, column] = (data.pilots[user] @ at_node)[:, None, None] * sums
    flat = model.project(jacobian).reshape(-1, paths.values.size)
    residual = model.residual(paths)
    return Linearised(
        energy(residual), residual, (adjoint(flat) @ flat).real, (adjoint(flat) @ residual.ravel()).real
    )


def linearise_reduced(model: PathModel, paths: PathSet) -> Linearised:
    """From a small Jacobian: complex columns, one user at a time, in the span of the paths' receivers.

    A pair of paths causes a signal over the slots times a receiver over the antennas and tones. Each of its
    derivatives changes only one of the two.
    """
    first, users, gains = paths.bs_paths, paths.users, paths.gains
    bs_gains, ue_gains = gains[:first], gains[first:].reshape(users, -1)
    signals, receivers = _pairs(model, paths)
    slots = signals.shape[1]
    weighted = (signals[:, :, :, 0] * ue_gains[:, None, :, None] * bs_gains).reshape(users, slots, -1)
    residual = model.readings - weighted @ receivers[:, :, 0].reshape(users, weighted.shape[2], -1)

    distinct = receivers[:1, :1, :2] if model.data.tones is None else receivers
    basis = _span(distinct.reshape(len(distinct), -1, receivers.shape[-1]))
    spans = receivers @ basis.conj()[:, None, None]
    # For each value of a path, from its gain on: which signal and which receiver make its derivative.
    surface, delay = list(range(2, signals.shape[3])), [2] * (model.data.tones is not None)
    flat_surface, flat_delay = [0] * len(surface), [0] * len(delay)
    jacobian = np.empty(
        (users, first + paths.places, paths.values.shape[1] - 1, slots, basis.shape[2]), complex
    )
    np.matmul(
        signals.transpose(0, 4, 3, 1, 2)[:, :, [0, 0, *surface, *flat_delay]],
        (spans.transpose(0, 3, 2, 1, 4) * ue_gains[:, None, None, :, None])[
            :, :, [0, 1, *flat_surface, *delay]
        ],
        out=jacobian[:, :first],
    )
    np.matmul(
        signals.transpose(0, 2, 3, 1, 4)[:, :, [0, 1, *surface, *flat_delay]],
        (spans * bs_gains[:, None])[:, :, [0, 0, *flat_surface, *delay]],
        out=jacobian[:, first:],
    )
    rows = jacobian.reshape(users, -1, slots * basis.shape[2])
    matched = (rows @ (residual.conj() @ basis).reshape(users, -1, 1))[..., 0].conj()
    return Linearised(energy(residual), residual, *_real_terms(paths, rows, matched))


def _pairs(model: PathModel, paths: PathSet) -> tuple[Array, Array]:
    """Of each pair of paths, without gains: signals (K, T, Q, 2 + S, P) and receivers (K, Q, 3, P, B F).

    Each is followed by its derivatives: the signal's by the user's turn and the S values at the surface, and
    the receiver's by the base station's turn and the delay.
    """
    of_bs, of_users = model.responses(paths)
    slopes = np.column_stack([np.ones(len(model.features)), model.features])
    sums = model.reflect(
        of_users.at_surface[..., None, None] * (slopes[:, :, None] * of_bs.at_surface[:, None])[:, None]
    )
    signals = sums[:, :, :, [0, *range(slopes.shape[1])]]
    sent = np.repeat((model.data.pilots @ of_users.at_node)[..., None], signals.shape[3], axis=3)
    sent[..., 1] = model.data.pilots @ (1j * model.ue_places[:, None] * of_users.at_node)
    changes = np.stack(np.broadcast_arrays(1, 1j * model.bs_places[:, None], 1j * model.tone_places))
    receivers = model.receivers(of_bs, of_users)[:, :, None] * changes[:, None]
    return model.project(signals * sent[..., None]), receivers.reshape(*receivers.shape[:4], -1)


def _span(vectors: Array) -> Array:
    """(K, n, rank): orthonormal columns that span each user's (K, vectors, n) rows."""
    columns = (vectors / (np.linalg.norm(vectors, axis=2, keepdims=True) + 1e-100)).swapaxes(1, 2)
    outer = np.linalg.qr(columns) if columns.shape[1] > columns.shape[2] else None
    small = outer.R if outer else columns
    powers, directions = strongest_first(small @ adjoint(small))
    kept = directions[:, :, : np.sum(powers > _FAINT * powers[:, :1], axis=1).max()]
    basis: Array = outer.Q @ kept if outer else kept
    return basis


def _real_terms(paths: PathSet, rows: Array, matched: Array) -> tuple[Array, Array]:
    """J^T J and J^T residual from each user's complex columns, of which a gain's serves both of its parts."""
    from scipy.linalg.blas import zherk

    width = paths.values.shape[1]
    shared, count = width * paths.bs_paths, width * paths.places
    factors = np.repeat(paths.gains[:, None], width, axis=1)
    factors[:, :2] = 1, 1j
    columns = (
        (width - 1) * np.arange(paths.bs_paths + paths.places)[:, None] + [0, *range(width - 1)]
    ).ravel()
    normal, descent = np.zeros((paths.values.size,) * 2), np.zeros(paths.values.size)
    for user in range(paths.users):
        own = slice(shared + count * user, shared + count * (user + 1))
        scale = np.concatenate([factors.ravel()[:shared], factors.ravel()[own]])
        upper = zherk(1.0, rows[user].T, trans=2)
        gram = upper + adjoint(upper)
        np.fill_diagonal(gram, upper.diagonal())
        block = ((gram[columns] * scale.conj()[:, None])[:, columns] * scale).real
        normal[:shared, :shared] += block[:shared, :shared]
        normal[own, own], normal[own, :shared] = block[shared:, shared:], block[shared:, :shared]
        normal[:shared, own] = block[:shared, shared:]
        descent[np.r_[:shared, own]] += (matched[user, columns] * scale.conj()).real
    return normal, descent
