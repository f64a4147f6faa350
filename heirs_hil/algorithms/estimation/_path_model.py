"""The channel as a few paths on each link, and the readings that it causes.

N counts the DTEs, and then the STEs if the static term is tied to the paths. F is 1 without a band.
"""

from typing import NamedTuple

import numpy as np

from heirs_hil.algorithms.estimation._observations import Observations
from heirs_hil.algorithms.estimation._path_set import SURFACE, TURN, PathSet
from heirs_hil.algorithms.estimation._wave_shapes import near_shapes, plane_shapes
from heirs_hil.common import Array
from heirs_hil.model import Layout

_LARGE = 10**7


class Responses(NamedTuple):
    """Of each path of one side, without its gain. Those of the users have a first axis K."""

    at_node: Array
    """(antennas, paths)"""
    at_surface: Array
    """(N, paths)"""
    at_tones: Array
    """(F, paths)"""


class PathModel:
    """The STEs carry the paths too if `tied`; else the static is free. Waves are plane unless `curved`."""

    def __init__(self, data: Observations, layout: Layout, tied: bool, curved: bool = False) -> None:
        self.data, self.layout, self.tied, self.curved = data, layout, tied, curved
        self.ste = data.ste if tied and data.ste is not None else np.zeros(0, dtype=complex)
        self.sites = np.concatenate([layout.dte_sites, layout.ste_sites[: len(self.ste)]])
        self.places = layout.positions[self.sites] / [layout.pitch_y, layout.pitch_z]
        self._lines = [np.unique(along, return_inverse=True) for along in self.places.T]
        self.readings = data.received if tied else data.switched
        self.is_large = data.states.size >= _LARGE
        # A real copy halves the work of `reflect`. On the largest captures only curved waves earn its memory.
        real = (curved or not self.is_large) and not data.gamma.imag.any()
        self._real_reflections = data.gamma.real[data.states] if real else None
        self.bs_places, self.ue_places = (
            np.arange(size) - (size - 1) / 2 for size in (data.sizes[3] // data.tone_count, data.sizes[4])
        )
        self.tone_places, self.tone_slopes = np.zeros(1), np.ones(1)
        if data.tones is not None:
            frequencies, self.tone_slopes, _ = data.tones
            self.tone_places = (frequencies - frequencies.mean()) / np.diff(frequencies).min()

        self.shapes = near_shapes(layout) if curved else plane_shapes(layout)
        self.features = np.column_stack([1j * self.places, self.shapes.features[self.sites]])
        """(N, S): a path's log response at the surface is this times its values in `surface`."""
        self.surface = slice(SURFACE, SURFACE + self.features.shape[1])
        self.shape = slice(SURFACE + 2, self.surface.stop)
        self.precisions = np.zeros(self.surface.stop + (data.tones is not None))
        """For each value of a path: minus its log prior, over its square."""
        self.precisions[self.shape] = 0.5 / self.shapes.variances

    def project(self, signals: Array) -> Array:
        """(K, T, ...) signals less what a free static term could explain."""
        if self.tied:
            return signals
        return self.data.without_static(signals.reshape(*signals.shape[:2], -1)).reshape(signals.shape)

    def reflect(self, at_elements: Array) -> Array:
        """(K, T, ...): each slot's sum over the elements of reflection times (K, N, ...) `at_elements`."""
        elements, flat = self.data.sizes[2], at_elements.reshape(*at_elements.shape[:2], -1)
        if self._real_reflections is None:
            sums: Array = self.data.reflections @ flat[:, :elements]
        else:
            sums = (self._real_reflections @ np.ascontiguousarray(flat[:, :elements]).view(float)).view(
                complex
            )
        if len(self.ste):
            sums += (self.ste @ flat[:, elements:])[:, None]
        return sums.reshape(*sums.shape[:2], *at_elements.shape[2:])

    def readings_of(self, terms: Array) -> Array:
        """(K, T, B F): the readings that (K, N, U, B, F) `terms` cause."""
        sums = self.reflect(terms.reshape(*terms.shape[:3], -1))
        readings: Array = (self.data.pilots[:, :, None] @ sums)[:, :, 0]
        return readings

    def residual(self, paths: PathSet) -> Array:
        """(K, T, B F): what the paths leave of the readings."""
        residual: Array = self.readings - self.project(self.readings_of(self.terms(paths)))
        return residual

    def heard(self, residual: Array) -> Array:
        """(K, N, U, B, F): the adjoint of `readings_of`, for a (K, T, B F) residual."""
        data = self.data
        both = np.multiply(data.pilots.conj()[..., None], residual[:, :, None], order="C", dtype=complex)
        both = both.reshape(*residual.shape[:2], -1)
        if self._real_reflections is None:
            heard: Array = (data.reflections.swapaxes(1, 2) @ both.conj()).conj()
        else:
            heard = (self._real_reflections.swapaxes(1, 2) @ both.view(float)).view(complex)
        if len(self.ste):
            steady = self.ste.conj()[:, None] * both.sum(axis=1, keepdims=True)
            heard = np.concatenate([heard, steady], axis=1)
        return heard.reshape(*heard.shape[:2], len(self.ue_places), len(self.bs_places), -1)

    def responses(self, paths: PathSet) -> tuple[Responses, Responses]:
        """Of G's paths, which carry the factors of elements and tones, and of the users'."""
        first, values = paths.bs_paths, paths.values
        at_surface = self._at_surface(values[:, self.surface].T)
        at_tones = np.exp(1j * self.tone_places[:, None] * values[:, -1])
        of_bs = [self.at_bs(paths), at_surface[:, :first], at_tones[:, :first] * self.tone_slopes[:, None]]
        at_users = np.exp(1j * self.ue_places[:, None] * values[:, TURN])
        of_users = [
            part[:, first:].reshape(len(part), paths.users, -1).swapaxes(0, 1)
            for part in (at_users, at_surface, at_tones)
        ]
        if paths.flaws:
            elements, ue_antennas, _, tones = paths.flaws.factors
            of_bs[1:] = of_bs[1] * elements.reshape(-1, 1), of_bs[2] * tones.reshape(-1, 1)
            of_users[0] = of_users[0] * ue_antennas.reshape(paths.users, -1, 1)
        return Responses(*of_bs), Responses(*of_users)

    def at_bs(self, paths: PathSet) -> Array:
        """(B, P): the response of the base station's antennas to each of G's paths."""
        waves: Array = np.exp(1j * self.bs_places[:, None] * paths.values[: paths.bs_paths, TURN])
        return waves * paths.flaws.factors[2].reshape(-1, 1) if paths.flaws else waves

    def _at_surface(self, weights: Array) -> Array:
        """(N, paths) from (S, paths). A plane wave needs an exponential only for each column and each row."""
        if self.curved:
            return np.asarray(np.exp(self.features @ weights))
        by_column, by_row = (
            np.exp(1j * places[:, None] * tilts)[index]
            for (places, index), tilts in zip(self._lines, weights, strict=True)
        )
        return np.asarray(by_column * by_row)

    def matrices(self, paths: PathSet) -> tuple[Array, Array]:
        """G (N, B, F) and H (K, N, U, F)."""

        def summed(side: Responses, gains: Array) -> Array:
            at_node = side.at_node[..., None, :] * side.at_tones[..., None, :, :]
            flat = at_node.reshape(*at_node.shape[:-3], -1, at_node.shape[-1])
            matrix: Array = (side.at_surface * gains) @ flat.swapaxes(-1, -2)
            return matrix.reshape(*matrix.shape[:-1], -1, len(self.tone_places))

        (of_bs, of_users), gains, first = self.responses(paths), paths.gains, paths.bs_paths
        return summed(of_bs, gains[:first]), summed(of_users, gains[first:].reshape(paths.users, 1, -1))

    def terms(self, paths: PathSet) -> Array:
        """(K, N, U, B, F): the path through each element."""
        to_bs, from_users = self.matrices(paths)
        terms: Array = from_users[:, :, :, None] * to_bs[:, None]
        return terms

    def receivers(self, of_bs: Responses, of_users: Responses) -> Array:
        """(K, Q, P, B, F): how each pair of paths arrives over the antennas and the tones."""
        at_bs = of_bs.at_node.T[:, :, None] * of_bs.at_tones.T[:, None]
        receivers: Array = of_users.at_tones.swapaxes(1, 2)[:, :, None, None] * at_bs
        return receivers
