"""Which elements a set of patterns cannot identify."""

import numpy as np

from heirs_hil._types import Array
from heirs_hil.algorithms._linear import adjoint
from heirs_hil.algorithms.estimation._ridge import Regression


def never_toggled(states: Array) -> Array:
    """(K, M) bool: the element keeps one state through all of that user's slots."""
    constant: Array = states.min(axis=1) == states.max(axis=1)
    return constant


def _independent(reflections: Array) -> bool:
    centred = reflections - reflections.mean(axis=1, keepdims=True)
    values = np.linalg.eigvalsh(adjoint(centred) @ centred)
    return bool(np.all(values[:, 0] > 1e-9 * values[:, -1]))


def unidentified(states: Array, gamma: Array) -> list[int]:
    """The elements whose own effect the (K, T, M) patterns leave open.

    Those that never toggle; those that always toggle together; and, where there are more slots than
    elements, those in any other linear dependence, as in a beam codebook.
    """
    users, slots, elements = states.shape
    open_: Array = np.asarray(never_toggled(states).any(axis=0))
    if slots > elements + 8:  # Random patterns are dependent by chance when slots barely suffice.
        if elements <= 128 and _independent(gamma[states]):
            return []
        probe = np.exp(2j * np.pi * np.random.default_rng(0).random((elements, 1)))
        for patterns in states:
            problem = Regression(gamma[patterns], np.ones((slots, 1)))
            open_ |= np.abs(problem.solve(problem.forward(probe), 0.0) - probe)[:, 0] > 1e-3
    elif users * slots > 2 * np.log2(elements) + 12:  # Or else twins arise by chance.
        changes = (states - states[:, :1]) % len(gamma)
        groups: dict[bytes, list[int]] = {}
        for element, column in enumerate(changes.reshape(-1, elements).T):
            groups.setdefault(column.tobytes(), []).append(element)
        for twins in groups.values():
            open_[twins] |= len(twins) > 1
    return [int(index) for index in np.flatnonzero(open_)]
