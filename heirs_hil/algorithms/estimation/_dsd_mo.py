"""DSD-MO, the estimator of Zhao et al. (section IV, Algorithm 1)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from heirs_hil.algorithms._linear_algebra import adjoint, aligned, inner
from heirs_hil.algorithms._method_options import factor, upper_limit, work_count
from heirs_hil.algorithms.estimation._dsd_blocks import (
    DsdBlock,
    Grouping,
    Sparsity,
    left_factor_block,
    user_side_block,
)
from heirs_hil.algorithms.estimation._dsd_problem import DsdProblem
from heirs_hil.algorithms.estimation._dsd_solvers import (
    dominant_columns,
    newton_descent,
    pymanopt_descent,
    with_rank,
)
from heirs_hil.algorithms.estimation._estimator import ScaledEstimator
from heirs_hil.algorithms.estimation._least_squares import too_short_for_least_squares
from heirs_hil.algorithms.estimation._observations import Fit, Observations
from heirs_hil.algorithms.estimation._sounding_schedule import Sounding
from heirs_hil.common import Array, InputError, limits
from heirs_hil.model import SolverReport, one_of

_MOST_ELEMENTS = 2048
_STATIC_WEIGHT = 0.1
_FIRST_NOISE = 0.02
"""The l1 weight starts as if the noise were at least this share of the signal, and then decays."""
_DECAY = 0.64
_RANK_ROUND = 12
"""The outer iteration at which the users' ranks are read off the fit; before it they are full."""
_SMOOTHING = 0.3
_STOPPING = {"ridge": (60, 2e-3), "random": (1000, 2e-4)}
"""The most outer iterations and the tolerance for each start. From a random one the cost falls slowly."""


