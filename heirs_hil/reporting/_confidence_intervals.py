"""Means and medians of independent trials, with 95% confidence intervals. NaN marks a missing trial."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from heirs_hil.common import Array

_TAIL = 0.025


class Interval(NamedTuple):
    """An estimate and its limits, which are NaN when there are too few trials."""

    value: float = math.nan
    low: float = math.nan
    high: float = math.nan

    def text(self, decimals: int = 2) -> str:
        value, low, high = (f"{number:z.{decimals}f}" for number in self)
        return "" if math.isnan(self.value) else value if math.isnan(self.low) else f"{value} [{low}, {high}]"


def average(values: Array, in_db: bool) -> Array:
    """The mean over the last axis; for values in dB, that of the linear ratios, in dB again."""
    mean: Array = 10 * np.log10(np.mean(10 ** (values / 10), axis=-1)) if in_db else np.mean(values, axis=-1)
    return mean


def mean_interval(values: Array, in_db: bool = False) -> Interval:
    """Student's interval of the mean. In dB it is symmetric about the mean's logarithm (the delta method)."""
    values = values[np.isfinite(values)]
    if len(values) < 2:
        return Interval(*values.tolist())
    linear = 10 ** (values / 10) if in_db else values
    reach = float(special.stdtrit(len(values) - 1, 1 - _TAIL) * linear.std(ddof=1)) / math.sqrt(len(values))
    if in_db:
        reach *= 10 / math.log(10) / float(linear.mean())
    mean = float(average(values, in_db))
    return Interval(mean, mean - reach, mean + reach)


def median_interval(values: Array) -> Interval:
    """Between the order statistics that hold the median of any distribution; that takes six trials."""
    ordered = np.sort(values[np.isfinite(values)])
    count = len(ordered)
    if not count:
        return Interval()
    median = float(np.median(ordered))
    rank = int(np.count_nonzero(special.bdtr(np.arange(count), count, 0.5) <= _TAIL))
    return Interval(median, float(ordered[rank - 1]), float(ordered[-rank])) if rank else Interval(median)


def share_limits(count: int) -> tuple[Array, Array]:
    """(count + 1,) each: Clopper-Pearson limits of a share of which 0 to `count` of `count` were seen."""
    seen = np.arange(1, count + 1)
    low = np.concatenate([[0.0], special.betaincinv(seen, count - seen + 1, _TAIL)])
    return low, 1 - low[::-1]
