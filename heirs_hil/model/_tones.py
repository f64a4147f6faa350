"""The frequencies of a wideband record, and the reflections at each."""

import numpy as np
from numpy.typing import ArrayLike

from heirs_hil.common import Array, InputError, limits
from heirs_hil.model._argument_checks import complex_array, finite_array, positive_number

MOST_LEVELS = 256

SAME_TONE = 1e-9
"""Frequencies that differ by less than this share are the same: 5.52 * 1e9 is not exactly 5.52e9."""


def checked_frequencies(frequencies_hz: ArrayLike) -> Array:
    """(F,) frequencies in Hz, above 0 and rising."""
    values = finite_array("frequencies_hz", frequencies_hz, "tones")
    if not len(values) or values.dtype.kind in "bc" or values.min() <= 0:
        raise InputError("frequencies_hz must hold at least one frequency in Hz, each real and above 0")
    limits.check_size("tones", len(values), limits.TONES, "use a narrower band or a wider step")
    values = values.astype(float)
    for tone in np.flatnonzero(np.diff(values) <= 0)[:1]:
        earlier, later = values[tone : tone + 2]
        if np.count_nonzero(values == later) > 1:
            raise InputError(f"frequencies_hz holds {later:.12g} Hz more than once: give each tone once")
        raise InputError(
            f"frequencies_hz has {later:.12g} Hz after {earlier:.12g} Hz: sort the frequencies from low to "
            "high, and the last axis of the data with them"
        )
    return values


def tone_index(frequencies_hz: Array, frequency_hz: float) -> int:
    """Which of the (F,) frequencies `frequency_hz` is."""
    wanted = positive_number("frequency_hz", frequency_hz)
    tone = int(np.argmin(np.abs(frequencies_hz - wanted)))
    if abs(frequencies_hz[tone] - wanted) > SAME_TONE * wanted:
        raise InputError(
            f"{wanted:.12g} Hz is not a tone of this record: the nearest is {frequencies_hz[tone]:.12g} Hz"
        )
    return tone


def centre_tone(frequencies_hz: Array) -> int:
    """The index of the tone nearest to the middle of the band."""
    return int(np.argmin(np.abs(frequencies_hz - (frequencies_hz[0] + frequencies_hz[-1]) / 2)))


def check_same_tones(what: str, first: Array | None, second: Array | None) -> None:
    """Refuse two records, named together by `what`, unless both are narrowband or have the same tones."""
    if first is None and second is None:
        return
    if first is None or second is None:
        raise InputError(f"only one of {what} is wideband: take one tone of it with .at(frequency_hz)")
    if first.shape != second.shape or not np.allclose(first, second, rtol=SAME_TONE, atol=0):
        raise InputError(f"{what} have different frequencies_hz: use the same tones for both")


def toned_array(name: str, value: ArrayLike, axes: str, frequencies_hz: Array | None) -> Array:
    """`value` as a complex array with these `axes`, and then one for the tones if there are frequencies."""
    if frequencies_hz is None:
        if isinstance(value, np.ndarray) and value.ndim == axes.count(",") + 2:
            raise InputError(
                f"{name} has shape {value.shape}: give it the shape ({axes}), or give frequencies_hz if its "
                "last axis holds tones"
            )
        return complex_array(name, value, axes)
    array = complex_array(name, value, f"{axes}, tones")
    if array.shape[-1] != len(frequencies_hz):
        raise InputError(
            f"{name} has shape {array.shape}, but frequencies_hz has {len(frequencies_hz)} tones: "
            "put the tones on the last axis"
        )
    return array


def ideal_gamma(bits: int) -> Array:
    """The reflections of 2^bits states in equal steps of phase. One bit gives exactly [1, -1]."""
    gamma: Array = np.round(np.exp(2j * np.pi * np.arange(2**bits) / 2**bits), 15) + 0.0
    return gamma


def checked_gamma(gamma: ArrayLike | None, frequencies_hz: Array | None = None) -> Array:
    """(states,) reflections. With frequencies they may also be (states, F)."""
    if gamma is None:
        return ideal_gamma(1)
    try:
        varies = np.ndim(gamma) == 2
    except ValueError:
        varies = False  # It is ragged, which the next check reports.
    values = toned_array("gamma", gamma, "states", frequencies_hz if varies else None)
    if not 2 <= len(values) <= MOST_LEVELS or np.all(values == values[0], axis=0).any():
        raise InputError(
            f"gamma must hold 2 to {MOST_LEVELS} reflection coefficients, one for each state, and they "
            "must not all be equal"
        )
    return values
