"""Measured reflections of a DTE's states against frequency."""

import numpy as np

from heirs_hil._errors import InputError
from heirs_hil._files.table import read_table
from heirs_hil._types import Array, PathLike


def read_reflections(path: PathLike, frequency_ghz: float, levels: int) -> Array:
    """(levels,) complex reflections, interpolated in dB and unwrapped phase, never extrapolated.

    The table has `freq_ghz`, and for each state n `state<n>_mag_db` and `state<n>_phase_deg`.
    `off` and `on` may stand for `state0` and `state1`.
    """
    table = read_table(path)
    frequencies = table.column("freq_ghz", "frequency_ghz")
    order = np.argsort(frequencies)
    frequencies = frequencies[order]
    for repeat in np.flatnonzero(np.diff(frequencies) == 0)[:1]:
        raise table.error(order[repeat + 1], "this frequency is there twice: keep one row")
    if not frequencies[0] <= frequency_ghz <= frequencies[-1]:
        raise InputError(
            f"{path} covers {frequencies[0]:g} to {frequencies[-1]:g} GHz, not {frequency_ghz:g}: "
            "set frequency_ghz within that range"
        )
    gamma = np.empty(levels, dtype=complex)
    for state in range(levels):
        names = [f"state{state}", *["off", "on"][state : state + 1]]
        magnitude_db = table.column(*(f"{name}_mag_db" for name in names))[order]
        phase = np.unwrap(np.radians(table.column(*(f"{name}_phase_deg" for name in names))[order]))
        gamma[state] = np.exp(
            np.interp(frequency_ghz, frequencies, magnitude_db * np.log(10) / 20 + 1j * phase)
        )
    return gamma
