"""The unknowns of the path estimator: the paths, and the flaws of the hardware that all paths share."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from heirs_hil.common import Array

TURN, SURFACE = 2, 3
"""Where a path's values hold its antenna frequency, and where those for the surface begin."""


@dataclass(frozen=True)
class Flaws:
    """A complex factor for each element, user antenna, base-station antenna and tone, as its logarithm.

    On each of these four axes, log gains and phases are Gaussian about 0, with variances that are learnt.
    """

    logs: tuple[Array, ...]
    """(1, N, 1, 1, 1), (K, 1, U, 1, 1), (1, 1, 1, B, 1) and (1, 1, 1, 1, F)."""
    variances: Array
    """(4, 2): of log gain and of phase."""
    penalty: float = 0.0
    """What they take off the log evidence."""

    @cached_property
    def factors(self) -> list[Array]:
        return [np.exp(part) for part in self.logs]

    def for_sites(self, count: int) -> "Flaws":
        """With flawless elements added to make up `count`."""
        elements = np.zeros((1, count, 1, 1, 1), dtype=complex)
        elements[:, : self.logs[0].size] = self.logs[0]
        return replace(self, logs=(elements, *self.logs[1:]))


@dataclass(frozen=True)
class PathSet:
    """G's P paths, and then Q places for each user's. A place that is not in use has the gain 0.

    A path's values are the two parts of its gain; its spatial frequencies in radians for each step along its
    node's antennas, the surface's columns and its rows; the weights of any `WaveShapes`; and, in a band, its
    phase step from tone to tone. All indices are centred.
    """

    values: Array
    """(P + K Q, values of a path)"""
    bs_paths: int
    users: int
    flaws: Flaws | None = None

    @cached_property
    def gains(self) -> Array:
        gains: Array = self.values[:, 0] + 1j * self.values[:, 1]
        return gains

    @property
    def places(self) -> int:
        return (len(self.values) - self.bs_paths) // self.users

    @property
    def used(self) -> Array:
        used: Array = self.gains != 0
        return used

    @cached_property
    def counts(self) -> list[int]:
        """The paths of G, and of each user."""
        used = self.used.tolist()
        starts = range(self.bs_paths, len(used), self.places)
        return [sum(used[: self.bs_paths]), *(sum(used[start : start + self.places]) for start in starts)]

    def links(self) -> list[Array]:
        """The (paths, values) of G and of each user."""
        of_users = self.values[self.bs_paths :].reshape(self.users, self.places, -1)
        return [part[part[:, :2].any(axis=1)] for part in (self.values[: self.bs_paths], *of_users)]

    @classmethod
    def of(cls, links: list[Array], flaws: Flaws | None = None) -> "PathSet":
        """From `links`, with G's strongest path first: it holds the gauge."""
        of_bs = by_strength(links[0])
        of_users = np.zeros((len(links) - 1, max(1, *map(len, links[1:])), of_bs.shape[1]))
        for places, link in zip(of_users, links[1:], strict=True):
            places[: len(link)] = link
        return cls(np.concatenate([of_bs, *of_users]), len(of_bs), len(of_users), flaws)

    def without(self, index: int) -> "PathSet":
        values = self.values.copy()
        values[index] = 0
        return PathSet.of(replace(self, values=values).links(), self.flaws)

    def handed_over(self) -> Iterator["PathSet"]:
        """For one user: each path but a link's strongest, moved to the other link.

        It keeps its gain and its offset relative to the strongest path, and so its product with the other
        link's strongest path. Only its products with the weaker paths change.
        """
        links = [by_strength(link) for link in self.links()]
        for side in (0, 1) if len(links[1]) else ():
            source, target = links[side], links[1 - side]
            for index in range(1, len(source)):
                moved = source[index] - source[0] + target[0]
                own, strongest, other = (complex(*path[:2]) for path in (source[index], source[0], target[0]))
                gain = own / strongest * other
                moved[:2] = gain.real, gain.imag
                changed = [np.delete(source, index, axis=0), np.vstack([target, moved])]
                yield PathSet.of(changed[::-1] if side else changed, self.flaws)

    @cached_property
    def free(self) -> Array:
        """Indices into the flat values of all that the data can fix. G and H can trade all but a turn."""
        free = np.repeat(self.used[:, None], self.values.shape[1], axis=1)
        free[0] = np.arange(free.shape[1]) == TURN
        return np.flatnonzero(free)


def by_strength(link: Array) -> Array:
    """The paths of a link, strongest first."""
    ordered: Array = link[np.argsort(-np.hypot(link[:, 0], link[:, 1]))]
    return ordered
