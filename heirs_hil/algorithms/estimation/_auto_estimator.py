"""Let the data choose the estimator."""

from dataclasses import replace

import numpy as np

from heirs_hil.algorithms.estimation._dsd_mo import DsdMo
from heirs_hil.algorithms.estimation._estimator import Estimator, ScaledEstimator, observe
from heirs_hil.algorithms.estimation._gridless_paths import GridlessPaths, squintless_band_hz
from heirs_hil.algorithms.estimation._held_out import held_out_weakness, prediction_error_db, split_slots
from heirs_hil.algorithms.estimation._least_squares import LeastSquares
from heirs_hil.algorithms.estimation._magnitude_paths import MagnitudePaths
from heirs_hil.algorithms.estimation._magnitudes import Magnitudes
from heirs_hil.algorithms.estimation._observations import Fit, Observations
from heirs_hil.algorithms.estimation._shared_low_rank import SharedLowRank
from heirs_hil.common import Array
from heirs_hil.model import Capture, Channel, Layout

_MOST_ELEMENTS_FOR_DSD_MO = 128
_CLOSE_DB = 3.0


class AutoEstimator(ScaledEstimator):
    """Choose the estimator that best predicts held-out slots, and then fit it to all slots.

    The candidates are `GridlessPaths` (if there is a layout), `SharedLowRank`, `LeastSquares` and `DsdMo`.
    Candidates that cannot win are not tried, for example if the paths leave little but noise. A power-only
    capture is fitted by phase retrieval, of every element or, with a layout, of a few paths. Elements that
    never toggle are reported, and are held in their state.

    The details of the report give the `chosen` method, each candidate's error in `candidates_db`, and
    `held_out_error_db`. That error includes the noise, and is relative to the part of the signal that the
    patterns change. It is None if there are too few slots.

    Args:
        seed: The seed of its random choices.
    """

    method_name = "auto"
    _takes_any_capture = True

    def _widest_band_hz(self, layout: Layout | None) -> float:
        return squintless_band_hz(layout)

    def _candidates(self, data: Observations) -> list[ScaledEstimator]:
        if data.power_only:
            return [*[MagnitudePaths()] * (data.layout is not None), Magnitudes(seed=self.seed)]
        _, slots, elements, bs_antennas, ue_antennas = data.sizes
        candidates: list[ScaledEstimator] = [SharedLowRank(), LeastSquares()]
        if data.layout is not None:
            candidates.insert(0, GridlessPaths())
            few = elements <= min(slots, _MOST_ELEMENTS_FOR_DSD_MO)
            if few and min(bs_antennas, ue_antennas) > 1 and data.tones is None:
                candidates.append(DsdMo(static_rank=min(bs_antennas, ue_antennas)))
        return candidates

    def _split(self, data: Observations) -> tuple[tuple[Array, Array] | None, dict[str, Fit]]:
        """The slots to fit and those to hold out, and any candidates' fits to the first that are known."""
        return split_slots(data.pilots, self.seed), {}

    def _fit(self, data: Observations) -> Fit:
        chosen, errors, fit = self._choose(data, self._candidates(data))
        error = errors.get(chosen.method_name)
        details = {
            "chosen": chosen.method_name,
            "held_out_error_db": error,
            "candidates_db": errors,
            **fit.report.details,
        }
        report = replace(fit.report, method=self.method_name, details=details)
        return replace(fit, report=report, weaknesses=(*fit.weaknesses, held_out_weakness(error)))

    def _choose(
        self, data: Observations, candidates: list[ScaledEstimator]
    ) -> tuple[ScaledEstimator, dict[str, float], Fit]:
        """The winner, the held-out errors in dB, and the winner's fit to all slots."""
        split, partial = self._split(data)
        if split is None:
            return candidates[0], {}, candidates[0].solve_scaled(data)
        fitted = data.subset(split[0])
        errors: dict[str, float] = {}
        fits: dict[str, Fit] = {}
        for candidate in candidates:
            if _is_hopeless(candidate, fitted, errors):
                continue
            fit = partial.get(candidate.method_name) or candidate.solve_scaled(fitted)
            partial[candidate.method_name] = fit
            channel = Channel(fit.cascade, fit.static, data.gamma)
            errors[candidate.method_name] = prediction_error_db(channel, data, split[1])
            # Where slots are few, those held out may be just what the paths were missing.
            if isinstance(candidate, GridlessPaths | MagnitudePaths) and (
                fit.unrivalled or data.sizes[1] < data.sizes[2]
            ):
                # The caches of the copy go with it.
                fits[candidate.method_name] = candidate.solve_scaled(replace(data), fit)
                if fits[candidate.method_name].unrivalled:
                    return candidate, errors, fits[candidate.method_name]
            if isinstance(candidate, MagnitudePaths) and candidate.suffices(
                data, errors[candidate.method_name], fits.get(candidate.method_name)
            ):
                break
        best = min(candidates, key=lambda candidate: errors.get(candidate.method_name, np.inf))
        return best, errors, fits.get(best.method_name) or best.solve_scaled(data, partial[best.method_name])


def _is_hopeless(candidate: ScaledEstimator, data: Observations, errors: dict[str, float]) -> bool:
    """Whether an iterative method need not be tried, given the held-out errors of those before it."""
    if isinstance(candidate, DsdMo):  # Its model is nearly that of `SharedLowRank`, and so is its error.
        return errors.get(SharedLowRank.method_name, np.inf) > min(errors.values()) + _CLOSE_DB
    users, slots, elements, _, ue_antennas = data.sizes
    if isinstance(candidate, SharedLowRank) and errors and users * ue_antennas > 1:
        rank = data.bs_rank()  # Its unknowns outnumber the readings, even with one path for each user.
        return elements * (rank - 1 + users) > users * slots * rank
    return False


def for_growing_capture(estimator: Estimator) -> Estimator:
    """An estimator for one capture that is estimated again after each of two or more batches of slots.

    It may be quicker.
    """
    return _GrowingAuto(seed=estimator.seed) if type(estimator) is AutoEstimator else estimator


class _GrowingAuto(AutoEstimator):
    """The newest batch is held out, so the last fit of paths at one frequency need not be made again."""

    _reading_scale: float | None = None
    _last: tuple[int, Fit] | None = None
    _is_first = True

    def _observe(self, capture: Capture) -> tuple[Observations, float, float]:
        data, pilot_scale, self._reading_scale = observe(capture, self._reading_scale if self._last else None)
        return data, pilot_scale, self._reading_scale

    def _split(self, data: Observations) -> tuple[tuple[Array, Array] | None, dict[str, Fit]]:
        if self._is_first and data.tones is None and not data.power_only:
            return None, {}  # The second batch will test this fit.
        if self._last is None:
            return super()._split(data)
        slots, fit = self._last
        if not fit.report.details["fits_to_noise"]:  # More slots may call for another model.
            fit = replace(fit, resume=None)
        return (np.arange(slots), np.arange(slots, data.sizes[1])), {GridlessPaths.method_name: fit}

    def _fit(self, data: Observations) -> Fit:
        fit = super()._fit(data)
        of_paths = fit.report.details["chosen"] == GridlessPaths.method_name and data.tones is None
        self._last = (data.sizes[1], fit) if of_paths else None
        self._is_first = False
        return fit
