"""The three sub-problems of DSD-MO: a quadratic misfit plus sparsity in angle (Zhao et al., section IV-D).

Arrays are stacks with the users first, since each user is a problem of its own.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from heirs_hil.algorithms._linear_algebra import adjoint, inner, squared
from heirs_hil.common import Array

Grouping = Literal["entries", "group", "sum"]


@dataclass(frozen=True)
class Sparsity:
    """A smoothed l1 norm of the angular coefficients `left @ X @ right`.

    `left` or `right` is None where X is kept in the angular domain on that side already.
    "entries" is the l1 norm. "group" adds up the 2-norms of the rows and of the columns. "sum" adds up the
    magnitudes of the row sums and of the column sums, as the paper prints it.
    """

    weight: Array
    """(K, 1, 1)"""
    smoothing: Array
    """(K, 1, 1): magnitudes are sqrt(|x|^2 + smoothing), so that they can be differentiated at 0."""
    left: Array | None = None
    right: Array | None = None
    grouping: Grouping = "entries"

    def _coefficients(self, matrices: Array) -> Array:
        if self.left is not None:
            matrices = self.left @ matrices
        return matrices if self.right is None else matrices @ self.right

    def _magnitudes(self, matrices: Array) -> list[Array]:
        coefficients = self._coefficients(matrices)
        if self.grouping == "entries":
            powers = [squared(coefficients)]
        elif self.grouping == "group":
            powers = [squared(coefficients).sum(axis, keepdims=True) for axis in (1, 2)]
        else:
            powers = [squared(coefficients.sum(axis, keepdims=True)) for axis in (1, 2)]
        return [np.sqrt(power + self.smoothing) for power in powers]

    def cost(self, matrices: Array) -> Array:
        """(K, 1, 1)"""
        cost: Array = self.weight * sum(
            part.sum((1, 2), keepdims=True) for part in self._magnitudes(matrices)
        )
        return cost

    def majoriser(self, matrices: Array) -> Callable[[Array], Array]:
        """The operator Q for which <X, Q X> + constant touches the cost at `matrices` and lies above it.

        So Q(matrices) is also the derivative of the cost by the conjugate.
        """
        weights = [self.weight / (2 * part) for part in self._magnitudes(matrices)]
        combined = sum(weights).astype(complex)  # type: ignore[union-attr]
        back_left, back_right = (None if side is None else adjoint(side) for side in (self.left, self.right))

        def apply(direction: Array) -> Array:
            image: Array = self._coefficients(direction)
            if self.grouping == "sum":
                image = weights[0] * image.sum(1, keepdims=True) + weights[1] * image.sum(2, keepdims=True)
            else:
                image = combined * image
            if back_left is not None:
                image = back_left @ image
            result: Array = image if back_right is None else image @ back_right
            return result

        return apply


@dataclass(frozen=True)
class DsdBlock:
    """The cost <X, normal(X)> - 2 <X, target> + sparsity(X): the misfit less a constant, plus the l1 term."""

    normal: Callable[[Array], Array]
    target: Array
    sparsity: Sparsity

    def cost(self, matrices: Array) -> Array:
        """(K, 1, 1)"""
        cost: Array = inner(matrices, self.normal(matrices) - 2 * self.target) + self.sparsity.cost(matrices)
        return cost

    def plus(self, damping: Callable[[Array], Array] | None) -> "DsdBlock":
        """With <X, damping(X)> added to the cost."""
        if damping is None:
            return self
        return DsdBlock(
            lambda matrices: self.normal(matrices) + damping(matrices), self.target, self.sparsity
        )

    def gradient(self, matrices: Array) -> Array:
        """The derivative of the cost by the conjugate."""
        gradient: Array = self.normal(matrices) - self.target + self.sparsity.majoriser(matrices)(matrices)
        return gradient


def left_factor_block(readings: Array, inputs: Array, sparsity: Sparsity) -> DsdBlock:
    """|readings - X @ inputs|^2, with slots on the last axis: the block of G or of the static term."""
    back = adjoint(inputs)
    gram = inputs @ back
    return DsdBlock(lambda matrices: matrices @ gram, readings @ back, sparsity)


def user_side_block(
    readings: Array, to_bs: Array, reflections: Array, pilots: Array, sparsity: Sparsity
) -> DsdBlock:
    """|readings - to_bs @ (reflections * (X @ pilots))|^2, with slots on the last axis: the block of H."""
    to_surface, unreflect, to_antennas = adjoint(to_bs), reflections.conj(), adjoint(pilots)

    def back(signals: Array) -> Array:
        matrices: Array = (unreflect * (to_surface @ signals)) @ to_antennas
        return matrices

    return DsdBlock(
        lambda matrices: back(to_bs @ (reflections * (matrices @ pilots))), back(readings), sparsity
    )
