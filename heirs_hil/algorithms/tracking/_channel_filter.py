"""An iterated extended Kalman filter for each user's channel (Bell and Cathey, IEEE Trans. AC 38, 1993)."""

from typing import NamedTuple

import numpy as np

from heirs_hil.algorithms._linear_algebra import adjoint, squared
from heirs_hil.algorithms.tracking._motion_state import (
    AMPLITUDE,
    ANGLES,
    DOPPLER,
    PHASE,
    MotionState,
)
from heirs_hil.algorithms.tracking._recursive_fit import RecursiveFit, Regression
from heirs_hil.algorithms.tracking._timed_slots import TimedSlots
from heirs_hil.algorithms.tracking._user_paths import UserPaths
from heirs_hil.common import Array

_MOST_ITERATIONS = 8
VAGUE_PHASE = 0.3
"""A variance in square radians from which on a phase is first found by a linear fit of the complex gains."""
MOST_DOUBT = 1.0
"""The most by which an uncertain component is weakened, in nepers."""


class _Linearised(NamedTuple):
    """The readings near some values. `residual` (K, T, D) and `jacobian` (K, C, V, T, D) are whitened."""

    residual: Array
    jacobian: Array
    regression: Regression | None
    error: Array
    """(K, T, D) the residual before whitening."""


class _Posterior(NamedTuple):
    """`residual` is whitened, and `cost` (K,) is about the number of readings if the belief was right."""

    values: Array
    covariance: Array
    pulls: Array
    normal: Array
    residual: Array
    regression: Regression | None
    cost: Array


