"""One acquired channel, in physical units, and the judgement of whether it is still being followed."""

import math

import numpy as np

from heirs_hil.algorithms._linear_algebra import squared
from heirs_hil.algorithms.estimation import observe, with_tone_axis
from heirs_hil.algorithms.tracking._channel_filter import ChannelFilter
from heirs_hil.algorithms.tracking._timed_slots import TimedSlots
from heirs_hil.common import Array
from heirs_hil.model import Capture, Channel

_SURPRISE = 5.0
"""Standard deviations by which a frame's misfit may exceed its mean before the belief is loosened."""
_FAILED_FRAMES, _FAILED_SHARE = 4, 0.1
"""The channel is lost if this many frames in a row are predicted with this share of error."""
_AVERAGED_FRAMES, _POOR_SHARE = 20, 0.03
"""It is also lost if the mean error of about this many frames is above this share."""
_WORSE = 3.0
"""Neither limit is below this multiple of the error that the acquisition left."""


class TrackingUnits:
    """The scale of an acquisition's `data`, in which the filter goes on working."""

    def __init__(self, capture: Capture) -> None:
        self._capture = capture
        self.data, self._pilot_scale, self._reading_scale = observe(capture)
        self._first: Channel | None = None

    def slots(self, states: Array, pilots: Array, received: Array, times_s: Array) -> TimedSlots:
        scaled = received.reshape(*received.shape[:2], -1) * (1 / self._reading_scale)
        readings = pilots.any(axis=2).sum(axis=1) * scaled.shape[2]
        sent = (self.data.gamma[states], pilots * (1 / self._pilot_scale))
        return TimedSlots(*sent, scaled, times_s, readings, readings + _SURPRISE * (np.sqrt(readings) + 1))

    def channel(self, cascade: Array, static: Array) -> Channel:
        capture, scale = self._capture, self._reading_scale / self._pilot_scale
        cascade, static = cascade * scale, static * scale
        if self.data.tones is not None:
            cascade, static = with_tone_axis(cascade, static, self.data.tones)
        if self._first:
            return self._first.with_checked(cascade=cascade, static=static)
        self._first = Channel(
            cascade,
            static,
            capture.gamma,
            noise_power=capture.noise_power,
            downlink_power=capture.downlink_power,
            coherent_antennas=capture.coherent_antennas,
            layout=capture.layout,
            source=capture.source,
            frequencies_hz=capture.frequencies_hz,
        )
        return self._first


class ChannelTracker:
    """Made by `Acquirer`, from a filter that has taken in all of the acquisition but its `fresh` slots.

    An error share is the error of a prediction beyond the noise, over the power that the patterns change.

    Attributes:
        method: "paths" or "least-squares".
        acquired_shares: (K,) the error shares of the fresh slots.
        error_db: the error of the last prediction, noise included, over the power that the patterns change.
        lost: the predictions have failed, so the channel must be acquired again.
        recovered: they hold again after a failure, so the channel may be far from what it was before.
    """

    def __init__(self, units: TrackingUnits, channel_filter: ChannelFilter, fresh: TimedSlots) -> None:
        self._units, self.filter, self._swing = units, channel_filter, float(np.var(units.data.gamma))
        self.method = "paths" if channel_filter.paths else "least-squares"
        self._powers = squared(units.data.switched).mean(axis=(1, 2))
        self.acquired_shares = np.array([*self._shares(fresh, channel_filter.absorb(fresh)).values()])
        self._limits = np.maximum(
            _WORSE * self.acquired_shares[:, None], [_FAILED_SHARE, _POOR_SHARE]
        ).tolist()
        self._mean_shares, self._failures = [0.0] * len(self._powers), [0] * len(self._powers)
        self.lost = self.recovered = False

    def follow(self, states: Array, pilots: Array, received: Array, times_s: Array, frame_s: float) -> None:
        """Take in a frame's arrays, shaped as in `Capture`, with the (K, T) time of each slot.

        A slot that was not sent has zeros for its pilot and its reading.
        """
        slots = self._units.slots(states, pilots, received, times_s)
        self.lost = self.recovered = False
        for user, share in self._shares(slots, self.filter.follow(slots, frame_s)).items():
            failed, poor = self._limits[user]
            self.recovered |= share <= failed and self._failures[user] > 0
            self._failures[user] = self._failures[user] + 1 if share > failed else 0
            self._mean_shares[user] += (min(share, 4 * poor) - self._mean_shares[user]) / _AVERAGED_FRAMES
            self.lost |= self._failures[user] >= _FAILED_FRAMES or self._mean_shares[user] > poor

    def channel(self, time_s: float) -> Channel:
        """The channel that is expected at a time on the bench's clock."""
        cascade, static = self.filter.terms(time_s)
        rows = cascade.reshape(len(cascade), -1)
        self._powers = np.vecdot(rows, rows).real * (self._swing / static[0].size)
        return self._units.channel(cascade, static)

    def _shares(self, slots: TimedSlots, errors: Array) -> dict[int, float]:
        """For each user who sent, from (K, T, D) errors. A common phase does not count: no rate needs it."""
        both = np.array([slots.received, slots.received - errors]).reshape(2, len(errors), -1)
        products = np.abs(np.vecdot(both[:, None], both)).reshape(4, -1).T.tolist()
        noise, shares, total, expected = self._units.data.noise, {}, 0.0, 0.0
        for user, (count, power) in enumerate(
            zip(slots.readings.tolist(), self._powers.tolist(), strict=True)
        ):
            if count:
                received, matched, _, predicted = products[user]
                error, switched = max(received + predicted - 2 * matched, 0), count * max(power, 0.1 * noise)
                shares[user] = max(error - noise * (1.3 * count + 3 * count**0.5), 0) / switched
                total, expected = total + error, expected + switched
        self.error_db = 10 * math.log10(total / expected + 1e-30)
        return shares
