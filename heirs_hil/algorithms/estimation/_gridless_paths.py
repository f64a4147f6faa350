"""Fit the propagation paths themselves."""

from dataclasses import replace
from functools import partial

import numpy as np

from heirs_hil.algorithms._linear_algebra import energy
from heirs_hil.algorithms._method_options import upper_limit
from heirs_hil.algorithms.estimation._estimator import ScaledEstimator, needed_layout
from heirs_hil.algorithms.estimation._model_choice import ModelChoice
from heirs_hil.algorithms.estimation._observations import Fit, Observations, denoised_static
from heirs_hil.algorithms.estimation._path_pursuit import Pursuit
from heirs_hil.algorithms.estimation._sounding_schedule import Sounding
from heirs_hil.common import InputError
from heirs_hil.model import SPEED_OF_LIGHT, Layout, SolverReport, one_of

_SQUINT = 0.1
"""The rms phase, in radians, by which a grazing wave's tilt across the DTEs may change within one band."""
_GUESSED_NOISE = 3e-3
"""The most noise that is assumed where it could not be measured, as a share of what the patterns change."""


class GridlessPaths(ScaledEstimator):
    """Estimate the propagation paths of all users at once, with angles that are not limited to a grid.

    Paths are added at the peaks of the residual's spectrum, and all their parameters are refined by the
    Levenberg-Marquardt method. Paths that no longer improve the fit enough are removed. In a wideband
    capture, each path also has a delay. If plane waves on ideal hardware do not fit, it tries spherical
    near-field waves, and a complex factor for each element, antenna and tone, whose variance it estimates. It
    needs the layout, and uniform linear arrays or single antennas.

    The details of the report give the paths on each link, `waves` ("plane" or "curved"), `hardware`
    ("flawless", "spread" or "any antenna phases") and `fits_to_noise`.

    Args:
        static: "tied" models the static term as the same paths through the STEs, which needs their phases.
            "free" fits the static term separately. "auto" ties it if the phases are known and that fits.
        most_paths: The limit on the number of paths on any one link.
        solver: "fast" adds paths for several users at once, with a reduced Jacobian. "plain" uses the full
            Jacobian, and adds one path at a time.
        seed: The seed of its random choices.
    """

    method_name = "gridless-paths"

    def __init__(
        self, *, static: str = "auto", most_paths: int = 12, solver: str = "fast", seed: int = 0
    ) -> None:
        super().__init__(seed=seed)
        self._static = one_of("static", static, "auto", "tied", "free")
        self._most_paths = upper_limit("most_paths", most_paths)
        self._fast = one_of("solver", solver, "fast", "plain") == "fast"

    def _check_sizes(self, sounding: Sounding) -> None:
        needed_layout(self.method_name, sounding.layout)

    def _widest_band_hz(self, layout: Layout | None) -> float:
        """The STEs' phases are known at one frequency only, so a tied static term takes the tones singly."""
        return 0.0 if self._static == "tied" else squintless_band_hz(layout)

    def model_choice(self, data: Observations) -> ModelChoice:
        """The search for the paths themselves, which the tracker also starts from."""
        layout = needed_layout(self.method_name, data.layout)
        return ModelChoice(data, layout, self._ties(data, layout), self._most_paths, self._fast)

    def _fit(self, data: Observations, earlier: Pursuit | None = None) -> Fit:
        if data.noise_is_a_guess:  # One that is too high hides paths. One that is too low does little harm.
            data = replace(
                data, noise=min(data.noise, _GUESSED_NOISE * energy(data.switched) / data.switched.size)
            )
        choice = self.model_choice(data)
        best = choice.resumed(earlier) if earlier else choice.best()
        elements, model = data.sizes[2], best.model
        terms = model.terms(best.paths)
        matrices = terms.reshape(*terms.shape[:3], -1).swapaxes(2, 3)
        if model.tied:
            static = np.einsum("n,knbu->kbu", model.ste, matrices[:, elements:])
        elif data.tones is None:
            static = denoised_static(data, model.readings_of(terms))
        else:
            static = data.static_for(model.readings_of(terms))
        counts = best.paths.counts
        details = {
            "bs_paths": counts[0],
            "ue_paths": counts[1:],
            "static": "tied" if model.tied else "free",
            "waves": "curved" if model.curved else "plane",
            "hardware": best.hardware,
            "misfit_over_noise": best.misfit,
            "fits_to_noise": best.fits_to_noise,
        }
        report = SolverReport(self.method_name, len(best.costs), tuple(best.costs), best.stop_reason, details)
        if data.noise_is_a_guess:
            details["noise"] = best.misfit * data.noise
        resume = partial(self._fit, earlier=best)
        return Fit(matrices[:, :elements], static, report, resume=resume, unrivalled=best.unrivalled)

    def _ties(self, data: Observations, layout: Layout) -> list[bool]:
        """Whether to tie the static term to the paths: one answer, or both."""
        can_tie = data.tones is None and (data.ste is not None or not layout.ste_count)
        if self._static == "auto":
            return [True, False] if can_tie and not _has_foreign_static(data, layout) else [False]
        if self._static == "tied" and not can_tie:
            raise InputError(
                'a tied static term needs the STE phases: put them in the capture, or use static="free"'
            )
        return [self._static == "tied"]


def squintless_band_hz(layout: Layout | None) -> float:
    """The widest band over which a path has nearly one tilt across the DTEs."""
    reach = layout.positions[layout.dte_sites].std(axis=0).max() if layout else 0.0
    return float(_SQUINT * np.sqrt(12) * SPEED_OF_LIGHT / (2 * np.pi * reach)) if reach else np.inf


def _has_foreign_static(data: Observations, layout: Layout) -> bool:
    """Much of the static term cannot come from the surface.

    Either it arrives from directions that the DTEs' signal does not, or the surface has no steady reflection.
    """
    users, _, _, _, ue_antennas = data.sizes
    steady = data.received - data.switched
    if not layout.ste_count and abs(data.gamma.mean()) < 1e-9:
        by_chance = energy(data.switched) * users * ue_antennas / data.spare_slots
        if energy(steady) > 12 * by_chance:
            return True
    outside = steady @ data.bs_spectrum[1][:, data.bs_rank() :].conj()
    noise = data.noise * outside.shape[2] * users * ue_antennas
    return bool(energy(outside) > 5 * noise + 0.2 * energy(data.received))
