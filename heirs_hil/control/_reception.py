"""The score of received data: error vector magnitude and bit errors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from heirs_hil.algorithms import OfdmFrame
from heirs_hil.common import Array

_CONFIDENCE = 0.95


@dataclass(frozen=True)
class Reception:
    """The result of receiving some frames. The figures count only the frames that the receiver found.

    Attributes:
        symbols: (n,) as the equaliser gave them. The ideal points have a mean power of 1.
        error_energy: the sum of their squared distances from the symbols that were sent.
    """

    symbols: Array
    error_energy: float
    bits: int
    bit_errors: int
    frames: int
    lost_frames: int

    @property
    def found(self) -> bool:
        """False if the receiver found no frame, usually because the signal is far below the noise."""
        return self.bits > 0

    @property
    def evm(self) -> float:
        """The root-mean-square error over the root-mean-square ideal point, as a ratio; NaN if not found."""
        return math.sqrt(self.error_energy / len(self.symbols)) if self.found else math.nan

    @property
    def bit_error_rate_bound(self) -> float:
        """The one-sided 95% upper limit of Clopper and Pearson. With no errors it is about 3 / bits."""
        from scipy.special import betaincinv

        if self.bit_errors == self.bits:
            return 1.0
        return float(betaincinv(self.bit_errors + 1, self.bits - self.bit_errors, _CONFIDENCE))


def scored(frame: OfdmFrame, symbols: Array | None, stream: int) -> Reception:
    """Compare one stream of the receiver's output with what was sent, with no scaling, rotation or fit."""
    if symbols is None:
        return Reception(np.zeros(0, complex), 0.0, 0, 0, 1, 1)
    received, labels, qam = symbols[..., stream].ravel(), frame.labels[..., stream].ravel(), frame.qam
    energy = float(np.sum(np.abs(received - qam.points[labels]) ** 2))
    return Reception(received, energy, qam.bits * len(labels), qam.bit_errors(received, labels), 1, 0)


def pooled(parts: Sequence[Reception]) -> Reception:
    return Reception(
        np.concatenate([np.zeros(0, complex), *(part.symbols for part in parts)]),
        sum(part.error_energy for part in parts),
        sum(part.bits for part in parts),
        sum(part.bit_errors for part in parts),
        sum(part.frames for part in parts),
        sum(part.lost_frames for part in parts),
    )
