"""The noise power of a capture that does not state it."""

from dataclasses import replace

import numpy as np

from heirs_hil.algorithms._linear_algebra import energy
from heirs_hil.algorithms.estimation._observations import NOISE_FLOOR, Observations
from heirs_hil.algorithms.estimation._ridge import regressions

_ENOUGH_VALUES = 30
_MOST_COLUMNS = 256
"""Of antennas times tones, so many are looked at."""


def estimate_noise(data: Observations) -> tuple[float, bool]:
    """Noise per reading, by the first of three methods that the sizes allow, and whether it is the last.

    The residual of least squares, where slots are to spare; the power in the directions at the base
    station that carry no signal; or else the marginal likelihood of ridge regression, which is a guess.
    """
    if data.tones is not None:
        data = replace(data, received=data.received[:, :, :: -(-data.sizes[3] // _MOST_COLUMNS)], tones=None)
    problems = regressions(data)
    bs_antennas = data.received.shape[2]
    spare = bs_antennas * sum(problem.equations - problem.rank for problem in problems)
    if spare >= _ENOUGH_VALUES:
        residuals = (
            problem.project(readings - problem.forward(problem.solve(readings, 0.0)))
            for problem, readings in zip(problems, data.received, strict=True)
        )
        return max(sum(map(energy, residuals)) / spare, NOISE_FLOOR), False
    quiet_directions, weakest = _quiet_directions(data)
    if quiet_directions < 2:
        likeliest = [
            problem.likeliest_noise(rows) for problem, rows in zip(problems, data.received, strict=True)
        ]
        weakest = min(weakest, float(np.mean(likeliest)))
    return max(weakest, NOISE_FLOOR), quiet_directions < 2


def _quiet_directions(data: Observations) -> tuple[int, float]:
    """How many principal directions look like noise, and the noise power that they imply."""
    powers, slots = data.bs_spectrum[0], data.spare_slots
    most = min(len(powers), slots)
    rank = 0
    while True:
        noise = float(powers[rank:].sum()) * slots / ((len(powers) - rank) * (slots - rank))
        found = min(data.bs_rank(max(noise, NOISE_FLOOR)), most - 1)
        if found <= rank:
            return most - rank, noise
        rank = found
