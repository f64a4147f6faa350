"""DSD-MO, the estimator of Zhao et al. (section IV, Algorithm 1)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from heirs_hil import _limits
from heirs_hil._errors import InputError
from heirs_hil._types import Array
from heirs_hil.algorithms._linear import adjoint, inner, squared
from heirs_hil.algorithms.estimation._base import ScaledEstimator
from heirs_hil.algorithms.estimation._dsd_blocks import (
    Block,
    Grouping,
    Sparsity,
    left_factor_block,
    user_side_block,
)
from heirs_hil.algorithms.estimation._dsd_solvers import (
    dominant_columns,
    newton_descent,
    pymanopt_descent,
    with_rank,
)
from heirs_hil.algorithms.estimation._observations import Fit, Observations, cascade_of, through_surface
from heirs_hil.algorithms.estimation._ridge import as_cascade, bayes_ridge, regressions
from heirs_hil.model._checks import one_of, positive_number, whole_number
from heirs_hil.model._layout import Layout
from heirs_hil.model._report import SolverReport

_MOST_ELEMENTS = 2048
_STATIC_WEIGHT = 0.1
_FIRST_NOISE = 0.02
"""The l1 weight starts as if the noise were at least this share of the signal, and then decays."""
_DECAY = 0.8
_RANK_ROUND = 8
"""The outer iteration at which the users' ranks are read off the fit; before it they are full."""
_SMOOTHING = 0.3


