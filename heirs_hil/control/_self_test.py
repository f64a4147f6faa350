"""The self-test: which elements change the RF signal, and the noise, drift and lag of the readings."""

import math
import time
import warnings
from dataclasses import dataclass

import numpy as np

from heirs_hil.algorithms import AutoEstimator
from heirs_hil.common import Array, HeirsWarning, InputError, Progress, limits, no_progress
from heirs_hil.control._sounder import Sounder, TimedReadings
from heirs_hil.devices import Bench
from heirs_hil.model import Capture, from_db

NEEDED_SNR_DB = 25.0
"""A verdict needs the median element's response to be this far above the noise of its estimate."""
WEAK_DB = -20.0

_HELD_PATTERNS, _HOLD = 64, 4
_SPARE_PATTERNS = 16
_POWER_READINGS = 8
"""The number of readings for each element, on a bench that reads only power."""
_MISSES = 1e-5
_REFERENCE_INTERVAL = 16


@dataclass(frozen=True)
class SelfTest:
    """What the self-test found. Powers are in W, summed over the antennas and any tones.

    Attributes:
        responses: (M,) the power of the term that each DTE's weakest diode switches.
        floor: the mean response that noise would give to a dead element.
        dead: (M,) true where the response cannot be distinguished from noise. A stuck element is dead.
        weak: (M,) true where there is a response, but it is below `WEAK_DB` relative to the median.
        noise_power: the noise of one reading at one antenna, from readings of an unchanged pattern.
        misfit_power: the same noise, from the residual of a model with one term for each element.
        drift_deg: how far the common phase wandered; None where every capture has its own reference, or
            where no phase is read.
        lag: the fraction of the previous pattern that remains in a reading.
        lag_error: the standard error of `lag`.
    """

    responses: Array
    floor: float
    dead: Array
    weak: Array
    noise_power: float
    misfit_power: float
    drift_deg: float | None
    lag: float
    lag_error: float
    readings: int
    duration_s: float
    level_unit: str = "dBm"

    @property
    def snr(self) -> float:
        return float(np.median(self.responses) / self.floor)

    @property
    def conclusive(self) -> bool:
        return self.snr >= from_db(NEEDED_SNR_DB)

    @property
    def fading(self) -> bool:
        """Whether working elements are so near the noise floor that others may have faded below it."""
        return bool(np.any(~self.dead & (self.responses < 100 * self.floor)))

    @property
    def lagging(self) -> bool:
        return abs(self.lag) > max(0.05, 5 * self.lag_error)


def self_test(
    bench: Bench,
    pilot_power: float,
    generator: np.random.Generator,
    *,
    rounds: int = 1,
    progress: Progress = no_progress,
) -> SelfTest:
    """Test an open bench from the first antenna of its first user.

    Every diode is switched by its own column of a Hadamard matrix, `rounds` times over, so that each is
    measured in every reading. Without phases, more patterns are read, and phase retrieval separates them.
    """
    from scipy.special import gammainccinv

    power_only = bench.base_station.power_only
    antennas = math.prod(bench.reading_shape(bench.base_station.antennas))  # Each tone counts as one more.
    if power_only and antennas > 1:
        raise InputError(
            "this bench reads only power, and then the self-test needs one antenna at the base station and "
            "one frequency: set link.bs_antennas to 1, and remove link.tones"
        )
    started = time.monotonic()
    sounder = Sounder(bench, progress, _REFERENCE_INTERVAL)
    elements, bits = bench.surface.elements, (bench.surface.levels - 1).bit_length()
    size = 1 << (elements + _SPARE_PATTERNS).bit_length()
    if power_only:
        size = _POWER_READINGS * (elements + _SPARE_PATTERNS)
    limits.check_size("pattern entries", size * rounds * elements, limits.ARRAY_ENTRIES)

    def read(stage: str, states: Array) -> TimedReadings:
        pilots = np.zeros((len(states), bench.users[0].antennas), complex)
        pilots[:, 0] = math.sqrt(pilot_power)
        return sounder.read(stage, states[None], pilots[None])

    held = read(
        "noise and lag",
        generator.integers(bench.surface.levels, size=(_HELD_PATTERNS, elements)).repeat(_HOLD, axis=0),
    )
    designs = [
        generator.integers(2, size=(size * rounds, elements))
        if power_only
        else np.concatenate([_orthogonal(size, elements, generator) for _ in range(rounds)])
        for _ in range(bits)
    ]
    toggled = [read("elements", design.astype(np.int16) << bit) for bit, design in enumerate(designs)]

    fit = _fit_magnitudes if power_only else _fit_linear
    of_each_bit, misfits, floors = zip(
        *(
            fit(design, sounder.corrected(readings).reshape(len(design), -1))
            for design, readings in zip(designs, toggled, strict=True)
        ),
        strict=True,
    )
    responses, misfit = np.min(of_each_bit, axis=0), np.mean(misfits)
    # The second term stands for rounding, where there is no noise at all.
    floor = max(float(np.mean(floors)), 1e-9 * float(responses.max()), 1e-300)
    dead = responses < floor / antennas * gammainccinv(antennas, _MISSES)
    weak = ~dead & (responses < from_db(WEAK_DB) * np.median(responses))
    noise_power, lag, lag_error = _noise_and_lag(
        sounder.corrected(held).reshape(_HELD_PATTERNS, _HOLD, antennas),
        held.times[0, :, 0].reshape(_HELD_PATTERNS, _HOLD),
    )
    if power_only:  # A magnitude shows only the half of the noise that is in phase with the signal.
        noise_power *= 2
    phases = np.concatenate([sounder.drift(readings).ravel() for readings in (held, *toggled)])
    drift_deg = math.degrees(np.ptp(phases)) if sounder.reference_interval and not power_only else None
    duration_s = time.monotonic() - started
    return SelfTest(
        responses,
        floor,
        dead,
        weak,
        noise_power,
        float(misfit),
        drift_deg,
        lag,
        lag_error,
        sounder.slots_spent,
        duration_s,
        bench.base_station.reading_level_unit,
    )


