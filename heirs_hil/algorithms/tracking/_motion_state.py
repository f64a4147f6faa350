"""What the tracking filter believes about each moving component, and how that belief ages."""

import numpy as np

from heirs_hil.common import Array

AMPLITUDE, PHASE, ANGLES, DOPPLER = 0, 1, 2, -4
"""Where a component's values stand. The last four are the rates of the phase and the first three angles."""

_FIRST_VARIANCE = 0.1
"""Before the acquisition is fitted: of a relative amplitude, and of the phase that an angle causes."""
_TURNING = 1.0
"""The rate of a spatial frequency that is expected at first, in rad/s."""
_FIRST_WANDER, _LEAST_WANDER, _MOST_WANDER = (1e-4, 1e-5), (1e-6, 1e-7), (1.0, 1e-2)
"""Variances that a frame adds: to a gain, relative to its size, and to the phase that an angle causes."""
_RATE_SHARES = (0.1, 0.01)
"""The variances that a frame adds to the rate of each, as shares of the variances above."""
_UNKNOWN_PHASE = 4.0
"""A variance in square radians at which nothing is known of a phase."""
_WEAK = 0.1
"""A component wanders in amplitude as if it had at least this share of its `scales`."""
_LESSON_FRAMES = 8
"""The variances that a frame adds are estimated again after this many frames."""
_ADAPTATION = 0.12


