"""Read the same patterns at each stop of a scan, through the journal.

A stop is a state of the bench, such as an angle of its turntable or the frequency to which it is tuned.
"""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from heirs_hil.algorithms import orthogonal_pilots
from heirs_hil.common import Array, DeviceError, InputError, PathLike, Progress, warn
from heirs_hil.control._journal import Journal, JournalBlock
from heirs_hil.control._resume import CHECK, CHECKED_SLOTS, begin_session, certain_change_power
from heirs_hil.control._sounder import Sounder
from heirs_hil.control._verification import SoundedPatterns
from heirs_hil.devices import Bench, SignalPath, silence_all, silenced_on_failure
from heirs_hil.model import to_db

_log = logging.getLogger("heirs_hil")

_REFUSED_CHANGE_DB, _REPORTED_CHANGE_DB = 1.0, 0.2


@dataclass(frozen=True)
class ScanReadings:
    """(repeats, stops, patterns, B, U, F) channels of one user. F is 1 unless the bench is wideband."""

    uplinks: Array
    entry_noise: float
    power_only: bool
    level_unit: str

    def sounded(self, stop: int, patterns: slice, tones: slice) -> SoundedPatterns:
        return SoundedPatterns(
            self.uplinks[:, stop, patterns, None, :, :, tones], self.entry_noise, self.power_only
        )

    def noise_gain(self) -> float:
        """Return the noise power that is subtracted from one level, divided by the pilot power."""
        return self.sounded(0, slice(1), slice(1)).averaged()[1] * int(self.uplinks.shape[3])