def _fit_linear(design: Array, received: Array) -> tuple[Array, float, float]:
    """The (M,) responses, the misfit power and the floor, from (T, M) bits and (T, antennas) readings."""
    signs = 1 - 2 * design.astype(np.float32)
    slots, elements = signs.shape
    effects = signs.T @ received / slots
    residual = received - received.mean(axis=0) - signs @ effects
    misfit = float(np.mean(np.abs(residual) ** 2)) * slots / (slots - elements - 1)
    return np.sum(np.abs(effects) ** 2, axis=1), misfit, misfit * received.shape[1] / slots


def _fit_magnitudes(design: Array, received: Array) -> tuple[Array, float, float]:
    """Return the same as `_fit_linear`, from (T, 1) magnitudes.

    Under a strong static term, the part of a response that is in quadrature with it barely shows. So the
    floor is taken from the variance of the fit in its worse direction.
    """
    slots, elements = design.shape
    if not np.ptp(received.real):
        return np.zeros(elements), 0.0, 0.0
    capture = Capture(design[None], np.ones((1, slots, 1)), received[None], power_only=True)
    with warnings.catch_warnings(action="ignore", category=HeirsWarning):  # The verdict says if it is weak.
        channel = AutoEstimator().estimate(capture)
    turned = np.exp(-1j * np.angle(channel.predict(capture.states, capture.pilots)[0]))
    turned = turned * np.column_stack([1 - 2 * design, np.ones(slots)])
    jacobian = np.stack([turned.real, -turned.imag], axis=2).reshape(slots, -1)
    # The common phase is free, and moves no element that is dead.
    free = (1j * np.append(channel.cascade, channel.static)).view(float)
    normal = jacobian.T @ jacobian + slots * np.outer(free, free) / (free @ free)
    inverse = np.linalg.inv(normal + 1e-9 * np.eye(len(normal))).reshape(elements + 1, 2, elements + 1, 2)
    worse = np.linalg.eigvalsh(np.einsum("mimj->mij", inverse)[:-1])[:, 1]
    misfit = channel.noise_power or 0.0
    return np.abs(channel.cascade.ravel()) ** 2, misfit, misfit * float(np.median(worse))


def _orthogonal(size: int, elements: int, generator: np.random.Generator) -> Array:
    """Return (size, elements) zeros and ones from a Hadamard matrix.

    The rows are shuffled, so that any remaining drift acts like noise.
    """
    rows, columns = generator.permutation(size), generator.permutation(np.arange(1, size))[:elements]
    parity = np.bitwise_count(rows.astype(np.uint32)[:, None] & columns.astype(np.uint32)) & 1
    design: Array = parity ^ generator.integers(2, size=elements, dtype=np.uint8)
    return design


def _noise_and_lag(readings: Array, times: Array) -> tuple[float, float, float]:
    """Return the noise power, the lag and its error from (patterns, 4, antennas) readings.

    `times` holds the (patterns, 4) numbers of the readings in the run. If a drift reference was read between
    two patterns, the lag comes from the reference instead, so that change of pattern is left out.
    """
    noise_power = float(np.mean(np.abs(readings[:, 2] - readings[:, 3]) ** 2)) / 2
    consecutive = times[1:, 0] == times[:-1, 3] + 1
    before, after = readings[:-1][consecutive], readings[1:][consecutive]
    steps = before[:, 3] - after[:, 3]
    size = max(float(np.sum(np.abs(steps) ** 2)), 1e-300)
    lag = float(np.vdot(steps, after[:, 0] - after[:, 2]).real) / size
    return noise_power, lag, math.sqrt(noise_power / size)
