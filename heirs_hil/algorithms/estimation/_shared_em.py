"""The iterations of `SharedLowRank`, exact and fast.

User k's readings in the r directions of the subspace are y_t = [G, I] diag(x_t) H_k s_t + noise. The
static term is the last r rows of H_k, seen through elements whose x is always 1. Priors: row i of G is
CN(0, d_i I); a DTE's row of H_k is CN(0, C_k); and static row i is CN(0, b_ki C_k). EM learns d, C and b.
Both functions yield G (r, M), H (K, M + r, U) and the misfit after each of the given noise powers.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from heirs_hil.algorithms._linear_algebra import adjoint, conjugate_gradients, energy, squared
from heirs_hil.algorithms.estimation._observations import Observations
from heirs_hil.common import Array

_STEPS = 8
_MOMENTUM = 0.5
_LARGEST_SOLVED = 96


@dataclass(frozen=True)
class SharedProblem:
    """The data, scaled so that G's first row is about 1, and the priors to start from."""

    readings: Array
    """(K, T, r)"""
    reflections: Array
    """(K, T, M + r), less their mean"""
    pilots: Array
    noise: float
    scale: float
    mean_reflection: complex
    row_powers: Array
    """d: (r,)"""
    covariances: Array
    """C: (K, U, U)"""
    static_powers: Array
    """b: (K, r)"""

    @classmethod
    def of(cls, data: Observations, powers: Array, basis: Array) -> "SharedProblem":
        users, slots, elements, _, antennas = data.sizes
        strongest, mean = max(powers[0], data.noise), complex(data.gamma.mean())
        scale = float(np.sqrt(elements / strongest))
        readings = data.received @ basis.conj() * scale
        reflections = np.concatenate([data.reflections - mean, np.ones((users, slots, len(powers)))], axis=2)
        switched = data.switched @ basis.conj()
        user_powers = np.maximum(squared(switched[:, :, 0]).mean(axis=1) - data.noise, data.noise / 20) / (
            strongest * np.var(data.gamma)
        )

        # The static term is known best, so its directions at the user are a first guess at C.
        static = np.linalg.pinv(data.pilots) @ readings
        shape = static @ adjoint(static) + 1e-30 * np.eye(antennas)
        shape *= antennas / np.trace(shape, axis1=1, axis2=2)[:, None, None]
        covariances = user_powers[:, None, None] * (0.4 * np.eye(antennas) + 0.6 * shape)
        static_powers = squared(static).mean(axis=1) / user_powers[:, None] + 1e-12
        row_powers = np.maximum(powers, data.noise) / strongest
        return cls(
            readings,
            reflections,
            data.pilots,
            data.noise * scale**2,
            scale,
            mean,
            row_powers,
            covariances,
            static_powers,
        )

    def first_to_bs(self) -> Array:
        """(r, M + r): [G, I]. Any element's gain may be moved into H, so a flat first row loses nothing."""
        rank = self.readings.shape[2]
        to_bs = np.eye(rank, self.reflections.shape[2], self.reflections.shape[2] - rank, dtype=complex)
        to_bs[0, :-rank] = 1
        return to_bs


