"""The ordinary frame of `ChannelFilter` as loops for numba. `CompiledFilter` describes the arrays."""

import cmath
import math

from heirs_hil.algorithms._compiled import kernel
from heirs_hil.common import Array

# As in `_motion_state`, for plane waves: amplitude, phase, three angles, and the rates of the last four.
_WIDTH, _DOPPLER = 9, 5


@kernel
def _respond(path: Array, exponents: Array, responses: Array) -> None:
    """Fill in a path's responses, first at the user's antennas and then at the sites."""
    for place in range(len(responses)):
        phase = path[2] * exponents[0, place] + path[3] * exponents[1, place] + path[4] * exponents[2, place]
        responses[place] = complex(math.cos(phase), math.sin(phase))


@kernel
def advance(values: Array, covariance: Array, added: Array, spans_s: Array) -> None:
    """`MotionState.advance`, in place."""
    for user in range(len(values)):
        matrix, flat, span_s = covariance[user], values[user], spans_s[user]
        for path in range(len(flat)):
            for value in range(1, _DOPPLER):
                flat[path, value] += span_s * flat[path, value + 4]
                index = path * _WIDTH + value
                for other in range(len(matrix)):
                    matrix[index, other] += span_s * matrix[index + 4, other]
                for other in range(len(matrix)):
                    matrix[other, index] += span_s * matrix[other, index + 4]
        for index in range(len(matrix)):
            for other in range(len(matrix)):
                matrix[index, other] += added[user, index, other]


@kernel
def linearise(
    values: Array,
    offsets_s: Array,
    reflections: Array,
    pilots: Array,
    exponents: Array,
    factors: Array,
    sloped: Array,
    responses: Array,
    sums: Array,
    jacobian: Array,
    predicted: Array,
) -> None:
    """Fill the (K, T, R, C V) Jacobian, and add the prediction to the (K, T, R) `predicted`."""
    antennas, rank = pilots.shape[2], predicted.shape[2]
    for user in range(len(values)):
        for path in range(values.shape[1]):
            own, first = values[user, path], path * _WIDTH
            _respond(own, exponents, responses)
            for slot in range(pilots.shape[1]):
                sent = turned = 0j
                for antenna in range(antennas):
                    term = responses[antenna] * factors[user, path, antenna] * pilots[user, slot, antenna]
                    sent, turned = sent + term, turned + term * 1j * exponents[0, antenna]
                for column in range(len(sums)):
                    sums[column] = 0
                for site in range(len(sloped)):
                    lit = responses[antennas + site]
                    if site < reflections.shape[2]:
                        lit *= reflections[user, slot, site]
                    for column in range(len(sums)):
                        sums[column] += lit * sloped[site, column]
                turn = cmath.exp(1j * (own[1] + own[_DOPPLER] * offsets_s[user, slot]))
                gain = own[0] * turn
                for beam in range(rank):
                    row, signal = jacobian[user, slot, beam], gain * sent * sums[beam]
                    predicted[user, slot, beam] += signal
                    row[first], row[first + 1] = turn * sent * sums[beam], 1j * signal
                    row[first + 2] = gain * turned * sums[beam]
                    row[first + 3] = gain * sent * sums[rank + beam]
                    row[first + 4] = gain * sent * sums[2 * rank + beam]
                    row[first + _DOPPLER] = 1j * signal * offsets_s[user, slot]


@kernel
def update(
    rows: Array,
    targets: Array,
    noise: Array,
    covariance: Array,
    change: Array,
    pulls: Array,
    normal: Array,
    cost: Array,
    spread: Array,
) -> None:
    """The Kalman update for (K, n) complex `targets`, one real number at a time. Results are added."""
    size = covariance.shape[1]
    for user in range(len(rows)):
        matrix, moved, variance = covariance[user], change[user], noise[user] / 2
        for reading in range(2 * rows.shape[1]):
            turn, row = -1j if reading % 2 else 1 + 0j, rows[user, reading // 2]
            error, total = (turn * targets[user, reading // 2]).real, variance
            for index in range(size):
                spread[0, index], spread[1, index] = 0.0, (turn * row[index]).real
            for index in range(size):
                slope = spread[1, index]
                if slope != 0:
                    error -= slope * moved[index]
                    for other in range(size):
                        spread[0, other] += slope * matrix[index, other]
                        normal[user, index, other] += slope * (1 / variance) * spread[1, other]
            for index in range(size):
                total += spread[0, index] * spread[1, index]
            cost[user] += error * error / (2 * total)
            for index in range(size):
                gain = spread[0, index] / total
                moved[index] += gain * error
                for other in range(size):
                    matrix[index, other] -= gain * spread[0, other]
        for reading in range(rows.shape[1]):
            row, left = rows[user, reading], targets[user, reading]
            for index in range(size):
                left -= row[index] * moved[index]
            for index in range(size):
                pulls[user, index] += (row[index].conjugate() * left).real * (1 / variance)


@kernel
def is_linear(
    values: Array, prior: Array, change: Array, normal: Array, reaches: Array, vague: float
) -> bool:
    """The tests by which `ChannelFilter` leaves out its fit of the phases, and any further iteration."""
    bent = 0.0
    for user in range(len(values)):
        for path in range(values.shape[1]):
            first, turned = path * _WIDTH, 0.0
            if prior[user, first + 1, first + 1] > vague and normal[user, first + 1, first + 1] > 2:
                return False
            for value in range(_WIDTH):
                turned += change[user, first + value] ** 2 * reaches[value]
            sizes = change[user, first] ** 2 + values[user, path, 0] ** 2 * turned / 4
            bent += normal[user, first, first] * turned * sizes
    return bent < 2


@kernel
def add_user_links(
    values: Array,
    covariance: Array,
    spans_s: Array,
    most_doubt: float,
    exponents: Array,
    factors: Array,
    responses: Array,
    links: Array,
) -> None:
    """Add to the (K, N, U) `links` what `ChannelFilter.terms` expects later. `values` is changed."""
    antennas = links.shape[2]
    for user in range(len(values)):
        for path in range(values.shape[1]):
            own, doppler = values[user, path], path * _WIDTH + _DOPPLER
            for value in range(1, _DOPPLER):
                own[value] += spans_s[user] * own[value + 4]
            doubt = min(covariance[user, doppler, doppler] * spans_s[user] ** 2 / 2, most_doubt)
            _respond(own, exponents, responses)
            for antenna in range(antennas):
                sent = (
                    own[0]
                    * cmath.exp(1j * own[1] - doubt)
                    * responses[antenna]
                    * factors[user, path, antenna]
                )
                for site in range(links.shape[1]):
                    links[user, site, antenna] += sent * responses[antennas + site]
