"""The channel as a few plane waves, and its derivatives.

A path has a complex gain and three spatial frequencies, in radians for each step: along its node's
antennas, along the surface's columns and along its rows. All indices are centred.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from heirs_hil._types import Array
from heirs_hil.algorithms._linear import adjoint, energy
from heirs_hil.algorithms.estimation._observations import Observations
from heirs_hil.model._layout import Layout

REAL_PARAMETERS = 5
"""Of one path: the two parts of its gain, then its three frequencies."""


@dataclass(frozen=True)
class PathSet:
    """G's P paths, and then Q places for each user's. A place that is not in use has the gain 0."""

    values: Array
    """(P + K Q, 5)"""
    bs_paths: int
    users: int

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
        return [len(link) for link in self.links()]

    def links(self) -> list[Array]:
        """The (paths, 5) values of G and of each user."""
        parts = [
            self.values[: self.bs_paths],
            *self.values[self.bs_paths :].reshape(self.users, -1, REAL_PARAMETERS),
        ]
        return [part[part[:, :2].any(axis=1)] for part in parts]

    @classmethod
    def of(cls, links: list[Array]) -> "PathSet":
        """From `links`, with G's strongest path first: it holds the gauge."""
        of_users = np.zeros((len(links) - 1, max(1, *map(len, links[1:])), REAL_PARAMETERS))
        for places, link in zip(of_users, links[1:], strict=True):
            places[: len(link)] = link
        of_bs = links[0][np.argsort(-np.hypot(links[0][:, 0], links[0][:, 1]))]
        return cls(np.concatenate([of_bs, of_users.reshape(-1, REAL_PARAMETERS)]), len(of_bs), len(of_users))

    def without(self, index: int) -> "PathSet":
        values = self.values.copy()
        values[index] = 0
        return PathSet.of(replace(self, values=values).links())

    @cached_property
    def free(self) -> Array:
        """Indices into the flat values of all that the data can fix. G and H can trade a gain and a tilt."""
        free = np.repeat(self.used[:, None], REAL_PARAMETERS, axis=1)
        free[0, [0, 1, 3, 4]] = False
        return np.flatnonzero(free)


class Linearised(NamedTuple):
    """The misfit at a `PathSet`, with J^T J and J^T residual over its flat values."""

    cost: float
    residual: Array
    normal: Array
    descent: Array


