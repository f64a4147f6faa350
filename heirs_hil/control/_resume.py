"""Starting a journal, and going on with one only if the bench is as it was."""

from typing import Any

import numpy as np

from heirs_hil._errors import DeviceError, InputError
from heirs_hil._types import Array
from heirs_hil.control._journal import REFERENCE, Block, Journal
from heirs_hil.control._sounder import Sounder
from heirs_hil.devices._bench import Bench, Pass
from heirs_hil.model._units import to_db
from heirs_hil.scenario._loading import as_tables, flattened
from heirs_hil.scenario._scenario import Scenario

_CHECK = "resume check"
_CHECKED_PATHS, _CHECKED_SLOTS = 4, 16
_STEP_READINGS = 4
_FALSE_ALARMS = 1e-5
# A change this far under what the patterns themselves change does no harm to an estimate.
_HARMLESS = 0.03

# Keys that may change between sessions: they alter no reading that is already taken.
_FREE_TABLES = ("name", "estimation", "beamforming", "power", "compare", "channel", "impairments")
_FREE_BENCH_KEYS = {
    *("address", "port", "baud", "visa_library", "block_newline", "rename", "reset"),
    *("timeout_s", "patience_s", "attempts", "twin"),
}


def start_journal(sounder: Sounder, scenario: Scenario, journal: Journal) -> None:
    """Have the sounder of an open bench add to `journal`, after checking what that already holds."""
    bench, setup = sounder.bench, _setup(scenario)
    if journal.blocks:
        earlier = journal.sessions[-1]
        if earlier["source"] != bench.source:
            raise InputError(
                f"{journal.path} holds {earlier['source']} readings, and this bench gives {bench.source} "
                "ones: resume as the run was started, or choose another folder"
            )
        for key in sorted(setup.keys() | earlier["setup"].keys()):
            if setup.get(key) != earlier["setup"].get(key):
                raise InputError(
                    f"{journal.path} was measured with {key} = {earlier['setup'].get(key)}, not "
                    f"{setup.get(key)}: restore that, or choose another folder"
                )
    sounder.attach(journal)
    journal.begin({"source": bench.source, "setup": setup, "devices": bench.describe()})
    if journal.blocks:
        _check_channel(sounder, journal.blocks)


def _setup(scenario: Scenario) -> dict[str, Any]:
    return {
        key: value
        for key, value in flattened(as_tables(scenario)).items()
        if (parts := key.split("."))[0] not in _FREE_TABLES
        and not (parts[0] == "bench" and _FREE_BENCH_KEYS.intersection(parts))
        and not key.endswith("file")
    }


def _check_channel(sounder: Sounder, blocks: list[Block]) -> None:
    """Measure some stored slots of every user again, and refuse if they have moved."""
    by_user: dict[int, dict[str, list[Block]]] = {}
    for block in blocks:
        if block.sounding != _CHECK and (block.slots != REFERENCE).any():
            by_user.setdefault(block.user, {}).setdefault(block.path, []).append(block)
    # A step in the common phase is harmless where the references will measure it.
    tracked = any((block.slots == REFERENCE).any() for block in blocks)
    checked = []
    for user, paths in by_user.items():
        names = list(paths)
        for index in np.unique(np.linspace(len(names) - 1, 0, _CHECKED_PATHS).round().astype(int)):
            states, pilots, old = _last_slots(paths[names[index]])
            one = _pass_named(sounder.bench, user, pilots, names[index])
            again = (sounder.take(_CHECK, one, np.arange(len(old)), states, pilots) for _ in range(2))
            first, second = (np.concatenate([block.received for block in taken]) for taken in again)
            _compare(one.name, old, first, second, any_phase=tracked)
            checked.append(one)
    for one in checked:
        sounder.repeat_reference(one, _STEP_READINGS)
    for device in sounder.bench.users:
        device.silence()


def _compare(name: str, old: Array, first: Array, second: Array, *, any_phase: bool) -> None:
    """An F test of old readings against the mean of two new sets, whose difference gives the noise."""
    from scipy.stats import f as f_distribution

    new = (first + second) / 2
    if any_phase:
        new = new * np.exp(-1j * np.angle(np.vdot(old, new)))
    noise = 0.75 * np.mean(np.abs(first - second) ** 2)
    spread = np.mean(np.abs(old - old.mean(axis=0)) ** 2) + 1e-3 * np.mean(np.abs(old) ** 2)
    change = np.mean(np.abs(new - old) ** 2)
    if change > f_distribution.isf(_FALSE_ALARMS, 2 * old.size, 2 * old.size) * noise + _HARMLESS * spread:
        raise DeviceError(
            f"the channel has moved since the run stopped ({name}: old and new readings differ by "
            f"{to_db(change / max(spread, 1e-300)):+.0f} dB, relative to the effect of the patterns): "
            "put the bench back, or start anew in another folder"
        )


def _last_slots(blocks: list[Block]) -> tuple[Array, Array, Array]:
    """States, pilots and readings of the last different patterns of a path, all from one session."""
    counts = np.bincount([block.session for block in blocks], [len(block.slots) for block in blocks])
    ample = np.flatnonzero(counts >= min(_CHECKED_SLOTS, counts.max()))[-1]
    states, pilots, received = (
        np.concatenate(
            [getattr(block, name)[block.slots != REFERENCE] for block in blocks if block.session == ample]
        )[::-1]
        for name in ("states", "pilots", "received")
    )
    rows = np.sort(np.unique(states, axis=0, return_index=True)[1])[:_CHECKED_SLOTS]
    return states[rows], pilots[rows], received[rows]


def _pass_named(bench: Bench, user: int, pilots: Array, name: str) -> Pass:
    for one in bench._passes(user, pilots) if 0 <= user < len(bench.users) else ():
        if one.name == name:
            return one
    raise InputError(f"the journal has readings of '{name}', which this bench lacks: start anew")
