"""Fit the propagation paths themselves."""

from dataclasses import replace

import numpy as np

from heirs_hil._errors import InputError
from heirs_hil._types import Array
from heirs_hil.algorithms._linear import energy, squared
from heirs_hil.algorithms.estimation._base import ScaledEstimator
from heirs_hil.algorithms.estimation._observations import (
    Fit,
    Observations,
    cascade_of,
    denoised_static,
    through_surface,
)
from heirs_hil.algorithms.estimation._path_model import REAL_PARAMETERS, Linearised, PathModel, PathSet
from heirs_hil.algorithms.estimation._path_search import Candidate, PathSearch
from heirs_hil.model._checks import one_of, whole_number
from heirs_hil.model._layout import Layout
from heirs_hil.model._report import SolverReport

_FALSE_ALARM_MARGIN = 6.5
"""A path must explain this many noise powers more than the log of the number of places to look."""
_POOR_FIT = 1.3


class GridlessPaths(ScaledEstimator):
    """Find the plane waves of G and of every H_k, for all users at once and off any grid.

    Paths are added from the peaks of the residual's spectrum, all angles and gains are refined by
    Levenberg-Marquardt, and paths that no longer earn their place are dropped. It needs the layout, a far
    field, and calibrated, evenly spaced linear arrays; it fails on arrays with unknown cable phases.

    Args:
        static: "tied" makes the STEs carry the same paths, which needs their phases; "free" fits the static
            term on its own; "auto" ties it where the phases are known and that fits.
        most_paths: on any one link.
        solver: "fast" works on Gram matrices and adds paths for several users at once; "plain" writes out
            the Jacobian and adds one path at a time.
    """

    _name = "gridless-paths"

    def __init__(
        self, *, static: str = "auto", most_paths: int = 12, solver: str = "fast", seed: int = 0
    ) -> None:
        super().__init__(seed=seed)
        self._static = one_of("static", static, "auto", "tied", "free")
        self._most_paths = whole_number("most_paths", most_paths, 1)
        self._fast = one_of("solver", solver, "fast", "plain") == "fast"

    def _fit(self, data: Observations) -> Fit:
        if data.layout is None:
            raise InputError(
                "gridless-paths needs the surface's layout: put it in the capture, or use shared-low-rank"
            )
        can_tie = data.ste is not None or not data.layout.ste_count
        if self._static == "tied" and not can_tie:
            raise InputError(
                "a tied static term needs the STE phases: put them in the capture, or leave it free"
            )
        pursuits = []
        if self._static == "tied" or (self._static == "auto" and can_tie and not _has_foreign_static(data)):
            pursuits.append(self._pursue(data, data.layout, tied=True))
        if not pursuits or (self._static == "auto" and pursuits[0].misfit > _POOR_FIT):
            pursuits.append(self._pursue(data, data.layout, tied=False))
        best = min(pursuits, key=_Pursuit.penalised_cost)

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
        report = SolverReport(self._name, len(best.costs), tuple(best.costs), best.stop_reason, details)
        return Fit(cascade_of(to_bs[:, :elements], from_users[:, :elements]), static, report)

    def _pursue(self, data: Observations, layout: Layout, tied: bool) -> "_Pursuit":
        pursuit = _Pursuit(PathModel(data, layout, tied), self._most_paths, self._fast)
        pursuit.run()
        return pursuit


def _has_foreign_static(data: Observations) -> bool:
    """Much of the static term arrives from directions that the DTEs' signal does not."""
    outside = (data.received - data.switched) @ data.bs_spectrum[1][:, data.bs_rank() :].conj()
    noise = data.noise * outside.shape[2] * data.sizes[0] * data.sizes[4]
    return energy(outside) > 5 * noise + 0.2 * energy(data.received)