def exact_em(problem: SharedProblem, noises: Iterable[float]) -> Iterator[tuple[Array, Array, float]]:
    """Every posterior covariance in full."""
    readings, reflections, pilots = problem.readings, problem.reflections, problem.pilots
    users, slots, size = reflections.shape
    antennas, elements = pilots.shape[2], size - readings.shape[2]
    designs = (reflections[..., None] * pilots[:, :, None]).reshape(users, slots, -1)
    grams = (adjoint(designs) @ designs).reshape(users, size, antennas, size, antennas)
    to_bs, row_powers = problem.first_to_bs(), problem.row_powers
    covariances, static_powers = problem.covariances.copy(), problem.static_powers.copy()
    spread = np.zeros((size, size), dtype=complex)
    for noise in noises:
        from_users, moments = np.empty((users, size, antennas), dtype=complex), np.zeros_like(spread)
        to_bs_moments = adjoint(to_bs) @ to_bs + spread
        for user in range(users):
            inverse = np.linalg.inv(covariances[user])
            prior = np.kron(np.diag(1 / np.concatenate([np.ones(elements), static_powers[user]])), inverse)
            posterior = np.linalg.inv(
                (grams[user] * to_bs_moments[:, None, :, None]).reshape(prior.shape) / noise + prior
            )
            heard = (readings[user] @ to_bs.conj() * reflections[user].conj()).T @ pilots[user].conj()
            mean = posterior @ heard.ravel() / noise
            second = (posterior + np.outer(mean, mean.conj())).reshape(grams[user].shape)
            from_users[user] = mean.reshape(size, antennas)
            moments += np.einsum("munv,nvmu->mn", grams[user], second)
            of_rows = np.einsum("mumv->muv", second)
            covariances[user] = of_rows[:elements].mean(axis=0)
            covariances[user] += 1e-12 * np.trace(covariances[user]) * np.eye(antennas)
            static_powers[user] = np.einsum("uv,ivu->i", inverse, of_rows[elements:]).real / antennas
        reflected = (reflections * (pilots @ from_users.swapaxes(1, 2))).reshape(-1, size)
        if len(to_bs) > 1:  # A single row is all gauge.
            heard = (
                adjoint(reflected[:, :elements]) @ readings.reshape(len(reflected), -1)
                - moments[:elements, elements:]
            )
            posteriors = np.linalg.inv(
                moments[:elements, :elements] / noise + np.eye(elements) / row_powers[:, None, None]
            )
            to_bs[:, :elements] = np.einsum("imn,ni->im", posteriors, heard) / noise
            spread[:elements, :elements] = posteriors.sum(axis=0).T
            row_powers = (
                squared(to_bs[:, :elements]).sum(axis=1) + np.einsum("imm->i", posteriors).real
            ) / elements
        yield (
            to_bs[:, :elements],
            from_users,
            energy(readings.reshape(len(reflected), -1) - reflected @ to_bs.T),
        )


def fast_em(problem: SharedProblem, noises: Iterable[float]) -> Iterator[tuple[Array, Array, float]]:
    """The means by a few warm conjugate-gradient steps, and the variances without any inverse.

    Random sounding makes the design nearly i.i.d., so in the eigenbasis of C_k each unknown sees the
    others as more noise: the fixed point that state evolution gives for a linear MMSE estimate.
    """
    readings, reflections, pilots = problem.readings, problem.reflections, problem.pilots
    users, slots, size = reflections.shape
    antennas, rank = pilots.shape[2], readings.shape[2]
    elements, rows = size - rank, readings.reshape(-1, rank)
    swing = squared(reflections).mean(axis=(0, 1))[:, None] / antennas
    to_bs, row_powers, to_bs_variance = problem.first_to_bs(), problem.row_powers, np.zeros((size, 1))
    covariances, scales = (
        problem.covariances,
        np.concatenate([np.ones((users, elements)), problem.static_powers], axis=1),
    )
    from_users = earlier = np.zeros((users, size, antennas), dtype=complex)
    disturbance = np.full((users, rank, 1), float(elements))
    for step, noise in enumerate(noises):
        powers, directions = np.linalg.eigh(covariances)
        powers = np.maximum(powers, 1e-12 * powers[:, -1:])[:, None]
        prior = 1 / (scales[:, :, None] * powers) + to_bs_variance * swing * (slots / noise)
        gains = squared(to_bs)
        for _ in range(3):
            variances = 1 / (slots * swing * (gains.T @ (1 / disturbance)) + prior)
            doubt = swing * variances.sum(axis=2, keepdims=True)
            disturbance = noise + gains @ doubt

        start = from_users + _MOMENTUM * (from_users - earlier) if step > 2 else from_users
        diagonal = slots * swing * gains.sum(axis=0)[:, None] + noise * prior
        means = _means(
            problem, to_bs, pilots @ directions, noise * prior, diagonal, start @ directions.conj()
        )
        earlier, from_users = from_users, means @ directions.swapaxes(1, 2)

        # Half-way from EM's update of C to MacKay's, which lets empty directions fade sooner.
        unknown = variances[:, :elements].mean(axis=1, keepdims=True) / 2
        stretched = directions / np.sqrt(1 - unknown / powers)
        second = means[:, :elements].swapaxes(1, 2) @ means[
            :, :elements
        ].conj() / elements + unknown * np.eye(antennas)
        covariances = stretched @ second @ adjoint(stretched)
        scales[:, elements:] = ((squared(means[:, elements:]) + variances[:, elements:]) / powers).mean(
            axis=2
        )

        reflected = (reflections * (pilots @ from_users.swapaxes(1, 2))).reshape(-1, size)
        best = to_bs[:, :elements].copy()
        if rank > 1:  # A single row is all gauge.
            doubted = to_bs * doubt.swapaxes(1, 2)
            whitener = np.linalg.cholesky(doubted @ adjoint(to_bs) + noise * np.eye(rank))
            shared = np.linalg.solve(whitener, doubted).reshape(-1, size)
            doubts = slots * doubt.sum(axis=(0, 2))
            best, diagonal = _rows(
                rows, reflected, np.sqrt(slots) * shared.conj(), doubts, noise / row_powers, best
            )
            row_variances = noise / diagonal
            to_bs_variance[:elements, 0] = row_variances.sum(axis=0)
            row_powers = (squared(best) + row_variances).mean(axis=1)
        yield best, from_users, energy(rows - reflected[:, :elements] @ best.T - reflected[:, elements:])
        to_bs[:, :elements] = best + _MOMENTUM * (step > 3) * (best - to_bs[:, :elements])


