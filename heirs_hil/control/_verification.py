"""Rates from direct soundings of single patterns, and whether the noise of those soundings spoils them.

Noise in a sounded channel counts as gain, and as interference between users. A rate that it would bias is
withheld: it is NaN, and a warning says so. All powers are in W, and all rates in bit/s/Hz. Channels and
precoders of a wideband bench have a last axis of tones.
"""

import math
from dataclasses import dataclass

import numpy as np

from heirs_hil.algorithms import orthogonal_pilots
from heirs_hil.common import Array, warn
from heirs_hil.control._sounder import Sounder
from heirs_hil.devices import Bench
from heirs_hil.model import downlink_rates, to_dbm

VERIFY_REPEATS, BASELINE_REPEATS = 4, 2
"""The number of soundings of the plan and of all diodes off, and the number for each random pattern."""

_NOISE_DRAWS = 8
_TOLERATED_BIAS, _NEGLIGIBLE_RATE = 0.03, 0.03
_MOST_NOISE_SHARE, _WIDEST_GAP = 0.1, 0.15


@dataclass(frozen=True)
class SoundedPatterns:
    """(repeats, patterns, K, B, U) uplink channels, with noise of the power `entry_noise` in each entry.

    If they are `power_only`, they are the magnitudes of those noisy channels.
    """

    uplinks: Array
    entry_noise: float
    power_only: bool = False

    def averaged(self) -> tuple[Array, float]:
        """The (patterns, K, B, U) mean over the repeats, and the power of the noise that it still holds.

        Without phases only the powers can be averaged, which does not lower the noise in them.
        """
        if self.power_only:
            return np.sqrt(np.mean(np.abs(self.uplinks) ** 2, axis=0)) + 0j, self.entry_noise
        return self.uplinks.mean(axis=0), self.entry_noise / len(self.uplinks)

    def level_dbm(self, pilot_power: float) -> float:
        """Return the total power that all base-station antennas receive from one user antenna's pilot.

        It is a mean over patterns, users, user antennas and tones, and the noise is subtracted. It is NaN if
        the remaining power is below the noise.
        """
        uplinks, noise = self.averaged()
        gain = float(np.mean(np.abs(uplinks) ** 2)) - noise
        return to_dbm(pilot_power * self.uplinks.shape[3] * gain) if gain > noise else math.nan


def pattern_slots(
    bench: Bench, patterns: Array, repeats: int, pilot_power: float
) -> tuple[Array, Array, Array]:
    """Return (K, T, M) states, (K, T, U) pilots, and the (U, U) orthogonal basis of those pilots.

    Each pattern is held while all rows of the basis are sent `repeats` times.
    """
    users, antennas = len(bench.users), bench.users[0].antennas
    one_hot = bench.base_station.power_only or any(user.one_hot for user in bench.users)
    basis = orthogonal_pilots(antennas, one_hot)
    states = np.tile(np.repeat(patterns, repeats * antennas, axis=0), (users, 1, 1))
    return states, np.tile(basis * np.sqrt(pilot_power), (users, len(patterns) * repeats, 1)), basis


def sound_patterns(
    sounder: Sounder, stage: str, patterns: Array, repeats: int, pilot_power: float
) -> SoundedPatterns:
    """Measure the uplink `repeats` times under each of (patterns, M) states, with orthogonal pilots."""
    bench, power_only = sounder.bench, sounder.bench.base_station.power_only
    states, pilots, basis = pattern_slots(bench, patterns, repeats, pilot_power)
    readings = sounder.measure(stage, states, pilots)
    readings = readings.reshape(len(states), len(patterns), repeats, len(basis), *readings.shape[2:])
    uplinks = np.einsum("kprtb...,tu->rpkbu...", readings, basis.conj()) / np.sqrt(pilot_power)
    if bench.noise_power is not None:
        return SoundedPatterns(uplinks, bench.noise_power / pilot_power, power_only)
    # A magnitude shows only the half of the noise that is in phase with the signal.
    noise = float(np.mean(np.var(uplinks, axis=0, ddof=1))) * (2 if power_only else 1)
    return SoundedPatterns(uplinks, noise, power_only)


def verified_rates(
    sounded: SoundedPatterns, precoder: Array, noise_power: float, generator: np.random.Generator
) -> Array:
    """Return the (K,) rates of a (K, B, S) precoder, from the mean of the soundings of its pattern."""
    uplinks, entry_noise = sounded.averaged()
    rates = _mean_rates(uplinks, precoder[None], noise_power)
    bias = _bias(uplinks, precoder[None], noise_power, entry_noise, generator)
    if bias > 0:
        _warn_withheld("the verified rate")
        return np.full_like(rates, np.nan)
    if bias < 0:
        warn(
            "the verified rate is too low, because noise in its sounding counts as interference: raise the "
            "pilot power"
        )
    return rates


def baseline_rate(
    sounded: SoundedPatterns, precoders: Array, noise_power: float, generator: np.random.Generator
) -> float:
    """Return the mean sum rate of (patterns, K, B, S) precoders on the second sounding of each pattern.

    The precoders were computed from the first soundings. Noise raises a precoder's rate on the sounding that
    it was computed from, and lowers it on any other. The two rates must therefore be close.
    """
    first, second = sounded.uplinks
    fitted, rate = (float(_mean_rates(one, precoders, noise_power).sum()) for one in (first, second))
    apart = fitted - rate > max(_WIDEST_GAP * rate, _NEGLIGIBLE_RATE)
    if apart or _bias(second, precoders, noise_power, sounded.entry_noise, generator):
        _warn_withheld("the rate with random states")
        return math.nan
    return rate


def _mean_rates(uplinks: Array, precoders: Array, noise_power: float) -> Array:
    pairs = zip(uplinks, precoders, strict=True)
    rates: Array = np.mean([downlink_rates(*pair, noise_power) for pair in pairs], axis=0)
    return rates


def _bias(
    uplinks: Array, precoders: Array, noise_power: float, entry_noise: float, generator: np.random.Generator
) -> float:
    """Return the change of the sum rate when the noise of the soundings is doubled, or 0 if it is tolerable.

    The result is infinite if noise is already a large part of what the users would receive, because more
    noise then changes the rate very little.
    """
    rate = _mean_rates(uplinks, precoders, noise_power).sum()
    _, users, _, ue_antennas = uplinks.shape[:4]
    heard = np.sum(np.abs(np.einsum("pkbu...,pjbs...->pkujs...", uplinks, precoders)) ** 2)
    of_noise = entry_noise * users * ue_antennas * np.sum(np.abs(precoders) ** 2)
    if of_noise > _MOST_NOISE_SHARE * heard and rate > _NEGLIGIBLE_RATE:
        return math.inf
    draws = math.ceil(_NOISE_DRAWS / len(uplinks))
    noises = generator.standard_normal((draws, *uplinks.shape, 2)) @ [1, 1j] * math.sqrt(entry_noise / 2)
    # Each draw is used with both signs, which cancels the random part of its effect and leaves the bias.
    noisier = [_mean_rates(uplinks + noise, precoders, noise_power).sum() for noise in (*noises, *-noises)]
    bias = float(np.mean(noisier) - rate)
    return bias if abs(bias) > max(_TOLERATED_BIAS * rate, _NEGLIGIBLE_RATE) else 0.0


def _warn_withheld(figure: str) -> None:
    warn(f"{figure} is not reported, because noise in its sounding would bias it: raise the pilot power")