class MotionState:
    """A Gaussian belief for each of K users about C components, each a path or a part of a `RecursiveFit`.

    A component has an amplitude, a phase, A angles, and constant rates of the phase (its Doppler shift, in
    rad/s) and of the first three angles. Everything also wanders at random, by amounts that are learnt, and
    so does a phase that is common to a user's components. That one takes up the drift of the instruments.

    Args:
        gains, angles: (K, C) and (K, C, A) at the (K,) `times_s`.
        reaches: (A,) the rms phase that a unit change of each angle causes; 0 where it has no effect.
        scales: (K, C) the largest amplitude that is expected.
        pinned: (C,) components whose gain is 1 at first by definition.
        doppler: the rms Doppler shift that is expected, in rad/s.

    Attributes:
        values, covariance: (K, C, V) and (K, C V, C V).
    """

    def __init__(
        self,
        gains: Array,
        angles: Array,
        times_s: Array,
        reaches: Array,
        scales: Array,
        pinned: Array,
        doppler: float,
    ) -> None:
        users, components = gains.shape
        self.values = np.dstack([np.abs(gains), np.angle(gains), angles, np.zeros((users, components, 4))])
        self.times_s, self.reaches, self._scales = times_s, reaches, scales
        self._per_phase = np.where(reaches > 0, 1 / np.maximum(reaches, 1e-9) ** 2, 0.0)
        self._width = width = self.values.shape[2]
        self.identity = np.eye(components * width)
        moves = np.zeros((width, width))
        moves[PHASE : PHASE + 4, DOPPLER:] = np.eye(4)
        self._moves = np.kron(np.eye(components), moves)
        self._wander = np.tile(_FIRST_WANDER, (users, components, 1))
        self._common_wander = np.full(users, _FIRST_WANDER[0])
        self._added: Array | None = None
        self._lessons: list[tuple[Array, Array, Array]] = []
        free = _FIRST_VARIANCE * ~pinned * np.ones((users, 1))
        variances = self._variances(free * scales**2, free, free, 0.0)
        variances[..., DOPPLER] = doppler**2
        variances[..., DOPPLER + 1 :] = _TURNING**2 * (reaches[:3] > 0)
        self.covariance = self._diagonal(variances)

    def variances(self) -> Array:
        """(K, C, V): the variance of each value."""
        return self.covariance.diagonal(axis1=1, axis2=2).reshape(self.values.shape)

    def between(self, value: int) -> Array:
        """(K, C, C): the covariances of one value of each component."""
        return self.covariance[:, value :: self._width, value :: self._width]

    def wander(self, frame_s: float) -> Array:
        """The covariance that the next frame adds. Call it first, because it may change the belief."""
        if self._added is None or len(self._lessons) >= _LESSON_FRAMES:
            self._learn_wander()
            self._bound(frame_s)
            self._added = self._wander_of_a_frame(frame_s)
        return self._added

    def advance(self, times_s: Array, frame_s: float) -> None:
        """Predict for each user's time of the next frame, which is about `frame_s` after the last."""
        added = self.wander(frame_s)
        step = self.identity + (times_s - self.times_s)[:, None, None] * self._moves
        self.values = (step @ self.values.reshape(len(step), -1, 1)).reshape(self.values.shape)
        self.covariance = step @ self.covariance @ step.swapaxes(1, 2) + added
        self.times_s = times_s

    def loosen(self, amplitudes: Array, frame_s: float) -> None:
        """Allow for a jump of each gain, whose variance is (K, C) `amplitudes`."""
        amplitudes = np.minimum(amplitudes, self._scales**2)
        phases = np.minimum(amplitudes / (self.values[..., AMPLITUDE] ** 2 + 1e-30), 3.0)
        self.covariance = self.covariance + self._diagonal(
            self._variances(amplitudes, phases, 0.01 * phases, frame_s**-2)
        )

    def note(self, pulls: Array, normal: Array, posterior: Array) -> None:
        """Keep J' S^-1 e, J' R^-1 J and the new covariance of a frame with the Jacobian J and the noise R.

        Its innovation is e, with the covariance S. The "information" is J' S^-1 J.
        """
        self._lessons.append((pulls, normal, posterior))

    def _learn_wander(self) -> None:
        """The likelihood grows with a value's variance where its squared pull exceeds its information."""
        lessons, self._lessons, shape = self._lessons, [], self.values.shape
        if not lessons:
            return
        pulls, normals, posteriors = (np.array(part) for part in zip(*lessons, strict=True))
        information = normals - normals @ posteriors @ normals
        weights = np.zeros((*shape, 2))
        weights[..., AMPLITUDE, 0], weights[..., PHASE, 0] = self.values[..., AMPLITUDE] ** 2, 1
        weights[..., ANGLES:DOPPLER, 1] = self._per_phase
        found, expected = (
            (part.reshape(-1, *shape[:2], 1, shape[2]) @ weights)[..., 0, :]
            for part in (pulls**2, information.diagonal(axis1=2, axis2=3))
        )
        self._wander = (self._wander * adaptation(found, expected)).clip(_LEAST_WANDER, _MOST_WANDER)
        phases = slice(PHASE, None, self._width)
        found, expected = pulls[..., phases].sum(axis=2) ** 2, information[..., phases, phases].sum((2, 3))
        self._common_wander *= adaptation(found, expected)
        self._common_wander = self._common_wander.clip(_LEAST_WANDER[0], _UNKNOWN_PHASE)

    def _bound(self, frame_s: float) -> None:
        """A path that has vanished is not observed, so its variances would grow without end."""
        ones = np.ones(self._scales.shape)
        limits = self._variances(self._scales**2, _UNKNOWN_PHASE * ones, 0.5 * ones, frame_s**-2)
        excess = np.maximum(self.variances() / np.maximum(limits, 1e-30), 1).reshape(len(ones), -1, 1)
        halved = self.covariance / (2 * np.sqrt(excess * excess.swapaxes(1, 2)))
        self.covariance = halved + halved.swapaxes(1, 2)
        self.values[..., PHASE] %= 2 * np.pi

    def _wander_of_a_frame(self, frame_s: float) -> Array:
        of_gains = self._wander[..., 0]
        sizes = self.values[..., AMPLITUDE] ** 2 + (_WEAK * self._scales) ** 2
        added = self._diagonal(self._variances(of_gains * sizes, of_gains, self._wander[..., 1], frame_s**-2))
        added[:, PHASE :: self._width, PHASE :: self._width] += self._common_wander[:, None, None]
        of_dopplers = slice(self._width + DOPPLER, None, self._width)
        curving = _RATE_SHARES[0] / frame_s**2 * np.minimum(self._common_wander, _MOST_WANDER[1])
        added[:, of_dopplers, of_dopplers] += curving[:, None, None]
        return added

    def _variances(self, amplitudes: Array, phases: Array, angles: Array, per_frame: float) -> Array:
        """(K, C, V) from (K, C) each. The rates get their shares, times `per_frame` in 1/s^2."""
        variances = np.empty(self.values.shape)
        variances[..., AMPLITUDE], variances[..., PHASE] = amplitudes, phases
        variances[..., ANGLES:DOPPLER] = angles[..., None] * self._per_phase
        variances[..., DOPPLER] = _RATE_SHARES[0] * per_frame * phases
        variances[..., DOPPLER + 1 :] = _RATE_SHARES[1] * per_frame * variances[..., ANGLES : ANGLES + 3]
        return variances

    def _diagonal(self, variances: Array) -> Array:
        matrices: Array = self.identity * variances.reshape(len(variances), 1, -1)
        return matrices


def adaptation(found: Array, expected: Array) -> Array:
    """Factors for variances, from the energies of their innovations. The first axis is that of the frames."""
    ratios = np.minimum((found + 1e-30) / (np.abs(expected) + 1e-30), 8.0)
    factors: Array = np.exp(_ADAPTATION * (ratios - 1).sum(axis=0))
    return factors
