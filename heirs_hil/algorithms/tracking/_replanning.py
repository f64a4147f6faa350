"""A plan for each frame, found from the one before."""

from collections.abc import Callable

from heirs_hil.algorithms.beamforming import Beamformer, RateSearch, WmmseEi, beamform_band
from heirs_hil.model import Channel, Plan


class Replanner:
    """Finds the plan of each frame.

    `RateSearch` starts from the last plan. It also replaces `WmmseEi`, which has the same objective and
    hardly moves from a warm start. Any other beamformer solves each frame from the start.
    """

    def __init__(self, beamformer: Beamformer, power: float, streams: int) -> None:
        if type(beamformer) is WmmseEi:
            beamformer = RateSearch(weights=beamformer.weights, seed=beamformer.seed)
        self._beamformer, self._power, self._streams = beamformer, power, streams
        self._last: Plan | None = None
        self._follower: Callable[[Channel], Plan] | None = None

    def plan(self, channel: Channel, noise_power: float, *, afresh: bool) -> Plan:
        search, link, last = self._beamformer, (self._power, noise_power, self._streams), self._last
        if type(search) is not RateSearch:
            return beamform_band(search, channel, *link)
        if afresh or last is None or not last.precoder.any():
            self._last = search.solve(channel, *link)
            self._follower = search.follower(channel, self._last, self._power, noise_power)
        elif self._follower:
            self._last = self._follower(channel)
        else:
            self._last = search.solve(channel, *link, previous=last)
        return self._last
