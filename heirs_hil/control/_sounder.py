"""Take readings on a bench: in the order that suits it, with drift references, through the journal.

On a wideband bench, every array of readings has a last axis of tones.
"""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from heirs_hil.common import Array, InputError, Progress, no_progress, warn
from heirs_hil.control._journal import REFERENCE, Journal, JournalBlock
from heirs_hil.control._level_change import level_change_db
from heirs_hil.control._phase_drift import Reference, drift_phases
from heirs_hil.devices import Bench, SignalPath, silenced_on_failure

SEARCHING = "searching"
"""The stage in which only the powers of the readings are used."""

_NOTABLE_CHANGE_DB = 0.25


@dataclass(frozen=True)
class TimedReadings:
    """(K, T, B) readings as measured, and for each its number in the run and its session."""

    received: Array
    times: Array
    sessions: Array


class Sounder:
    """Takes all the readings of the controller.

    After a crash, request the same readings in the same order. It then reuses those that the journal holds,
    and measures the rest.

    Attributes:
        slots_spent: the sweeps or slots used so far, including references and repeats.
        reference_interval: slots between readings of a reference; 0 if drift is not tracked.
    """

    def __init__(self, bench: Bench, progress: Progress = no_progress, reference_interval: int = 0) -> None:
        self.bench, self._progress = bench, progress
        self.slots_spent = 0
        self.reference_interval = 0 if bench.base_station.self_referenced else reference_interval
        self._journal: Journal | None = None
        self._session = self._requests = self._time = 0
        self._references: list[Reference] = []
        self._reference_slots: dict[str, tuple[Array, Array]] = {}
        self._stored: dict[tuple[str, str], list[JournalBlock]] = {}

    def attach(self, journal: Journal) -> None:
        """Continue from the readings in `journal`, and add new ones to it.

        Call this before the first reading.
        """
        self._journal, self._session = journal, len(journal.sessions)
        for block in journal.blocks:
            self._stored.setdefault((block.sounding, block.path), []).append(block)
            self._note(block)
        self.bench.reference_by_path.update(journal.references)

    def detach(self) -> None:
        self._journal = None

    def measure(self, stage: str, states: Array, pilots: Array) -> Array:
        """Measure (K, T, M) states with (K, T, U) pilots, and return (K, T, B) readings without drift."""
        return self.corrected(self.read(stage, states, pilots))

    def read(self, stage: str, states: Array, pilots: Array) -> TimedReadings:
        """Return the readings of `measure` with their drift. The users send one after another."""
        with silenced_on_failure(self.bench.users):
            return self._read(stage, states, pilots, self._progress)

    def read_for_search(self, states: Array, pilots: Array, progress: Progress) -> Array:
        """Return (K, T, B) readings without references. RF stays on, so the caller must turn it off."""
        return self._read(SEARCHING, states, pilots, progress).received

    def _read(self, stage: str, states: Array, pilots: Array, progress: Progress) -> TimedReadings:
        interval = 0 if stage == SEARCHING else self.reference_interval
        self._requests += 1
        name = f"{stage} {self._requests} {_digest(states, pilots)}" if self._journal else ""
        shape = (*states.shape[:2], self.bench.base_station.antennas)
        readings = TimedReadings(
            np.empty(self.bench.reading_shape(*shape), complex), np.empty(shape, int), np.empty(shape, int)
        )
        done = 0
        for user in range(len(states)):
            for path in self.bench.signal_paths(user, pilots[user]):
                blocks, width = [], len(path.antennas)
                for block in self._blocks(name, path, width, states[user], pilots[user], interval):
                    blocks.append(block)
                    self.slots_spent += block.cost
                    done += width * (len(block.slots) - block.slots.tolist().count(REFERENCE))
                    progress(stage, done // shape[2], shape[0] * shape[1])
                slots, received, times, sessions = _joined(blocks)
                where = (user, slots[:, None], np.array(path.antennas))
                readings.received[where] = received
                readings.times[where], readings.sessions[where] = times[:, None], sessions[:, None]
            if stage != SEARCHING:
                self.bench.users[user].silence()
        return readings

    def read_moving(self, states: Array, pilots: Array, stage: str | None = None) -> tuple[Array, Array]:
        """(K, T, B) readings of a channel that moves, and the (K, T) time of each slot on the bench's clock.

        A change of phase may be motion, so no reference is read and no drift is removed. The journal is not
        used, since such readings cannot be resumed. A user's last pilots may be zero: those slots are
        not sent, and read zero. Progress is reported if the `stage` is named.
        """
        bench, antennas = self.bench, self.bench.base_station.antennas
        received = np.zeros(bench.reading_shape(*states.shape[:2], antennas), complex)
        times_s, done, sent = np.zeros(states.shape[:2]), 0, pilots.any(axis=2)
        with silenced_on_failure(bench.users), bench.renewing_references():
            for user, count in enumerate(sent.sum(axis=1).tolist()):
                for path in bench.signal_paths(user, pilots[user, :count]) if count else ():
                    todo, width = path.slots, len(path.antennas)
                    ours = received[user, :, path.antennas.start : path.antennas.stop : path.antennas.step]
                    for block in bench.measure_path(path, states[user][todo], pilots[user][todo]):
                        rows, todo = todo[: len(block.received)], todo[len(block.received) :]
                        ours[rows] = block.received
                        slot_s = (block.end_s - block.start_s) / len(rows)
                        for index, row in enumerate(rows.tolist()):
                            times_s[user, row] += width / antennas * (block.start_s + (index + 0.5) * slot_s)
                        self.slots_spent, done = self.slots_spent + block.cost, done + len(rows) * width
                        if stage:
                            self._progress(stage, done // antennas, int(sent.sum()))
                bench.users[user].silence()
                if count < sent.shape[1]:
                    times_s[user, count:] = bench.clock_time_s()
        return received, times_s

    def drift(self, readings: TimedReadings) -> Array:
        """Return the (K, T, B) phase drift of the readings in radians, fitted to all references so far."""
        times, first, inverse = np.unique(readings.times, return_index=True, return_inverse=True)
        phases = drift_phases(self._references, times, readings.sessions.ravel()[first])
        return phases[inverse].reshape(readings.times.shape)

    def warn_if_moved(self) -> None:
        """Warn if the level of the references has changed, because only a drift of phase is corrected."""
        if abs(change_db := level_change_db(self._references)) > _NOTABLE_CHANGE_DB:
            warn(
                f"the level of the reference pattern changed by {change_db:+.1f} dB during the sounding, "
                "which limits the accuracy of the estimate: check that nothing moves, and let the "
                "instruments warm up"
            )

    def corrected(self, readings: TimedReadings) -> Array:
        """(K, T, B) the readings without their drift."""
        if not self._references or self.bench.base_station.power_only:
            return readings.received
        steady: Array = (readings.received.T * np.exp(-1j * self.drift(readings)).T).T
        return steady

    def take(
        self, name: str, path: SignalPath, slots: Array, states: Array, pilots: Array
    ) -> Iterator[JournalBlock]:
        """Measure rows of states and pilots on one path. A block is journalled before the next starts."""
        done = 0
        for taken in self.bench.measure_path(path, states, pilots):
            rows = slice(done, done := done + len(taken.received))
            arrays = (slots[rows], states[rows], pilots[rows], taken.received)
            block = JournalBlock(name, path.name, path.user, *arrays, taken.cost, self._session, self._time)
            if self._journal:
                self._journal.add(block, taken, self.bench.reference_by_path)
            self._note(block)
            yield block

    def repeat_reference(self, path: SignalPath, count: int) -> None:
        """Read the reference of a path `count` times, if it has one."""
        if path.name in self._reference_slots:
            states, pilots = (np.tile(row, (count, 1)) for row in self._reference_slots[path.name])
            list(self.take("references", path, np.full(count, REFERENCE), states, pilots))

    def _blocks(
        self, name: str, path: SignalPath, width: int, states: Array, pilots: Array, interval: int
    ) -> Iterator[JournalBlock]:
        """Yield the blocks of one path with `width` antennas: first those in the journal, then new ones."""
        todo = path.slots
        if known := self._stored.pop((name, path.name), []):
            if (
                any(block.received.shape[1:] != self.bench.reading_shape(width) for block in known)
                or not np.isin(_joined(known)[0], todo).all()
            ):
                raise InputError("the journal holds slots that this run does not have: start a new run")
            yield from known
            todo = todo[~np.isin(todo, _joined(known)[0])]
        if not len(todo):
            return
        if not interval:
            yield from self.take(name, path, todo, states[todo], pilots[todo])
            return
        if path.name not in self._reference_slots:
            # The strongest of the first slots becomes the reference, since its phase is the least noisy.
            first, todo = todo[:interval], todo[interval:]
            for block in self.take(name, path, first, states[first], pilots[first]):
                known.append(block)
                yield block
            candidates, received, _, _ = _joined(known)
            best = candidates[np.argmax(np.linalg.norm(received.reshape(len(received), -1), axis=1))]
            self._reference_slots[path.name] = states[best], pilots[best]
        slots = np.insert(todo, [*range(0, len(todo), interval), len(todo)], REFERENCE)
        rows = [
            np.where((slots == REFERENCE)[:, None], reference, table[slots])
            for reference, table in zip(self._reference_slots[path.name], (states, pilots), strict=True)
        ]
        yield from self.take(name, path, slots, *rows)

    def _note(self, block: JournalBlock) -> None:
        """Count a block's readings, and keep its references."""
        self._time += len(block.slots)
        for row, slot in enumerate(block.slots.tolist()):
            if slot == REFERENCE:
                self._references.append(
                    Reference(block.path, block.time + row, block.session, block.received[row].ravel())
                )
                self._reference_slots[block.path] = block.states[row], block.pilots[row]


def _joined(blocks: list[JournalBlock]) -> tuple[Array, Array, Array, Array]:
    """Slots, readings, times and sessions of the rows that are not references."""
    slots = np.concatenate([block.slots for block in blocks])
    received = np.concatenate([block.received for block in blocks])
    times = np.array([block.time + row for block in blocks for row in range(len(block.slots))])
    sessions = np.repeat([block.session for block in blocks], [len(block.slots) for block in blocks])
    rows = slots != REFERENCE
    return slots[rows], received[rows], times[rows], sessions[rows]


def _digest(states: Array, pilots: Array) -> str:
    # Pilots are rounded, since another machine's sines may differ in their last bits.
    scaled = np.round(pilots / (np.abs(pilots).max() or 1), 6) + 0j
    return hashlib.sha256(states.astype("<i2").tobytes() + scaled.astype("<c8").tobytes()).hexdigest()[:12]
