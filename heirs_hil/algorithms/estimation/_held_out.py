"""The error in predicting slots that an estimator has not seen."""

import warnings
from dataclasses import replace

import numpy as np

from heirs_hil._errors import HeirsWarning, InputError
from heirs_hil._types import Array
from heirs_hil.algorithms._linear import energy
from heirs_hil.algorithms.estimation._base import Estimator
from heirs_hil.model._records import Capture, Channel
from heirs_hil.model._units import to_db

_EVERY = 7


def split_slots(pilots: Array, seed: int) -> tuple[Array, Array] | None:
    """Slots to fit, in order, and about a seventh held out at random. None if there are too few."""
    _, slots, antennas = pilots.shape
    if slots < antennas + 2:
        return None
    generator = np.random.default_rng(seed)
    for _ in range(20):
        order = generator.permutation(slots)
        held_out, fitted = np.split(order, [min(max(1, round(slots / _EVERY)), slots - antennas - 1)])
        if np.all(np.linalg.matrix_rank(pilots[:, fitted]) == antennas):
            return np.sort(fitted), held_out
    return None


def prediction_error(
    channel: Channel, states: Array, pilots: Array, received: Array, power_only: bool = False
) -> float:
    """The energy of the error in predicting `received`, over its own. The noise is part of it."""
    predicted = channel.predict(states, pilots)
    error = np.abs(received) - np.abs(predicted) if power_only else received - predicted
    return energy(error) / max(energy(received), 1e-300)


def held_out_error_db(estimator: Estimator, capture: Capture) -> float | None:
    """Any estimator's held-out error, from one more fit. None where the slots do not allow one."""
    if (split := split_slots(capture.pilots, estimator.seed)) is None:
        return None
    fitted, held_out = (
        [array[:, slots] for array in (capture.states, capture.pilots, capture.received)] for slots in split
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", HeirsWarning)
        try:
            channel = estimator.estimate(
                replace(capture, states=fitted[0], pilots=fitted[1], received=fitted[2])
            )
        except InputError:
            return None
    return to_db(prediction_error(channel, held_out[0], held_out[1], held_out[2], capture.power_only))
