"""Finds the pilot's frequency, the sender's clock and a burst's start in a capture that had no trigger."""

import math

import numpy as np

from heirs_hil.common import Array
from heirs_hil.devices.hardware._iq_pilot import PERIOD, PILOT_TONES

_SEGMENT_PERIODS = 256
# In noise, the mean of 32 magnitudes is 1.06 times their median, with a standard deviation of 0.1.
_LEAST_COMB_LEVEL = 1.8
_HALF_TAPS, _KAISER_BETA = 6, 8.0
_HOP = 16
_LEAST_CONTRAST, _NOISE_MARGIN, _LEAKAGE = 5.0, 3.0, 0.003


def pilot_offset(samples: Array) -> float | None:
    """Return the pilot's carrier offset in cycles per sample, or None if (N >= 16384,) samples have no pilot.

    The comb of its 32 tones is correlated with the mean spectrum of Hann-windowed segments. The ends and the
    empty centre of the comb give the offset in whole tones. The neighbours of the peak give the fraction of a
    bin.
    """
    size = _SEGMENT_PERIODS * PERIOD
    segments = samples[: len(samples) // size * size].reshape(-1, size)
    spectrum = np.abs(np.fft.fft(segments * np.hanning(size + 1)[:-1])).mean(axis=0)
    comb = np.mean([np.roll(spectrum, -_SEGMENT_PERIODS * tone) for tone in PILOT_TONES], axis=0)
    peak = int(np.argmax(comb))
    if comb[peak] <= _LEAST_COMB_LEVEL * np.median(spectrum):
        return None
    below, at, above = comb[[peak - 1, peak, (peak + 1) % size]]
    return float(((peak + 2 * (above - below) / (below + 2 * at + above)) / size + 0.5) % 1 - 0.5)


def shifted(samples: Array, offset: float) -> Array:
    """(N,) samples moved down in frequency by `offset` cycles a sample."""
    within, starts = np.arange(PERIOD), np.arange(0, len(samples), PERIOD)
    turns = np.outer(np.exp(-2j * np.pi * offset * starts), np.exp(-2j * np.pi * offset * within))
    moved: Array = samples * turns.ravel()[: len(samples)]
    return moved


def on_senders_clock(samples: Array, clock_error: float) -> Array:
    """Resample (N,) samples of the pilot at n / (1 + clock_error), with a Kaiser-windowed sinc of 12 taps.

    `clock_error` is the ratio of the sender's to the receiver's sample rate, minus 1. All samples of one
    period are shifted by the same amount.
    """
    starts = np.arange(0, len(samples), PERIOD)
    shifts = -(starts + PERIOD / 2) * clock_error / (1 + clock_error)
    whole = np.floor(shifts).astype(int)
    distances = np.arange(1 - _HALF_TAPS, _HALF_TAPS + 1) - (shifts - whole)[:, None]
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (distances / _HALF_TAPS) ** 2)) / np.i0(_KAISER_BETA)
    # The pilot is periodic, so its first and last periods continue it.
    extra = 2 + math.ceil(np.abs(shifts).max() / PERIOD)
    padded = np.concatenate([np.tile(samples[:PERIOD], extra), samples, np.tile(samples[-PERIOD:], extra)])
    firsts = extra * PERIOD + starts + whole + 1 - _HALF_TAPS
    rows = padded[firsts[:, None] + np.arange(PERIOD + 2 * _HALF_TAPS - 1)]
    windows = np.lib.stride_tricks.sliding_window_view(rows, 2 * _HALF_TAPS, axis=1)
    resampled: Array = np.einsum("pnt,pt->pn", windows, (np.sinc(distances) * window).astype(complex))
    return resampled.ravel()[: len(samples)]


def find_burst(
    samples: Array, starts: Array, classes: Array, dwell: int, inside: tuple[int, int]
) -> int | None:
    """Return the first sample of a burst, or None unless all markers are found at both of its ends.

    The markers are a few patterns, each applied several times in a random order. At the right position, slots
    with the same pattern have the same level, and different patterns have different levels. A one-way
    analysis of variance tests this. The levels are magnitudes, so the carrier's phase does not matter.

    Args:
        samples: (N,) without carrier or clock offset.
        starts: (ends, markers) the first sample of each marker slot, counted from the burst's first.
        classes: (ends, markers) which pattern each shows. Every pattern is shown equally often.
        dwell: the samples in a slot.
        inside: the first of a slot's samples that must be free of its neighbours, and their number.
    """
    replica = np.resize(samples[: _SEGMENT_PERIODS * PERIOD].reshape(-1, PERIOD).mean(axis=0), len(samples))
    matched, energy = (np.append(0, np.cumsum(one * replica.conj())) for one in (samples, replica))

    def levels(firsts: Array, length: int) -> Array:
        sums = np.abs(matched[firsts + length] - matched[firsts])
        return np.asarray(sums / (energy[firsts + length] - energy[firsts]).real)

    candidates = np.arange(0, len(samples) - starts.max() - dwell, _HOP)
    if not len(candidates):
        return None
    # A radio's image changes its sign with every period, so every second one is compared. A quarter of the
    # magnitudes of a normal variable are below 0.319 standard deviations.
    steps = np.diff(levels(np.arange(0, len(samples) - PERIOD, 2 * PERIOD), PERIOD))
    noise = (np.quantile(np.abs(steps), 0.25) / 0.319) ** 2 / 2 * PERIOD / inside[1]
    by_class = np.take_along_axis(starts, np.argsort(classes), axis=1).reshape(
        len(starts), classes.max() + 1, -1
    )

    def variances(values: Array) -> tuple[Array, Array]:
        return values.mean(axis=-1).var(axis=-1), values.var(axis=-1, ddof=1).mean(axis=-1)

    on_grid = levels(np.arange(0, len(samples) - dwell, _HOP), dwell)
    between, within = variances(on_grid[(candidates[:, None, None, None] + by_class) // _HOP])
    start = int(candidates[np.argmax(np.min(between / (within + noise + 1e-12), axis=1))])
    if start >= candidates[-1] - _HOP:  # The best fit may lie beyond the end of the capture.
        return None
    between, within = variances(levels(start + inside[0] + by_class, inside[1]))
    clear = (between > _LEAST_CONTRAST * noise) & (within < _NOISE_MARGIN * noise + _LEAKAGE * between)
    return start if clear.all() else None
