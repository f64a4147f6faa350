"""The loop of `Controller.track`: sound a little, predict, plan, apply."""

import itertools
from collections import deque
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace

import numpy as np

from heirs_hil.algorithms import Acquirer, Beamformer, ChannelTracker, Replanner, one_thread, random_schedule
from heirs_hil.common import Array, InputError, limits
from heirs_hil.control._known_link import KnownLink
from heirs_hil.control._sounder import Sounder
from heirs_hil.devices import silenced_on_failure
from heirs_hil.model import Capture, Channel, Plan, positive_number, whole_number

_ACQUIRING = "acquiring"
_NOISE_SLOTS, _DRAWN_SLOTS = 34, 192
_LEAST_PATIENCE, _MOST_PATIENCE = 4, 512
_SETTLED_FRAMES = 32
"""An acquisition counts as successful when the channel has been followed for this many frames in a row."""


@dataclass(frozen=True, kw_only=True)
class TrackingStep:
    """One frame of `Controller.track`. Times are in seconds on the bench's clock.

    Attributes:
        plan: The plan, which is already applied to the surface.
        channel: The channel that is predicted for the time `channel_s`. The plan was made for it.
        pilot_slots: The slots or sweeps that this frame's sounding used. An acquisition uses many.
        acquired: True if the channel was estimated from the start in this frame.
        method: "paths", or "least-squares" where a few paths do not describe the channel.
        error_db: The power of the difference between this frame's readings and their prediction, including
            noise, relative to the power that the patterns change.
        start_s: The time at which the sounding began.
        applied_s: The time at which the plan was applied.
        channel_s: The time for which the channel is predicted.
        next_frame_s: The time at which the next frame is due.
    """

    plan: Plan
    channel: Channel
    pilot_slots: int
    acquired: bool
    method: str
    error_db: float
    start_s: float
    applied_s: float
    channel_s: float
    next_frame_s: float


class _Patience:
    """Lengthens the wait between acquisitions that do not help. `frames` is the present wait."""

    def __init__(self) -> None:
        self.frames, self._age, self._followed = _LEAST_PATIENCE, 0, 0

    def calls_for_acquisition(self, lost: bool) -> bool:
        """Return whether this frame must acquire the channel again. Call it once before each frame."""
        self._age, self._followed = self._age + 1, 0 if lost else self._followed + 1
        if self._followed >= _SETTLED_FRAMES:
            self.frames = _LEAST_PATIENCE // 2
        if not lost or self._age < self.frames:
            return False
        self.frames, self._age = min(2 * self.frames, _MOST_PATIENCE), 0
        return True


