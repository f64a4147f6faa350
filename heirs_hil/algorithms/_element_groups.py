"""Elements that switch together, such as the columns of a surface that was sounded column by column."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from heirs_hil.common import Array, InputError
from heirs_hil.model import FREE, Channel, finite_array

HELD = -1
"""In `Groups.index`: an element that belongs to no group, because it stays in one state."""

DETAILS = ("element_groups", "group_shifts")
"""The keys under which a channel's report keeps `Groups.index` and `Groups.shifts`."""

_FIRST_LOOK = 64
"""Slots that nearly always tell random elements apart, so that the others need not be compared."""


@dataclass(frozen=True)
class Groups:
    """When the G groups are in the states s, element m is in the state (s[index[m]] + shifts[m]) % levels.

    At one bit, a shift of 1 is an element that is always opposite to its group. A `HELD` element stays in
    the state `shifts[m]`. Each element's reflection is a linear function of its group's, so a group acts as
    one element, and readings show only the sum of its members' paths.

    Attributes:
        index, shifts: (M,) whole numbers.
        gamma: (levels,) the reflection of each state.
    """

    index: Array
    shifts: Array
    gamma: Array

    @classmethod
    def in_patterns(cls, states: Array, gamma: Array) -> "Groups":
        """The groups of (K, T, M) states. Where slots are so few that twins arise by chance, none form."""
        rows = states.reshape(-1, states.shape[2])
        elements, first = rows.shape[1], rows[0].astype(int)
        for sample in (rows[:: max(1, len(rows) // _FIRST_LOOK)], rows):
            leaders = _first_twins(sample, gamma)
            if alone := np.array_equal(leaders, np.arange(elements)):
                break
        if not alone and len(rows) <= min(len(np.unique(leaders)), 2 * np.log2(elements) + 12):
            leaders = np.arange(elements)
        groups = cls(_renumbered(leaders), (first - first[leaders]) % len(gamma), gamma)
        return groups.holding(np.where(rows.min(axis=0) == rows.max(axis=0), first, FREE))

    @classmethod
    def of_channel(cls, channel: Channel) -> "Groups":
        """The groups that its report names, or else each element alone, less those in `channel.held`."""
        elements, details = channel.cascade.shape[1], channel.report.details if channel.report else {}
        index, shifts = np.arange(elements), np.zeros(elements, dtype=int)
        if DETAILS[0] in details:
            index, shifts = (finite_array(key, details.get(key), "DTEs") for key in DETAILS)
            if any(part.dtype.kind != "i" or len(part) != elements for part in (index, shifts)):
                raise InputError(
                    f"the report's groups do not fit {elements} DTEs: estimate the channel again"
                )
        groups = cls(_renumbered(index), shifts % len(channel.gamma), channel.gamma)
        return groups if channel.held is None else groups.holding(channel.held)

    def details(self) -> dict[str, Any]:
        """What `of_channel` reads from a report."""
        return dict(zip(DETAILS, (self.index.tolist(), self.shifts.tolist()), strict=True))

    def holding(self, held: Array) -> "Groups":
        """With the elements whose (M,) `held` is not `FREE` in that state, and their groups with them."""
        fixed = (held != FREE) & (self.index != HELD)
        if not (held != FREE).any():
            return self
        of_groups = np.zeros(self.count, dtype=int)
        of_groups[self.index[fixed]] = held[fixed] - self.shifts[fixed]
        stopped = np.isin(self.index, self.index[fixed])
        states = self.states(of_groups)
        if (clash := fixed & (states != held)).any():
            raise InputError(
                f"element {np.argmax(clash)} was sounded only together with another one that must stay in "
                "a different state: sound with patterns that switch them separately"
            )
        shifts = np.where(held != FREE, held, np.where(stopped, states, self.shifts))
        return Groups(_renumbered(np.where(stopped, HELD, self.index)), shifts, self.gamma)

    @cached_property
    def count(self) -> int:
        return int(self.index.max()) + 1

    @cached_property
    def leaders(self) -> Array:
        """(G,): the first element of each group."""
        numbers, firsts = np.unique(self.index, return_index=True)
        leaders: Array = firsts[numbers != HELD]
        return leaders

    @property
    def any_joined(self) -> bool:
        """Some group has more than one element."""
        return bool(self.count < np.count_nonzero(self.index != HELD))

    @property
    def trivial(self) -> bool:
        """Group m is element m."""
        return np.array_equal(self.index, np.arange(len(self.index))) and not self.shifts.any()

    def states(self, of_groups: Array) -> Array:
        """(M,) states of the elements, from the (G,) states of the groups."""
        states: Array = (np.append(of_groups, 0)[self.index] + self.shifts) % len(self.gamma)
        return states

    def group_states(self, states: Array) -> Array:
        """(..., G) states of the groups, read from their leaders in (..., M) `states`."""
        of_groups: Array = (states[..., self.leaders] - self.shifts[self.leaders]) % len(self.gamma)
        return of_groups

    def total(self, values: Array) -> Array:
        """(G, ...): the sum of (M, ...) `values` over each group."""
        sums = np.zeros((self.count + 1, *values.shape[1:]), dtype=values.dtype)
        np.add.at(sums, self.index, values)
        return sums[:-1]

    def fold(self, cascade: Array, static: Array) -> tuple[Array, Array]:
        """The (K, G, B, U) cascade and the static term of the groups, from those of the elements."""
        if self.trivial:
            return cascade, static
        slopes, offsets = self._lines()
        folded = self.total((cascade * slopes[:, None, None]).swapaxes(0, 1)).swapaxes(0, 1)
        return folded, static + np.einsum("m,kmbu->kbu", offsets, cascade)

    def spread(self, cascade: Array, static: Array) -> tuple[Array, Array]:
        """The inverse of `fold` that gives all members of a group an equal share, and held elements none."""
        if self.trivial:
            return cascade, static
        slopes, offsets = self._lines()
        shares = slopes.conj() / self.total(np.abs(slopes) ** 2)[self.index]
        shared = cascade[:, self.index] * shares[:, None, None]
        return shared, static - np.einsum("m,kmbu->kbu", offsets, shared)

    def _lines(self) -> tuple[Array, Array]:
        """(M,) a and b such that an element's reflection is a times that of its group's state, plus b."""
        slopes, offsets, _ = _shifted_lines(self.gamma)
        held = self.index == HELD
        return np.where(held, 0, slopes[self.shifts]), np.where(
            held, self.gamma[self.shifts], offsets[self.shifts]
        )


def _shifted_lines(gamma: Array) -> tuple[Array, Array, Array]:
    """For each shift d, the best a and b in gamma[s + d] = a gamma[s] + b, and whether they are exact.

    They are exact for d = 0, for any two states, and for states in equal steps of phase.
    """
    levels, centred = np.arange(len(gamma)), gamma - gamma.mean()
    shifted = centred[(levels[:, None] + levels) % len(gamma)]
    slopes = shifted @ centred.conj() / np.vdot(centred, centred).real
    return slopes, gamma.mean() * (1 - slopes), np.abs(slopes) > 1 - 1e-12


def _first_twins(rows: Array, gamma: Array) -> Array:
    """(M,): the first element whose reflections, over (slots, M) states, are linear in this one's."""
    step = len(gamma) // np.count_nonzero(_shifted_lines(gamma)[2])  # The exact shifts are its multiples.
    columns = np.ascontiguousarray(((rows - rows[0] // step * step) % len(gamma)).T)
    seen: dict[bytes, int] = {}
    return np.array([seen.setdefault(column.tobytes(), element) for element, column in enumerate(columns)])


def _renumbered(index: Array) -> Array:
    """The same groups, counted from 0 without gaps."""
    numbers: Array = np.unique(np.append(np.maximum(index, HELD), HELD), return_inverse=True)[1][:-1] - 1
    return numbers
