"""Measured reflections of a DTE's states against frequency."""

import math
from functools import lru_cache
from pathlib import Path

import numpy as np

from heirs_hil.common import Array, InputError, PathLike, warn
from heirs_hil.files import Table, read_table, split_part, text_revision
from heirs_hil.model._tones import SAME_TONE


def read_reflections(path: PathLike, frequency_ghz: float, levels: int) -> Array:
    """(levels,) complex reflections, interpolated in dB and unwrapped phase, never extrapolated.

    The table has `freq_ghz`, and for each state n `state<n>_mag_db` and `state<n>_phase_deg`.
    `off` and `on` may stand for `state0` and `state1`.
    """
    table = _cached_table(Path(path), text_revision(split_part(path)[0]))
    frequencies = table.column("freq_ghz", "frequency_ghz", gaps=True)
    gamma = np.empty(levels, dtype=complex)
    for state in range(levels):
        names = [f"state{state}", *["off", "on"][state : state + 1]]
        magnitude_db = table.column(*(f"{name}_mag_db" for name in names), gaps=True)
        phase_deg = table.column(*(f"{name}_phase_deg" for name in names), gaps=True)
        rows = _rows(table, frequencies, np.isnan(magnitude_db) | np.isnan(phase_deg), frequency_ghz)
        logarithm = magnitude_db[rows] * np.log(10) / 20 + 1j * np.unwrap(np.radians(phase_deg[rows]))
        gamma[state] = np.exp(np.interp(frequency_ghz, frequencies[rows], logarithm))
    return gamma


@lru_cache(maxsize=4)
def _cached_table(path: Path, revision: tuple[int, int]) -> Table:
    """A band asks once for each tone. `revision` makes the cache notice an edited file."""
    return read_table(path)


def _rows(table: Table, frequencies: Array, lacking: Array, carrier_ghz: float) -> Array:
    """The complete rows by rising frequency. A gap matters only next to the carrier."""
    rows = np.flatnonzero(~lacking & ~np.isnan(frequencies))
    rows = rows[np.argsort(frequencies[rows], kind="stable")]
    known = frequencies[rows]
    for repeat in np.flatnonzero(np.diff(known) == 0)[:1]:
        raise table.error(rows[repeat + 1], "this frequency appears twice: keep one row")
    if not len(rows):
        raise InputError(f"{table.name} has no complete row: give a magnitude and a phase for each state")
    inside_ghz = np.clip(carrier_ghz, known[0], known[-1])
    if not math.isclose(inside_ghz, carrier_ghz, rel_tol=SAME_TONE):
        raise InputError(
            f"{table.name} covers {known[0]:g} to {known[-1]:g} GHz, not {carrier_ghz:g}: "
            "keep frequency_ghz, and any band around it, within that range"
        )
    below, above = known[known <= inside_ghz][-1], known[known >= inside_ghz][0]
    for row in np.flatnonzero((frequencies > below) & (frequencies < above))[:1]:
        warn(
            f"{table.place(row)}: the row lacks a value, so the reflection is interpolated from {below:g} "
            f"to {above:g} GHz"
        )
    return rows
