"""Sound, estimate, beamform, apply, verify."""

import json
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from heirs_hil.algorithms import (
    AutoEstimator,
    Beamformer,
    BlindSearch,
    DsdMo,
    Estimator,
    WmmseEi,
    beamform_band,
    estimate_band,
    fixed_surface_precoder,
    for_growing_capture,
)
from heirs_hil.common import Array, InputError, PathLike, Progress, limits, no_progress, warn
from heirs_hil.control._adaptive_sounding import Budget, sound_adaptively
from heirs_hil.control._comparison import ComparedGain, compared_gains
from heirs_hil.control._journal import Journal
from heirs_hil.control._known_link import KnownLink
from heirs_hil.control._outcome import Outcome
from heirs_hil.control._resume import start_journal
from heirs_hil.control._search_loop import held_channel, searched
from heirs_hil.control._sounder import Sounder, TimedReadings
from heirs_hil.control._tracking_loop import TrackingLoop, TrackingStep
from heirs_hil.control._verification import (
    BASELINE_REPEATS,
    VERIFY_REPEATS,
    SoundedPatterns,
    baseline_rate,
    sound_patterns,
    verified_rates,
)
from heirs_hil.devices import Bench
from heirs_hil.model import (
    Capture,
    Channel,
    Layout,
    Plan,
    check_same_tones,
    data_share,
    whole_number,
)

_CLEARLY_BELOW = 0.95


