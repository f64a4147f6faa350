"""The common phase drift of a bench, from repeated readings of reference patterns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from heirs_hil.common import Array

_MOST_PIECES = 128
_MOST_REFERENCES = 4096
# Added to the criterion's price of a parameter, which is too low for a handful of references.
_CAUTION = 4
_FALSE_ALARMS, _LEVEL_FALSE_ALARMS = 0.02, 1e-4


@dataclass(frozen=True)
class Reference:
    """One reading, (antennas,), of the reference pattern of `path`, as the run's reading number `time`."""

    path: str
    time: int
    session: int
    received: Array


def drift_phases(references: Sequence[Reference], times: Array, sessions: Array) -> Array:
    """The phase in radians at each of `times`, from 0 at the start of the run.

    A reference's phase is a constant of its path, plus the drift, plus noise. The drift is a line of 0,
    1, 2, 4 ... pieces, with or without a step at each resumption, fitted by weighted least squares. The
    Bayesian information criterion picks among them, so a steady bench gets no correction and none of the
    references' noise. That noise is taken from their magnitudes, which a drift of phase leaves alone.
    """
    from scipy.special import fdtri

    references = references[:: len(references) // _MOST_REFERENCES + 1]
    paths = np.unique([reference.path for reference in references], return_inverse=True)[1]
    count, phases, levels, steps = len(references), np.zeros(len(references)), np.zeros(len(references)), []
    for path in np.unique(paths):
        rows = np.flatnonzero(paths == path)
        received = np.array([references[row].received for row in rows.tolist()])
        along = received @ np.linalg.svd(received, full_matrices=False)[2][0].conj()
        phases[rows], levels[rows] = np.unwrap(np.angle(along)), np.abs(along).mean()
        steps.extend(np.diff(np.abs(along)))
    if not steps or not levels.any():
        return np.zeros(len(times))
    weights = levels / max(np.sqrt(np.mean(np.square(steps)) / 2), 1e-6 * levels.max())
    seen = np.array([reference.time for reference in references])
    seen_in = np.array([reference.session for reference in references])

    def without_constants(columns: Array) -> Array:
        means = np.zeros((paths.max() + 1, columns.shape[1]))
        np.add.at(means, paths, columns / np.bincount(paths)[paths, None])
        centred: Array = (columns - means[paths]) * weights[:, None]
        return centred

    # Few references give a rough noise, and then a parameter must pass an F test to be believed.
    price = max(np.log(count) + _CAUTION, fdtri(1, max(1, 2 * len(steps) / 3), 1 - _FALSE_ALARMS))
    target = without_constants(phases[:, None])[:, 0]
    best, drift = float(target @ target), np.zeros(len(times))
    most = min(max(1, len(steps) // 2), _MOST_PIECES)
    for pieces in (0, *(2**power for power in range(most.bit_length()))):
        knots = np.append(0, np.quantile(seen, np.arange(1, pieces) / max(pieces, 1)))[:pieces]
        for resumptions in {(), tuple(np.unique(seen_in)[1:])}:
            design = without_constants(_basis(seen, seen_in, knots, resumptions))
            slopes, _, rank, _ = np.linalg.lstsq(design, target, rcond=1e-10)
            score = float(np.sum((target - design @ slopes) ** 2)) + rank * price
            if score < best:
                best, drift = score, _basis(times, sessions, knots, resumptions) @ slopes
    return drift


def level_change_db(references: Sequence[Reference]) -> float:
    """The largest change of a reference's level from the first third of its readings to the last third.

    It is 0 where noise explains it, by a t test whose noise is the scatter within those thirds.
    """
    from scipy.special import stdtrit

    by_path: dict[tuple[str, int], list[float]] = {}
    for one in references:
        by_path.setdefault((one.path, one.session), []).append(float(np.linalg.norm(one.received)))
    changes = [0.0]
    for levels in by_path.values():
        if (third := len(levels) // 3) >= 2 and min(levels) > 0:
            early, late = 20 * np.log10([levels[:third], levels[-third:]])
            error = np.sqrt((early.var(ddof=1) + late.var(ddof=1)) / third)
            change = float(late.mean() - early.mean())
            if abs(change) > error * stdtrit(2 * third - 2, 1 - _LEVEL_FALSE_ALARMS / len(by_path)):
                changes.append(change)
    return max(changes, key=abs)


def _basis(times: Array, sessions: Array, knots: Array, resumptions: tuple[int, ...]) -> Array:
    """A ramp from each knot, and a step at each resumption."""
    return np.hstack([np.maximum(times[:, None] - knots, 0), sessions[:, None] >= np.array(resumptions)])
