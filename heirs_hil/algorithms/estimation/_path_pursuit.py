"""The greedy search of `GridlessPaths`."""

from dataclasses import replace

import numpy as np

from heirs_hil.algorithms._compiled import use_compiled
from heirs_hil.algorithms._linear_algebra import energy, squared
from heirs_hil.algorithms.estimation._path_model import REAL_PARAMETERS, Linearised, PathModel, PathSet
from heirs_hil.algorithms.estimation._path_search import Candidate, PathSearch
from heirs_hil.common import Array

_FALSE_ALARM_MARGIN = 10.0
"""A path must explain this many noise powers more than the log of the number of places to look."""
_FEW_PATHS = 3.5
_RETRIES = 4
_MANY_PATHS = 7
"""On one link. Beyond it steps are costly and the model is approximate anyway, so less care is taken."""


class Pursuit:
    """Grow, refine and prune a set of paths."""

    def __init__(self, model: PathModel, most_paths: int, fast: bool) -> None:
        users, slots, _, bs_antennas, ue_antennas = model.data.sizes
        spare = slots if model.tied else slots - ue_antennas
        self.model, self._search, self._fast = model, PathSearch(model), fast
        quickest = model.linearise_compiled if fast and use_compiled("auto") else model.linearise
        self._linearise = quickest if fast else model.linearise_plainly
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

    @property
    def _short_of_slots(self) -> bool:
        return self.model.data.sizes[1] < 1.5 * self.model.data.sizes[2]

    @property
    def convincing(self) -> bool:
        """So few paths fit that none of them can be making up for a wrong model."""
        return self.fits_to_noise and sum(self.paths.counts) <= _FEW_PATHS * len(self.paths.counts)

    def run(self) -> None:
        self._settle()
        # With few slots a wrong early pick is common. G is known by now, so a second try is easier.
        for attempt in range(
            _RETRIES if self._short_of_slots and max(self.paths.counts) <= _MANY_PATHS else 0
        ):
            if self.fits_to_noise and max(self.paths.counts[1:]) <= self.paths.bs_paths + 1:
                break
            kept, score = (self.paths, self._state), self.penalised_cost()
            self._restart(attempt)
            self._settle()
            if self.penalised_cost() >= score:
                self.paths, self._state = kept
        self.costs.append(self._state.cost)

    def _restart(self, attempt: int) -> None:
        """Forget the paths of the users that fit worst, and every other time all but G's strongest too."""
        links = self.paths.links()
        blame = squared(self._state.residual).sum(axis=(1, 2)) + self._worthwhile * np.array(
            self.paths.counts[1:]
        )
        order = np.argsort(-blame)
        for user in order[: 1 + attempt // 2 % max(1, self.paths.users - 1)]:
            links[1 + user] = links[1 + user][:0]
        if attempt % 2:
            links = [
                link[np.argsort(-np.hypot(link[:, 0], link[:, 1]))[: 1 if index else 2]]
                for index, link in enumerate(links)
            ]
        self.paths, self._state = self._refine(PathSet.of(links), 0.03)

    def _settle(self) -> None:
        for _ in range(self._most * (3 if self._fast else 2 * self.paths.users + 2)):
            grown = self._grow()
            if not grown:
                self.paths, self._state = self._refine(self.paths, 1e-3)
            pruned = max(self.paths.counts) <= _MANY_PATHS and self._prune()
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
        promising = explained > 0.55 * self._worthwhile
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
        if max(self.paths.counts) > _MANY_PATHS:
            choices.insert(0, list(np.flatnonzero(explained > max(self._worthwhile, explained.max() / 20))))
        return any(
            choice and self._try_adding(links, {link: found[link] for link in choice}) for choice in choices
        )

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
        for _ in range(30 if max(paths.counts) <= _MANY_PATHS else 6):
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
