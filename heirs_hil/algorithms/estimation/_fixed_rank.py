"""Complex matrices of fixed rank, as a pymanopt manifold. pymanopt's own is real-only."""

from typing import NamedTuple

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from heirs_hil.algorithms._linear_algebra import adjoint
from heirs_hil.common import Array


class FixedRankPoint(NamedTuple):
    """The matrix `(left * values) @ right`: orthonormal columns, singular values, orthonormal rows."""

    left: Array
    values: Array
    right: Array

    @property
    def matrix(self) -> Array:
        matrix: Array = (self.left * self.values[..., None, :]) @ self.right
        return matrix


def truncated(matrix: Array, rank: int) -> FixedRankPoint:
    """The nearest point of that rank (Eckart-Young)."""
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    return FixedRankPoint(left[..., :rank], values[..., :rank], right[..., :rank, :])


class ComplexFixedRank(Manifold):  # type: ignore[misc]
    """The (rows, columns) complex matrices of one rank, with the metric Re tr(A^H B).

    Tangent vectors are plain (rows, columns) arrays. The retraction is the truncated SVD, and transport
    is projection (Vandereycken, SIAM J. Optim. 23, 2013). Under this metric the Euclidean gradient of a
    real cost is twice its derivative by the conjugate.
    """

    def __init__(self, rows: int, columns: int, rank: int, generator: np.random.Generator) -> None:
        super().__init__(
            f"complex {rows}x{columns} matrices of rank {rank}", 2 * rank * (rows + columns - rank)
        )
        self._shape, self._rank, self._generator = (rows, columns), rank, generator

    def inner_product(self, point: FixedRankPoint, tangent_vector_a: Array, tangent_vector_b: Array) -> float:
        return float(np.vdot(tangent_vector_a, tangent_vector_b).real)

    def norm(self, point: FixedRankPoint, tangent_vector: Array) -> float:
        return float(np.linalg.norm(tangent_vector))

    def projection(self, point: FixedRankPoint, vector: Array) -> Array:
        inside = point.left @ (adjoint(point.left) @ vector)
        tangent: Array = inside + (vector - inside) @ adjoint(point.right) @ point.right
        return tangent

    to_tangent_space = euclidean_to_riemannian_gradient = projection

    def retraction(self, point: FixedRankPoint, tangent_vector: Array) -> FixedRankPoint:
        return truncated(point.matrix + tangent_vector, self._rank)

    def transport(self, point_a: FixedRankPoint, point_b: FixedRankPoint, tangent_vector_a: Array) -> Array:
        return self.projection(point_b, tangent_vector_a)

    def zero_vector(self, point: FixedRankPoint) -> Array:
        return np.zeros(self._shape, dtype=complex)

    def random_point(self) -> FixedRankPoint:
        return truncated(self._random_matrix(), self._rank)

    def random_tangent_vector(self, point: FixedRankPoint) -> Array:
        tangent = self.projection(point, self._random_matrix())
        return tangent / self.norm(point, tangent)

    def _random_matrix(self) -> Array:
        return self._generator.standard_normal((*self._shape, 2)).view(complex)[..., 0]
