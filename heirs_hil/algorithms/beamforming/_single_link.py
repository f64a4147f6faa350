"""The exact best states for one antenna at each end."""

import numpy as np

from heirs_hil.common import Array


def strongest_states(cascade: Array, static: complex, gamma: Array) -> Array:
    """The (M,) states that maximise |static + sum_m gamma[x_m] cascade_m|, in O(M log M).

    If the best sum has the phase p, every element takes the state that reaches furthest along p. As p
    goes round, an element changes state only where two neighbouring corners of the convex hull of gamma
    reach equally far, so sorting those phases and summing the changes visits every candidate.
    """
    corners = _hull(gamma)
    edges = gamma[np.roll(corners, -1)] - gamma[corners]
    turns = (np.angle(edges) - np.pi / 2 + np.angle(cascade)[:, None]) % (2 * np.pi)
    first = np.argmin(turns, axis=1)
    order = np.argsort(turns, axis=None, kind="stable")
    changes = np.concatenate([[0], (cascade[:, None] * edges).ravel()[order]])
    sums = static + gamma[corners[first]] @ cascade + np.cumsum(changes)
    taken = np.bincount(order[: np.argmax(np.abs(sums))] // len(corners), minlength=len(cascade))
    states: Array = corners[(first + taken) % len(corners)]
    return states


def _hull(points: Array) -> Array:
    """Indices of the convex hull's corners, anticlockwise (Andrew's chain; Qhull refuses two points)."""
    order = np.unique(points, return_index=True)[1]
    corners: list[int] = []
    for side in (order, order[::-1]):
        chain: list[int] = []
        for index in side:
            while len(chain) > 1:
                last_edge, next_edge = (
                    points[chain[-1]] - points[chain[-2]],
                    points[index] - points[chain[-1]],
                )
                if (np.conj(last_edge) * next_edge).imag > 1e-12 * abs(last_edge * next_edge):
                    break
                chain.pop()
            chain.append(index)
        corners += chain[:-1]
    return np.array(corners)