class DsdMo(ScaledEstimator):
    """Fit each user's G (B, M), H (M, U) and static term (B, U) as matrices of fixed rank, sparse in angle.

    The outer iteration updates the static term; the inner one updates G and H in turn. It starts from a
    ridge estimate, since a random start needs far more pilots.

    Args:
        bs_rank, ue_rank: the ranks of G and H (the paper's P and Q). When None, the rank is estimated from
            the data and `rank_margin` is added: the paper's robust rule.
        static_rank: by default the smaller of the two. Leakage on a real bench may need more.
        sparsity: the l1 weight, in units of the noise amplitude times sqrt(slots).
        static_sparsity: "group" takes the 2-norms of the static term's angular rows and columns; "sum"
            takes the magnitudes of their sums, as the paper prints it.
        solver: "newton" steps all users at once; "pymanopt" runs Riemannian conjugate gradients.
        tolerance: stop when an outer iteration lowers every user's cost by less than this share.
    """

    _name = "dsd-mo"

    def __init__(
        self,
        *,
        bs_rank: int | None = None,
        ue_rank: int | None = None,
        static_rank: int | None = None,
        rank_margin: int = 1,
        sparsity: float = 0.7,
        static_sparsity: str = "group",
        solver: str = "newton",
        outer_iterations: int = 60,
        inner_iterations: int = 2,
        tolerance: float = 2e-3,
        seed: int = 0,
    ) -> None:
        super().__init__(seed=seed)
        given = {"bs_rank": bs_rank, "ue_rank": ue_rank, "static_rank": static_rank}
        self._ranks = {name: whole_number(name, rank, 1) for name, rank in given.items() if rank is not None}
        self._margin = whole_number("rank_margin", rank_margin)
        self._sparsity = positive_number("sparsity", sparsity, or_zero=True)
        self._grouping = cast(Grouping, one_of("static_sparsity", static_sparsity, "group", "sum"))
        self._solver = one_of("solver", solver, "newton", "pymanopt")
        self._outer = whole_number("outer_iterations", outer_iterations, 1)
        self._inner = whole_number("inner_iterations", inner_iterations, 1)
        self._tolerance = positive_number("tolerance", tolerance, or_zero=True)

    def _weakness(self, data: Observations) -> str | None:
        users, slots, elements, _, ue_antennas = data.sizes
        if slots >= elements + ue_antennas:
            return None
        return (
            f"{users * slots} pilots are fewer than the {users * (elements + ue_antennas)} that dsd-mo needs "
            "at the least, so the estimate is weak: send more, or use the method auto"
        )

    def _fit(self, data: Observations) -> Fit:
        users, _, elements, bs_antennas, ue_antennas = data.sizes
        _limits.check_size(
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
        bs_rank = self._ranks.get("bs_rank", min(data.bs_rank() + self._margin, most["bs_rank"]))
        problem = _Problem.of(data)
        if self._solver == "newton":
            runs = [self._alternate(problem, bs_rank, newton_descent)]
        else:
            runs = [
                self._alternate(
                    problem.user(user), bs_rank, lambda *args: pymanopt_descent(*args[:2], int(args[2][0]))
                )
                for user in range(users)
            ]
        solved = [run.problem for run in runs]
        to_bs = np.concatenate([_dft(bs_antennas) @ part.to_bs / part.scale for part in solved])
        from_users = np.concatenate([part.from_user for part in solved]) @ adjoint(_dft(ue_antennas))
        static = np.concatenate([_dft(bs_antennas) @ part.static / part.scale for part in solved])
        longest = max(len(run.costs) for run in runs)
        costs = sum(np.pad(run.costs, (0, longest - len(run.costs)), mode="edge") for run in runs)
        report = SolverReport(
            self._name,
            longest,
            tuple(np.atleast_1d(costs)),
            "the cost settled" if all(run.settled for run in runs) else "reached the limit of iterations",
            {
                "bs_rank": bs_rank,
                "ue_ranks": [int(rank) for run in runs for rank in run.ue_ranks],
                "solver": self._solver,
            },
        )
        return Fit(cascade_of(to_bs, from_users), static @ adjoint(_dft(ue_antennas)), report)

    def _alternate(
        self, problem: "_Problem", bs_rank: int, descend: Callable[[Block, Array, Array], Array]
    ) -> "_Run":
        users, elements, slots = problem.reflections.shape
        full_rank = min(elements, problem.pilots.shape[1])
        bs_ranks, ue_ranks = np.full(users, bs_rank), np.full(users, self._ranks.get("ue_rank", full_rank))
        to_bs, from_user, static = (
            with_rank(problem.to_bs, bs_ranks),
            with_rank(problem.from_user, ue_ranks),
            problem.static,
        )
        first_amplitude = np.maximum(3 * np.sqrt(problem.noise), np.sqrt(_FIRST_NOISE * elements))
        costs: list[Array] = []
        settled = False
        for outer in range(self._outer):
            amplitude = np.maximum(np.sqrt(problem.noise), first_amplitude * _DECAY**outer)
            weight, smoothing = self._sparsity * amplitude * np.sqrt(slots), _SMOOTHING * amplitude**2 / slots
            bs_sparsity = Sparsity(weight, smoothing, right=problem.dictionary)
            ue_sparsity = Sparsity(weight, smoothing, left=adjoint(problem.dictionary))
            static_sparsity = Sparsity(_STATIC_WEIGHT * weight, smoothing, grouping=self._grouping)
            if outer == _RANK_ROUND and "ue_rank" not in self._ranks:
                ue_ranks = np.minimum(_visible_rank(problem, to_bs, from_user) + self._margin, full_rank)
                from_user = with_rank(from_user, ue_ranks)
            static_ranks = np.minimum(bs_ranks, ue_ranks)
            if "static_rank" in self._ranks:
                static_ranks[:] = self._ranks["static_rank"]

            rest = problem.readings - to_bs @ problem.at_elements(from_user)
            static = descend(
                left_factor_block(rest, problem.pilots, static_sparsity),
                with_rank(static, static_ranks),
                static_ranks,
            )
            rest = problem.readings - static @ problem.pilots
            for _ in range(self._inner):
                to_bs = descend(
                    left_factor_block(rest, problem.at_elements(from_user), bs_sparsity), to_bs, bs_ranks
                )
                seen = adjoint(dominant_columns(to_bs, bs_ranks))
                block = user_side_block(
                    seen @ rest, seen @ to_bs, problem.reflections, problem.pilots, ue_sparsity
                )
                from_user = descend(block, from_user, ue_ranks)

            # G and H can trade any factor. Equal l1 terms are the cheapest split.
            bs_cost, ue_cost = bs_sparsity.cost(to_bs), ue_sparsity.cost(from_user)
            if self._sparsity:
                balance = np.sqrt(ue_cost / bs_cost)
                to_bs, from_user = to_bs * balance, from_user / balance
            misfit = rest - to_bs @ problem.at_elements(from_user)
            costs.append(
                inner(misfit, misfit) + 2 * np.sqrt(bs_cost * ue_cost) + static_sparsity.cost(static)
            )
            settled = outer > _RANK_ROUND and bool(
                np.all(np.abs(costs[-2] - costs[-1]) <= self._tolerance * costs[-1])
            )
            if settled:
                break
        solved = replace(problem, to_bs=to_bs, from_user=from_user, static=static)
        return _Run(solved, ue_ranks, [float(cost.sum()) for cost in costs], settled)


@dataclass(frozen=True)
class _Problem:
    """The data and the unknowns, with slots on the last axis and both antenna arrays in the angular domain.

    Each user's readings are multiplied by `scale`, which gives the entries of G and H about unit size.
    """

    readings: Array
    pilots: Array
    reflections: Array
    noise: Array
    scale: Array
    to_bs: Array
    from_user: Array
    static: Array
    dictionary: Array

    @classmethod
    def of(cls, data: Observations) -> "_Problem":
        _, slots, elements, bs_antennas, ue_antennas = data.sizes
        power = squared(data.switched).sum((1, 2), keepdims=True) / (bs_antennas * (slots - ue_antennas))
        scale = np.sqrt(elements / np.maximum(power, data.noise))
        to_bs, from_user = _ridge_start(data, scale)
        static = scale * data.static_for(through_surface(data, to_bs / scale, from_user))
        to_angles, ue_dft = adjoint(_dft(bs_antennas)), _dft(ue_antennas)
        return cls(
            to_angles @ (scale * data.received).swapaxes(1, 2),
            adjoint(ue_dft) @ data.pilots.swapaxes(1, 2),
            np.ascontiguousarray(data.reflections.swapaxes(1, 2)),
            data.noise * scale**2,
            scale,
            to_angles @ to_bs,
            from_user @ ue_dft,
            to_angles @ static @ ue_dft,
            _surface_dictionary(data.layout, elements),
        )

    def user(self, user: int) -> "_Problem":
        return replace(
            self,
            **{name: value[user : user + 1] for name, value in vars(self).items() if name != "dictionary"},
        )

    def at_elements(self, from_user: Array) -> Array:
        """(K, M, T): what each DTE reflects."""
        reflected: Array = self.reflections * (from_user @ self.pilots)
        return reflected


@dataclass(frozen=True)
class _Run:
    problem: _Problem
    ue_ranks: Array
    costs: list[float]
    settled: bool


def _ridge_start(data: Observations, scale: Array) -> tuple[Array, Array]:
    """G and H from a ridge estimate: rank one for each element, with G's dominant row made real."""
    ridge = bayes_ridge(data, data.switched_power)
    weights = np.stack(
        [problem.solve(rows, ridge) for problem, rows in zip(regressions(data), data.received, strict=True)]
    )
    cascade = as_cascade(weights * scale, data.pilots.shape[2])
    directions = np.linalg.eigh(adjoint(cascade) @ cascade)[1][..., -1:]
    columns = (cascade @ directions)[..., 0].swapaxes(1, 2)
    dominant_row = adjoint(dominant_columns(columns, np.ones(len(columns), dtype=int))) @ columns
    size = np.linalg.norm(columns, axis=1, keepdims=True) / np.sqrt(columns.shape[1]) + 1e-100
    share = np.exp(1j * np.angle(dominant_row)) * size**0.5
    return columns / share, directions[..., 0].conj() * share.swapaxes(1, 2)


def _visible_rank(problem: _Problem, to_bs: Array, from_user: Array) -> Array:
    """(K,): how many singular values of H stand above what noise would put there."""
    _, elements, slots = problem.reflections.shape
    antennas = from_user.shape[2]
    per_entry = problem.noise * elements * antennas / (slots * inner(to_bs, to_bs))
    edge = per_entry[:, 0] * (np.sqrt(elements) + np.sqrt(antennas)) ** 2
    ranks: Array = np.maximum(1, np.sum(np.linalg.eigvalsh(adjoint(from_user) @ from_user) > edge, axis=1))
    return ranks


def _dft(size: int) -> Array:
    return np.fft.ifft(np.eye(size), norm="ortho")


def _surface_dictionary(layout: Layout | None, elements: int) -> Array:
    """(M, atoms) with orthonormal rows: the 2-D DFT over the rows and columns that hold DTEs.

    Without a layout there are no angles, and the l1 term only shrinks each element.
    """
    if layout is None:
        return np.eye(elements, dtype=complex)
    columns, rows = (
        np.unique(axis, return_inverse=True)[1] for axis in np.divmod(layout.dte_sites, layout.rows)
    )
    atoms = _dft(columns.max() + 1)[columns, :, None] * _dft(rows.max() + 1)[rows, None, :]
    dictionary: Array = atoms.reshape(elements, -1)
    return dictionary
