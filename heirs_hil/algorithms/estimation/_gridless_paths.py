"""Fit the propagation paths themselves."""

from heirs_hil.algorithms._linear_algebra import energy
from heirs_hil.algorithms._method_options import upper_limit
from heirs_hil.algorithms.estimation._estimator import ScaledEstimator, needed_layout
from heirs_hil.algorithms.estimation._observations import (
    Fit,
    Observations,
    cascade_of,
    denoised_static,
    through_surface,
)
from heirs_hil.algorithms.estimation._path_model import PathModel
from heirs_hil.algorithms.estimation._path_pursuit import Pursuit
from heirs_hil.algorithms.estimation._sounding_schedule import Sounding
from heirs_hil.common import InputError
from heirs_hil.model import Layout, SolverReport, one_of


class GridlessPaths(ScaledEstimator):
    """Find the plane waves of G and of every H_k, for all users at once and off any grid.

    Paths are added from the peaks of the residual's spectrum, all angles and gains are refined by
    Levenberg-Marquardt, and paths that no longer earn their place are dropped. It needs the layout, a far
    field, and calibrated, evenly spaced linear arrays; it fails on arrays with unknown cable phases.

    Args:
        static: "tied" makes the STEs carry the same paths, which needs their phases; "free" fits the static
            term on its own; "auto" ties it where the phases are known and that fits.
        most_paths: on any one link.
        solver: "fast" adds paths for several users at once, on a reduced Jacobian that numba builds if it
            is installed; "plain" writes the whole Jacobian out and adds one path at a time.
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

    def _fit(self, data: Observations) -> Fit:
        layout = needed_layout(self.method_name, data.layout)
        can_tie = data.ste is not None or not layout.ste_count
        if self._static == "tied" and not can_tie:
            raise InputError(
                "a tied static term needs the STE phases: put them in the capture, or leave it free"
            )
        pursuits = []
        if self._static == "tied" or (self._static == "auto" and can_tie and not _has_foreign_static(data)):
            pursuits.append(self._pursue(data, layout, tied=True))
        if not pursuits or (self._static == "auto" and not pursuits[0].convincing):
            pursuits.append(self._pursue(data, layout, tied=False))
        best = min(pursuits, key=Pursuit.penalised_cost)

        elements, model = data.sizes[2], best.model
        to_bs, from_users = model.matrices(best.paths)
        if model.tied:
            static = (to_bs[:, elements:] * model.ste) @ from_users[:, elements:]
        else:
            static = denoised_static(data, through_surface(data, to_bs, from_users))
        counts = best.paths.counts
        details = {
            "bs_paths": counts[0],
            "ue_paths": counts[1:],
            "static": "tied" if model.tied else "free",
            "misfit_over_noise": best.misfit,
            "fits_to_noise": best.fits_to_noise,
        }
        report = SolverReport(self.method_name, len(best.costs), tuple(best.costs), best.stop_reason, details)
        return Fit(cascade_of(to_bs[:, :elements], from_users[:, :elements]), static, report)

    def _pursue(self, data: Observations, layout: Layout, tied: bool) -> Pursuit:
        pursuit = Pursuit(PathModel(data, layout, tied), self._most_paths, self._fast)
        pursuit.run()
        return pursuit


def _has_foreign_static(data: Observations) -> bool:
    """Much of the static term arrives from directions that the DTEs' signal does not."""
    outside = (data.received - data.switched) @ data.bs_spectrum[1][:, data.bs_rank() :].conj()
    noise = data.noise * outside.shape[2] * data.sizes[0] * data.sizes[4]
    return bool(energy(outside) > 5 * noise + 0.2 * energy(data.received))
