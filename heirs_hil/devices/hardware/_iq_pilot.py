"""The pilot waveform of an I/Q bench, and the complex gain of each slot of a capture."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from heirs_hil.algorithms import FFT_SIZE, SUBCARRIERS
from heirs_hil.common import Array

OHMS = 50.0
# The pilot sounds the subcarriers on which the data link sends.
PERIOD, PILOT_TONES = FFT_SIZE, SUBCARRIERS
# Newman's quadratic phases keep the crest factor low.
_SPECTRUM = np.exp(1j * np.pi * (PILOT_TONES + 16) ** 2 / 33)
_OVERSAMPLING = 8


def waveform() -> Array:
    """(PERIOD,) one period of 32 equal tones, with a largest magnitude of 1."""
    samples: Array = np.exp(2j * np.pi * np.outer(np.arange(PERIOD), PILOT_TONES) / PERIOD) @ _SPECTRUM
    samples /= np.abs(samples).max()
    return samples


@dataclass(frozen=True)
class SlotGains:
    """The pilot's gain in each slot of one capture.

    Attributes:
        gains: (slots,) root-mean-square amplitude and phase of the pilot, turned so that the mean of the
            reference slots is real and positive.
        noise: the variance of each gain, from what does not fit the pilot.
        offset: the carrier offset in cycles a sample.
        tone_gains: (slots, tones) the gain at each tone, with the reference real and positive at each.
        tone_noise: the variance of each of those, from the scatter between the periods of a slot.
        starts, length: the first of each slot's samples that were used, and their number.
    """

    gains: Array
    noise: float
    offset: float
    tone_gains: Array
    tone_noise: float
    starts: Array
    length: int


def demodulate(samples: Array, starts: Array, periods: int, is_reference: Array) -> SlotGains:
    """Fit samples[n] = gain[slot] pilot(n - delay) exp(j w n), with all reference slots of one gain.

    Slot k is the `periods` periods from sample `starts[k]`. The delay is any real number, and the offset w
    is found within half a cycle a period. The fit is by least squares, alternating between delay and w.
    """
    begins = starts[:, None] + PERIOD * np.arange(periods)
    windows = samples[begins[..., None] + np.arange(PERIOD)]
    # Refers each window to the pilot's period, whatever sample it begins on.
    matched = (
        np.exp(-2j * np.pi * np.outer(starts % PERIOD, PILOT_TONES) / PERIOD)[:, None] * _SPECTRUM.conj()
    )
    offset = 0.0
    for round_ in range(4):
        turned = windows * np.exp(-1j * offset * np.arange(PERIOD))
        tones = np.fft.fft(turned)[..., PILOT_TONES] * matched * (np.sqrt(len(PILOT_TONES)) / PERIOD)
        by_period = tones * np.exp(-1j * offset * begins)[..., None]
        by_slot = np.mean(by_period, axis=1)
        steering = _steering(by_slot if round_ else tones.reshape(-1, len(PILOT_TONES)))
        if round_ < 3:
            offset = _offset(tones @ steering, begins, is_reference)
    gains = by_slot @ steering / len(PILOT_TONES)
    misfit = by_slot * steering - gains[:, None]
    noise = float(np.mean(np.abs(misfit) ** 2)) / (len(PILOT_TONES) - 1)
    turn, tone_turns = (np.exp(-1j * np.angle(one[is_reference].mean(axis=0))) for one in (gains, by_slot))
    tone_noise = (
        float(np.sum(np.abs(by_period - by_slot[:, None]) ** 2)) / by_period.size / max(periods - 1, 1)
    )
    return SlotGains(
        gains * turn, noise, offset / (2 * np.pi), by_slot * tone_turns, tone_noise, starts, periods * PERIOD
    )


def _steering(tones: Array) -> Array:
    """Estimate the delay from (rows, tones) values, and return the (tones,) phase factors that remove it."""
    covariance = tones.T @ tones.conj()

    def phases(delay: Array | float) -> Array:
        turns: Array = np.exp(2j * np.pi * np.multiply.outer(delay, PILOT_TONES) / PERIOD)
        return turns

    def power(delay: Array | float) -> Array:
        total: Array = np.sum(phases(delay) @ covariance * phases(delay).conj(), axis=-1).real
        return total

    grid = np.arange(0, PERIOD, 0.25)
    return phases(_refined(power, grid[np.argmax(power(grid))], 0.25))


def _offset(values: Array, begins: Array, is_reference: Array) -> float:
    """Estimate the carrier offset in radians per sample, from (slots, periods) gains taken at `begins`."""
    references, others = values[is_reference], values[~is_reference]
    periods = values.shape[1]
    size = 1 << int(np.ceil(np.log2(_OVERSAMPLING * (np.ptp(begins) / PERIOD + 1))))
    grid = 2 * np.pi * np.fft.fftfreq(size) / PERIOD
    # The other slots have gains of their own, so only the turn within each of them counts.
    lags = np.fft.ifft(np.sum(np.abs(np.fft.fft(others, 2 * periods)) ** 2, axis=0))[:periods]
    joint = np.sum(
        np.fft.fft(references, size) * np.exp(-1j * np.outer(begins[is_reference, 0], grid)), axis=0
    )
    on_grid = np.abs(joint) ** 2 / len(references) + 2 * np.fft.fft(lags, size).real

    def power(offset: float) -> float:
        sums = np.sum(values * np.exp(-1j * offset * begins), axis=1)
        together = np.abs(sums[is_reference].sum()) ** 2 / len(references)
        return float(together + np.sum(np.abs(sums[~is_reference]) ** 2))

    return _refined(power, grid[np.argmax(on_grid)], grid[1])


def _refined(power: Callable[[float], Array | float], near: float, step: float) -> float:
    """Return the argument at which `power` is largest, within one `step` of `near`."""
    from scipy.optimize import minimize_scalar

    best = minimize_scalar(
        lambda steps: -power(near + steps * step), bounds=(-1, 1), method="bounded", options={"xatol": 1e-7}
    )
    return float(near + best.x * step)