class Scanner:
    """Reads each of (patterns, M) states `repeats` times at every stop, from each antenna of one user.

    Args:
        bench: open, and at no particular stop.
        stops: a different name for each, under which the journal keeps its readings.
        move: takes the bench to the stop with this index, and returns it, or another open bench that has
            taken its place. RF is off when it is called.
    """

    def __init__(
        self,
        bench: Bench,
        stops: Sequence[str],
        move: Callable[[int], Bench],
        patterns: Array,
        *,
        user: int,
        pilot_power: float,
        repeats: int,
    ) -> None:
        self._sounder, self._stops, self._move, self._user = Sounder(bench), stops, move, user
        self._at: int | None = None
        self._repeats, self._pilot_power = repeats, pilot_power
        sender, station = bench.users[user], bench.base_station
        self._basis = orthogonal_pilots(sender.antennas, sender.one_hot or station.power_only)
        self._slots_per_pattern = repeats * sender.antennas
        self._states = np.repeat(patterns.astype(np.int16), self._slots_per_pattern, axis=0)
        self._pilots = np.tile(self._basis * np.sqrt(pilot_power), (len(patterns) * repeats, 1))
        shape = (len(stops), len(self._states), station.antennas, len(bench.wideband_tones_hz() or [0]))
        self._received = np.full(shape, np.nan, complex)

    @property
    def bench(self) -> Bench:
        """The bench that is open now."""
        return self._sounder.bench

    def run(self, path: PathLike, setup: Mapping[str, Any], progress: Progress) -> ScanReadings:
        """Reuse the readings in the journal `path`, if its `setup` was the same, and measure the rest."""
        with closing(Journal(path)) as journal:
            begin_session(self._sounder, setup, journal)
            self._restore(journal.blocks)
            if not np.isnan(self._received).all():
                self._check_bench()
            per_point = self._received[0, : self._slots_per_pattern, :, 0].size
            total = self._received[..., 0].size
            done = np.count_nonzero(~np.isnan(self._received[..., 0]))
            for stop in range(len(self._stops)):
                for count in self._complete(stop):
                    done += count
                    progress("scanning", int(done) // per_point, total // per_point)
            silence_all(self.bench.users)
        return self._readings()

    def _complete(self, stop: int) -> Iterator[int]:
        """Measure what a stop still lacks. Yields the number of new readings after each block."""
        for path in self._paths():
            slots = path.slots[np.isnan(self._received[stop, path.slots, path.antennas[0], 0])]
            for block in self._take(self._stops[stop], stop, path, slots) if len(slots) else ():
                self._store(stop, path, block)
                yield len(block.slots) * len(path.antennas)

    def _take(self, name: str, stop: int, path: SignalPath, slots: Array) -> Iterator[JournalBlock]:
        if stop != self._at:
            silence_all(self.bench.users)
            self._at = None
            self._sounder.bench = self._move(stop)
            # A reference pattern that was strong at one stop can be in a null at the next.
            self.bench.reference_by_path.clear()
            self._at = stop
        with silenced_on_failure(self.bench.users):
            yield from self._sounder.take(name, path, slots, self._states[slots], self._pilots[slots])

    def _paths(self) -> list[SignalPath]:
        return self.bench.signal_paths(self._user, self._pilots)

    def _store(self, stop: int, path: SignalPath, block: JournalBlock) -> None:
        shape = (len(block.slots), len(path.antennas), -1)
        self._received[stop, block.slots[:, None], np.array(path.antennas)] = block.received.reshape(shape)

    def _restore(self, blocks: Sequence[JournalBlock]) -> None:
        """Take the stored readings of each pattern whose repeats all come from one session.

        Repeats are averaged with their phases, and the common phase can step between two sessions.
        """
        stops = {name: index for index, name in enumerate(self._stops)}
        paths = {path.name: path for path in self._paths()}
        sessions = np.full(self._received.shape[:3], -1)
        for block in (block for block in blocks if block.sounding != CHECK):
            path = paths.get(block.path)
            if (
                path is None
                or block.sounding not in stops
                or not np.isin(block.slots, path.slots).all()
                or not np.array_equal(block.states, self._states[block.slots])
                or block.received.shape[1:] != self.bench.reading_shape(len(path.antennas))
            ):
                raise InputError("the journal holds readings that this scan does not have: start again")
            self._store(stops[block.sounding], path, block)
            sessions[stops[block.sounding], block.slots[:, None], np.array(path.antennas)] = block.session
        for path in paths.values():
            slots = path.slots.reshape(len(self._states) // self._slots_per_pattern, -1)
            mixed = np.ptp(sessions[:, slots, path.antennas[0]], axis=2) > 0
            for stop, pattern in np.argwhere(mixed):
                self._received[stop, slots[pattern, :, None], np.array(path.antennas)] = np.nan

    def _check_bench(self) -> None:
        """Measure the strongest stored patterns again, and raise an error if their level has changed.

        The peak of the beam is used, because a small error in the turntable's angle has the least effect
        there.
        """
        powers = np.nan_to_num(np.abs(self._received) ** 2).mean(axis=3)
        stop, slot, antenna = map(int, np.unravel_index(powers.argmax(), powers.shape))
        path = next(path for path in self._paths() if slot in path.slots and antenna in path.antennas)
        stored = path.slots[~np.isnan(self._received[stop, path.slots, antenna, 0])]
        # Ranking whole patterns, and not single readings, keeps the choice from favouring the noise.
        patterns = stored // self._slots_per_pattern
        strength = np.bincount(patterns, powers[stop, stored, antenna])[patterns]
        slots = np.sort(stored[np.argsort(-strength, kind="stable")[:CHECKED_SLOTS]])
        old = np.abs(self._received[stop, slots[:, None], np.array(path.antennas)])
        _log.info("repeating stored readings (%s), to check that the bench is as it was", self._stops[stop])
        first, second = (
            np.abs(np.concatenate([block.received for block in self._take(CHECK, stop, path, slots)]))
            for _ in range(2)
        )
        change = certain_change_power(old, first.reshape(old.shape), second.reshape(old.shape), parts=1)
        change_db = 2 * to_db(1 + np.sqrt(change / max(np.mean(old**2), 1e-300)))
        finding = f"{self._stops[stop]}: old and new levels differ by about {change_db:.1f} dB"
        if change_db > _REFUSED_CHANGE_DB:
            raise DeviceError(
                f"the bench has changed since the scan stopped ({finding}): put the antennas, the cables and "
                "the zero of any turntable back, or start again in another folder"
            )
        if change_db > _REPORTED_CHANGE_DB:
            warn(
                f"the bench has changed a little since the scan stopped ({finding}), so the curve may have "
                "a step: if that matters, start again in another folder"
            )

    def _readings(self) -> ScanReadings:
        from scipy.special import gammaincinv

        bench, (stops, _, antennas, tones) = self.bench, self._received.shape
        power_only, unit = bench.base_station.power_only, bench.base_station.reading_level_unit
        received = self._received.reshape(stops, -1, self._repeats, len(self._basis), antennas, tones)
        uplinks = np.einsum("sprtbf,tu->rspbuf", received, self._basis.conj()) / np.sqrt(self._pilot_power)
        if bench.noise_power is not None:
            return ScanReadings(uplinks, bench.noise_power / self._pilot_power, power_only, unit)
        # Phase jitter makes the strong readings scatter more than the noise does, and their mean variance
        # would hide the nulls. So the median is taken, over that of its gamma distribution. A magnitude
        # shows half of the noise, with half of the degrees of freedom.
        share = 0.5 if power_only else 1.0
        shape = share * (self._repeats - 1)
        noise = np.median(np.var(uplinks, axis=0, ddof=1)) * shape / gammaincinv(shape, 0.5) / share
        return ScanReadings(uplinks, float(noise), power_only, unit)
