"""The best precoder for a surface that is left as it is."""

import numpy as np

from heirs_hil._types import Array
from heirs_hil.algorithms.beamforming._base import Problem, steps_for
from heirs_hil.model._records import Channel


def fixed_surface_rate(uplink: Array, power: float, noise_power: float, streams: int = 1) -> float:
    """The sum rate of WMMSE alone on (K, B, U) uplink channels: what a choice of states has to beat."""
    channel = Channel(np.zeros_like(uplink)[:, None], uplink)
    problem, steps = Problem.of(channel, power, noise_power, streams), steps_for("auto")
    start = steps.first_precoder(problem.static, problem.random_combiners(np.random.default_rng(0)), 8)
    return float(steps.refine(problem.static, start, problem.weights, 300, 1e-6)[1] / np.log(2))
