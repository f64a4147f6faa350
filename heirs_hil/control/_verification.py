"""Rates from direct soundings of single patterns, and whether the noise of those soundings spoils them."""

import math

import numpy as np

from heirs_hil._errors import warn
from heirs_hil._types import Array
from heirs_hil.model._metrics import downlink_rates

VERIFY_REPEATS, BASELINE_REPEATS = 4, 2
"""Soundings of the plan's pattern, and of each random pattern."""

_NOISE_DRAWS = 8
_TOLERATED_SHARE, _TOLERATED_BITS = 0.03, 0.03


def sounding_noise(uplinks: Array) -> float:
    """The noise power of one entry of (repeats, ...) soundings of one channel, from their scatter."""
    return float(np.mean(np.var(uplinks, axis=0, ddof=1)))


def sounded_rates(
    what: str,
    uplinks: Array,
    precoders: Array,
    noise_power: float,
    entry_noise: float,
    generator: np.random.Generator,
    *,
    accept_too_low: bool = False,
) -> Array:
    """(K,) rates in bit/s/Hz, as a mean over patterns. They are NaN if noise has biased them.

    Noise in a sounded channel counts as gain, and as interference between users. To find how much that
    matters, as much noise again is added to the soundings, and the rates are computed again.

    Args:
        what: names the figure in a warning.
        uplinks: (patterns, K, B, U) as sounded, with noise of the power `entry_noise` in each entry.
        precoders: (patterns, K, B, S) in sqrt(W). They must not have been made from these soundings.
        noise_power: of a user's receiver, in W.
        accept_too_low: give rates that the noise has lowered, with a warning, since they are a lower bound.
    """

    def mean_rates(channels: Array) -> Array:
        pairs = zip(channels, precoders, strict=True)
        rates: Array = np.mean([downlink_rates(*pair, noise_power) for pair in pairs], axis=0)
        return rates

    rates = mean_rates(uplinks)
    draws = math.ceil(_NOISE_DRAWS / len(uplinks))
    noises = generator.standard_normal((draws, *uplinks.shape, 2)) @ [1, 1j] * math.sqrt(entry_noise / 2)
    # Each draw is used with both signs, which cancels the random part of its effect and leaves the bias.
    bias = np.mean([mean_rates(uplinks + noise).sum() for noise in (*noises, *-noises)]) - rates.sum()
    if abs(bias) <= max(_TOLERATED_SHARE * rates.sum(), _TOLERATED_BITS):
        return rates
    if bias < 0 and accept_too_low:
        warn(
            f"{what} is too low, because noise in its sounding counts as interference: raise the pilot power"
        )
        return rates
    warn(f"{what} is not reported, because noise in its sounding would bias it: raise the pilot power")
    return np.full_like(rates, np.nan)