class DsdMo(ScaledEstimator):
    """Fit each user's G (B, M), H (M, U) and static term (B, U) as matrices of fixed rank, sparse in angle.

    The outer iteration updates the static term; the inner one updates G and H in turn.

    Args:
        bs_rank, ue_rank: the ranks of G and H (the paper's P and Q). When None, the rank is estimated from
            the data and `rank_margin` is added: the paper's robust rule. Directions that the data do
            not support are then damped, so that the margin costs little. Given ranks get no damping.
        static_rank: by default the smaller of the two. Leakage on a real bench may need more.
        start: "ridge" starts from a ridge estimate. "random" is the paper's own start: Gaussian entries.
        sparsity: the l1 weight, in units of the noise amplitude times sqrt(slots).
        static_sparsity: "group" takes the 2-norms of the static term's angular rows and columns; "sum"
            takes the magnitudes of their sums, as the paper prints it.
        solver: "newton" steps all users at once; "pymanopt" runs Riemannian conjugate gradients.
        outer_iterations: the most to make; by default 60 from the ridge start and 1000 from the random one.
        tolerance: stop when an outer iteration lowers every user's cost by less than this share; by default
            2e-3 from the ridge start and 2e-4 from the random one.
    """

    method_name = "dsd-mo"

    def __init__(
        self,
        *,
        bs_rank: int | None = None,
        ue_rank: int | None = None,
        static_rank: int | None = None,
        rank_margin: int = 1,
        start: str = "ridge",
        sparsity: float = 0.7,
        static_sparsity: str = "group",
        solver: str = "newton",
        outer_iterations: int | None = None,
        inner_iterations: int = 2,
        tolerance: float | None = None,
        seed: int = 0,
    ) -> None:
        super().__init__(seed=seed)
        given = {"bs_rank": bs_rank, "ue_rank": ue_rank, "static_rank": static_rank}
        self._ranks = {name: upper_limit(name, rank) for name, rank in given.items() if rank is not None}
        self._margin = upper_limit("rank_margin", rank_margin, least=0)
        self._random_start = one_of("start", start, *_STOPPING) == "random"
        self._sparsity = factor("sparsity", sparsity)
        self._grouping = cast(Grouping, one_of("static_sparsity", static_sparsity, "group", "sum"))
        self._solver = one_of("solver", solver, "newton", "pymanopt")
        most, share = _STOPPING[start]
        self._outer = upper_limit("outer_iterations", most if outer_iterations is None else outer_iterations)
        self._inner = work_count("inner_iterations", inner_iterations)
        self._tolerance = factor("tolerance", share if tolerance is None else tolerance)

    def _fits_groups(self, data: Observations) -> bool:
        return min(data.sizes[3:]) == 1 and data.groups.count >= max(self._ranks.values(), default=0)

    def _weakness(self, data: Observations) -> str | None:
        users, slots, elements, _, ue_antennas = data.sizes
        if slots >= elements + ue_antennas or not too_short_for_least_squares(data.grouped):
            return None
        return (
            f"{users * slots} pilots are fewer than the {users * (elements + ue_antennas)} that dsd-mo needs "
            "at the least, so the estimate is weak: send more, or use the method auto"
        )

    def _check_sizes(self, sounding: Sounding) -> None:
        elements, ue_antennas = sounding.elements, sounding.ue_antennas
        bs_antennas = sounding.bs_antennas or limits.ANTENNAS
        limits.check_size(
            "DTEs", elements, _MOST_ELEMENTS, "dsd-mo is not for so many, so use the method auto"
        )
        most = {
            "bs_rank": min(bs_antennas, elements),
            "ue_rank": min(ue_antennas, elements),
            "static_rank": min(bs_antennas, ue_antennas),
        }
        for name, rank in self._ranks.items():
            if rank > most[name]:
                raise InputError(
                    f"{name} is {rank}, above what the arrays' sizes allow: give at most {most[name]}"
                )

    def _fit(self, data: Observations) -> Fit:
        users, _, elements, bs_antennas, _ = data.sizes
        bs_rank = self._ranks.get("bs_rank", min(data.bs_rank() + self._margin, bs_antennas, elements))
        problem = DsdProblem.of(data, np.random.default_rng(self.seed) if self._random_start else None)
        if self._solver == "newton":
            runs = [self._alternate(problem, bs_rank, newton_descent)]
        else:
            runs = [self._alternate(problem.user(user), bs_rank, pymanopt_descent) for user in range(users)]
        cascade, static = map(np.concatenate, zip(*(run.problem.channel() for run in runs), strict=True))
        costs = aligned([run.costs for run in runs]).sum(axis=0)
        reason = "the cost settled" if all(run.settled for run in runs) else "reached the limit of iterations"
        ue_ranks = [int(rank) for run in runs for rank in run.ue_ranks]
        details = {"bs_rank": bs_rank, "ue_ranks": ue_ranks, "solver": self._solver}
        return Fit(cascade, static, SolverReport(self.method_name, len(costs), tuple(costs), reason, details))

    def _alternate(
        self, problem: DsdProblem, bs_rank: int, descend: Callable[[DsdBlock, Array, Array], Array]
    ) -> "_Run":
        users, elements, slots = problem.reflections.shape
        full_rank = min(elements, problem.pilots.shape[1])
        bs_ranks, ue_ranks = np.full(users, bs_rank), np.full(users, self._ranks.get("ue_rank", full_rank))
        to_bs, from_user, static = (
            with_rank(problem.to_bs, bs_ranks),
            with_rank(problem.from_user, ue_ranks),
            problem.static,
        )
        first_noise = np.maximum(9 * problem.noise, _FIRST_NOISE * elements)
        reflected = problem.at_elements(from_user)
        costs: list[Array] = []
        settled = False
        while len(costs) < self._outer and not settled:
            noise = np.maximum(problem.noise, first_noise * _DECAY ** len(costs))
            weight, smoothing = self._sparsity * np.sqrt(noise * slots), _SMOOTHING * noise / slots
            bs_sparsity = Sparsity(weight, smoothing, right=problem.dictionary)
            ue_sparsity = Sparsity(weight, smoothing, left=adjoint(problem.dictionary))
            static_sparsity = Sparsity(_STATIC_WEIGHT * weight, smoothing, grouping=self._grouping)

            bs_damping = ue_damping = None
            if "bs_rank" not in self._ranks:
                damping, _ = _relevance(adjoint(to_bs), noise, inner(reflected, reflected) / elements)
                bs_damping = damping.__matmul__
            if "ue_rank" not in self._ranks:
                damping, supported = _relevance(
                    from_user, noise, inner(to_bs, to_bs) * slots / from_user[0].size
                )
                ue_damping = damping.__rmatmul__
                if len(costs) == _RANK_ROUND:
                    ue_ranks = np.minimum(supported + self._margin, full_rank)
                    from_user = with_rank(from_user, ue_ranks)
                    reflected = problem.at_elements(from_user)
            static_ranks = np.full(users, self._ranks.get("static_rank", np.minimum(bs_ranks, ue_ranks)))

            block = left_factor_block(problem.readings - to_bs @ reflected, problem.pilots, static_sparsity)
            static = descend(block, with_rank(static, static_ranks), static_ranks)
            rest = problem.readings - static @ problem.pilots
            for _ in range(self._inner):
                to_bs = descend(
                    left_factor_block(rest, reflected, bs_sparsity).plus(bs_damping), to_bs, bs_ranks
                )
                seen = adjoint(dominant_columns(to_bs, bs_ranks))
                block = user_side_block(
                    seen @ rest, seen @ to_bs, problem.reflections, problem.pilots, ue_sparsity
                )
                from_user = descend(block.plus(ue_damping), from_user, ue_ranks)
                reflected = problem.at_elements(from_user)

            # G and H can trade any factor. Equal l1 terms are the cheapest split.
            bs_cost, ue_cost = bs_sparsity.cost(to_bs), ue_sparsity.cost(from_user)
            if self._sparsity:
                balance = np.sqrt(ue_cost / bs_cost)
                to_bs, from_user, reflected = to_bs * balance, from_user / balance, reflected / balance
            misfit = rest - to_bs @ reflected
            costs.append(
                inner(misfit, misfit) + 2 * np.sqrt(bs_cost * ue_cost) + static_sparsity.cost(static)
            )
            if len(costs) > _RANK_ROUND + 1:
                settled = bool(np.all(np.abs(costs[-2] - costs[-1]) <= self._tolerance * costs[-1]))
        solved = replace(problem, to_bs=to_bs, from_user=from_user, static=static)
        return _Run(solved, ue_ranks, [float(cost.sum()) for cost in costs], settled)


@dataclass(frozen=True)
class _Run:
    problem: DsdProblem
    ue_ranks: Array
    costs: list[float]
    settled: bool


def _relevance(factor: Array, noise: Array, curvature: Array) -> tuple[Array, Array]:
    """For a (K, M, antennas) factor: a damping of its antenna directions, and how many the data support.

    This is how ranks are estimated. Each direction is damped by the noise over its own power, so one that
    holds only noise fades, while the others hardly feel it. `curvature` is that of the misfit in one entry.
    """
    powers, directions = np.linalg.eigh(adjoint(factor) @ factor / factor.shape[1])
    powers, noise_in_entry = powers[:, None], noise / (curvature + 1e-100)
    damping = (directions * (1.5 * noise / (powers + 0.8 * noise_in_entry))) @ adjoint(directions)
    return damping, np.maximum(1, np.sum(powers > noise_in_entry, axis=(1, 2)))
