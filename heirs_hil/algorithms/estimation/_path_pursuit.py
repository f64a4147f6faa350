"""The greedy search of `GridlessPaths`."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from heirs_hil.algorithms._linear_algebra import energy, squared
from heirs_hil.algorithms.estimation._flaw_learning import first_flaws, improved_flaws
from heirs_hil.algorithms.estimation._observations import Observations
from heirs_hil.algorithms.estimation._path_derivatives import (
    Linearised,
    NarrowbandLinearisation,
    linearise_plainly,
    linearise_reduced,
)
from heirs_hil.algorithms.estimation._path_model import PathModel
from heirs_hil.algorithms.estimation._path_search import MANY_SLOTS, Candidate, PathSearch
from heirs_hil.algorithms.estimation._path_set import PathSet, by_strength
from heirs_hil.common import Array

Hardware = Literal["flawless", "spread", "any antenna phases"]

_FALSE_ALARM_MARGIN = 10.0
"""A path must explain this many noise powers more than the log of the number of places to look."""
_RETRIES = 4
_MANY_PATHS = 7
"""On one link. Beyond it steps are costly and the model is approximate anyway, so less care is taken."""
_FIRST_LIMIT = 6
"""Paths on one link while models are compared."""
_FLAW_ROUNDS = 6
_SLIGHT = 0.1
_SURPRISE, _ENOUGH_READINGS = 1.5, 50
"""Paths are confirmed by so many new readings, whose error is within this factor of the noise."""
_ROUGH, _FINE = 0.03, 0.003
"""Tolerances of `_refine`: while paths are added, and where the result is kept or decides on a removal."""
_LEAST_GAIN = 0.1
"""In noise powers. A step that promises less is far smaller than the error that the noise causes."""
_FIRST_DAMPING = 1e-2
_BAD_TIE = 1.15
"""If tying the static term raises the misfit by this factor, more paths will not repair it."""


class Pursuit:
    """Grow, refine and prune a set of paths."""

    def __init__(self, model: PathModel, hardware: Hardware, most_paths: int, fast: bool) -> None:
        users, slots, _, receivers, ue_antennas = model.data.sizes
        spare = slots if model.tied else slots - ue_antennas
        self.model, self.hardware, self._search, self._fast = model, hardware, PathSearch(model), fast
        self._linearise: Callable[[PathSet], Linearised] = partial(
            linearise_reduced if fast else linearise_plainly, model
        )
        if fast and model.data.tones is None and not model.is_large:  # It copies the capture twice.
            self._linearise = NarrowbandLinearisation(model)
        self._noise, self._readings = model.data.noise, users * spare * receivers
        self._most = max(1, min(most_paths, spare // 3))
        self._limit = min(self._most, _FIRST_LIMIT)
        self._margin = np.log(len(model.sites) * max(receivers, ue_antennas)) + _FALSE_ALARM_MARGIN
        phases = self._search.antenna_phases() if hardware == "any antenna phases" else None
        self.paths = self._search.first_paths(first_flaws(model, phases) if hardware != "flawless" else None)
        self._state = Linearised(energy(model.readings), model.readings, np.zeros(0), np.zeros(0))
        self.costs = [self._state.cost]
        self._at_limit = False

    @property
    def residual(self) -> Array:
        return self._state.residual

    @property
    def stop_reason(self) -> str:
        return "reached the limit of paths" if self._at_limit else "no further path stands above the noise"

    @property
    def _freedom(self) -> float:
        return max(1.0, self._readings - len(self.paths.free) / 2)

    @property
    def misfit(self) -> float:
        """The residual over what noise alone would leave."""
        return self._state.cost / (self._noise * self._freedom)

    @property
    def leaves_noise(self) -> bool:
        """The residual is no larger than noise alone could make it."""
        return bool(self.misfit < 1 + 3 / np.sqrt(self._freedom))

    @property
    def fits_to_noise(self) -> bool:
        """Few paths leave nothing but noise: the model holds."""
        few = sum(self.paths.counts) <= max(4, self._most / 2) * len(self.paths.counts)
        return few and self.leaves_noise

    @property
    def _level(self) -> float:
        """The noise power, with what the model leaves unexplained counted as noise."""
        return self._noise * max(1.0, self.misfit)

    def penalised_cost(self) -> float:
        """About minus the log evidence, so that different models of the same data can be compared."""
        paths, count = self.paths, self.model.readings.size
        noise = max(self._noise, self._state.cost / count)
        cost = self._state.cost / noise + count * np.log(noise / self._noise)
        cost += self._margin * sum(paths.counts) + 2 * (count - self._readings)
        if self.model.curved and self._state.normal.size:
            precisions = np.tile(self.model.precisions, len(paths.values))[paths.free]
            shaped, precisions = paths.free[precisions > 0], precisions[precisions > 0]
            widths = 0.5 * np.log1p(self._state.normal.diagonal()[shaped] / (self._level * precisions))
            cost += np.sum(precisions * paths.values.flat[shaped] ** 2 + widths)
        return float(cost + (paths.flaws.penalty if paths.flaws else 0.0))

    @property
    def _worthwhile(self) -> float:
        """What a path must explain. Where the model does not fit, the residual counts as noise too."""
        return float(self._margin * self._noise * max(1.0, self.misfit / (1 if self.model.curved else 4)))

    @property
    def _short_of_slots(self) -> bool:
        return self.model.data.sizes[1] < 1.5 * self.model.data.sizes[2]

    @property
    def unrivalled(self) -> bool:
        """By Akaike's criterion it beats any fit of every element, even one that leaves only noise.

        Such a fit needs, for each element, a value for each independent direction of G and of every user.
        """
        data = self.model.data
        users, slots, elements, _, ue_antennas = data.sizes
        rank = data.bs_rank()
        directions = rank - 1 + sum(min(count, ue_antennas) for count in self.paths.counts[1:])
        unknowns = min(elements * directions, users * slots * rank)
        excess = max(self.misfit - 1, 0) * self._freedom + len(self.paths.free) / 2
        return self.fits_to_noise or (excess < unknowns and not self._short_of_slots)

    @property
    def overdetermined(self) -> bool:
        """The readings are so many that a wrong model could not have fitted them."""
        return self._readings >= 5 * len(self.paths.free)

    def is_confirmed_by(self, data: Observations) -> bool:
        """Whether the paths predict the further slots of `data` about as well as they fit their own."""
        model = PathModel(data, self.model.layout, self.model.tied, self.model.curved)
        added = model.readings.size - self.model.readings.size
        error = energy(model.residual(self.paths)) - self._state.cost
        return added >= _ENOUGH_READINGS and error < _SURPRISE * added * self._level

    @property
    def may_be_stuck(self) -> bool:
        """With few slots a wrong early pick is common. If many paths are needed, the model is at fault."""
        slots = self.model.data.sizes[1]
        many = max(self.paths.counts) > _MANY_PATHS or (self._at_limit and slots > MANY_SLOTS)
        return self._short_of_slots and not many

    def run(self, start: "Pursuit | None" = None) -> None:
        """With few paths on each link, which are enough if the model holds; or on from those of `start`."""
        if start is not None:
            flaws = (
                start.paths.flaws.for_sites(len(self.model.sites)) if start.paths.flaws else self.paths.flaws
            )
            self._limit = max(self._limit, *start.paths.counts)
            self._state = self._state._replace(cost=start.misfit * self._noise * self._freedom)
            self.paths, self._state = self._refine(replace(start.paths, flaws=flaws), _ROUGH)
            self._learn_flaws()
            if self.model.tied and not start.model.tied and self.misfit > _BAD_TIE * start.misfit:
                return
        self._settle()

    def retry(self) -> None:
        """With few slots a wrong early pick is common. G is known by now, so a second try is easier."""
        for attempt in range(_RETRIES if self.may_be_stuck else 0):
            if self.fits_to_noise and max(self.paths.counts[1:]) <= self.paths.bs_paths + 1:
                break
            self._try_from(self._restart(attempt))

    def _try_from(self, paths: PathSet) -> None:
        """Search on from other paths, and keep the better of the two results."""
        kept, score = (self.paths, self._state, self._at_limit), self.penalised_cost()
        self.paths, self._state = self._refine(paths, _ROUGH)
        self._settle()
        if self.penalised_cost() >= score:
            self.paths, self._state, self._at_limit = kept
        self.costs.append(self._state.cost)

    def extend(self) -> None:
        """Go on to the most paths that are allowed, if the few were all used."""
        if self._at_limit and self._limit < self._most:
            self._limit = self._most
            self._settle()

    def _restart(self, attempt: int) -> PathSet:
        """Forget the paths of the users that do not fit. Every other time, forget the weaker paths of all."""
        links = self.paths.links()
        costs, readings = squared(self.residual).sum(axis=(1, 2)), self._readings / self.paths.users
        blame = costs + self._worthwhile * np.array(self.paths.counts[1:])
        unexplained = costs > self._noise * (readings + 3 * np.sqrt(readings))
        for user in np.flatnonzero(unexplained | (blame == blame.max())):
            links[1 + user] = links[1 + user][:0]
        if attempt % 2:
            links = [by_strength(link)[: 1 if index else 2] for index, link in enumerate(links)]
        return PathSet.of(links, self.paths.flaws)

    def _settle(self) -> None:
        # Unknown antenna phases are learnt well after each new path, or false paths would make up for them.
        # A mere spread gets one round, since the elements' factors would take up the paths not yet found.
        tolerance = _SLIGHT if self.hardware == "any antenna phases" else np.inf
        for _ in range(self._limit * (3 if self._fast else 2 * self.paths.users + 2)):
            grown = self._grow()
            if grown and self.model.data.is_lone_link:
                self._hand_over()
            learnt = self._learn_flaws(tolerance if grown else 0.0)
            if not grown:
                self.paths, self._state = self._refine(self.paths, _FINE)
            pruned = (not grown or max(self.paths.counts) <= _MANY_PATHS) and self._prune()
            self.costs.append(self._state.cost)
            if not grown and not pruned and not learnt:
                break
        self._at_limit = max(self.paths.counts) >= self._limit

    def _learn_flaws(self, tolerance: float = 0.0) -> bool:
        """Improve the flaws and the paths in turn. True if that explained as much as a path would.

        It stops when a round gains less than the share `tolerance` of the misfit beyond the noise.
        """
        before = self._state.cost
        for _ in range(_FLAW_ROUNDS):
            if not self.paths.flaws or not self._state.normal.size:
                break
            cost = self._state.cost
            paths = improved_flaws(self.model, self.paths, self.paths.flaws, self.residual, self._level)
            self.paths, self._state = self._refine(paths, _ROUGH)
            if abs(cost - self._state.cost) < max(3 * self._level, tolerance * self._excess(cost)):
                break
        return before - self._state.cost > self._worthwhile

    def _grow(self) -> bool:
        found = self._search.candidates(self.paths, self._state.residual, self._limit)
        links = self.paths.links()
        explained = np.array([candidate.explained for candidate in found])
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
        paths, state = self._refine(PathSet.of(longer, self.paths.flaws), _ROUGH)
        if self._state.cost - state.cost < self._worthwhile:
            return False
        self.paths, self._state = paths, state
        return True

    def _hand_over(self) -> None:
        """Move paths to the other link while that fits better.

        Without arrays or other users, only the weak products of two echoes show which link an echo is on. A
        path may therefore be put on the wrong link, and false paths would then make up for its products.
        """
        for _ in range(self._limit):
            moves = [paths for paths in self.paths.handed_over() if max(paths.counts) <= self._limit]
            costs = [self._cost_of(paths) for paths in moves]
            if not moves or min(costs) > self._state.cost:
                return
            paths, state = self._refine(moves[int(np.argmin(costs))], _ROUGH)
            if state.cost > self._state.cost - self._level:
                return
            self.paths, self._state = paths, state

    def _cost_of(self, paths: PathSet) -> float:
        return energy(self.model.residual(paths))

    def _prune(self) -> bool:
        """Drop paths whose gain the data do not pin down, if the others can then take up their part."""
        pruned = False
        while sum(self.paths.counts) > 2:
            free = self.paths.free
            normal = self._state.normal[np.ix_(free, free)] + np.diag(self._ridges(self.paths))
            variances = np.zeros(self.paths.values.size)
            variances[free] = np.diag(np.linalg.inv(normal + np.diag(1e-10 * np.diag(normal) + 1e-30)))
            doubts = variances.reshape(self.paths.values.shape)[:, :2].mean(axis=1)
            evidence = np.where(doubts > 0, squared(self.paths.gains) / np.maximum(doubts, 1e-300), np.inf)
            weakest = int(np.argmin(evidence))
            if evidence[weakest] > self._worthwhile:
                break
            paths, state = self._refine(self.paths.without(weakest), _FINE)
            if state.cost - self._state.cost > 0.9 * self._worthwhile:
                break
            self.paths, self._state, pruned = paths, state, True
        return pruned

    def _excess(self, cost: float) -> float:
        return max(cost - self._noise * self._readings, 10 * self._noise)

    def _ridges(self, paths: PathSet) -> Array:
        """For each free value: the weight of its square in the cost, which stands for its prior."""
        ridges: Array = self._level * self.model.precisions[paths.free % paths.values.shape[1]]
        return ridges

    def _refine(self, paths: PathSet, tolerance: float) -> tuple[PathSet, Linearised]:
        """Levenberg-Marquardt, until a step promises less than `tolerance` of the misfit beyond the noise."""
        from scipy.linalg.lapack import dposv

        state = self._state if paths is self.paths and self._state.normal.size else self._linearise(paths)
        free, ridges, damping = paths.free, self._ridges(paths), _FIRST_DAMPING
        for _ in range(30 if max(paths.counts) <= _MANY_PATHS else 6):
            now = paths.values.ravel()[free]
            normal, descent = state.normal.take(free, 0).take(free, 1), state.descent[free] - ridges * now
            normal.flat[:: len(free) + 1] = normal.diagonal() * (1 + damping) + ridges + 1e-12
            _, step, failed = dposv(normal.T, descent, overwrite_a=True)
            if not failed and step @ descent < max(
                tolerance * self._excess(state.cost), _LEAST_GAIN * self._noise
            ):
                break
            values = paths.values.copy()
            values.flat[free] += step
            trial = replace(paths, values=values)
            tried = state if failed else self._linearise(trial)
            if not failed and tried.cost + ridges @ (step * (2 * now + step)) < state.cost:
                paths, state, damping = trial, tried, max(damping / 10, 1e-9)
            else:
                damping = max(30 * damping, 3 * _FIRST_DAMPING)
        return paths, state
