"""The devices of one experiment: opened and closed together, and read in the order that suits them."""

import itertools
import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, Self, cast

import numpy as np

from heirs_hil.common import Array, DeviceError, InputError, Source, exit_on_signals, signals_deferred
from heirs_hil.devices._abstract_devices import (
    BaseStation,
    PatternLostError,
    SignalPath,
    SpoiltReadingError,
    Surface,
    UserEquipment,
)
from heirs_hil.devices._bench_settings import DEFAULT_ATTEMPTS
from heirs_hil.devices._opening import close_on_exit, open_all, silence_all, silenced_on_failure
from heirs_hil.devices._reading_block import Comparable, ReadingBlock
from heirs_hil.devices._waveform_devices import WaveformBaseStation, WaveformUser, peak_power
from heirs_hil.model import complex_array, to_dbm, whole_number

_REFERENCE_CANDIDATES = 8
_PATTERN_LOST = "surface: it lost its pattern during {} readings in a row: check its power supply"
_NO_PHASE = (
    "this bench reads only power, so it cannot receive data: use one that reads I/Q samples, without "
    "bench.power_only, or remove the [data_link] table"
)
_NO_WAVEFORMS = (
    "this bench cannot send waveforms, so it cannot carry data: use a signal generator with an I/Q analyser "
    "or a software radio, or remove the [data_link] table"
)


class _AttemptsFailedError(DeviceError):
    """Every attempt at one block gave an invalid reading."""


