"""`linearise_reduced` for numba. At these sizes its NumPy form spends most of its time on calls.

Every operation is rounded as it is written here: `kernel` says why.
"""

import cmath
import math

import numpy as np

from heirs_hil.algorithms._compiled import kernel
from heirs_hil.common import Array


@kernel
def _antenna_span(values: Array, bs_places: Array) -> tuple[Array, Array, Array]:
    """G's (B, 2 P) antenna vectors and derivatives, an orthonormal basis, and their coordinates in it."""
    antennas, count = len(bs_places), 2 * len(values)
    vectors, basis = (
        np.empty((antennas, count), np.complex128),
        np.zeros((antennas, min(antennas, count)), np.complex128),
    )
    spans, rest, rank = np.zeros((count, basis.shape[1]), np.complex128), np.empty(antennas, np.complex128), 0
    for column in range(count):
        for antenna in range(antennas):
            response = cmath.exp(1j * bs_places[antenna] * values[column // 2, 2])
            rest[antenna] = vectors[antenna, column] = response * (
                1j * bs_places[antenna] if column % 2 else 1 + 0j
            )
        for step in range(2 * rank):  # Gram-Schmidt twice, since close paths are nearly parallel.
            overlap = 0j
            for antenna in range(antennas):
                overlap += np.conj(basis[antenna, step % rank]) * rest[antenna]
            spans[column, step % rank] += overlap
            for antenna in range(antennas):
                rest[antenna] -= overlap * basis[antenna, step % rank]
        size = math.sqrt(np.vdot(rest, rest).real)
        if rank < basis.shape[1] and size > 1e-12:
            for antenna in range(antennas):
                basis[antenna, rank] = rest[antenna] * (1 / size)
            spans[column, rank] = size
            rank += 1
    return vectors, basis, spans


@kernel
def _signals(
    bs_values: Array,
    ue_values: Array,
    places: Array,
    ue_places: Array,
    reflections: Array,
    ste: Array,
    pilots: Array,
) -> Array:
    """(T, Q 4 P): each pair of paths' signal, and its derivatives by antenna, column and row."""
    first, count, elements = len(bs_values), len(ue_values), reflections.shape[1]
    tilted, toward_bs = (
        np.empty((len(places), count * 3 * first), np.complex128),
        np.empty(first, np.complex128),
    )
    for site in range(len(places)):
        column, row = places[site, 0], places[site, 1]
        for path in range(first):
            toward_bs[path] = cmath.exp(1j * (column * bs_values[path, 3] + row * bs_values[path, 4]))
        for own in range(count):
            toward_user = cmath.exp(1j * (column * ue_values[own, 3] + row * ue_values[own, 4]))
            for path in range(first):
                both, at = toward_user * toward_bs[path], 3 * own * first + path
                tilted[site, at], tilted[site, at + first], tilted[site, at + 2 * first] = (
                    both,
                    1j * column * both,
                    1j * row * both,
                )
    pairs, steady = np.dot(reflections, tilted[:elements]), np.zeros(tilted.shape[1], np.complex128)
    for site in range(len(ste)):
        for at in range(len(steady)):
            steady[at] += ste[site] * tilted[elements + site, at]
    at_user = np.empty((len(ue_places), 2 * count), np.complex128)
    for antenna in range(len(ue_places)):
        for own in range(count):
            at_user[antenna, 2 * own] = cmath.exp(1j * ue_places[antenna] * ue_values[own, 2])
            at_user[antenna, 2 * own + 1] = 1j * ue_places[antenna] * at_user[antenna, 2 * own]
    sent, signals = np.dot(pilots, at_user), np.empty((len(pilots), count * 4 * first), np.complex128)
    for slot in range(len(pilots)):
        for own in range(count):
            for kind in range(4):
                for path in range(first):
                    at = (3 * own + max(0, kind - 1)) * first + path
                    signals[slot, (4 * own + kind) * first + path] = (pairs[slot, at] + steady[at]) * sent[
                        slot, 2 * own + (kind == 1)
                    ]
    return signals


@kernel
def _project(signals: Array, basis: Array, basis_adjoint: Array) -> None:
    inside = np.dot(basis, np.dot(basis_adjoint, signals))
    for index in range(signals.size):
        signals.flat[index] -= inside.flat[index]


@kernel
def linearise(
    values: Array,
    first: int,
    places: Array,
    bs_places: Array,
    ue_places: Array,
    reflections: Array,
    ste: Array,
    pilots: Array,
    readings: Array,
    static_basis: Array,
    static_adjoint: Array,
) -> tuple[Array, Array, Array]:
    """The residual, J^T J and J^T residual. `static_basis` has no columns if the static term is tied."""
    users, slots, antennas = readings.shape
    count = (len(values) - first) // users
    vectors, basis, spans = _antenna_span(values[:first], bs_places)
    rank, columns = basis.shape[1], 4 * (first + count)
    residual, normal, descent = readings.copy(), np.zeros((values.size, values.size)), np.zeros(values.size)
    # The last column holds the residual, so that one product gives both results.
    jacobian, conjugate = (
        np.empty((slots * rank, columns + 1), np.complex128),
        np.empty((slots * rank, columns + 1), np.complex128),
    )
    gains, summed = np.empty(first + count, np.complex128), np.empty((4, first), np.complex128)
    for user in range(users):
        start = first + user * count
        for path in range(first + count):
            index = path if path < first else start + path - first
            gains[path] = complex(values[index, 0], values[index, 1])
        signals = _signals(
            values[:first],
            values[start : start + count],
            places,
            ue_places,
            reflections[user],
            ste,
            pilots[user],
        )
        if static_basis.shape[2]:
            _project(signals, static_basis[user], static_adjoint[user])
        for slot in range(slots):
            for kind in range(4):
                for path in range(first):
                    total = 0j
                    for own in range(count):
                        total += (
                            gains[first + own] * signals[slot, (4 * own + kind * (kind > 1)) * first + path]
                        )
                    summed[kind, path] = total
            for path in range(first):
                for antenna in range(antennas):
                    residual[user, slot, antenna] -= (
                        summed[0, path] * gains[path] * vectors[antenna, 2 * path]
                    )
            for axis in range(rank):
                row = jacobian[slot * rank + axis]
                for column in range(4 * first, columns + 1):
                    row[column] = 0
                for path in range(first):
                    for kind in range(4):
                        row[4 * path + kind] = summed[kind, path] * spans[2 * path + (kind == 1), axis]
                    through = gains[path] * spans[2 * path, axis]
                    for column in range(4 * count):
                        row[4 * first + column] += through * signals[slot, column * first + path]
                for antenna in range(antennas):
                    row[columns] += np.conj(basis[antenna, axis]) * residual[user, slot, antenna]
                for column in range(columns + 1):
                    conjugate[slot * rank + axis, column] = np.conj(row[column])
        _add_real_parts(np.dot(conjugate.T, jacobian), gains, first, start, normal, descent)
    return residual, normal, descent


@kernel
def _add_real_parts(gram: Array, gains: Array, first: int, start: int, normal: Array, descent: Array) -> None:
    """From one user's 4 complex columns a path to the 5 real values of each, which begin at path `start`."""
    size = 5 * len(gains)
    columns, targets, factors = (
        np.empty(size, np.int64),
        np.empty(size, np.int64),
        np.empty(size, np.complex128),
    )
    for value in range(size):
        path, part = value // 5, value % 5
        columns[value] = 4 * path + max(0, part - 1)
        targets[value] = value if path < first else value + 5 * (start - first)
        factors[value] = gains[path] if part > 1 else complex(1 - part, part)
    for row in range(size):
        back = np.conj(factors[row])
        descent[targets[row]] += (back * gram[columns[row], -1]).real
        for column in range(size):
            normal[targets[row], targets[column]] += (
                back * gram[columns[row], columns[column]] * factors[column]
            ).real
