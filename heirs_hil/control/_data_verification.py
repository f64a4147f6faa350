"""Verify a plan with data: each user's uplink, and in simulation the precoded downlink, off and on."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from heirs_hil.algorithms import fixed_surface_precoder
from heirs_hil.common import Array, Progress, warn
from heirs_hil.control._data_link import DataLink
from heirs_hil.control._reception import Reception, pooled
from heirs_hil.devices import DownlinkBaseStation
from heirs_hil.model import Channel, Plan, to_db

# A stream with less than this share of the power is one that the beamformer has switched off.
_LEAST_SHARE = 1e-6

Pattern = Literal["all_off", "plan"]


@dataclass(frozen=True)
class DataResult:
    """One user's data in one direction, under one pattern.

    Attributes:
        measured_rates: (S,) for the downlink, log2(1 + 1 / EVM^2) of each stream, as a mean over the tones.
        predicted_rates: (S,) the same from the estimated channel. Their sum is the user's predicted rate.
    """

    direction: Literal["uplink", "downlink"]
    pattern: Pattern
    user: int
    reception: Reception
    measured_rates: Array | None = None
    predicted_rates: Array | None = None


def verify_with_data(
    link: DataLink,
    channel: Channel,
    plan: Plan,
    *,
    frames: int,
    transmit_power: float,
    noise_power: float,
    progress: Progress,
) -> list[DataResult]:
    """Send `frames` frames with all diodes off, and again with the plan, which stays applied.

    `channel` is the estimate. It chooses the antennas and the precoders, and no receiver sees it. With all
    diodes off, the downlink has the best precoder for that pattern. Powers are in W.
    """
    bench, results = link.bench, []
    users = range(len(bench.users))
    if (sent := link.sent_power(0)) < 0.99 * link.power:
        warn(
            f"the power of the data was lowered by {to_db(link.power / sent):.1f} dB, to keep its peaks "
            "within the source's limit: raise that limit if the equipment allows it, or raise "
            "data_link.back_off_db"
        )
    gains = np.abs(channel.uplink(plan.states)) ** 2
    gains = gains.reshape(*gains.shape[:3], -1).mean(axis=3)
    patterns: dict[Pattern, Array] = {"all_off": np.zeros_like(plan.states), "plan": plan.states}
    for turn, (pattern, states) in enumerate(patterns.items()):
        bench.surface.apply(states)
        for user in users:
            progress("sending data", turn * len(users) + user, 2 * len(users))
            sender = int(gains[user].sum(axis=0).argmax())
            receiver = int(gains[user, :, sender].argmax())
            parts = [link.send(user, ue_antenna=sender, bs_antenna=receiver) for _ in range(frames)]
            results.append(DataResult("uplink", pattern, user, pooled(parts)))
        if isinstance(bench.base_station, DownlinkBaseStation):
            uplinks, precoder = channel.uplink(states), plan.precoder
            if pattern == "all_off":
                precoder = fixed_surface_precoder(
                    uplinks,
                    transmit_power,
                    noise_power,
                    precoder.shape[2],
                    coherent_antennas=channel.coherent_antennas,
                )
            results += _downlink(link, pattern, uplinks / np.sqrt(noise_power), precoder, frames)
    progress("sending data", 2 * len(users), 2 * len(users))
    if any(result.pattern == "plan" and result.reception.lost_frames for result in results):
        warn("with the plan applied, the receiver did not find every frame of data: raise the power")
    return results


def _downlink(
    link: DataLink, pattern: Pattern, uplinks: Array, precoders: Array, frames: int
) -> Iterator[DataResult]:
    """Send downlink frames with (K, B, S) precoders, and yield the result of each user.

    `uplinks` holds the estimated (K, B, U) channels, divided by the noise amplitude. On a wideband link, both
    arrays have a last axis of tones.
    """
    uplinks, precoders = (array.reshape(*array.shape[:3], -1) for array in (uplinks, precoders))
    users, _, streams, _ = precoders.shape
    parts: list[list[Reception]] = [[] for _ in range(users)]
    measured, predicted = [], []
    for tone in link.tones():
        precoder, sinrs = _separated(uplinks[..., tone], precoders[..., tone])
        powers = np.sum(np.abs(precoder) ** 2, axis=1)
        owners, numbers = np.nonzero(served := powers >= _LEAST_SHARE * powers.sum())
        sent = [link.broadcast(precoder[owners, :, numbers].T, owners) for _ in range(frames)]
        rates = np.zeros((users, streams))
        for user, number, *of_frames in zip(owners, numbers, *sent, strict=True):
            parts[user].append(stream := pooled(of_frames))
            rates[user, number] = np.log2(1 + stream.evm**-2) if stream.found else 0.0
        measured.append(rates)
        predicted.append(np.log2(1 + sinrs * served))
    for user, rows in enumerate(zip(np.mean(measured, axis=0), np.mean(predicted, axis=0), strict=True)):
        yield DataResult("downlink", pattern, user, pooled(parts[user]), *rows)


def _separated(uplinks: Array, precoder: Array) -> tuple[Array, Array]:
    """Return a (K, B, S) precoder with orthogonal streams at each user, and the (K, S) SINRs.

    Let G be the channel of a user's own streams, and C the covariance of its noise and interference. The
    streams are rotated by the eigenvectors of G^H C^-1 G, whose eigenvalues are the SINRs. This changes no
    rate and no power, and lets a linear receiver reach the rate log2 det(I + G^H C^-1 G).
    """
    turned, sinrs = [], []
    for user, heard in enumerate(np.einsum("kbu,jbs->kujs", uplinks, precoder)):
        own, others = heard[:, user], np.delete(heard, user, axis=1).reshape(len(heard), -1)
        covariance = np.eye(len(heard)) + others @ others.conj().T
        values, vectors = np.linalg.eigh(own.conj().T @ np.linalg.solve(covariance, own))
        turned.append(precoder[user] @ vectors[:, ::-1])
        sinrs.append(np.maximum(values[::-1], 0))
    return np.array(turned), np.array(sinrs)
