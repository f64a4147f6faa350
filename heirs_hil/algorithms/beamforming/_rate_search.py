"""A direct search for the states with the best rate."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from heirs_hil.algorithms._element_groups import HELD
from heirs_hil.algorithms._linear_algebra import adjoint, energy
from heirs_hil.algorithms._method_options import stuck_states, upper_limit, user_weights, work_count
from heirs_hil.algorithms.beamforming._beamformer import Beamformer, BeamformingProblem, steps_for
from heirs_hil.algorithms.beamforming._single_link import strongest_states
from heirs_hil.algorithms.beamforming._wmmse_ei import ANNEALED_STARTS, WmmseEi
from heirs_hil.common import Array, InputError
from heirs_hil.model import Channel, Plan, PowerModel, SolverReport, diodes_on, one_of

_TIE_PRICE = 1e-10
"""What a conducting diode costs, as a share of the rate, when only the rate counts: enough to break ties."""
_ROUNDS = 30
_FINALISTS = 3
_WARM_KICKS = 6


class RateSearch(Beamformer):
    """Climb from many starts by single changes of state, each judged with the precoder re-optimised.

    The judge is the rate of the dual uplink, which needs only a small inverse. The best climbs are then
    kicked at random and climbed again. `WmmseEi`'s answer is one of the starts, so the result is never
    below it. For one antenna at each end the best rate is found exactly, by sorting.

    Args:
        objective: "sum-rate", or "energy-efficiency": the rate over all that `power_model` counts, at the
            given transmit power. Where rates tie, fewer diodes are turned on.
        weights: of the users' rates; equal when None.
        stuck: the state of each DTE that is known not to switch, by its index. If the DTE was sounded
            only together with others, they stay with it.
        starts: random starts; half as many kicks follow.
        wmmse_starts: the `starts` of that `WmmseEi`.
        enumerate_up_to: try every pattern if there are no more than this; 0 turns that off.
        solver: "compiled", "plain", or "auto" for compiled where numba is installed.
    """

    def __init__(
        self,
        *,
        objective: str = "sum-rate",
        power_model: PowerModel | None = None,
        weights: Sequence[float] | None = None,
        stuck: Mapping[int, int] | None = None,
        starts: int = 32,
        wmmse_starts: int = ANNEALED_STARTS,
        enumerate_up_to: int = 256,
        solver: str = "auto",
        seed: int = 0,
    ) -> None:
        super().__init__(seed=seed)
        self._objective = one_of("objective", objective, "sum-rate", "energy-efficiency")
        if not isinstance(power_model, PowerModel | None):
            raise InputError("power_model must be a PowerModel; in a scenario, use the [power] table")
        self._power_model, self._solver = power_model or PowerModel(), solver
        self._weights, self._stuck = user_weights(weights), stuck_states(stuck)
        self._starts = work_count("starts", starts)
        self._wmmse = WmmseEi(starts=work_count("wmmse_starts", wmmse_starts), solver=solver, seed=seed)
        self._enumerate_up_to = upper_limit("enumerate_up_to", enumerate_up_to, least=0)

    def solve(
        self,
        channel: Channel,
        power: float | None = None,
        noise_power: float | None = None,
        streams: int = 1,
        *,
        previous: Plan | None = None,
    ) -> Plan:
        """See `Beamformer.solve`. With the `previous` plan of a channel that has moved a little, the search
        climbs from that plan alone: much quicker, without the guarantees of a full search.
        """
        problem = BeamformingProblem.of(channel, power, noise_power, streams, self._weights, self._stuck)
        search = _Search(problem, self._prices(problem), self._solver, np.random.default_rng(self.seed))
        elements, levels = len(problem.cascade), len(problem.gamma)
        single_link = problem.static.size == 1 and elements > 0
        if single_link:
            search.climb_from(strongest_states(problem.cascade.ravel(), problem.static.item(), problem.gamma))
        if single_link and self._objective == "sum-rate":
            reason = "found the exact optimum by sorting"
        elif previous is not None:
            search.climb(*_warm_start(problem, previous))
            search.kick(_WARM_KICKS)
            reason = "climbed from the previous plan"
        else:
            search.climb(*self._wmmse.iterate(problem, search.steps)[:2], keep_start=True)
            search.climb_at_random(self._starts)
            search.kick(self._starts // 2)
            reason = f"best of {self._starts} starts"
            if elements < 64 and levels**elements <= self._enumerate_up_to:
                for states in itertools.product(range(levels), repeat=elements):
                    search.climb_from(np.array(states, dtype=int), rounds=0)
                reason = "tried every pattern"
        best = search.finish()
        report = SolverReport(
            "rate-search", len(search.history), tuple(search.history), reason, {"objective": self._objective}
        )
        return problem.plan(best.states, best.precoder, report)

    def _prices(self, problem: BeamformingProblem) -> Array:
        """(M, levels): what each element adds to the consumption in each state, over the fixed part."""
        groups, levels, model = problem.groups, len(problem.gamma), self._power_model
        diodes = groups.total(diodes_on((groups.shifts[:, None] + np.arange(levels)) % levels))
        if self._objective == "sum-rate":
            return _TIE_PRICE * diodes
        fixed = (
            problem.power + model.bs_circuit + len(problem.static) * model.ue_circuit + model.surface_static
        )
        fixed += model.pin_diode * diodes_on(groups.shifts[groups.index == HELD]).sum()
        prices: Array = diodes * max(model.pin_diode / fixed, _TIE_PRICE)
        return prices


class _Candidate(NamedTuple):
    states: Array
    precoder: Array
    score: float


class _Search:
    """The distinct patterns found so far, each with its best precoder."""

    def __init__(
        self, problem: BeamformingProblem, prices: Array, solver: str, generator: np.random.Generator
    ) -> None:
        self._problem, self._prices, self._generator = problem, prices, generator
        self._found: dict[bytes, _Candidate] = {}
        self.steps = steps_for(solver)
        self.history: list[float] = []

    def _climbed(self, states: Array, precoder: Array, rounds: int) -> _Candidate:
        problem = self._problem
        terms = (problem.cascade, problem.static, problem.gamma, problem.weights, self._prices)
        return _Candidate(*self.steps.climb(*terms, states, precoder, rounds))

    def climb(self, states: Array, precoder: Array, rounds: int = _ROUNDS, keep_start: bool = False) -> None:
        for limit in (0, rounds) if keep_start else (rounds,):
            found = self._climbed(states, precoder, limit)
            known = self._found.setdefault(found.states.tobytes(), found)
            if found.score > known.score:
                self._found[found.states.tobytes()] = found
        self.history.append(min([-found.score / np.log(2), *self.history[-1:]]))

    def climb_from(self, states: Array, seeds: Array | None = None, rounds: int = _ROUNDS) -> None:
        seeds = self._problem.random_combiners(self._generator) if seeds is None else seeds
        self.climb(states, self.steps.first_precoder(self._problem.downlink(states), seeds, 1), rounds)

    def climb_at_random(self, starts: int) -> None:
        problem = self._problem
        patterns = self._generator.integers(len(problem.gamma), size=(starts, len(problem.cascade)))
        seeds = problem.random_combiners(self._generator, starts)
        users = len(problem.static)
        for start in range(3, starts if users > 1 else 0, 4):  # It can pay to leave a user out.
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

    def finish(self) -> _Candidate:
        """The best of the leaders once their precoders have converged."""
        leaders = [self._converged(leader.states, leader.precoder) for leader in self._leaders()]
        best = max(leaders, key=lambda leader: leader.score)
        best = max([best, *self._rotations(best)], key=lambda candidate: candidate.score)
        self.history.append(min(-best.score / np.log(2), self.history[-1]))
        return best

    def _leaders(self) -> list[_Candidate]:
        return sorted(self._found.values(), key=lambda candidate: -candidate.score)[:_FINALISTS]

    def _converged(self, states: Array, precoder: Array, steps: int = 200) -> _Candidate:
        problem = self._problem
        precoder, rate = self.steps.refine(problem.downlink(states), precoder, problem.weights, steps, 1e-8)
        return _Candidate(states, precoder, rate / (1 + self._prices[np.arange(len(states)), states].sum()))

    def _rotations(self, best: _Candidate) -> Iterator[_Candidate]:
        """Without a static term, stepping all elements alike leaves the rate as it is, but not the diodes."""
        levels = len(self._problem.gamma)
        for step in range(1, levels):
            turned = self._converged((best.states + step) % levels, best.precoder, steps=0)
            if turned.score > best.score * (1 - 1e-4):
                yield self._climbed(turned.states, turned.precoder, _ROUNDS)


def _warm_start(problem: BeamformingProblem, previous: Plan) -> tuple[Array, Array]:
    if not isinstance(previous, Plan):
        raise InputError(f"previous is a {type(previous).__name__}: give the earlier Plan")
    users, antennas = problem.channel.static.shape[:2]
    fits = previous.precoder.shape == (users, antennas, problem.streams) and len(previous.states) == len(
        problem.groups.index
    )
    if not fits or previous.states.max() >= len(problem.gamma) or not previous.precoder.any():
        raise InputError("the previous plan is for other sizes than this channel: leave it out")
    precoder = adjoint(problem.bs_basis) @ previous.precoder.swapaxes(0, 1).reshape(antennas, -1)
    return problem.groups.group_states(previous.states), precoder / np.sqrt(energy(precoder) + 1e-300)
