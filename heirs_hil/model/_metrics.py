"""Figures of merit: estimation error and rate."""

import numpy as np

from heirs_hil.common import Array, InputError
from heirs_hil.model._argument_checks import positive_number
from heirs_hil.model._channel import Channel
from heirs_hil.model._plan import Plan
from heirs_hil.model._tones import check_same_tones


def nmse(estimate: Channel, truth: Channel) -> tuple[float, float]:
    """Compute the normalised mean squared error (NMSE) of a channel estimate.

    The error of one user is `|estimate - truth|^2 / |truth|^2`, and the result is the mean over the users
    (Zhao et al., section VI-B). For wideband channels, both norms run over all tones. With two states, the
    true channel is first expressed in the estimate's `gamma`, because only the two channels between which an
    element switches can be observed.

    Args:
        estimate: The estimated channel.
        truth: The true channel, with the same shapes and tones.

    Returns:
        The NMSE of the cascaded channel and that of the static term, as linear ratios. A value is NaN if the
        true term is zero for any user.
    """
    check_same_tones("the two channels", estimate.frequencies_hz, truth.frequencies_hz)
    if estimate.cascade.shape != truth.cascade.shape:
        raise InputError(
            f"the cascades have shapes {estimate.cascade.shape} and {truth.cascade.shape}: "
            "compare channels of the same system"
        )
    cascade, static = truth.cascade, truth.static
    if len(truth.gamma) == len(estimate.gamma) == 2:
        ratio = (truth.gamma[1] - truth.gamma[0]) / (estimate.gamma[1] - estimate.gamma[0])
        static = static + (truth.gamma[0] - ratio * estimate.gamma[0]) * cascade.sum(axis=1)
        cascade = ratio * cascade
    return _relative_error(estimate.cascade, cascade), _relative_error(estimate.static, static)


def _relative_error(estimate: Array, truth: Array) -> float:
    error, size = (
        np.sum(np.abs(part.reshape(len(truth), -1)) ** 2, axis=1) for part in (estimate - truth, truth)
    )
    return float(np.mean(error / size)) if size.all() else float("nan")


def downlink_rates(uplink: Array, precoder: Array, noise_power: float) -> Array:
    """(K,) rates in bit/s/Hz for (K, B, U) uplink channels and a (K, B, S) precoder.

    R_k = log2 det(I + signal covariance / covariance of noise and interference), with the other users'
    streams taken as noise (Zhao et al., section V-C). The downlink is the transposed uplink.
    If both arrays have a last axis of F tones, the rates are means over them.
    """
    users, _, antennas, *tones = uplink.shape
    heard = np.einsum("kbu...,jbs...->...kujs", uplink, precoder) / np.sqrt(noise_power)

    def capacity(signals: Array) -> Array:
        """log2 det(I + A A^H), by singular values, which stay accurate however small the noise is."""
        values = np.linalg.svd(signals.reshape(*tones, users, antennas, -1), compute_uv=False)
        bits: Array = np.log1p(values**2).sum(axis=-1) / np.log(2)
        return bits

    rates: Array = np.maximum(capacity(heard) - capacity(heard * (1 - np.eye(users))[:, None, :, None]), 0)
    return rates.T.mean(axis=1) if tones else rates


def user_rates(channel: Channel, plan: Plan, noise_power: float) -> Array:
    """Compute the downlink rate of each user, without subtracting the pilot overhead.

    Args:
        channel: The channel on which the plan is evaluated.
        plan: The states and the precoder.
        noise_power: The noise power at each user antenna, in W. In a wideband record it applies to each tone.

    Returns:
        The (K,) rates in bit/s/Hz. For wideband records they are means over the tones.
    """
    check_same_tones("the channel and the plan", channel.frequencies_hz, plan.frequencies_hz)
    if plan.precoder.shape[:2] != channel.static.shape[:2]:
        raise InputError(f"the precoder has shape {plan.precoder.shape}: use a plan made for this channel")
    return downlink_rates(
        channel.uplink(plan.states), plan.precoder, positive_number("noise_power", noise_power)
    )


def data_share(pilot_slots: int, coherence_slots: int) -> float:
    """The share of a coherence time that the pilots leave for data."""
    return max(0.0, 1 - pilot_slots / coherence_slots)
