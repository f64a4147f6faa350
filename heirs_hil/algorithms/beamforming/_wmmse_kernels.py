"""The functions of `_wmmse_plain`, which documents them, as loops for numba.

The matrices are a few entries wide, so loops beat calls into BLAS, and they compile quickly.
Every operation is rounded as it is written here: `kernel` says why.
"""

import math

import numpy as np

from heirs_hil.algorithms._compiled import kernel
from heirs_hil.common import Array

_TINY = 1e-200


@kernel
def _energy(values: Array) -> float:
    total = 0.0
    for value in values.flat:
        total += value.real**2 + value.imag**2
    return total


@kernel
def _unit(values: Array) -> Array:
    unit, scale = values.copy(), 1 / math.sqrt(_energy(values) + _TINY)
    for index in range(unit.size):
        unit.flat[index] *= scale
    return unit


@kernel
def _product(left: Array, right: Array) -> Array:
    result = np.empty((left.shape[0], right.shape[1]), np.complex128)
    for row in range(left.shape[0]):
        for column in range(right.shape[1]):
            total = 0j
            for inner in range(left.shape[1]):
                total += left[row, inner] * right[inner, column]
            result[row, column] = total
    return result


@kernel
def _factor(matrix: Array) -> None:
    """Overwrite the lower triangle of a Hermitian matrix with its Cholesky factor."""
    for column in range(len(matrix)):
        scale = 0.0
        for row in range(column, len(matrix)):
            total = matrix[row, column]
            for inner in range(column):
                total -= matrix[row, inner] * np.conj(matrix[column, inner])
            if row == column:
                scale = 1 / math.sqrt(max(total.real, _TINY))
            matrix[row, column] = total * scale


@kernel
def _factor_gram(rows: Array, diagonal: float, factor: Array) -> None:
    """Put the Cholesky factor of rows @ rows^H + diagonal I into `factor`."""
    for row in range(len(rows)):
        for column in range(row + 1):
            total = complex(diagonal if row == column else 0.0)
            for inner in range(rows.shape[1]):
                total += rows[row, inner] * np.conj(rows[column, inner])
            factor[row, column] = total
    _factor(factor)


@kernel
def _solve(factor: Array, columns: Array) -> None:
    """Overwrite `columns` with (factor @ factor^H)^-1 @ columns."""
    size = len(factor)
    for column in range(columns.shape[1]):
        for row in range(size):
            total = columns[row, column]
            for inner in range(row):
                total -= factor[row, inner] * columns[inner, column]
            columns[row, column] = total * (1 / factor[row, row].real)
        for row in range(size - 1, -1, -1):
            total = columns[row, column]
            for inner in range(row + 1, size):
                total -= np.conj(factor[inner, row]) * columns[inner, column]
            columns[row, column] = total * (1 / factor[row, row].real)


@kernel
def receivers(downlink: Array, precoder: Array, weights: Array) -> tuple[Array, Array, float]:
    users, antennas, _ = downlink.shape
    streams = precoder.shape[1] // users
    combiners = np.empty((users, antennas, streams), np.complex128)
    targets = np.zeros((users * streams, users * streams), np.complex128)
    own, factor = np.empty((antennas, streams), np.complex128), np.empty((antennas, antennas), np.complex128)
    root = np.empty((streams, streams), np.complex128)
    rate = 0.0
    for user in range(users):
        heard, whitened, first = _product(downlink[user], precoder), combiners[user], user * streams
        for antenna in range(antennas):
            for stream in range(streams):
                own[antenna, stream] = whitened[antenna, stream] = heard[antenna, first + stream]
                heard[antenna, first + stream] = 0
        _factor_gram(heard, 1.0, factor)
        _solve(factor, whitened)
        for row in range(streams):
            for column in range(row + 1):
                total = complex(1.0 if row == column else 0.0)
                for antenna in range(antennas):
                    total += np.conj(own[antenna, row]) * whitened[antenna, column]
                root[row, column] = total
        _factor(root)
        scale = math.sqrt(weights[user])
        for row in range(streams):
            rate += 2 * weights[user] * math.log(root[row, row].real)
            for column in range(row + 1):
                targets[first + column, first + row] = scale * np.conj(root[row, column])
            for antenna in range(antennas):
                total = scale * whitened[antenna, row]
                for column in range(row):
                    total -= whitened[antenna, column] * np.conj(root[row, column])
                whitened[antenna, row] = total * (1 / root[row, row].real)
    return combiners, targets, rate


