"""The residual of a `PathSet` and its Gauss-Newton terms, in three forms that give the same result."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from heirs_hil.algorithms._linear_algebra import adjoint, energy, strongest_first
from heirs_hil.algorithms.estimation._path_model import PathModel
from heirs_hil.algorithms.estimation._path_set import PathSet
from heirs_hil.common import Array

_FAINT = 1e-7
"""Directions over antennas and tones with less than this share of the strongest one's power are left out."""


class Linearised(NamedTuple):
    """The misfit at a `PathSet`, with J^T J and J^T residual over its flat values."""

    cost: float
    residual: Array
    normal: Array
    descent: Array


def compiled_linearisation(model: PathModel) -> Callable[[PathSet], Linearised]:
    """`linearise_reduced` by numba, for plane waves at one frequency on flawless hardware."""
    from heirs_hil.algorithms.estimation import _path_kernels

    data = model.data
    basis = data.pilots[:, :, :0] if model.tied else data.pilot_basis
    arrays = (model.places, model.bs_places, model.ue_places, data.reflections, model.ste, data.pilots)
    # All have one memory layout, so that the kernel is compiled once.
    constants = [
        np.require(array, requirements=("C", "W"))
        for array in (*arrays, model.readings, basis, adjoint(basis))
    ]

    def linearise(paths: PathSet) -> Linearised:
        residual, normal, descent = _path_kernels.linearise(paths.values, paths.bs_paths, *constants)
        return Linearised(energy(residual), residual, normal, descent)

    return linearise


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
    residual = model.readings - model.project(model.readings_of(model.terms(paths)))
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