def _means(
    problem: SharedProblem, to_bs: Array, pilots: Array, ridge: Array, diagonal: Array, start: Array
) -> Array:
    """A few steps from `start` toward the ridge solution for H."""
    reflections, forward, backward = problem.reflections, np.ascontiguousarray(to_bs.T), to_bs.conj()
    unreflect, to_antennas = reflections.conj(), adjoint(pilots)
    ridge, inverse = (
        np.ascontiguousarray(part.swapaxes(1, 2), dtype=complex) for part in (ridge, 1 / diagonal)
    )
    start = np.ascontiguousarray(start.swapaxes(1, 2))

    def normal(unknowns: Array, readings: Array | None = None) -> Array:
        signals = (reflections * (pilots @ unknowns)) @ forward
        if readings is not None:
            signals -= readings
        image: Array = to_antennas @ (unreflect * (signals @ backward)) + ridge * unknowns
        return image

    means: Array = start - conjugate_gradients(
        normal, normal(start, problem.readings), _STEPS, precondition=inverse.__mul__
    )
    return means.swapaxes(1, 2)


def _rows(
    readings: Array, reflected: Array, shared: Array, doubts: Array, ridges: Array, start: Array
) -> tuple[Array, Array]:
    """G's (r, M) mean and the diagonal of its normal matrices.

    The second moment of what the elements reflect is Z^H Z + diag(doubts) - S^H S, where Z is `reflected`
    and S is `shared`. Forming it costs M^2 a slot, so a large surface takes conjugate-gradient steps.
    """
    elements = start.shape[1]
    factors = np.concatenate([reflected, shared])
    signs = np.repeat([1, -1], [len(reflected), len(shared)])
    back, extra = adjoint(factors[:, :elements]) * signs, doubts[:elements] + ridges[:, None]
    heard = (back[:, : len(readings)] @ readings - back @ factors[:, elements:]).T
    diagonal = signs @ squared(factors[:, :elements]) + extra
    if elements <= _LARGEST_SOLVED:
        normals = back @ factors[:, :elements] + np.eye(elements) * extra[:, None]
        return np.linalg.solve(normals, heard[:, :, None])[:, :, 0], diagonal

    def normal(stack: Array) -> Array:
        image: Array = (back @ (factors[:, :elements] @ stack[:, 0].T)).T + extra * stack[:, 0]
        return image[:, None]

    target = heard[:, None] - normal(start[:, None])
    step = conjugate_gradients(
        normal, target, _STEPS, precondition=lambda residual: residual / diagonal[:, None]
    )
    return start + step[:, 0], diagonal
