"""The channel as a few plane waves, and its derivatives.

A path has a complex gain and three spatial frequencies, in radians for each step: along its node's
antennas, along the surface's columns and along its rows. All indices are centred.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from heirs_hil.algorithms._linear_algebra import adjoint, energy
from heirs_hil.algorithms.estimation._observations import Observations
from heirs_hil.common import Array
from heirs_hil.model import Layout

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

    def linearise_compiled(self, paths: PathSet) -> Linearised:
        """`linearise`, by numba."""
        from heirs_hil.algorithms.estimation import _path_kernels

        residual, normal, descent = _path_kernels.linearise(paths.values, paths.bs_paths, *self._constants)
        return Linearised(energy(residual), residual, normal, descent)

    @cached_property
    def _constants(self) -> list[Array]:
        """The kernel's other arguments, all of one memory layout so that it is compiled once."""
        data = self.data
        basis = data.pilots[:, :, :0] if self.tied else data.pilot_basis
        arrays = (
            self.places,
            self.bs_places,
            self.ue_places,
            data.reflections,
            self.ste,
            data.pilots,
            self.readings,
        )
        return [np.require(array, requirements=("C", "W")) for array in (*arrays, basis, adjoint(basis))]

    def linearise(self, paths: PathSet) -> Linearised:
        """From a small Jacobian: complex columns, one user at a time, in the span of G's antenna vectors."""
        first, places, users, gains = paths.bs_paths, paths.places, paths.users, paths.gains
        bs_gains, ue_gains = gains[:first], gains[first:].reshape(users, places)
        at_bs, toward_bs, at_users, toward_users = self.responses(paths)
        slots = self.readings.shape[1]

        # Axes: user, the user's path, derivative (gain, antenna, column, row), slot, G's path.
        tilted = (self._slopes[:, :, None] * toward_bs[:, None]).reshape(len(self.places), 1, -1)
        pairs = self.reflect((toward_users[..., None] * tilted).reshape(users, len(tilted), -1))
        pairs = pairs.reshape(users, slots, places, 3, first)[:, :, :, [0, 0, 1, 2]]
        sent = np.repeat((self.data.pilots @ at_users)[..., None], 4, axis=3)
        sent[..., 1] = self.data.pilots @ (1j * self.ue_places[:, None] * at_users)
        signals = self.project((pairs * sent[..., None]).reshape(users, slots, -1))
        signals = np.ascontiguousarray(signals.reshape(pairs.shape).transpose(0, 2, 3, 1, 4))
        summed = (ue_gains[:, None] @ signals.reshape(users, places, -1)).reshape(users, 4, slots, first)
        summed[:, 1] = summed[:, 0]
        residual = self.readings - summed[:, 0] @ (at_bs * bs_gains).T

        basis, spans = np.linalg.qr(np.concatenate([at_bs, 1j * self.bs_places[:, None] * at_bs], axis=1))
        antennas = spans.T.reshape(2, first, -1)[[0, 1, 0, 0]].swapaxes(0, 1)
        jacobian = np.empty((users, first + places, 4, slots, basis.shape[1]), dtype=complex)
        np.multiply(summed.transpose(0, 3, 1, 2)[..., None], antennas[:, :, None], out=jacobian[:, :first])
        through_bs = signals.reshape(-1, first) @ (antennas[:, 0] * bs_gains[:, None])
        jacobian[:, first:] = through_bs.reshape(users, places, 4, slots, -1)
        rows = jacobian.reshape(users, 4 * (first + places), -1)
        back = rows.conj()
        grams, matched = back @ rows.swapaxes(1, 2), back @ (residual @ basis.conj()).reshape(users, -1, 1)

        # G's columns are shared, and each user's are its own. A gain's column serves both of its parts.
        gram, descent = (
            np.zeros((4 * len(gains),) * 2, dtype=complex),
            np.empty(4 * len(gains), dtype=complex),
        )
        shared = slice(4 * first)
        gram[shared, shared], descent[shared] = (
            grams[:, shared, shared].sum(axis=0),
            matched[:, shared, 0].sum(axis=0),
        )
        descent[4 * first :] = matched[:, 4 * first :].ravel()
        for user, block in enumerate(grams):
            own, rest = (
                slice(4 * (first + user * places), 4 * (first + (user + 1) * places)),
                slice(4 * first, None),
            )
            gram[own, own], gram[own, shared], gram[shared, own] = (
                block[rest, rest],
                block[rest, shared],
                block[shared, rest],
            )
        column = (4 * np.arange(len(gains))[:, None] + [0, 0, 1, 2, 3]).ravel().astype(int)
        factors = (gains[:, None] * [0, 0, 1, 1, 1] + np.array([1, 1j, 0, 0, 0])).ravel()
        normal = (gram[column][:, column] * factors * factors.conj()[:, None]).real
        return Linearised(energy(residual), residual, normal, (descent[column] * factors.conj()).real)
