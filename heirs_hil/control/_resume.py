"""Starting a journal, and going on with one only if the bench is as it was."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from heirs_hil.common import Array, DeviceError, InputError, warn
from heirs_hil.control._journal import REFERENCE, Journal, JournalBlock
from heirs_hil.control._sounder import SEARCHING, Sounder
from heirs_hil.devices import Bench, SignalPath, silence_all, silenced_on_failure
from heirs_hil.model import from_db, to_db

CHECK = "resume check"
_CHECKED_PATHS, CHECKED_SLOTS = 4, 16
_STEP_READINGS = 4
_FALSE_ALARMS = 1e-5
# These are relative to the power that the patterns change. Gain steps of 0.5 and 0.03 dB give about as much.
_REFUSED_CHANGE, _REPORTED_CHANGE = from_db(-25), from_db(-50)


def start_journal(sounder: Sounder, setup: Mapping[str, Any], journal: Journal) -> None:
    """Make the sounder of an open bench write to `journal`, after checking the readings that it holds."""
    begin_session(sounder, setup, journal)
    if journal.blocks:
        with silenced_on_failure(sounder.bench.users):
            _check_channel(sounder, journal.blocks)


def begin_session(sounder: Sounder, setup: Mapping[str, Any], journal: Journal) -> None:
    """Refuse a journal whose readings come from another source or `setup`, and otherwise add to it."""
    bench = sounder.bench
    if journal.blocks:
        earlier = journal.sessions[-1]
        if earlier["source"] != bench.source:
            raise InputError(
                f"{journal.path} holds {earlier['source']} readings, but this bench gives {bench.source} "
                "ones: resume with the same kind of bench (check --twin), or choose another folder"
            )
        for key in sorted(setup.keys() | earlier["setup"].keys()):
            before, now = earlier["setup"].get(key), setup.get(key)
            if before != now and (before, now) != (None, {}):  # An empty table that a later release added.
                raise InputError(
                    f"{journal.path} was measured with {key} = {before}, not {now}: restore that value, or "
                    "choose another folder"
                )
    sounder.attach(journal)
    journal.begin(
        {"source": bench.source, "setup": dict(setup), "devices": bench.describe()},
        wideband=bench.wideband_tones_hz() is not None,
    )


def _check_channel(sounder: Sounder, blocks: list[JournalBlock]) -> None:
    """Measure some stored slots of every user again, and raise an error if the readings have changed."""
    by_user: dict[int, dict[str, list[JournalBlock]]] = {}
    for block in blocks:
        if block.sounding != CHECK and (block.slots != REFERENCE).any():
            by_user.setdefault(block.user, {}).setdefault(block.path, []).append(block)
    # A step in the common phase is harmless where references measure it.
    any_phase = sounder.bench.base_station.self_referenced or any(
        (block.slots == REFERENCE).any() for block in blocks
    )
    # A search uses only levels, and its last patterns differ too little to judge a change against.
    searching = any(block.sounding.startswith(SEARCHING) for block in blocks)
    checked = []
    for user, paths in by_user.items():
        names = list(paths)
        for index in np.unique(np.linspace(len(names) - 1, 0, _CHECKED_PATHS).round().astype(int)):
            states, pilots, old = _last_slots(paths[names[index]])
            one = _path_named(sounder.bench, user, pilots, names[index])
            again = (sounder.take(CHECK, one, np.arange(len(old)), states, pilots) for _ in range(2))
            first, second = (np.concatenate([block.received for block in taken]) for taken in again)
            if searching:
                change = certain_change_power(np.abs(old), np.abs(first), np.abs(second), parts=1)
                _judge(one.name, change / max(float(np.mean(np.abs(old) ** 2)), 1e-300), "level")
            else:
                parts = 1 if sounder.bench.base_station.power_only else 2
                change = _certain_change(old, first, second, any_phase=any_phase, parts=parts)
                _judge(one.name, change, "effect")
            checked.append(one)
    for one in checked:
        sounder.repeat_reference(one, _STEP_READINGS)
    silence_all(sounder.bench.users)


def _certain_change(old: Array, first: Array, second: Array, *, any_phase: bool, parts: int = 2) -> float:
    """Return the result of `certain_change_power`, divided by the power that the patterns change."""
    if any_phase:
        turn = np.exp(-1j * np.angle(np.vdot(old, first + second)))
        first, second = first * turn, second * turn
    spread = np.mean(np.abs(old - old.mean(axis=0)) ** 2) + 1e-3 * np.mean(np.abs(old) ** 2)
    return certain_change_power(old, first, second, parts=parts) / max(float(spread), 1e-300)


def certain_change_power(old: Array, first: Array, second: Array, *, parts: int) -> float:
    """Return the mean power of the change between old readings and two new sets of the same slots.

    The result is 0 if noise explains the change. The noise is estimated from the difference of the new sets.
    One F test detects a change of any form. A second one detects a change of the common gain, which a small
    movement causes, even if it is well below the noise of one reading. `parts` is the number of real values
    in a reading: 2, or 1 if it has no phase.
    """
    from scipy.special import fdtri

    new = (first + second) / 2
    noise = 0.75 * np.mean(np.abs(first - second) ** 2)
    mean = (old + 2 * new) / 3  # Its noise is independent of that of the difference.
    of_any_form = np.mean(np.abs(new - old) ** 2)
    of_the_gain = abs(np.vdot(mean, new - old)) ** 2 / max(np.vdot(mean, mean).real, 1e-300)
    change = 0.0
    if of_any_form > noise * fdtri(parts * old.size, parts * old.size, 1 - _FALSE_ALARMS):
        change = of_any_form - noise
    if of_the_gain > noise * fdtri(parts, parts * old.size, 1 - _FALSE_ALARMS):
        change = max(change, (of_the_gain - noise) / old.size)
    return float(change)


def _judge(name: str, change: float, scale: str) -> None:
    finding = (
        f"{name}: old and new readings differ by {to_db(change):+.0f} dB, "
        f"relative to the {scale} of the patterns that were measured again"
    )
    if change > _REFUSED_CHANGE:
        raise DeviceError(
            f"the channel has moved since the run stopped ({finding}): put the antennas and cables back, or "
            "start again in another folder"
        )
    if change > _REPORTED_CHANGE:
        warn(
            f"the channel has changed a little since the run stopped ({finding}), which limits the accuracy "
            "of the estimate: if that matters, start again in another folder"
        )


def _last_slots(blocks: list[JournalBlock]) -> tuple[Array, Array, Array]:
    """States, pilots and readings of the last different patterns of a path, all from one session."""
    counts = np.bincount([block.session for block in blocks], [len(block.slots) for block in blocks])
    ample = np.flatnonzero(counts >= min(CHECKED_SLOTS, counts.max()))[-1]
    states, pilots, received = (
        np.concatenate(
            [getattr(block, name)[block.slots != REFERENCE] for block in blocks if block.session == ample]
        )[::-1]
        for name in ("states", "pilots", "received")
    )
    rows = np.sort(np.unique(states, axis=0, return_index=True)[1])[:CHECKED_SLOTS]
    return states[rows], pilots[rows], received[rows]


def _path_named(bench: Bench, user: int, pilots: Array, name: str) -> SignalPath:
    for one in bench.signal_paths(user, pilots) if 0 <= user < len(bench.users) else ():
        if one.name == name:
            return one
    raise InputError(f"the journal has readings of '{name}', which this bench lacks: start a new run")