@kernel
def _combine(combiners: Array, downlink: Array, rows: Array) -> None:
    """Put C^H D into `rows`."""
    users, antennas, streams = combiners.shape
    for user in range(users):
        for stream in range(streams):
            for column in range(downlink.shape[2]):
                total = 0j
                for antenna in range(antennas):
                    total += np.conj(combiners[user, antenna, stream]) * downlink[user, antenna, column]
                rows[user * streams + stream, column] = total


@kernel
def least_mse_precoder(downlink: Array, combiners: Array, targets: Array) -> Array:
    size, antennas = len(targets), downlink.shape[2]
    rows, factor, solved = np.empty((size, antennas), np.complex128), targets.copy(), targets.copy()
    _combine(combiners, downlink, rows)
    _factor_gram(rows, _energy(combiners) + _TINY, factor)
    _solve(factor, solved)
    precoder = np.zeros((antennas, size), np.complex128)
    for antenna in range(antennas):
        for row in range(size):
            for column in range(size):
                precoder[antenna, column] += np.conj(rows[row, antenna]) * solved[row, column]
    return precoder


@kernel
def _add(total: Array, factor: complex, term: Array) -> None:
    for index in range(total.size):
        total.flat[index] += factor * term.flat[index]


@kernel
def _switched(cascade: Array, static: Array, gamma: Array, states: Array) -> Array:
    total = static.copy()
    for element in range(len(states)):
        _add(total, gamma[states[element]], cascade[element])
    return total


@kernel
def first_precoder(downlink: Array, seeds: Array, iterations: int) -> Array:
    users, ue_antennas, bs_antennas = downlink.shape
    streams = seeds.shape[2]
    precoder = np.zeros((bs_antennas, users * streams), np.complex128)
    for user in range(users):
        directions = seeds[user]
        for step in range(2 * iterations + 1):
            if step % 2:
                directions = _product(downlink[user], directions)
            else:
                at_user, directions = directions, np.zeros((bs_antennas, streams), np.complex128)
                for row in range(bs_antennas):
                    for antenna in range(ue_antennas):
                        for stream in range(streams):
                            directions[row, stream] += (
                                np.conj(downlink[user, antenna, row]) * at_user[antenna, stream]
                            )
            _orthonormalise(directions)
        for row in range(bs_antennas):
            for stream in range(streams):
                precoder[row, user * streams + stream] = directions[row, stream]
    return _unit(precoder)


@kernel
def _orthonormalise(columns: Array) -> None:
    for column in range(columns.shape[1]):
        for other in range(column + 1):
            overlap = 0j
            for row in range(len(columns)):
                overlap += np.conj(columns[row, other]) * columns[row, column]
            for row in range(len(columns)):
                if other < column:
                    columns[row, column] -= overlap * columns[row, other]
                else:
                    columns[row, column] *= 1 / (math.sqrt(overlap.real) + _TINY)


@kernel
def refine(
    downlink: Array, precoder: Array, weights: Array, steps: int, tolerance: float
) -> tuple[Array, float]:
    combiners, targets, rate = receivers(downlink, precoder, weights)
    for _ in range(steps):
        precoder, previous = _unit(least_mse_precoder(downlink, combiners, targets)), rate
        combiners, targets, rate = receivers(downlink, precoder, weights)
        if rate - previous <= tolerance * rate:
            break
    return precoder, rate


