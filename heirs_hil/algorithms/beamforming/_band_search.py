"""The search for one pattern that serves many tones, or an objective other than a weighted sum of rates.

Each tone is a `BeamformingProblem` of its own, and its precoder comes from the narrowband steps. Arrays
have the tones on their first axis. Rates are in nats.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from heirs_hil.algorithms._linear_algebra import adjoint, squared
from heirs_hil.algorithms.beamforming._beamformer import BeamformingProblem
from heirs_hil.algorithms.beamforming._pattern_search import PatternSearch, ScoredPattern
from heirs_hil.common import Array

_NO_RATE = 1e-30
"""Added to a rate before its logarithm is taken."""
_SHARPNESS = (1.0, 4.0, 16.0, np.inf)
"""The stages of a climb for the worst tone. On the minimum itself, single changes stall almost at once."""
_BLOCK_ENTRIES = 2**16


class BandSearch(PatternSearch):
    """A `PatternSearch` whose precoders are (F, B, K S), and whose score depends on all (F, K) rates.

    A step judges every single change at once by the dual uplink's rates. It then makes the best n of them
    together, with the n that scores best, so that the number of steps hardly grows with the elements.
    """

    def __init__(
        self,
        tones: Sequence[BeamformingProblem],
        objective: str,
        prices: Array,
        solver: str,
        generator: np.random.Generator,
    ) -> None:
        users = len(tones[0].static)
        ue_size, bs_size = np.max([tone.static.shape[1:] for tone in tones], axis=0)
        self._cascade = np.zeros((len(tones), len(prices), users, ue_size, bs_size), dtype=complex)
        self._static = np.zeros((len(tones), users, ue_size, bs_size), dtype=complex)
        for tone, cascade, static in zip(tones, self._cascade, self._static, strict=True):
            used = (..., *map(slice, tone.static.shape))  # The tones' subspaces can differ in size.
            cascade[used], static[used] = tone.cascade, tone.static
        super().__init__(
            replace(tones[0], cascade=self._cascade[0], static=self._static[0]), prices, solver, generator
        )
        self._gamma, self._weights = np.array([tone.gamma for tone in tones]), tones[0].weights
        self._worst_tone = objective == "worst-tone"
        self._fair = objective == "proportional-fair" and users > 1
        self._single_link = self._static[0].size == 1
        self._may_drop_users &= not self._fair

    def stacked(self, precoders: Sequence[Array]) -> Array:
        """(F, B, K S) from a precoder in the terms of each tone's own problem."""
        return np.array(
            [np.pad(part, ((0, self._static.shape[-1] - len(part)), (0, 0))) for part in precoders]
        )

    def _utility(self, rates: Array, sharpness: float = np.inf) -> Array:
        """(...) from (F, ..., K) rates: the objective, as the rate that is worth as much."""
        if self._fair:
            mean_log = np.log(rates.mean(axis=0) + _NO_RATE) @ self._weights / self._weights.sum()
            return np.asarray(np.exp(mean_log))
        totals: Array = (rates * self._weights).sum(axis=-1)
        if not self._worst_tone or sharpness == np.inf:
            return np.asarray(totals.min(axis=0) if self._worst_tone else totals.mean(axis=0))
        # A soft minimum of the logarithms of the SNRs that would give these rates.
        scale = self._weights.max()
        levels = totals / scale + np.log(_NO_RATE - np.expm1(-totals / scale))
        lowest = levels.min(axis=0)
        soft = lowest - np.log(np.exp(sharpness * (lowest - levels)).mean(axis=0)) / sharpness
        return np.asarray(scale * np.logaddexp(0, soft))

    def _downlink(self, states: Array) -> Array:
        tones = len(self._static)
        flat = self._cascade.reshape(tones, len(states), self._static[0].size)
        downlink: Array = self._static + (self._gamma[:, None, states] @ flat).reshape(self._static.shape)
        return downlink

    def _first_precoder(self, states: Array, seeds: Array, iterations: int = 1) -> Array:
        if self._single_link:
            return np.ones((len(self._static), 1, 1), dtype=complex)
        return np.array(
            [self.steps.first_precoder(tone, seeds, iterations) for tone in self._downlink(states)]
        )

    def _receivers(self, downlink: Array, precoder: Array) -> tuple[Array, Array, Array]:
        """The combiners and targets for weights of 1, and the (F, K) rates."""
        ones = np.ones(len(self._weights))
        each = [self.steps.receivers(*tone, ones)[:2] for tone in zip(downlink, precoder, strict=True)]
        combiners, targets = (np.array(part) for part in zip(*each, strict=True))
        roots = np.diagonal(targets, axis1=1, axis2=2).real.reshape(len(targets), len(ones), -1)
        return combiners, targets, np.maximum(2 * np.log(roots).sum(axis=2), 0)

    def _slopes(self, rates: Array) -> Array:
        """(K,): the weights of the sum rate that touches the objective at these (F, K) rates."""
        slopes: Array = self._weights / (rates.mean(axis=0) + _NO_RATE) if self._fair else self._weights
        return slopes

    def _least_mse(self, downlink: Array, combiners: Array, targets: Array, weights: Array) -> Array:
        roots = np.sqrt(weights)
        targets = targets * np.repeat(roots, combiners.shape[-1])[:, None]
        tones = zip(downlink, combiners * roots[:, None, None], targets, strict=True)
        return _unit_tones(np.array([self.steps.least_mse_precoder(*tone) for tone in tones]))

    def _refined(self, downlink: Array, precoder: Array, steps: int, tolerance: float) -> tuple[Array, Array]:
        """Better precoders for a fixed surface, and their (F, K) rates."""
        if self._single_link:
            return precoder, np.log1p(squared(downlink[:, :, 0, 0]))
        if not self._fair:
            tones = zip(downlink, precoder, strict=True)
            precoder = np.array(
                [self.steps.refine(*tone, self._weights, steps, tolerance)[0] for tone in tones]
            )
            return precoder, self._receivers(downlink, precoder)[2]
        # WMMSE whose weights follow the objective's slopes (Shi et al., section III). They go only half
        # of the way in each step, because below about 1 nat the users' powers would otherwise oscillate.
        combiners, targets, rates = self._receivers(downlink, precoder)
        best, weights, scores = (precoder, rates), self._slopes(rates), [float(self._utility(rates))]
        for _ in range(steps):
            precoder = self._least_mse(downlink, combiners, targets, weights)
            combiners, targets, rates = self._receivers(downlink, precoder)
            weights, score = np.sqrt(weights * self._slopes(rates)), float(self._utility(rates))
            if score > max(scores):
                best = precoder, rates
            scores.append(score)
            if len(scores) > 3 and np.ptp(scores[-4:]) <= tolerance * score:
                break
        return best

    def _converged(self, states: Array, precoder: Array, steps: int = 200) -> ScoredPattern:
        downlink = self._downlink(states)
        precoder, rates = self._refined(downlink, precoder, steps, 1e-8)
        if steps:  # WMMSE never brings back a user whom it left out of a tone under an earlier pattern.
            fresh = self._first_precoder(states, self._problem.random_combiners(self._generator), 8)
            fresh, fresh_rates = self._refined(downlink, fresh, steps, 1e-8)
            better = (fresh_rates - rates) @ self._weights > 0
            if self._fair:
                better[:] = self._utility(fresh_rates) > self._utility(rates)
            precoder = np.where(better[:, None, None], fresh, precoder)
            rates = np.where(better[:, None], fresh_rates, rates)
        return ScoredPattern(states, precoder, float(self._utility(rates)) / self._spent(states))

    def _climbed(self, states: Array, precoder: Array, rounds: int) -> ScoredPattern:
        for sharpness in _SHARPNESS if self._worst_tone else (np.inf,):
            for _ in range(rounds if len(states) else 0):
                changed, precoder = self._round(states, precoder, sharpness)
                if changed is states:
                    break
                states = changed
        precoder, rates = self._refined(self._downlink(states), precoder, 6, 1e-5)
        return ScoredPattern(states, precoder, float(self._utility(rates)) / self._spent(states))

    def _round(self, states: Array, precoder: Array, sharpness: float) -> tuple[Array, Array]:
        """A step of the states, with the precoders improved before and after it."""
        downlink = self._downlink(states)
        if self._single_link:
            return self._step(states, downlink[:, 0], self._cascade[:, :, 0], sharpness), precoder
        precoder, _ = self._refined(downlink, precoder, 2, 0.0)
        combiners, targets, rates = self._receivers(downlink, precoder)
        weights = self._slopes(rates)
        senders = adjoint(_unit_tones(combiners * np.sqrt(weights)[:, None, None]))
        rows = (senders @ downlink).reshape(len(downlink), -1, downlink.shape[-1])
        terms = (senders[:, None] @ self._cascade).reshape(len(rows), len(states), *rows.shape[1:])
        changed = self._step(states, rows, terms, sharpness)
        if changed is not states:
            precoder = self._least_mse(self._downlink(changed), combiners, targets, weights)
        return changed, precoder

    def _step(self, states: Array, rows: Array, terms: Array, sharpness: float) -> Array:
        """Better states, or `states` itself. `rows` (F, K S, B) is C^H D; `terms` has each element's part."""
        each, levels, spent = np.arange(len(states)), self._gamma.shape[1], self._spent(states)

        def utilities(changes: Array) -> Array:
            return self._utility(_dual_rates(rows[:, None] + changes, len(self._weights)), sharpness)

        def changes(elements: Array, to: Array) -> Array:
            moves = self._gamma[:, to] - self._gamma[:, states[elements]]
            return np.asarray(moves[:, :, None, None] * terms[:, elements])

        others = (states[:, None] + np.arange(1, levels)) % levels
        surcharges = self._prices[each[:, None], others] - self._prices[each, states][:, None]
        blocks = np.array_split(
            np.arange(others.size), min(others.size, 1 + others.size * rows.size // _BLOCK_ENTRIES)
        )
        singles = np.concatenate(
            [utilities(changes(block // (levels - 1), others.flat[block])) for block in blocks]
        )
        scores = singles.reshape(others.shape) / (spent + surcharges)
        choice, best = scores.argmax(axis=1), scores.max(axis=1)
        gaining = np.count_nonzero(best > utilities(np.zeros(1)).item() / spent * (1 + 1e-12))
        if not gaining:
            return states
        order = np.argsort(-best, kind="stable")[:gaining]
        to = others[order, choice[order]]
        counts = np.unique(np.minimum(np.ceil(1.3 ** np.arange(2 + np.log(gaining) / np.log(1.3))), gaining))
        counts = counts.astype(int)
        together = np.add.reduceat(changes(order, to), np.append(0, counts[:-1]), axis=1).cumsum(axis=1)
        costs = spent + surcharges[order, choice[order]].cumsum()[counts - 1]
        count = counts[np.argmax(utilities(together) / costs)]
        changed = states.copy()
        changed[order[:count]] = to[:count]
        return changed


def _unit_tones(arrays: Array) -> Array:
    """With each tone's part scaled to the norm 1."""
    energies = squared(arrays).sum(axis=tuple(range(1, arrays.ndim)), keepdims=True)
    return np.asarray(arrays / np.sqrt(energies + 1e-200))


def _dual_rates(rows: Array, users: int) -> Array:
    """(..., K): each user's part of `_wmmse_plain.dual_rate`, for a (..., K S, B) stack."""
    size = rows.shape[-2]
    if size == 1:
        return np.asarray(np.log1p(squared(rows).sum(axis=-1)))
    errors = np.linalg.inv(np.eye(size) + rows @ adjoint(rows))
    if size == users:
        logs = np.log(np.abs(np.diagonal(errors, axis1=-2, axis2=-1)))
    else:
        blocks = errors.reshape(*rows.shape[:-2], users, size // users, users, -1)
        logs = np.linalg.slogdet(np.einsum("...kskt->...kst", blocks))[1]
    return np.asarray(np.maximum(-logs, 0))
