"""The best precoder for a surface that is left as it is."""

from collections.abc import Sequence

import numpy as np

from heirs_hil.algorithms.beamforming._beamformer import BeamformingProblem, steps_for
from heirs_hil.common import Array
from heirs_hil.model import Channel, downlink_rates


def fixed_surface_precoder(
    uplink: Array,
    power: float,
    noise_power: float,
    streams: int = 1,
    *,
    coherent_antennas: bool = True,
    weights: Sequence[float] | None = None,
) -> Array:
    """(K, B, S) in sqrt(W): the precoder of WMMSE alone on (K, B, U) uplink channels. Powers are in W.

    For (K, B, U, F) channels it is (K, B, S, F), and each tone has the full power.
    """
    numbered = np.arange(1, uplink.shape[3] + 1) if uplink.ndim == 4 else None  # Only their count matters.
    channel = Channel(
        np.zeros_like(uplink)[:, None], uplink, coherent_antennas=coherent_antennas, frequencies_hz=numbered
    )
    steps, precoders = steps_for("auto"), []
    for problem in BeamformingProblem.of_tones(channel, power, noise_power, streams, weights):
        start = steps.first_precoder(problem.static, problem.random_combiners(np.random.default_rng(0)), 8)
        precoders.append(
            problem.full_precoder(steps.refine(problem.static, start, problem.weights, 300, 1e-6)[0])
        )
    return precoders[0] if numbered is None else np.stack(precoders, axis=-1)


def fixed_surface_rate(uplink: Array, power: float, noise_power: float, streams: int = 1) -> float:
    """That precoder's sum rate in bit/s/Hz, a mean over any tones: what a choice of states has to beat."""
    precoder = fixed_surface_precoder(uplink, power, noise_power, streams)
    return float(downlink_rates(uplink, precoder, noise_power).sum())
