"""The best precoder for a surface that is left as it is."""

import numpy as np

from heirs_hil.algorithms.beamforming._beamformer import BeamformingProblem, steps_for
from heirs_hil.common import Array
from heirs_hil.model import Channel, downlink_rates


def fixed_surface_precoder(
    uplink: Array, power: float, noise_power: float, streams: int = 1, *, coherent_antennas: bool = True
) -> Array:
    """(K, B, S) in sqrt(W): the precoder of WMMSE alone on (K, B, U) uplink channels. Powers are in W."""
    channel = Channel(np.zeros_like(uplink)[:, None], uplink, coherent_antennas=coherent_antennas)
    problem, steps = BeamformingProblem.of(channel, power, noise_power, streams), steps_for("auto")
    start = steps.first_precoder(problem.static, problem.random_combiners(np.random.default_rng(0)), 8)
    return problem.full_precoder(steps.refine(problem.static, start, problem.weights, 300, 1e-6)[0])


def fixed_surface_rate(uplink: Array, power: float, noise_power: float, streams: int = 1) -> float:
    """The sum rate of that precoder in bit/s/Hz: what a choice of states has to beat."""
    precoder = fixed_surface_precoder(uplink, power, noise_power, streams)
    return float(downlink_rates(uplink, precoder, noise_power).sum())
