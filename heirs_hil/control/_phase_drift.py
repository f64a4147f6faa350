"""The common phase drift of a bench, from repeated readings of reference patterns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from heirs_hil.common import Array

_MOST_PIECES = 128
_MOST_REFERENCES = 4096
# This is added to the criterion's penalty for a parameter, which is too low for only a few references.
_CAUTION = 4
_FALSE_ALARMS = 0.02


@dataclass(frozen=True)
class Reference:
    """One (antennas,) reading of the reference pattern of `path`. `time` is its number in the run."""

    path: str
    time: int
    session: int
    received: Array


@dataclass(frozen=True)
class _ReferencePhases:
    """The path number, time, session, unwrapped phase and weight of each reference.

    `noise_samples` is the number of differences from which the noise was estimated. The weights depend on it.
    """

    paths: Array
    times: Array
    sessions: Array
    phases: Array
    weights: Array
    noise_samples: int

    def weighted(self, columns: Array) -> Array:
        """Subtract the mean of each path from (references, n) columns, and scale them to unit noise."""
        means = np.zeros((self.paths.max() + 1, columns.shape[1]))
        np.add.at(means, self.paths, columns / np.bincount(self.paths)[self.paths, None])
        centred: Array = (columns - means[self.paths]) * self.weights[:, None]
        return centred


def drift_phases(references: Sequence[Reference], times: Array, sessions: Array) -> Array:
    """The phase in radians at each of `times`, from 0 at the start of the run.

    A reference's phase is a constant of its path, plus the drift, plus noise. The drift is a line of 0,
    1, 2, 4 ... pieces, with or without a step at each resumption, fitted by weighted least squares. The
    Bayesian information criterion picks among them, so a steady bench gets no correction and none of the
    references' noise.
    """
    seen = _reference_phases(references[:: len(references) // _MOST_REFERENCES + 1])
    drift = np.zeros(len(times))
    if seen is None:
        return drift
    target, penalty = seen.weighted(seen.phases[:, None])[:, 0], _penalty_per_parameter(seen)
    best = float(target @ target)
    for knots, resumptions in _candidate_lines(seen):
        design = seen.weighted(_basis(seen.times, seen.sessions, knots, resumptions))
        slopes, _, rank, _ = np.linalg.lstsq(design, target, rcond=1e-10)
        score = float(np.sum((target - design @ slopes) ** 2)) + rank * penalty
        if score < best:
            best, drift = score, _basis(times, sessions, knots, resumptions) @ slopes
    return drift


def _reference_phases(references: Sequence[Reference]) -> _ReferencePhases | None:
    """Return the phases and weights of the references, or None if their noise cannot be estimated.

    The noise is estimated from the magnitudes, because a drift of phase does not change them.
    """
    paths = np.unique([reference.path for reference in references], return_inverse=True)[1]
    phases, levels, steps = np.zeros(len(references)), np.zeros(len(references)), []
    for path in np.unique(paths):
        rows = np.flatnonzero(paths == path)
        received = np.array([references[row].received for row in rows.tolist()])
        along = received @ np.linalg.svd(received, full_matrices=False)[2][0].conj()
        phases[rows], levels[rows] = np.unwrap(np.angle(along)), np.abs(along).mean()
        steps.extend(np.diff(np.abs(along)))
    if not steps or not levels.any():
        return None
    weights = levels / max(np.sqrt(np.mean(np.square(steps)) / 2), 1e-6 * levels.max())
    times, sessions = np.array([(one.time, one.session) for one in references]).T
    return _ReferencePhases(paths, times, sessions, phases, weights, len(steps))


def _penalty_per_parameter(seen: _ReferencePhases) -> float:
    """Return the amount by which one more parameter must lower the squared error.

    With few references the estimate of the noise is uncertain, so the parameter must also pass an F test.
    """
    from scipy.special import fdtri

    significant = fdtri(1, max(1, 2 * seen.noise_samples / 3), 1 - _FALSE_ALARMS)
    return float(max(np.log(len(seen.times)) + _CAUTION, significant))


def _candidate_lines(seen: _ReferencePhases) -> Iterator[tuple[Array, tuple[int, ...]]]:
    """Yield each drift model as the start times of its pieces, and the sessions that begin with a step."""
    most = min(max(1, seen.noise_samples // 2), _MOST_PIECES)
    for pieces in (0, *(2**power for power in range(most.bit_length()))):
        knots = np.append(0, np.quantile(seen.times, np.arange(1, pieces) / max(pieces, 1)))[:pieces]
        for resumptions in {(), tuple(np.unique(seen.sessions)[1:])}:
            yield knots, resumptions


def _basis(times: Array, sessions: Array, knots: Array, resumptions: tuple[int, ...]) -> Array:
    """Return the columns of a drift model: a ramp from each knot, and a step at each resumption."""
    return np.hstack([np.maximum(times[:, None] - knots, 0), sessions[:, None] >= np.array(resumptions)])
