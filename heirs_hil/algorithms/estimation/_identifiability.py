"""Which elements a set of patterns cannot identify."""

import numpy as np

from heirs_hil.algorithms._linear_algebra import adjoint
from heirs_hil.algorithms.estimation._observations import Observations
from heirs_hil.algorithms.estimation._ridge import Regression
from heirs_hil.common import Array


def never_toggled(states: Array) -> Array:
    """(K, M) bool: the element keeps one state through all of that user's slots."""
    constant: Array = states.min(axis=1) == states.max(axis=1)
    return constant


def pattern_regression(reflections: Array) -> Regression:
    """For (T, M) reflections alone. Its rank counts the independent columns beside a static term."""
    return Regression(reflections, np.ones((len(reflections), 1)))


def _independent(reflections: Array) -> bool:
    centred = reflections - reflections.mean(axis=1, keepdims=True)
    values = np.linalg.eigvalsh(adjoint(centred) @ centred)
    return bool(np.all(values[:, 0] > 1e-9 * values[:, -1]))


def _dependent(data: Observations) -> Array:
    """(G,) bool: the group is in a linear dependence with others, as in a beam codebook."""
    reflections = data.gamma[data.grouped.states]  # Not the cached ones, which would stay in memory.
    if reflections.shape[2] <= 128 and _independent(reflections):
        return np.zeros(reflections.shape[2], dtype=bool)
    dependent: Array = np.any([pattern_regression(rows).unseen > 1e-3 for rows in reflections], axis=0)
    return dependent


def unidentified(data: Observations) -> list[int]:
    """The elements whose effect the patterns leave open, even as part of a group.

    Those that never toggle; and, where there are more slots than groups, those in a linear dependence.
    """
    open_ = never_toggled(data.states).any(axis=0)
    if data.sizes[1] > data.groups.count + 8:  # Random patterns are dependent by chance if slots are fewer.
        open_ = open_ | np.append(_dependent(data), True)[data.groups.index]
    return [int(index) for index in np.flatnonzero(open_)]


def describe_groups(data: Observations) -> str:
    """A sentence on the groups. They are identified if least squares could tell each from the others."""
    _, slots, count, _, ue_antennas = data.grouped.sizes
    identified = slots >= (count + 1) * ue_antennas and not _dependent(data).any()
    if count == 1:
        return "the elements move as one group" + ", which is identified" * identified
    return f"the elements move in {count} groups" + ", which are identified" * identified