class ChannelFilter:
    """Follows a sum of components, each with a gain that turns at its own Doppler shift.

    The components are the `paths`, whose angles are followed too, and the parts of the `fit`. Either may be
    None. The errors of the fit's weights are treated as noise while the components are updated, and the
    weights then take up what is left.

    Args:
        noise: (K,) the variance of a reading, with what the model is known to leave unexplained.
        times_s: (K,) for which the paths were found.
        doppler: the rms Doppler shift that is expected, in rad/s.
    """

    def __init__(
        self, paths: UserPaths | None, fit: RecursiveFit | None, noise: Array, times_s: Array, doppler: float
    ) -> None:
        self.paths, self.fit, self.noise = paths, fit, noise
        found = paths.gains if paths else np.zeros((len(noise), 0))
        self._count, parts = found.shape[1], np.ones((len(noise), fit.parts if fit else 0))
        reaches = paths.reaches if paths else np.zeros(3)
        angles = np.zeros((len(noise), self._count + parts.shape[1], len(reaches)))
        if paths:
            angles[:, : self._count] = paths.angles
        strongest = np.abs(found).max(axis=1, keepdims=True, initial=0) * np.ones(self._count)
        pinned = np.arange(angles.shape[1]) >= self._count
        scales = np.hstack([strongest, parts])
        self.state = MotionState(np.hstack([found, parts]), angles, times_s, reaches, scales, pinned, doppler)
        self._squared_reaches = np.concatenate([[0, 1], reaches**2, np.zeros(4)])

    def absorb(self, slots: TimedSlots) -> Array:
        """Take in slots of the acquisition, close to the present time. Gives what `follow` gives."""
        first = self._linearise(self.state.values, slots)
        reaches = self._squared_reaches.copy()
        reaches[DOPPLER] = np.abs(slots.times_s - self.state.times_s[:, None]).max() ** 2
        self._accept(self._posterior(first, slots, reaches))
        return self._unexplained(first)

    def follow(self, slots: TimedSlots, frame_s: float) -> Array:
        """Take in the next frame. Gives the (K, T, D) errors with which its readings were predicted."""
        state, fit, reaches = self.state, self.fit, self._squared_reaches
        state.advance(slots.middle_s, frame_s)
        if fit:
            fit.forget(fit.forgetting)
        first = self._linearise(state.values, slots)
        posterior = self._posterior(first, slots, reaches)
        state.note(posterior.pulls[..., 0], posterior.normal, posterior.covariance)
        error, near = self._unexplained(first), first
        if fit and (surprised := posterior.cost > slots.most_misfit).any():
            energies = fit.prior_energies(fit.regressors(slots)) + 1e-30
            errors = surprised * squared(first.error).sum(axis=(1, 2))
            fit.forget(np.minimum(errors[:, None] / energies, 0.5))
            near = self._linearise(state.values, slots)
            posterior = self._posterior(near, slots, reaches)
        if (surprised := posterior.cost > slots.most_misfit).any():
            # Widen the belief until any one component could explain the error.
            strengths = squared(near.jacobian[:, :, AMPLITUDE]).sum(axis=(2, 3)) + 1e-30
            state.loosen((surprised * squared(near.residual).sum(axis=(1, 2)))[:, None] / strengths, frame_s)
            posterior = self._posterior(near, slots, reaches)
        self._accept(posterior)
        return error

    def motion(self, slots: TimedSlots) -> Array:
        """(K, T, D): what the Doppler shifts add to the readings, against taking all at the present time."""
        at_once = slots._replace(times_s=np.broadcast_to(self.state.times_s[:, None], slots.times_s.shape))
        still, moving = (self._linearise(self.state.values, one).error for one in (at_once, slots))
        return np.asarray(still - moving)

    def terms(self, time_s: float) -> tuple[Array, Array]:
        """The (K, M, D, U) cascade and the (K, D, U) static term that are expected at that time.

        A component is weakened as far as its Doppler shift leaves its phase uncertain.
        """
        state, count = self.state, self._count
        values, ahead_s = state.values.copy(), (time_s - state.times_s)[:, None]
        values[..., PHASE : PHASE + 4] += values[..., DOPPLER:] * ahead_s[..., None]
        doubts = np.minimum(state.variances()[..., DOPPLER] * (ahead_s**2 / 2), MOST_DOUBT)
        gains = values[..., AMPLITUDE] * np.exp(1j * values[..., PHASE] - doubts)
        parts = [self.paths.terms(gains[:, :count], values[:, :count, ANGLES:DOPPLER])] if self.paths else []
        if not self.fit:
            return parts[0]
        cascade, static = self.fit.terms(gains[:, count:])
        return (parts[0][0], parts[0][1] + static) if parts else (np.asarray(cascade), static)

    def _linearise(self, values: Array, slots: TimedSlots) -> _Linearised:
        fit, count = self.fit, self._count
        offsets_s = (slots.times_s - self.state.times_s[:, None])[:, None, :, None]
        each = values[..., None, None]
        turns = np.exp(1j * (each[:, :, PHASE] + each[:, :, DOPPLER] * offsets_s))
        jacobian = np.zeros((*values.shape, *slots.received.shape[1:]), complex)
        error, regression = slots.received, None
        if self.paths:
            own = jacobian[:, :count]
            self.paths.signals(
                values[:, :count, ANGLES:DOPPLER], turns[:, :count], slots, own[:, :, PHASE:DOPPLER]
            )
            own[:, :, AMPLITUDE] = own[:, :, PHASE]
            own[:, :, PHASE:DOPPLER] *= each[:, :count, :PHASE]
            error = error - own[:, :, PHASE].sum(axis=1)
        if fit:
            regressors, gains = fit.regressors(slots), (each[:, :, AMPLITUDE] * turns)[:, count:]
            error = error - (fit.signals(regressors, fit.weights) * gains).sum(axis=1)
            regression = fit.regression(regressors, gains[..., 0], self.noise)
            residual = regression.whitening @ error
            signals = fit.signals(regressors, fit.fitted(regression, residual))
            jacobian[:, count:, AMPLITUDE], jacobian[:, count:, PHASE] = (
                signals * turns[:, count:],
                signals * gains,
            )
        jacobian[:, :, PHASE] *= 1j
        np.multiply(jacobian[:, :, PHASE], offsets_s, out=jacobian[:, :, DOPPLER])
        if regression:
            jacobian = regression.whitening[:, None, None] @ jacobian
        else:
            residual = error * (scale := self.noise[:, None, None] ** -0.5)
            jacobian.view(float)[:] *= scale[:, None, None]
        return _Linearised(residual, jacobian, regression, error)

    def _posterior(self, near: _Linearised, slots: TimedSlots, squared_reaches: Array) -> _Posterior:
        """Gauss-Newton steps from the prior values, at which `near` was taken, until they are linear."""
        state, users = self.state, len(self.noise)
        values, prior = state.values, state.covariance
        if (vague := state.variances()[..., PHASE] > VAGUE_PHASE).any() and (vague & self._heard(near)).any():
            values = self._with_fitted_phases(near)
            near = self._linearise(values, slots)
        for remaining in reversed(range(_MOST_ITERATIONS)):
            rows = near.jacobian.reshape(users, len(prior[0]), -1).view(float)
            target = near.residual.reshape(users, 1, -1).view(float)
            if values is not state.values:
                target = target + (values - state.values).reshape(users, 1, -1) @ rows
            doubled = 2 * rows
            normal = doubled @ rows.swapaxes(1, 2)
            kept = np.linalg.inv(state.identity + normal @ prior)
            pulls = kept @ (doubled @ target.swapaxes(1, 2))
            change = prior @ pulls
            found = state.values + change.reshape(values.shape)
            step = found - values
            turned = step**2 @ squared_reaches
            # The energy of the terms of second order, in units of the noise.
            bent = turned * (step[..., AMPLITUDE] ** 2 + values[..., AMPLITUDE] ** 2 * turned / 4)
            strengths = normal.diagonal(axis1=1, axis2=2)[:, AMPLITUDE :: values.shape[2]]
            if not remaining or np.vdot(strengths, bent) < 2:
                break
            widest = np.sqrt((turned * self._heard(near)).max(axis=1))
            values = values + step / np.maximum(1, widest)[:, None, None]
            near = self._linearise(values, slots)
        left = target - change.swapaxes(1, 2) @ rows
        residual = left.view(complex).reshape(near.residual.shape)
        cost = np.vecdot(target, left)[:, 0]
        return _Posterior(found, prior @ kept, pulls, normal, residual, near.regression, cost)

    def _heard(self, near: _Linearised) -> Array:
        """(K, C): the components that stand above the noise."""
        heard: Array = squared(near.jacobian[:, :, PHASE]).sum(axis=(2, 3)) > 1
        return heard

    def _with_fitted_phases(self, near: _Linearised) -> Array:
        """The prior values, with the phases of the linear least-mean-square fit of the complex gains."""
        state = self.state
        amplitudes, joint = state.values[..., AMPLITUDE], state.between(PHASE)
        own = joint.diagonal(axis1=1, axis2=2)
        means = amplitudes * np.exp(-own / 2)
        products = amplitudes[:, :, None] * amplitudes[:, None] + state.between(AMPLITUDE)
        covariance = products * np.exp(joint - (own[:, :, None] + own[:, None]) / 2)
        covariance -= means[:, :, None] * means[:, None]
        columns = near.jacobian[:, :, AMPLITUDE].reshape(*amplitudes.shape, -1).swapaxes(1, 2)
        target = near.residual.reshape(len(columns), -1, 1) + columns @ (amplitudes - means)[..., None]
        system = np.eye(own.shape[1]) + adjoint(columns) @ columns @ covariance
        gains = means + (covariance @ np.linalg.solve(system, adjoint(columns) @ target))[..., 0]
        values = state.values.copy()
        values[..., PHASE] += np.angle(gains * amplitudes)
        return values

    def _unexplained(self, near: _Linearised) -> Array:
        """The error without the static term's share, which finding the paths again would not reduce."""
        if not (self.paths and near.regression):
            return near.error
        return np.asarray(self.noise[:, None, None] * adjoint(near.regression.whitening) @ near.residual)

    def _accept(self, posterior: _Posterior) -> None:
        self.state.values, self.state.covariance = posterior.values, posterior.covariance
        if self.fit and posterior.regression:
            self.fit.absorb(posterior.regression, posterior.residual)