class _Pursuit:
    """Grow, refine and prune a set of paths."""

    def __init__(self, model: PathModel, most_paths: int, fast: bool) -> None:
        users, slots, _, bs_antennas, ue_antennas = model.data.sizes
        spare = slots if model.tied else slots - ue_antennas
        self.model, self._search, self._fast = model, PathSearch(model), fast
        self._linearise = model.linearise if fast else model.linearise_plainly
        self._noise, self._readings = model.data.noise, users * spare * bs_antennas
        self._most = max(1, min(most_paths, spare // 3))
        self._margin = np.log(len(model.sites) * max(bs_antennas, ue_antennas)) + _FALSE_ALARM_MARGIN
        self.paths = self._search.first_paths()
        self._state = Linearised(energy(model.readings), model.readings, np.zeros(0), np.zeros(0))
        self.costs = [self._state.cost]
        self.stop_reason = "reached the limit of paths"

    @property
    def _freedom(self) -> float:
        return max(1.0, self._readings - len(self.paths.free) / 2)

    @property
    def misfit(self) -> float:
        """The residual over what noise alone would leave."""
        return self._state.cost / (self._noise * self._freedom)

    @property
    def fits_to_noise(self) -> bool:
        """Few paths leave nothing but noise: the model holds."""
        few = sum(self.paths.counts) <= max(4, self._most / 2) * len(self.paths.counts)
        return bool(few and self.misfit < 1 + 3 / np.sqrt(self._freedom))

    def penalised_cost(self) -> float:
        free_static = self.model.readings.size - self._readings
        return float(
            self._state.cost + self._noise * (self._margin * sum(self.paths.counts) + 2 * free_static)
        )

    @property
    def _worthwhile(self) -> float:
        """What a path must explain. Where the model does not fit, the residual counts as noise too."""
        return float(self._margin * self._noise * max(1.0, self.misfit / 4))

    def run(self) -> None:
        for _ in range(3 * self._most * (self.paths.users + 1)):
            grown = self._grow()
            if not grown:
                self.paths, self._state = self._refine(self.paths, 1e-5)
            pruned = self._prune()
            self.costs.append(self._state.cost)
            if not grown and not pruned:
                if max(self.paths.counts) < self._most:
                    self.stop_reason = "no further path stands above the noise"
                return

    def _grow(self) -> bool:
        found = self._search.candidates(self.paths, self._state.residual)
        links = self.paths.links()
        explained = np.array(
            [
                candidate.explained * (len(link) < self._most)
                for candidate, link in zip(found, links, strict=True)
            ]
        )
        # Refinement raises what a path explains, most of all when it lies close to another.
        promising = explained > 0.7 * self._worthwhile
        if not promising.any():
            return False
        choices = [[int(link)] for link in np.argsort(-explained) if promising[link]]
        if self._fast:
            shares = squared(self._state.residual).sum(axis=(1, 2)) / self._state.cost
            clear = explained > np.maximum(
                2 * self._worthwhile, [explained[1:].sum() / 2, *(shares * explained[0])]
            )
            if clear.sum() > 1:
                choices.insert(0, list(np.flatnonzero(clear)))
        return any(self._try_adding(links, {link: found[link] for link in choice}) for choice in choices)

    def _try_adding(self, links: list[Array], additions: dict[int, Candidate]) -> bool:
        longer = [
            np.vstack([link, additions[index].values]) if index in additions else link
            for index, link in enumerate(links)
        ]
        paths, state = self._refine(PathSet.of(longer), 0.03)
        if self._state.cost - state.cost < self._worthwhile:
            return False
        self.paths, self._state = paths, state
        return True

    def _prune(self) -> bool:
        """Drop paths whose gain the data do not pin down, if the others can then take up their part."""
        pruned = False
        while sum(self.paths.counts) > 2:
            free = self.paths.free
            normal = self._state.normal[np.ix_(free, free)]
            variances = np.zeros(self.paths.values.size)
            variances[free] = np.diag(np.linalg.inv(normal + np.diag(1e-10 * np.diag(normal) + 1e-30)))
            doubts = variances.reshape(-1, REAL_PARAMETERS)[:, :2].mean(axis=1)
            evidence = np.where(doubts > 0, squared(self.paths.gains) / np.maximum(doubts, 1e-300), np.inf)
            weakest = int(np.argmin(evidence))
            if evidence[weakest] > self._worthwhile:
                break
            paths, state = self._refine(self.paths.without(weakest), 0.003)
            if state.cost - self._state.cost > 0.9 * self._worthwhile:
                break
            self.paths, self._state, pruned = paths, state, True
        return pruned

    def _refine(self, paths: PathSet, tolerance: float) -> tuple[PathSet, Linearised]:
        """Levenberg-Marquardt, until a step promises less than `tolerance` of the misfit beyond the noise."""
        from scipy.linalg.lapack import dposv

        state = self._state if paths is self.paths and self._state.normal.size else self._linearise(paths)
        free, damping = paths.free, 1e-4
        for _ in range(30):
            normal, descent = state.normal[free][:, free], state.descent[free]
            normal.flat[:: len(free) + 1] = normal.diagonal() * (1 + damping) + 1e-12
            _, step, failed = dposv(normal, descent)
            excess = max(state.cost - self._noise * self._readings, 10 * self._noise)
            if not failed and step @ descent < max(tolerance * excess, 0.05 * self._noise):
                break
            values = paths.values.copy()
            values.flat[free] += step
            trial = replace(paths, values=values)
            tried = state if failed else self._linearise(trial)
            if tried.cost < state.cost:
                paths, state, damping = trial, tried, max(damping / 10, 1e-9)
            else:
                damping = max(30 * damping, 1e-3)
        return paths, state