class Controller:
    """Estimates the channel from a bench's readings, and chooses, applies and verifies a plan.

    On a wideband bench the records are wideband: one pattern serves all tones, and rates are means over them.

    Args:
        bench: The devices. They must be open when a method measures.
        estimator: The default is `DsdMo()`, or `AutoEstimator()` on a bench that reads only power.
        beamformer: The default is `WmmseEi()`.
        search: A baseline, such as `GreedyFlips()`, that `run` and `learn` use instead of the estimator.
        layout: The geometry of the surface, if it is known.
        ste: (STEs,) the complex reflection coefficients of the STEs, if they are known.
        gamma: (states,) the reflection coefficient of each state. The default is equal phase steps.
        pilot_power: The power that a user sends, in W.
        transmit_power: The downlink power of the base station, in W. The default is the pilot power.
        noise_power: The noise at a user antenna, in W. The default is the noise of the readings.
        streams: The number of data streams for each user.
        coherence_slots: The coherence time in slots, from which the pilot overhead is computed.
        reference_interval: The number of slots between readings of a reference pattern, which are used to
            remove phase drift. They count as pilots. 0 turns them off.
        seed: The seed of the random patterns and pilots.
        progress: Called with the name of a stage, the steps done and the total number of steps.
    """

    def __init__(
        self,
        bench: Bench,
        *,
        estimator: Estimator | None = None,
        beamformer: Beamformer | None = None,
        search: BlindSearch | None = None,
        layout: Layout | None = None,
        ste: ArrayLike | None = None,
        gamma: ArrayLike | None = None,
        pilot_power: float = 1e-3,
        transmit_power: float | None = None,
        noise_power: float | None = None,
        streams: int = 1,
        coherence_slots: int = 1500,
        reference_interval: int = 0,
        seed: int = 0,
        progress: Progress = no_progress,
    ) -> None:
        for method, needed in ((estimator, "estimate"), (beamformer, "solve")):
            if method is not None and (isinstance(method, type) or not hasattr(method, needed)):
                raise InputError(f"{method!r} cannot {needed}: give an object, such as DsdMo() or WmmseEi()")
        if not isinstance(search, BlindSearch | None):
            raise InputError(f"{search!r} cannot search: give an object, such as GreedyFlips()")
        self._bench, self._search, self._progress = bench, search, progress
        self._estimator = estimator or (AutoEstimator() if bench.base_station.power_only else DsdMo())
        self._beamformer = beamformer or WmmseEi()
        self._link = KnownLink(bench, layout, ste, gamma, pilot_power, transmit_power, noise_power, streams)
        self._coherence_slots = whole_number("coherence_slots", coherence_slots, 1)
        self._generator = np.random.default_rng(whole_number("seed", seed))
        (self._spare,) = self._generator.spawn(1)
        self._sounder = Sounder(bench, progress, whole_number("reference_interval", reference_interval))
        self._batches: list[TimedReadings] = []
        self._capture_path: PathLike | None = None
        self._estimated_noise = bench.noise_power

    @contextmanager
    def journalled(
        self, path: PathLike, *, setup: Mapping[str, Any] | None = None, capture: PathLike | None = None
    ) -> Iterator[None]:
        """Write every reading of this `with` block to a journal. Enter it before the first reading.

        If the journal exists and the bench has not changed, the same calls reuse its readings and measure
        only the rest.

        Args:
            path: The journal file.
            setup: JSON values that must be the same when the journal is resumed.
            capture: A file in which each capture is saved before the estimator runs.
        """
        with closing(Journal(path)) as journal:
            start_journal(self._sounder, json.loads(json.dumps(dict(setup or {}))), journal)
            self._capture_path = capture
            try:
                yield
            finally:
                self._capture_path = None
                self._sounder.detach()

    def sound(self, pilots: int) -> Capture:
        """Measure a capture of `pilots` slots, shared equally by the users, on the estimator's schedule."""
        users, antennas = len(self._bench.users), self._bench.users[0].antennas
        limits.check_size("slots", whole_number("pilots", pilots), limits.SLOTS)
        if pilots // users <= antennas:
            raise InputError(
                f"too few pilots: with {pilots} pilots, each of {users} users has no more slots than "
                f"antennas; send at least {users * (antennas + 1)}, and many more for a good estimate"
            )
        capture = self._sound_more(None, pilots // users)
        self._sounder.warn_if_moved()
        return capture

    def estimate(self, capture: Capture) -> Channel:
        """Return the channel that the estimator finds from `capture`."""
        self._progress("estimating", 0, 1)
        channel = estimate_band(self._estimator, capture)
        self._estimated_noise = channel.noise_power or capture.noise_power
        self._progress("estimating", 1, 1)
        return replace(
            channel,
            source=channel.source or capture.source,
            layout=channel.layout or capture.layout,
            coherent_antennas=capture.coherent_antennas,
        )

    def beamform(self, channel: Channel) -> Plan:
        """Return the states and the precoder that the beamformer chooses for `channel`."""
        noise = self._link.noise_power or channel.noise_power or self._noise()
        return beamform_band(self._beamformer, channel, self._link.transmit_power, noise, self._link.streams)

    def apply(self, plan: Plan) -> None:
        """Set the surface to the plan's states."""
        self._bench.surface.apply(plan.states)

    def verify(self, plan: Plan) -> Array:
        """Apply the plan's states, sound the channel, and return the (K,) downlink rates in bit/s/Hz.

        The downlink is computed from the uplink by reciprocity, and no data is sent. The rates are NaN, with
        a warning, if the noise of this sounding would make them too high. The states stay applied.
        """
        return self._verify(plan)[1]

    def _verify(self, plan: Plan) -> tuple[SoundedPatterns, Array]:
        check_same_tones("the bench and the plan", self._link.tones_hz, plan.frequencies_hz)
        amplitudes = _antenna_amplitudes(plan)
        if not self._bench.coherent_antennas and np.sum(amplitudes > 1e-6 * amplitudes.max()) > 1:
            raise InputError(
                "this bench cannot compare the phases of the base station's antennas, so it cannot verify a "
                "precoder that uses several: make the plan from a capture of this bench"
            )
        sounded = self._sound_patterns("verifying", plan.states[None], VERIFY_REPEATS)
        self.apply(plan)  # The last reading may have been of a reference.
        return sounded, verified_rates(sounded, plan.precoder, self._noise(), self._spare)

    def run(
        self,
        pilots: int | Literal["auto"] = 150,
        *,
        target_error_db: float | None = None,
        most_pilots: int | None = None,
        random_patterns: int = 8,
    ) -> Outcome:
        """Sound, estimate, beamform and verify, and leave the plan applied.

        Args:
            pilots: The number of pilot slots over all users. "auto" sounds in batches until the overhead of
                more pilots would exceed their benefit.
            target_error_db: With "auto", stop instead when the error on new slots has fallen to this value.
            most_pilots: With "auto", the limit on the pilots. The default is half the coherence time.
            random_patterns: The number of random patterns that are measured as a baseline.
        """
        whole_number("random_patterns", random_patterns, 1)
        # A subclass written for release 0.1.0 may have its own, unrelated `learn`.
        capture, channel, plan, pilot_slots = Controller.learn(
            self, pilots, target_error_db=target_error_db, most_pilots=most_pilots
        )
        if not channel.coherent_antennas:
            warn(
                "each base-station antenna is measured with its own unknown phase, so a precoder cannot "
                f"combine them. The plan sends from antenna {_antenna_amplitudes(plan).argmax()} alone: to "
                "use all antennas, measure with a network analyser"
            )
        at_random, baseline = self._baseline(random_patterns)
        self.apply(plan)
        with_plan, rates = self._verify(plan)
        all_off = self._sound_patterns("all diodes off", np.zeros_like(plan.states)[None], VERIFY_REPEATS)
        self.apply(plan)
        soundings = {"plan": with_plan, "all_off": all_off, "random": at_random}
        if rates.sum() < _CLEARLY_BELOW * baseline:
            warn("the plan does worse than random states: use rate-search, or improve the estimate")
        share = data_share(pilot_slots, self._coherence_slots)
        if not share:
            warn(
                f"{pilot_slots} pilots fill the coherence time of {self._coherence_slots} slots, so the "
                "effective rate is 0: send fewer, or raise coherence_slots"
            )
        return Outcome(
            capture=capture,
            channel=channel,
            plan=plan,
            level_dbm={
                name: sounded.level_dbm(self._link.pilot_power) for name, sounded in soundings.items()
            },
            verified_rates=rates,
            random_states_sum_rate=baseline,
            pilot_slots=pilot_slots,
            effective_sum_rate=share * float(rates.sum()),
        )

    def learn(
        self,
        pilots: int | Literal["auto"] = 150,
        *,
        target_error_db: float | None = None,
        most_pilots: int | None = None,
    ) -> tuple[Capture, Channel, Plan, int]:
        """Sound, estimate and beamform as `run` does. Return the records, and the number of slots used."""
        spent_before = self._sounder.slots_spent
        if self._search is not None:
            states, capture = self._searched(self._search, pilots)
            sounded = self._sound_patterns("sounding the chosen pattern", states[None], VERIFY_REPEATS)
            channel = held_channel(self._search, states, capture, sounded)
            self._estimated_noise = channel.noise_power
        elif pilots == "auto":
            budget = Budget(
                len(self._bench.users),
                self._bench.users[0].antennas,
                self._bench.surface.elements,
                self._coherence_slots,
                most_pilots,
                target_error_db,
            )
            first, last = budget.slot_range()
            self._check_estimator(last)
            usual = self._estimator
            self._estimator = for_growing_capture(usual) if first < last else usual
            try:
                capture, channel = sound_adaptively(
                    budget,
                    self._sound_more,
                    lambda: self._sounder.slots_spent - spent_before,
                    self.estimate,
                    self.beamform,
                    self._noise,
                )
            finally:
                self._estimator = usual
            self._sounder.warn_if_moved()
        else:
            if target_error_db is not None or most_pilots is not None:
                warn("target_error_db and most_pilots have no effect on a fixed number of pilots: use 'auto'")
            self._check_estimator(whole_number("pilots", pilots) // len(self._bench.users))
            capture = self.sound(pilots)
            channel = self.estimate(capture)
        return capture, channel, self.beamform(channel), self._sounder.slots_spent - spent_before

    def compare(
        self, estimator_name: str, searches: Sequence[BlindSearch], budgets: Sequence[int]
    ) -> Iterator[ComparedGain]:
        """Run the estimator and then each search once with each budget of pilots, and measure the gains."""

        def found(search: BlindSearch, pilots: int) -> Array:
            return self._searched(search, pilots)[0]

        def estimated(pilots: int) -> Array:
            return self.beamform(self.estimate(self.sound(pilots))).states

        methods = {estimator_name: (estimated, [pilots for pilots in budgets if self._can_estimate(pilots)])}
        searches_by_name = {search.method_name: (partial(found, search), budgets) for search in searches}
        return compared_gains({**methods, **searches_by_name}, self._link, self._sounder, self._generator)

    def track(
        self, pilots: int = 9, frame_s: float = 5e-3, *, latency_s: float = 0.0
    ) -> Generator[TrackingStep, None, None]:
        """Follow moving users: one step for each frame, without end. Each step's plan is already applied.

        The first step acquires the channel with as many pilots as that needs, and so does any later step
        after the predictions have failed. The others send `pilots` slots over all users. It does not sleep:
        pace it with `bench.wait_until(step.next_frame_s)`. RF is off between the steps.

        Args:
            pilots: The number of pilot slots in a frame, over all users.
            frame_s: The time from one frame to the next. The prediction adapts to a slower bench or caller.
            latency_s: The delay from a step until its plan takes effect, as in a pipelined transmitter.
        """
        parts = (self._link, self._sounder, self._beamformer, self._generator)
        return TrackingLoop(*parts, pilots, frame_s, latency_s).steps()

    def _noise(self) -> float:
        noise = self._link.noise_power or self._estimated_noise
        if not noise:
            raise InputError(
                "rates need the noise power, which is not known yet: give Controller a noise_power"
            )
        return noise

    def _searched(self, search: BlindSearch, pilots: int | str) -> tuple[Array, Capture]:
        return searched(search, pilots, self._link, self._sounder, self._generator, self._progress)

    def _can_estimate(self, pilots: int) -> bool:
        try:
            self._check_estimator(pilots // len(self._bench.users))
        except InputError:
            return False
        return True

    def _check_estimator(self, slots: int) -> None:
        if isinstance(self._estimator, Estimator):
            self._estimator.check_sounding(self._link.sounding(slots))

    def _sound_more(self, earlier: Capture | None, slots: int) -> Capture:
        """Return the last capture `earlier`, if there is one, with `slots` more slots for each user."""
        first_slot = earlier.states.shape[1] if earlier else 0
        states, pilots = self._estimator.schedule(self._link.sounding(slots, first_slot), self._generator)
        pilots = pilots * np.sqrt(self._link.pilot_power)
        batch = self._sounder.read("sounding", states, pilots)
        self._batches = [*self._batches, batch] if earlier else [batch]
        if earlier:
            states = np.concatenate([earlier.states, states], axis=1)
            pilots = np.concatenate([earlier.pilots, pilots], axis=1)
        # The new references also improve the drift correction of the earlier batches.
        received = np.concatenate([self._sounder.corrected(part) for part in self._batches], axis=1)
        capture = self._link.capture(states, pilots, received)
        if self._capture_path is not None:
            capture.save(self._capture_path)
        return capture

    def _baseline(self, count: int) -> tuple[SoundedPatterns, float]:
        """Return the soundings of random patterns, and their mean sum rate.

        Each pattern is sounded twice: once to compute its precoder, and once to measure its rate.
        """
        bench = self._bench
        patterns = self._generator.integers(len(self._link.gamma), size=(count, bench.surface.elements))
        sounded = self._sound_patterns("random states", patterns, BASELINE_REPEATS)
        link = (self._link.transmit_power, self._noise(), self._link.streams)
        precoders = [
            fixed_surface_precoder(uplink, *link, coherent_antennas=bench.coherent_antennas)
            for uplink in sounded.uplinks[0]
        ]
        return sounded, baseline_rate(sounded, np.array(precoders), self._noise(), self._spare)

    def _sound_patterns(self, stage: str, patterns: Array, repeats: int) -> SoundedPatterns:
        return sound_patterns(self._sounder, stage, patterns, repeats, self._link.pilot_power)


def _antenna_amplitudes(plan: Plan) -> Array:
    """Return the (B,) amplitudes with which the base station's antennas transmit."""
    amplitudes: Array = np.linalg.norm(
        plan.precoder.swapaxes(0, 1).reshape(plan.precoder.shape[1], -1), axis=1
    )
    return amplitudes