class Bench:
    """The surface, the base station and the users of one experiment.

    Open the bench in a `with` block. On any exit from that block, RF is turned off and all devices are
    closed. This includes Ctrl-C, and in the main thread also SIGTERM, which raises `SystemExit` inside the
    block.

    Args:
        surface: The surface.
        base_station: The receiver.
        users: The transmitters, which must all have the same number of antennas.
        source: The label of the readings: "simulated", "emulated", "replayed" or "measured".
        noise_power: The noise power of one reading in W, if it is known.
        attempts: The number of attempts at one block of readings before the bench raises `DeviceError`.
        clock: Returns the time in seconds. A simulated bench uses the simulated time.
        sleep: Waits for a number of seconds on that clock.

    Attributes:
        attempts_per_block: The value of `attempts`.
        reference_by_path: The reference pattern of each path by its name, for a self-referenced base station.
    """

    def __init__(
        self,
        surface: Surface,
        base_station: BaseStation,
        users: Sequence[UserEquipment],
        *,
        source: Source = "measured",
        noise_power: float | None = None,
        attempts: int = DEFAULT_ATTEMPTS,
        clock: Callable[[], float] = time.monotonic,
        sleep: Callable[[float], None] = time.sleep,
    ) -> None:
        if len({user.antennas for user in users}) != 1:
            raise InputError("a bench needs at least one user, and the same number of antennas on each")
        self.surface, self.base_station, self.users = surface, base_station, tuple(users)
        self.source, self.noise_power = source, noise_power
        # Subclasses written for release 0.1.0 may use any short name, such as `clock` or `attempts`.
        self.__clock, self.__sleep = clock, sleep
        self.attempts_per_block = whole_number("attempts", attempts, 1)
        self.reference_by_path: dict[str, Array] = {}
        self.__renewing = False
        self._opened: ExitStack | None = None
        self._slots = 0
        base_station.join_bench(self)

    def __enter__(self) -> Self:
        if self._opened is not None:
            raise DeviceError("the bench is already open: use one 'with' block")
        with ExitStack() as stack:
            guarded = self.source != "simulated"
            if guarded:
                stack.enter_context(exit_on_signals())
            closing = stack.enter_context(ExitStack())
            open_all(stack, (self.surface, self.base_station, *self.users))
            for user in self.users:
                close_on_exit(stack, user.silence)
            if guarded:
                stack.callback(lambda: closing.enter_context(signals_deferred()))
            self._opened = stack.pop_all()
        return self

    def __exit__(self, *exception: Any) -> None:
        opened, self._opened = self._opened, None
        if opened is not None:
            opened.__exit__(*exception)

    @property
    def coherent_antennas(self) -> bool:
        """Whether the phases at the base station's antennas can be compared with each other."""
        station = self.base_station
        if station.power_only:
            return station.antennas == 1
        return not station.self_referenced or len(station.receiving_groups()) == 1

    def clock_time_s(self) -> float:
        """Return the time in seconds on the clock that stamps the readings."""
        return self.__clock()

    def wait_until(self, time_s: float) -> None:
        """Wait until the clock has reached `time_s`. A simulated bench advances its time at once."""
        if (left_s := time_s - self.__clock()) > 0:
            self.__sleep(left_s)

    def wideband_tones_hz(self) -> tuple[float, ...] | None:
        """Return the frequencies of a wideband bench, whose readings have a last axis of tones, or None."""
        frequencies_hz = self.base_station.reading_frequencies_hz
        return tuple(frequencies_hz) if frequencies_hz is not None and len(frequencies_hz) > 1 else None

    def reading_shape(self, *leading: int) -> tuple[int, ...]:
        """Return the sizes in `leading`, followed by the number of tones if the bench is wideband."""
        tones_hz = self.wideband_tones_hz()
        return leading if tones_hz is None else (*leading, len(tones_hz))

    def describe(self) -> dict[str, Any]:
        """Return each device's identity and settings, and the "level_unit" if it is not dBm."""
        unit = self.base_station.reading_level_unit
        radios = self._describe_radios() | ({} if unit == "dBm" else {"level_unit": unit})
        return {"surface": self.surface.describe()} | radios

    def _describe_radios(self) -> dict[str, Any]:
        return {
            "base_station": self.base_station.describe(),
            "users": [user.describe() for user in self.users],
        }

    def sound(self, user: int, states: Array, pilots: Array) -> Iterator[Array]:
        """Send one user's pilots under a sequence of patterns, and yield the readings.

        A subclass can override this, for example to apply a calibration. Every reading then passes through
        it.

        Args:
            user: The index of the user.
            states: (T, M) the state of each DTE in each slot.
            pilots: (T, U) the amplitude that each user antenna sends in each slot, in sqrt(W).

        Yields:
            Consecutive (slots, B) blocks of readings in sqrt(W), with a last axis of tones on a wideband
            bench.
        """
        states, pilots, paths = np.asarray(states), np.asarray(pilots), self._switched_paths(user, pilots)
        try:
            if self.users[user].sending_groups() is None and len(paths) == 1:
                yield from self._readings(paths[0], states, pilots)
                return
            readings = np.empty(self.reading_shape(len(states), self.base_station.antennas), complex)
            for path in paths:
                blocks = self._readings(path, states[path.slots], pilots[path.slots])
                readings[path.slots[:, None], path.antennas] = np.concatenate(list(blocks))
        finally:
            self.users[user].silence()
        yield readings

    def signal_paths(self, user: int, pilots: Array) -> list[SignalPath]:
        """Return the paths that a user's (T, U) `pilots` need, ordered so that one relay moves at a time."""
        if self._has_its_own_sound():
            return [
                SignalPath(f"user {user}", user, np.arange(len(pilots)), range(self.base_station.antennas))
            ]
        return self._switched_paths(user, pilots)

    def measure_path(self, path: SignalPath, states: Array, pilots: Array) -> Iterator[ReadingBlock]:
        """Measure (T, M) `states` with (T, U) `pilots` on one path, and yield the blocks of readings.

        The user continues to transmit until you call its `silence`.
        """
        station, own = self.base_station, self._has_its_own_sound()
        comparable: Comparable = "path" if station.self_referenced else "bench"
        if station.power_only:
            comparable = "none"
        start_s, spent = self.__clock(), self._spent()
        for received in (
            self.sound(path.user, states, pilots) if own else self._readings(path, states, pilots)
        ):
            cost = max(self._spent() - spent, len(received))
            yield ReadingBlock(
                received, start_s, self.__clock(), station.reading_frequencies_hz, cost, comparable
            )
            start_s, spent = self.__clock(), self._spent()

    @contextmanager
    def renewing_references(self) -> Iterator[None]:
        """Within this `with` block, choose a path's reference pattern again if its readings fail.

        Use it where the channel moves, so that the reference can fall into a null. The common phase of that
        path then jumps between two blocks, which would spoil a capture for an estimator.
        """
        before, self.__renewing = self.__renewing, True
        try:
            yield
        finally:
            self.__renewing = before

    @property
    def sends_waveforms(self) -> bool:
        """Whether `measure_waveform` works on this bench. It need not be open."""
        able = all(isinstance(user, WaveformUser) for user in self.users)
        return (
            able and isinstance(self.base_station, WaveformBaseStation) and not self.base_station.power_only
        )

    def check_waveforms(self) -> None:
        """Raise `InputError` if the bench cannot send waveforms. It does not need to be open."""
        if self.base_station.power_only:
            raise InputError(_NO_PHASE)
        if not self.sends_waveforms:
            raise InputError(_NO_WAVEFORMS)

    def measure_waveform(
        self, user: int, loop: Array, samples: int, *, ue_antenna: int = 0, bs_antenna: int = 0
    ) -> Array:
        """Send a waveform through the pattern that was last applied, record it, and turn RF off.

        Args:
            user: The index of the user who transmits.
            loop: (N,) complex samples in sqrt(W), which are played repeatedly.
            samples: The number of samples to record.
            ue_antenna: The user's antenna that transmits.
            bs_antenna: The base-station antenna that receives.

        Returns:
            The (samples, antennas) recording at the group of antennas that contains `bs_antenna`.
        """
        self.check_waveforms()
        sender, station = cast(WaveformUser, self.users[user]), cast(WaveformBaseStation, self.base_station)
        self._check_open()
        if (states := Surface.applied_states(self.surface)) is None:
            raise DeviceError("no pattern is applied: apply one before sending a waveform")
        groups = [group for group in station.receiving_groups() if bs_antenna in group]
        if not groups or ue_antenna not in range(sender.antennas):
            raise InputError(
                f"there is no path from antenna {ue_antenna} to antenna {bs_antenna}: give a user's antenna "
                f"below {sender.antennas}, and one of the base station below {station.antennas}"
            )
        loop = complex_array("the waveform", loop, "samples")
        if (peak := peak_power(loop)) > (limit := sender.peak_power_limit()):
            raise InputError(
                f"the waveform peaks at {to_dbm(peak):.1f} dBm, above the limit of {to_dbm(limit):.1f} dBm: "
                "lower its power"
            )

        def attempt() -> Array:
            self.surface.apply(states)  # A sounding may have left one of its own patterns on the surface.
            sender.send_waveform(loop, ue_antenna)
            return self._checked(station.receive_waveform(samples, groups[0]), (samples, len(groups[0])))

        silence_all(self.users)
        with silenced_on_failure([sender]):
            recording = self._retried(attempt)
        sender.silence()
        return recording

    def _check_open(self) -> None:
        if self._opened is None:
            raise DeviceError("the bench is not open: measure inside a 'with bench:' block")

    def _has_its_own_sound(self) -> bool:
        return getattr(self.sound, "__func__", None) is not Bench.sound

    def _switched_paths(self, user: int, pilots: Array) -> list[SignalPath]:
        pilots = complex_array("pilots", pilots, "slots, user antennas")
        sending, receiving = self.users[user].sending_groups(), list(self.base_station.receiving_groups())
        if sending is None:
            names = [f" to antenna {group[0]}" if len(receiving) > 1 else "" for group in receiving]
            return [
                SignalPath(f"user {user}{name}", user, np.arange(len(pilots)), group)
                for name, group in zip(names, receiving, strict=True)
            ]
        paths, senders = [], np.abs(pilots).argmax(axis=1)
        for group in sending:
            if used := [antenna for antenna in group if antenna in senders]:
                for antennas, sender in itertools.product(receiving, used):
                    name = f"user {user} antenna {sender} to antenna {antennas[0]}"
                    paths.append(SignalPath(name, user, np.flatnonzero(senders == sender), antennas))
                receiving.reverse()
        return paths

    def _readings(self, path: SignalPath, states: Array, pilots: Array) -> Iterator[Array]:
        self._check_open()
        sender = self.users[path.user]
        for user in self.users:
            if user is not sender:
                user.silence()
        with silenced_on_failure([sender]):
            if self.base_station.self_referenced:
                path = replace(path, reference=self._reference(path, pilots))
            yield from self._blocks(path, states, pilots)

    def _reference(self, path: SignalPath, pilots: Array) -> Array:
        """Choose from a few random patterns the one whose weakest tone is strongest, for a clean phase."""
        if path.name not in self.reference_by_path:
            shape = (_REFERENCE_CANDIDATES, self.surface.elements)
            candidates = np.random.default_rng(0).integers(self.surface.levels, size=shape)
            blocks = self._blocks(path, candidates, pilots[:1].repeat(len(candidates), axis=0))
            levels = np.linalg.norm(np.concatenate(list(blocks)), axis=1)
            self.reference_by_path[path.name] = candidates[
                np.argmax(levels.reshape(len(levels), -1).min(axis=1))
            ]
        return self.reference_by_path[path.name]

    def _blocks(self, path: SignalPath, states: Array, pilots: Array) -> Iterator[Array]:
        """Yield the readings in blocks of nearly equal size."""
        count = math.ceil(len(states) / self.base_station.slots_per_receive(self.surface))
        slots = np.arange(len(states))
        for rows in np.array_split(slots, count) if count > 1 else [slots] * count:
            try:
                readings = self._retried(partial(self._attempt, path, states[rows], pilots[rows]))
            except _AttemptsFailedError:
                if not self.__renewing or path.reference is None:
                    raise
                del self.reference_by_path[path.name]
                path = replace(path, reference=self._reference(replace(path, reference=None), pilots))
                readings = self._retried(partial(self._attempt, path, states[rows], pilots[rows]))
            yield readings

    def _retried(self, attempt: Callable[[], Array]) -> Array:
        """Every retry of a reading is made here."""
        for _ in range(self.attempts_per_block):
            try:
                return attempt()
            except PatternLostError:
                failure = _PATTERN_LOST.format(self.attempts_per_block)
            except SpoiltReadingError as error:
                failure = str(error)
        raise _AttemptsFailedError(failure)

    def _attempt(self, path: SignalPath, states: Array, pilots: Array) -> Array:
        self._slots += len(states)
        shape = self.reading_shape(len(states), len(path.antennas))
        with Surface.passing_patterns(self.surface):
            self.base_station.prepare_block(self.surface, states, path)
            self.users[path.user].transmit(pilots)
            readings = self._checked(self.base_station.receive(len(states)), shape)
        return _magnitudes(readings) if self.base_station.power_only else readings

    def _checked(self, readings: Array, shape: tuple[int, ...]) -> Array:
        readings = np.asarray(readings)
        if readings.shape != shape or not np.isfinite(readings).all():
            raise DeviceError(
                f"the base station gave readings of shape {readings.shape} where {shape} was expected, or "
                "readings that are not finite: check its driver"
            )
        if not self.surface.confirm():
            raise PatternLostError
        return readings

    def _spent(self) -> int:
        own_count = self.base_station.air_slots_spent
        return self._slots if own_count is None else own_count


def _magnitudes(readings: Array) -> Array:
    if not readings.imag.any() and readings.real.min() < 0:
        raise DeviceError(
            f"the base station reads only power, and gave the negative value {readings.real.min():g}, which "
            "may be in dBm: make its driver return 10 ** ((dBm - 30) / 20)"
        )
    magnitudes: Array = np.abs(readings).astype(complex)
    return magnitudes