@kernel
def element_iteration(
    cascade: Array,
    static: Array,
    gamma: Array,
    weights: Array,
    states: Array,
    precoder: Array,
    steps: int,
    tolerance: float,
) -> tuple[Array, Array, Array]:
    states, rates, done = states.copy(), np.empty(steps + 1), 0
    rows = np.empty((precoder.shape[1], precoder.shape[0]), np.complex128)
    downlink = _switched(cascade, static, gamma, states)
    combiners, targets, rates[0] = receivers(downlink, precoder, weights)
    while done < steps:
        precoder = least_mse_precoder(downlink, combiners, targets)
        _combine(combiners, downlink, rows)
        error = _product(rows, precoder)
        _add(error, -1 + 0j, targets)
        for element in range(len(states)):
            _combine(combiners, cascade[element], rows)
            term, overlap = _product(rows, precoder), 0j
            for index in range(term.size):
                overlap += np.conj(term.flat[index]) * error.flat[index]
            size, now, least = _energy(term), gamma[states[element]], 0.0
            for state in range(len(gamma)):
                move = gamma[state] - now
                change = 2 * (np.conj(move) * overlap).real + (move.real**2 + move.imag**2) * size
                if change < least:
                    states[element], least = state, change
            if least < 0:
                _add(error, gamma[states[element]] - now, term)
                _add(downlink, gamma[states[element]] - now, cascade[element])
        precoder, done = _unit(precoder), done + 1
        combiners, targets, rates[done] = receivers(downlink, precoder, weights)
        if rates[done] - rates[done - 1] <= tolerance * rates[done]:
            break
    return states, precoder, rates[: done + 1]


@kernel
def _dual_rate(rows: Array, weights: Array, factor: Array, inverse: Array, block: Array) -> float:
    """`_plain.dual_rate`, with room for its three matrices passed in."""
    size, streams = len(rows), len(block)
    _factor_gram(rows, 1.0, factor)
    for row in range(size):  # Row i of `inverse` is column i of the factor's inverse.
        for column in range(row, size):
            total = complex(1.0 if row == column else 0.0)
            for inner in range(row, column):
                total -= factor[column, inner] * inverse[row, inner]
            inverse[row, column] = total * (1 / factor[column, column].real)
    rate = 0.0
    for user in range(len(weights)):
        for row in range(streams):
            for column in range(row + 1):
                total = 0j
                for inner in range(user * streams + row, size):
                    total += inverse[user * streams + row, inner] * np.conj(
                        inverse[user * streams + column, inner]
                    )
                block[row, column] = total
        if streams == 1:
            rate -= weights[user] * math.log(block[0, 0].real)
            continue
        _factor(block)
        for row in range(streams):
            rate -= 2 * weights[user] * math.log(block[row, row].real)
    return rate


@kernel
def climb(
    cascade: Array,
    static: Array,
    gamma: Array,
    weights: Array,
    prices: Array,
    states: Array,
    precoder: Array,
    rounds: int,
) -> tuple[Array, Array, float]:
    states, spent = states.copy(), 1.0
    for element in range(len(states)):
        spent += prices[element, states[element]]
    antennas, size = precoder.shape
    rows, term = np.empty((size, antennas), np.complex128), np.empty((size, antennas), np.complex128)
    factor, inverse = np.empty((size, size), np.complex128), np.empty((size, size), np.complex128)
    block = np.empty((size // len(weights), size // len(weights)), np.complex128)
    downlink = _switched(cascade, static, gamma, states)
    for _ in range(rounds):
        precoder, _ = refine(downlink, precoder, weights, np.int64(2), 0.0)  # type: ignore[arg-type]
        combiners, targets, _ = receivers(downlink, precoder, weights)
        senders = _unit(combiners)
        _combine(senders, downlink, rows)
        score, moved = _dual_rate(rows, weights, factor, inverse, block) / spent, False
        for element in range(len(states)):
            _combine(senders, cascade[element], term)
            for state in range(len(gamma)):
                if state == states[element]:
                    continue
                move, cost = (
                    gamma[state] - gamma[states[element]],
                    spent + prices[element, state] - prices[element, states[element]],
                )
                _add(rows, move, term)
                value = _dual_rate(rows, weights, factor, inverse, block) / cost
                if value > score * (1 + 1e-12):
                    states[element], spent, score, moved = state, cost, value, True
                    _add(downlink, move, cascade[element])
                else:
                    _add(rows, -move, term)
        if not moved:
            break
        precoder = _unit(least_mse_precoder(downlink, combiners, targets))
    precoder, rate = refine(downlink, precoder, weights, np.int64(6), 1e-5)  # type: ignore[arg-type]
    return states, precoder, rate / spent
