"""A capture as the solvers see it: scaled to unit power, with its noise known."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from heirs_hil.algorithms._element_groups import Groups
from heirs_hil.algorithms._linear_algebra import adjoint, energy, strongest_first
from heirs_hil.common import Array
from heirs_hil.model import Layout, SolverReport

NOISE_FLOOR = 1e-14
"""The least noise that the solvers assume, relative to the received power."""


class ToneSet(NamedTuple):
    """(F,) frequencies. At each, a state reflects `slopes` times its `gamma`, plus `offsets`."""

    frequencies_hz: Array
    slopes: Array
    offsets: Array


@dataclass(frozen=True)
class Observations:
    """Pilots have unit mean power per slot, and readings unit mean power per antenna.

    With `tones`, each antenna at each tone counts as an antenna of its own: B stands for B F here and in a
    `Fit`, with the tones running fastest. A fit is in terms of `gamma` at every tone.
    """

    states: Array
    pilots: Array
    received: Array
    noise: float
    gamma: Array
    layout: Layout | None
    ste: Array | None
    groups: Groups
    power_only: bool = False
    tones: ToneSet | None = None
    noise_is_a_guess: bool = False

    @property
    def tone_count(self) -> int:
        return 1 if self.tones is None else len(self.tones.frequencies_hz)

    def each_tone(self) -> Iterator["Observations"]:
        for tone in range(self.tone_count):
            yield replace(self, received=self.received[:, :, tone :: self.tone_count], tones=None)

    @property
    def sizes(self) -> tuple[int, int, int, int, int]:
        """K, T, M, B and U."""
        users, slots, elements = self.states.shape
        return users, slots, elements, self.received.shape[2], self.pilots.shape[2]

    @property
    def is_lone_link(self) -> bool:
        """One user, with one antenna at each end."""
        users, _, _, receivers, ue_antennas = self.sizes
        return users * receivers * ue_antennas == self.tone_count

    @cached_property
    def reflections(self) -> Array:
        """(K, T, M)"""
        reflections: Array = self.gamma[self.states]
        return reflections

    @cached_property
    def pilot_basis(self) -> Array:
        """(K, T, U): orthonormal columns that span all that a static term can cause."""
        return np.linalg.qr(self.pilots)[0]

    def without_static(self, signals: Array) -> Array:
        """(K, T, n) signals less what any static term could explain."""
        rest: Array = signals - self.pilot_basis @ (adjoint(self.pilot_basis) @ signals)
        return rest

    @cached_property
    def switched(self) -> Array:
        """(K, T, B): the part of the readings that only the DTEs and noise can have caused."""
        return self.without_static(self.received)

    @property
    def spare_slots(self) -> int:
        """The slots, over all users, that a free static term leaves."""
        users, slots, _, _, ue_antennas = self.sizes
        return max(1, users * (slots - ue_antennas))

    @cached_property
    def switched_power(self) -> float:
        """The mean power of one reading that is due to the DTEs."""
        total = energy(self.switched) / (self.spare_slots * self.received.shape[2])
        return max(total - self.noise, 1e-3 * self.noise)

    @cached_property
    def bs_spectrum(self) -> tuple[Array, Array]:
        """Mean power (B,) of `switched` along each of its principal directions (B, B), strongest first."""
        rows = self.switched.reshape(-1, self.received.shape[2])
        return strongest_first(rows.T @ rows.conj() / self.spare_slots)

    def bs_rank(self, noise: float | None = None) -> int:
        """How many of those directions stand above the Marchenko-Pastur edge of the noise; at least 1."""
        powers = self.bs_spectrum[0]
        edge = 1.1 * (1 + np.sqrt(len(powers) / self.spare_slots)) ** 2 * (noise or self.noise)
        return max(1, int(np.sum(powers > edge)))

    def static_for(self, explained: Array) -> Array:
        """(K, B, U): the least-squares static term, once (K, T, B) `explained` is taken off the readings."""
        static: Array = (np.linalg.pinv(self.pilots) @ (self.received - explained)).swapaxes(1, 2)
        return static

    @property
    def grouped(self) -> "Observations":
        """The same, with each group as one element and without the elements that never toggle."""
        return self if self.groups.trivial else self._grouped

    @cached_property
    def _grouped(self) -> "Observations":
        count = self.groups.count
        alone = Groups(np.arange(count), np.zeros(count, dtype=int), self.gamma)
        return replace(
            self, states=self.groups.group_states(self.states), layout=None, ste=None, groups=alone
        )

    def subset(self, slots: Array) -> "Observations":
        """The same, with only the chosen slots of each user."""
        return replace(
            self, states=self.states[:, slots], pilots=self.pilots[:, slots], received=self.received[:, slots]
        )


@dataclass(frozen=True)
class Fit:
    """A solver's result, on the scale of its `Observations`, with the reasons for which it is weak."""

    cascade: Array
    static: Array
    report: SolverReport
    weaknesses: tuple[str | None, ...] = ()
    resume: Callable[[Observations], "Fit"] | None = None
    """Where a solver offers it: a quicker way to the fit of the same capture with more slots."""
    unrivalled: bool = False
    """It leaves so little of the readings, for its number of unknowns, that no other method can do better."""

    @classmethod
    def of_tones(cls, fits: list["Fit"]) -> "Fit":
        """From one for each of `Observations.each_tone`, with the report of the middle tone."""
        users, elements, _, ue_antennas = fits[0].cascade.shape
        return replace(
            fits[len(fits) // 2],
            cascade=np.stack([fit.cascade for fit in fits], axis=3).reshape(users, elements, -1, ue_antennas),
            static=np.stack([fit.static for fit in fits], axis=2).reshape(users, -1, ue_antennas),
        )


def cascade_of(to_bs: Array, from_users: Array) -> Array:
    """(K, M, B, U) from G, (B, M) or (K, B, M), and H, (K, M, U): their Khatri-Rao product."""
    cascade: Array = to_bs.swapaxes(-1, -2)[..., None] * from_users[:, :, None, :]
    return cascade


def through_surface(data: Observations, to_bs: Array, from_users: Array) -> Array:
    """(K, T, B): the readings that G and H cause."""
    at_elements = data.pilots @ from_users.swapaxes(1, 2)
    at_elements *= data.reflections
    readings: Array = at_elements @ to_bs.swapaxes(-1, -2)
    return readings


def denoised_static(data: Observations, explained: Array) -> Array:
    """`static_for`, without the singular components that noise alone would reach."""
    _, slots, _, bs_antennas, ue_antennas = data.sizes
    static = data.static_for(explained)
    if min(bs_antennas, ue_antennas) == 1:
        return static
    left, values, right = np.linalg.svd(static, full_matrices=False)
    edge = np.sqrt(data.noise * ue_antennas / slots) * (np.sqrt(bs_antennas) + np.sqrt(ue_antennas))
    kept: Array = (left * np.where(values > edge, values, 0)[:, None]) @ right
    return kept
