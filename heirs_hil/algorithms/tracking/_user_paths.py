"""The paths between the surface and the users, seen through a fixed link to the base station."""

import numpy as np

from heirs_hil.algorithms.estimation import TURN, PathModel, PathSet
from heirs_hil.algorithms.tracking._timed_slots import TimedSlots
from heirs_hil.common import Array

_MOST_PAIRS = 12
_OTHER_DIRECTIONS = 1e-3
"""The share of G's power that may be lost by giving all its paths one direction at the base station."""


class UserPaths:
    """The part of a `PathModel` that changes when users move. G and the hardware's flaws stay as found.

    A path's A angles are its values in the `PathSet` after the gain: the spatial frequency along the user's
    antennas, the values at the surface and, in a band, the delay.

    Attributes:
        gains, angles: (K, Q) and (K, Q, A) as they were found. A place that is not in use has the gain 0.
        for_each_link: the mean number of paths that were found.
        reaches: (A,) the rms phase in radians that a unit change of each angle causes.
        exponents: (A, U + N), and D more in a band: a path's log responses are its angles times these.
        factors: those of the users' antennas, and 0 for a place that is not in use.
        to_bs: (N, D), which is G.
        sloped: (N, (1 + S) D): G, and G times each of the surface's S features, with the STEs' reflections.
    """

    def __init__(self, model: PathModel, paths: PathSet) -> None:
        from scipy.linalg import block_diag

        self.for_each_link = float(np.mean(paths.counts))
        if paths.users == len(model.ue_places) == 1:
            paths = _paired_if_ambiguous(paths, model.bs_places)
        values = paths.values[paths.bs_paths :].reshape(paths.users, paths.places, -1)
        self.gains, self.angles = values[..., 0] + 1j * values[..., 1], values[..., 2:]
        self._elements, self._ste = model.data.sizes[2], model.ste
        self._antennas, self._sites = len(model.ue_places), len(model.sites)
        self._at_antennas = 1j * model.ue_places
        self._at_tones = (
            None if model.data.tones is None else np.tile(1j * model.tone_places, len(model.bs_places))
        )
        blocks = [self._at_antennas[None], model.features.T]
        blocks += [] if self._at_tones is None else [self._at_tones[None]]
        self.exponents = block_diag(*blocks)
        self.reaches = np.concatenate([block.std(axis=1) for block in blocks])
        flaws = paths.flaws.factors[1][..., 0, 0] if paths.flaws else 1.0
        self.factors = (self.gains != 0)[..., None] * flaws
        self.to_bs = model.matrices(paths)[0].reshape(self._sites, -1)
        slopes = np.column_stack([np.ones(self._sites), model.features])
        self.sloped = (slopes[:, :, None] * self.to_bs[:, None]).reshape(self._sites, -1)
        self.sloped[self._elements :] *= self._ste[:, None]

    def signals(self, angles: Array, turns: Array, slots: TimedSlots, out: Array) -> None:
        """Fill (K, Q, 1 + A, T, D) `out` with the readings of each path, and their derivatives by its angles.

        `turns` (K, Q, T, 1) are the gains in each slot.
        """
        at_antennas, at_surface, at_tones = self._responses(angles)
        pilots, elements, shape = slots.pilots.swapaxes(1, 2), self._elements, turns.shape[:3]
        lit = np.empty((*shape, self._sites), complex)
        lit[..., :elements], lit[..., elements:] = slots.reflections[:, None], 1
        lit *= at_surface[:, :, None] * turns
        sums = (lit.reshape(-1, self._sites) @ self.sloped).reshape(*shape, -1, out.shape[4]).swapaxes(2, 3)
        if at_tones is not None:
            sums *= at_tones[:, :, None, None]
        np.multiply(sums, (at_antennas @ pilots)[:, :, None, :, None], out=out[:, :, 1 : 1 + sums.shape[2]])
        out[:, :, 0] = out[:, :, 1]
        np.multiply(sums[:, :, 0], ((at_antennas * self._at_antennas) @ pilots)[..., None], out=out[:, :, 1])
        if at_tones is not None:
            out[:, :, -1] = out[:, :, 0] * self._at_tones

    def terms(self, gains: Array, angles: Array) -> tuple[Array, Array]:
        """The (K, M, D, U) cascade and the (K, D, U) part of the static term that the STEs carry."""
        at_antennas, at_surface, at_tones = self._responses(angles)
        weighted, elements = at_surface.swapaxes(1, 2), self._elements
        at_antennas *= gains[..., None]
        if at_tones is None:
            return self.terms_of(weighted @ at_antennas)
        delayed = at_tones[..., None] * at_antennas[:, :, None]
        from_users = (weighted @ delayed.reshape(*gains.shape, -1)).reshape(
            -1, self._sites, *delayed.shape[2:]
        )
        terms = self.to_bs[:, :, None] * from_users
        return terms[:, :elements], np.einsum("n,kndu->kdu", self._ste, terms[:, elements:])

    def terms_of(self, links: Array) -> tuple[Array, Array]:
        """The same at one frequency, from the (K, N, U) links between the users and the sites."""
        elements = self._elements
        static = self.sloped[elements:, : self.to_bs.shape[1]].T @ links[:, elements:]
        return self.to_bs[:elements, :, None] @ links[:, :elements, None], static

    def _responses(self, angles: Array) -> tuple[Array, Array, Array | None]:
        """(K, Q, U) at the users' antennas, (K, Q, N) at the surface and (K, Q, D) at any tones."""
        every, stop = np.exp(angles @ self.exponents), self._antennas + self._sites
        at_tones = None if self._at_tones is None else every[..., stop:]
        return every[..., : self._antennas] * self.factors, every[..., self._antennas : stop], at_tones


def _paired_if_ambiguous(paths: PathSet, bs_places: Array) -> PathSet:
    """For one user with one antenna, make each of the strongest pairs of paths a path of the user.

    This is done if the base station sees all of G's paths in one direction, as a single antenna always does.
    The readings then cannot tell which half of a pair is the one that moves. G keeps only that direction.
    """
    of_bs, of_user = paths.links()
    bs_gains = of_bs[:, :2] @ [1, 1j]
    powers = np.abs(bs_gains) ** 2 + 1e-300
    turn = of_bs[powers.argmax(), TURN]
    if np.average((of_bs[:, TURN] - turn) ** 2, weights=powers) * np.mean(bs_places**2) > _OTHER_DIRECTIONS:
        return paths
    to_bs = np.eye(1, of_bs.shape[1])
    to_bs[0, TURN] = turn
    pairs = (of_bs[:, None] + of_user).reshape(-1, of_bs.shape[1])
    gains = np.outer(bs_gains, of_user[:, :2] @ [1, 1j]).ravel()
    pairs[:, 0], pairs[:, 1] = gains.real, gains.imag
    strongest = np.argsort(-np.abs(gains))[:_MOST_PAIRS]
    return PathSet.of([to_bs, pairs[strongest]], paths.flaws)