class TrackingLoop:
    """The tracking loop. It checks the arguments of `Controller.track` before any reading is taken."""

    def __init__(
        self,
        link: KnownLink,
        sounder: Sounder,
        beamformer: Beamformer,
        generator: np.random.Generator,
        pilots: int,
        frame_s: float,
        latency_s: float,
    ) -> None:
        self._link, self._bench, self._sounder, self._generator = link, link.bench, sounder, generator
        self._pilots = whole_number("pilots", pilots, 1, limits.SLOTS)
        self._frame_s = positive_number("frame_s", frame_s, most=1e6)
        self._latency_s = positive_number("latency_s", latency_s, or_zero=True, most=1e6)
        if self._bench.base_station.power_only:
            raise InputError(
                "tracking needs the phase of each reading, but this bench reads only power: use a network "
                "analyser or an I/Q receiver, or repeat the whole loop with 'heirs run'"
            )
        self._acquirer = Acquirer(link.sounding(0))
        self._replanner = Replanner(beamformer, link.transmit_power, link.streams)
        self._noise = 0.0

    def steps(self) -> Generator[TrackingStep, None, None]:
        """Yield one step for each frame. RF is off between the steps, so the caller may stop at any time."""
        bench, tracker, last = self._bench, None, None
        frames, patience = self._frames(), _Patience()
        # The shortest of the last few times is used, so that one pause of the caller does not count.
        planning_s, holding_s = deque[float](maxlen=3), deque[float](maxlen=3)
        while True:
            start_s, spent = bench.clock_time_s(), self._sounder.slots_spent
            if last:
                holding_s.append(start_s - last.applied_s)
            with silenced_on_failure(bench.users):
                acquired = tracker is None or patience.calls_for_acquisition(tracker.lost)
                if acquired or tracker is None:
                    tracker = self._acquire(longer=patience.frames > 2 * _LEAST_PATIENCE)
                else:
                    sent = next(frames)
                    tracker.follow(*sent, *self._sounder.read_moving(*sent), self._frame_s)
                now_s = bench.clock_time_s()
                ready_s = now_s + min(planning_s, default=0.0)
                holds_s = self._due_s(start_s, ready_s) - ready_s
                if len(holding_s) > 1 and not acquired:
                    holds_s = max(holds_s, min(holding_s))
                channel_s = ready_s + self._latency_s + holds_s / 2
                channel = tracker.channel(channel_s)
                noise = self._link.noise_power or self._noise
                plan = self._replanner.plan(channel, noise, afresh=acquired or tracker.recovered)
                bench.surface.apply(plan.states)
            applied_s = bench.clock_time_s()
            if not acquired:
                planning_s.append(applied_s - now_s)
            last = TrackingStep(
                plan=plan,
                channel=channel,
                pilot_slots=self._sounder.slots_spent - spent,
                acquired=acquired,
                method=tracker.method,
                error_db=tracker.error_db,
                start_s=start_s,
                applied_s=applied_s,
                channel_s=channel_s,
                next_frame_s=self._due_s(start_s, applied_s),
            )
            yield last

    def _due_s(self, start_s: float, applied_s: float) -> float:
        """Return when the next frame is due.

        If this frame overran, its plan is still held for one frame time.
        """
        return self._frame_s + (start_s if applied_s < start_s + self._frame_s else applied_s)

    def _acquire(self, *, longer: bool) -> ChannelTracker:
        self._noise = self._bench.noise_power if self._bench.noise_power is not None else self._read_noise()
        if not (self._noise or self._link.noise_power):
            raise InputError("rates need the noise power, and the readings show none: give a noise_power")
        with one_thread():
            return self._acquirer.acquire(self._sound_rounds, longer=longer)

    def _sound_rounds(self, *rounds: int) -> tuple[Capture, Array]:
        schedules = [self._schedule(slots) for slots in rounds]
        parts = [(*schedule, *self._sounder.read_moving(*schedule, _ACQUIRING)) for schedule in schedules]
        *arrays, times_s = (np.concatenate(part, axis=1) for part in zip(*parts, strict=True))
        return replace(self._link.capture(*arrays), noise_power=self._noise), times_s

    def _frames(self) -> Iterator[tuple[Array, Array]]:
        """Yield the states and pilots of each frame.

        They are drawn for many frames at once, which is quicker.

        If the pilots cannot be shared equally, the users take turns to send the spare ones.
        """
        users = len(self._bench.users)
        each, spare, slots = *divmod(self._pilots, users), -(-self._pilots // users)
        frames = users * max(1, _DRAWN_SLOTS // (users * slots))
        turns = (np.arange(users) - spare * np.arange(frames)[:, None]) % users
        sent = np.arange(slots) < (each + (turns < spare))[..., None]
        places = (np.arange(users)[:, None], (sent.swapaxes(0, 1).reshape(users, -1).cumsum(axis=1) - 1))
        count = int(places[1].max()) + 1
        for first_slot in itertools.count(0, count):
            states, pilots = (
                drawn[places].reshape(users, frames, slots, -1).swapaxes(0, 1)
                for drawn in self._schedule(count, first_slot)
            )
            yield from zip(states, pilots * sent[..., None], strict=True)

    def _schedule(self, slots: int, first_slot: int = 0) -> tuple[Array, Array]:
        states, pilots = random_schedule(self._link.sounding(slots, first_slot), self._generator)
        return states, pilots * np.sqrt(self._link.pilot_power)

    def _read_noise(self) -> float:
        """Return the noise power from second differences of one repeated slot, which cancel steady drift."""
        states, pilots = (part.repeat(_NOISE_SLOTS, axis=1) for part in self._schedule(1))
        pilots[1:] = 0
        received = self._sounder.read_moving(states, pilots, _ACQUIRING)[0][0]
        return float(np.mean(np.abs(np.diff(received, 2, axis=0)) ** 2)) / 6
