"""Climbs from many patterns, and the best of what they find."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from heirs_hil.algorithms.beamforming._beamformer import BeamformingProblem, steps_for
from heirs_hil.common import Array

_ROUNDS = 30
_FINALISTS = 3


class ScoredPattern(NamedTuple):
    states: Array
    precoder: Array
    score: float


class PatternSearch:
    """The distinct patterns found so far, each with its best precoder."""

    def __init__(
        self, problem: BeamformingProblem, prices: Array, solver: str, generator: np.random.Generator
    ) -> None:
        self._problem, self._prices, self._generator = problem, prices, generator
        self._found: dict[bytes, ScoredPattern] = {}
        self._may_drop_users = len(problem.static) > 1
        self.steps = steps_for(solver)
        self.history: list[float] = []

    def _first_precoder(self, states: Array, seeds: Array, iterations: int = 1) -> Array:
        return np.asarray(self.steps.first_precoder(self._problem.downlink(states), seeds, iterations))

    def _climbed(self, states: Array, precoder: Array, rounds: int) -> ScoredPattern:
        problem = self._problem
        terms = (problem.cascade, problem.static, problem.gamma, problem.weights, self._prices)
        return ScoredPattern(*self.steps.climb(*terms, states, precoder, rounds))

    def climb(self, states: Array, precoder: Array, rounds: int = _ROUNDS, keep_start: bool = False) -> None:
        for limit in (0, rounds) if keep_start else (rounds,):
            found = self._climbed(states, precoder, limit)
            known = self._found.setdefault(found.states.tobytes(), found)
            if found.score > known.score:
                self._found[found.states.tobytes()] = found
        self.history.append(min([-found.score / np.log(2), *self.history[-1:]]))

    def climb_from(
        self, states: Array, seeds: Array | None = None, rounds: int = _ROUNDS, keep_start: bool = False
    ) -> None:
        seeds = self._problem.random_combiners(self._generator) if seeds is None else seeds
        self.climb(states, self._first_precoder(states, seeds), rounds, keep_start)

    def climb_at_random(self, starts: int) -> None:
        problem = self._problem
        patterns = self._generator.integers(len(problem.gamma), size=(starts, len(problem.cascade)))
        seeds = problem.random_combiners(self._generator, starts)
        users = len(problem.static)
        for start in range(3, starts if self._may_drop_users else 0, 4):  # It can pay to leave a user out.
            seeds[start, start // 4 % users] = 0
        for states, seed in zip(patterns, seeds, strict=True):
            self.climb_from(states, seed)

    def kick(self, count: int) -> None:
        """Redraw a part of one of the best patterns, and climb again."""
        elements, levels = len(self._problem.cascade), len(self._problem.gamma)
        redrawn = self._generator.random((count, elements)) < 0.45
        patterns = self._generator.integers(levels, size=(count, elements))
        for kick in range(count):
            leaders = self._leaders()
            start = leaders[kick % len(leaders)]
            self.climb(np.where(redrawn[kick], patterns[kick], start.states), start.precoder)

    def finish(self) -> ScoredPattern:
        """The best of the leaders once their precoders have converged."""
        leaders = [self._converged(leader.states, leader.precoder) for leader in self._leaders()]
        best = max(leaders, key=lambda leader: leader.score)
        best = max([best, *self._rotations(best)], key=lambda candidate: candidate.score)
        self.history.append(min(-best.score / np.log(2), self.history[-1]))
        return best

    def _leaders(self) -> list[ScoredPattern]:
        return sorted(self._found.values(), key=lambda candidate: -candidate.score)[:_FINALISTS]

    def _converged(self, states: Array, precoder: Array, steps: int = 200) -> ScoredPattern:
        problem = self._problem
        precoder, rate = self.steps.refine(problem.downlink(states), precoder, problem.weights, steps, 1e-8)
        return ScoredPattern(states, precoder, rate / self._spent(states))

    def _spent(self, states: Array) -> float:
        return float(1 + self._prices[np.arange(len(states)), states].sum())

    def _rotations(self, best: ScoredPattern) -> Iterator[ScoredPattern]:
        """Without a static term, stepping all elements alike leaves the rate as it is, but not the diodes."""
        levels = len(self._problem.gamma)
        for step in range(1, levels):
            turned = self._converged((best.states + step) % levels, best.precoder, steps=0)
            if turned.score > best.score * (1 - 1e-4):
                yield self._climbed(turned.states, turned.precoder, _ROUNDS)