class PathModel:
    """The readings that paths would cause. The STEs carry them too if `tied`; else the static is free."""

    def __init__(self, data: Observations, layout: Layout, tied: bool) -> None:
        self.data, self.layout, self.tied = data, layout, tied
        self.ste = data.ste if tied and data.ste is not None else np.zeros(0, dtype=complex)
        self.sites = np.concatenate([layout.dte_sites, layout.ste_sites[: len(self.ste)]])
        self.places = layout.positions[self.sites] / [layout.pitch_y, layout.pitch_z]
        self.readings = data.received if tied else data.switched
        self.bs_places, self.ue_places = (np.arange(size) - (size - 1) / 2 for size in data.sizes[3:])
        self._slopes = np.column_stack([np.ones(len(self.places)), 1j * self.places])

    def project(self, signals: Array) -> Array:
        return signals if self.tied else self.data.without_static(signals)

    def reflect(self, at_elements: Array) -> Array:
        """(K, T, n): each slot's sum over the elements of reflection times (K, N, n) `at_elements`."""
        elements = self.data.sizes[2]
        sums: Array = self.data.reflections @ at_elements[:, :elements]
        if len(self.ste):
            sums += (self.ste @ at_elements[:, elements:])[:, None]
        return sums

    def responses(self, paths: PathSet) -> tuple[Array, Array, Array, Array]:
        """At the node and at the surface: (B, P) and (N, P) for G, (K, U, Q) and (K, N, Q) for the users."""
        first, shape = paths.bs_paths, (-1, paths.users, paths.places)
        at_surface = np.exp(1j * (self.places @ paths.values[:, 3:].T))
        at_bs = np.exp(1j * (self.bs_places[:, None] * paths.values[:first, 2]))
        at_users = (
            np.exp(1j * (self.ue_places[:, None] * paths.values[first:, 2])).reshape(shape).swapaxes(0, 1)
        )
        return at_bs, at_surface[:, :first], at_users, at_surface[:, first:].reshape(shape).swapaxes(0, 1)

    def matrices(self, paths: PathSet) -> tuple[Array, Array]:
        """G (B, N) and H (K, N, U) over the DTEs and then the STEs."""
        at_bs, toward_bs, at_users, toward_users = self.responses(paths)
        gains, first = paths.gains, paths.bs_paths
        from_users = (toward_users * gains[first:].reshape(paths.users, 1, -1)) @ at_users.swapaxes(1, 2)
        return (at_bs * gains[:first]) @ toward_bs.T, from_users

    def linearise_plainly(self, paths: PathSet) -> Linearised:
        """With the whole Jacobian written out: the oracle for `linearise`."""
        data, first, gains = self.data, paths.bs_paths, paths.gains
        users, slots, _, bs_antennas, _ = data.sizes
        reflections = np.concatenate([data.reflections, np.tile(self.ste, (users, slots, 1))], axis=2)
        at_bs, toward_bs, at_users, toward_users = self.responses(paths)
        to_bs, from_users = self.matrices(paths)
        reflected = reflections * (data.pilots @ from_users.swapaxes(1, 2))
        jacobian = np.zeros((users, slots, bs_antennas, len(gains), REAL_PARAMETERS), dtype=complex)
        for path in np.flatnonzero(paths.used):
            user, place = divmod(path - first, paths.places)
            node, along = (
                (at_bs[:, path], toward_bs[:, path])
                if path < first
                else (at_users[user, :, place], toward_users[user, :, place])
            )
            turned = 1j * (self.bs_places if path < first else self.ue_places) * node
            columns = [(1, node, along), (1j, node, along), (gains[path], turned, along)]
            columns += [(gains[path], node, 1j * axis * along) for axis in self.places.T]
            for column, (factor, at_node, at_surface) in enumerate(columns):
                if path < first:
                    jacobian[..., path, column] = factor * (reflected @ at_surface)[..., None] * at_node
                else:
                    sent = factor * data.pilots[user] @ at_node
                    jacobian[user, ..., path, column] = sent[:, None] * (
                        (reflections[user] * at_surface) @ to_bs.T
                    )
        flat = self.project(jacobian.reshape(users, slots, -1)).reshape(-1, paths.values.size)
        residual = self.readings - self.project(reflected @ to_bs.T)
        return Linearised(
            energy(residual), residual, (adjoint(flat) @ flat).real, (adjoint(flat) @ residual.ravel()).real
        )

    def linearise(self, paths: PathSet) -> Linearised:
        """From small Gram matrices: each column of the Jacobian is a sum of outer products."""
        first, places, users, gains = paths.bs_paths, paths.places, paths.users, paths.gains
        bs_gains, ue_gains = gains[:first], gains[first:].reshape(users, 1, 1, places)
        at_bs, toward_bs, at_users, toward_users = self.responses(paths)
        slots = self.readings.shape[1]

        # The last three axes are: derivative (gain, column, row, antenna), G's path, the user's path.
        tilted = (self._slopes[:, :, None] * toward_bs[:, None]).reshape(len(self.places), -1, 1)
        pairs = self.reflect((tilted * toward_users[:, :, None]).reshape(users, len(tilted), -1)).reshape(
            users, slots, 3, first, places
        )
        sent = self.data.pilots @ np.concatenate([at_users, 1j * self.ue_places[:, None] * at_users], axis=2)
        signals = np.empty((users, slots, 4, first, places + 1), dtype=complex)
        signals[:, :, :3, :, 1:] = pairs * sent[:, :, None, None, :places]
        signals[:, :, 3, :, 1:] = pairs[:, :, 0] * sent[:, :, None, places:]
        signals[:, :, :3, :, 0] = (
            signals[:, :, :3, :, 1:].reshape(users, -1, places) @ ue_gains.reshape(users, places, 1)
        ).reshape(users, slots, 3, first)
        signals[:, :, 3, :, 0] = signals[:, :, 0, :, 0]
        signals = self.project(signals.reshape(users, slots, -1))
        residual = self.readings - signals[:, :, : first * (places + 1) : places + 1] @ (at_bs * bs_gains).T

        # Each signal meets one antenna vector, and adds to one complex column of the Jacobian.
        tables = _tables(first, places, users)
        antenna_of, merge, real_of = tables.antenna_of, tables.merge, tables.column_of_value
        antennas = np.concatenate([at_bs, 1j * self.bs_places[:, None] * at_bs, at_bs * bs_gains], axis=1)[
            :, antenna_of
        ]
        back = adjoint(signals)
        grams = (back @ signals) * (adjoint(antennas) @ antennas)
        matched = ((back @ residual) * adjoint(antennas)).sum(axis=2)
        grams, matched = merge(merge(grams).swapaxes(1, 2)).swapaxes(1, 2), merge(matched)
        size = 4 * len(gains)
        gram, descent = np.zeros((size, size), dtype=complex), np.zeros(size, dtype=complex)
        for index, user_gram, user_matched in zip(tables.columns_of_user, grams, matched, strict=True):
            gram[index[:, None], index] += user_gram
            descent[index] += user_matched
        factors = (np.outer(gains, [0, 0, 1, 1, 1]) + np.array([1, 1j, 0, 0, 0])).ravel()
        normal = (gram[real_of][:, real_of] * factors * factors.conj()[:, None]).real
        return Linearised(energy(residual), residual, normal, (descent[real_of] * factors.conj()).real)


class _Tables:
    """Where each of the signals in `linearise` belongs, for P paths of G and Q places of each user."""

    def __init__(self, first: int, places: int, users: int) -> None:
        kind, bs_path, place = (axis.ravel() for axis in np.indices((4, first, places + 1)))
        self.antenna_of = bs_path + first * np.where(place > 0, 2, kind == 3)
        column_of = 4 * np.where(place > 0, first + place - 1, bs_path) + kind
        self._order = np.argsort(column_of, kind="stable")
        self._starts = np.searchsorted(column_of[self._order], np.arange(4 * (first + places)))
        own = 4 * first + np.arange(4 * places)
        self.columns_of_user = [
            np.concatenate([np.arange(4 * first), own + 4 * user * places]) for user in range(users)
        ]
        self.column_of_value: Array = (
            4 * np.arange(first + users * places)[:, None] + [0, 0, 3, 1, 2]
        ).ravel()

    def merge(self, values: Array) -> Array:
        """Add up, along the last axis, the signals that make one complex column of the Jacobian."""
        merged: Array = np.add.reduceat(values[..., self._order], self._starts, axis=-1)
        return merged


_tables = cache(_Tables)
