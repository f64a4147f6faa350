"""The record of a channel, true or estimated."""

from dataclasses import KW_ONLY, dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from heirs_hil.common import Array, InputError
from heirs_hil.model._argument_checks import finite_array, state_array
from heirs_hil.model._layout import Layout
from heirs_hil.model._record import Record, check_sizes
from heirs_hil.model._solver_report import SolverReport
from heirs_hil.model._tones import checked_gamma, ideal_gamma, toned_array

FREE = -1
"""In `Channel.held`: a DTE whose state the beamformer may choose."""


@dataclass(frozen=True, eq=False, repr=False)
class Channel(Record):
    """The channel between the users and the base station, as a function of the states of the DTEs.

    Under the states x, the uplink of user k is `H_k(x) = static[k] + sum_m gamma[x[m]] * cascade[k, m]`. The
    downlink is its transpose. There are K users, M DTEs, B antennas at the base station and U antennas at
    each user. The entries are complex amplitude gains.

    Attributes:
        cascade: (K, M, B, U) the cascaded channel through each DTE.
        static: (K, B, U) the part that does not switch: the STEs, leakage and any direct path.
        gamma: (states,) the complex reflection coefficient of each state. The default is [1, -1].
        held: (M,) the state in which a DTE must stay because its effect is unknown, or -1 if it is free.
        noise_power: The noise power at one antenna, in W.
        downlink_power: The transmit power that a plan should use, in W.
        coherent_antennas: False if each base-station antenna has its own unknown phase.
        layout: The geometry of the surface, if it is known.
        report: The estimator's iterations, cost history and reason for stopping.
        source: "simulated", "emulated", "replayed" or "measured", or None if that is unknown.
        frequencies_hz: (F,) the frequencies of a wideband channel, in ascending order. Then `cascade` is (K,
            M, B, U, F), `static` is (K, B, U, F), and `gamma` may be (states, F). The powers apply to each
            tone.
    """

    _TONED = ("cascade", "static")

    cascade: Array
    static: Array
    gamma: Array = field(default_factory=lambda: ideal_gamma(1))
    _: KW_ONLY
    held: Array | None = None
    noise_power: float | None = None
    downlink_power: float | None = None
    coherent_antennas: bool = True
    layout: Layout | None = None
    report: SolverReport | None = None

    def __post_init__(self) -> None:
        tones = self._check_frequencies()
        self._set("gamma", checked_gamma(self.gamma, tones))
        antennas = "base-station antennas, user antennas"
        self._set("cascade", toned_array("cascade", self.cascade, f"users, DTEs, {antennas}", tones))
        self._set("static", toned_array("static", self.static, f"users, {antennas}", tones))
        users, elements, bs_antennas, ue_antennas = self.cascade.shape[:4]
        if self.static.shape[:3] != (users, bs_antennas, ue_antennas) or not self.cascade.size:
            raise InputError(
                f"cascade {self.cascade.shape} and static {self.static.shape} do not fit: give the shapes "
                "(K, M, B, U) and (K, B, U), with no empty axis"
            )
        check_sizes(*self.cascade.shape)
        self._check_context(elements)
        if self.held is not None:
            shifted = finite_array("held", self.held, "DTEs") - FREE
            self._set("held", state_array("held + 1", shifted, "DTEs", len(self.gamma) + 1) + FREE)
            if len(self.held) != elements:
                raise InputError(f"held has {len(self.held)} entries: give one for each of {elements} DTEs")

    def uplink(self, states: ArrayLike) -> Array:
        """Return every user's uplink channel under the (M,) `states`, as (K, B, U) or (K, B, U, F)."""
        chosen = state_array("states", states, "DTEs", len(self.gamma))
        if len(chosen) != self.cascade.shape[1]:
            raise InputError(
                f"{len(chosen)} states were given: give one for each of {self.cascade.shape[1]} DTEs"
            )
        uplink: Array = self.static + np.einsum("m...,kmbu...->kbu...", self.gamma[chosen], self.cascade)
        return uplink

    def predict(self, states: Array, pilots: Array) -> Array:
        """Return the received pilots without noise, for (K, T, M) `states` and (K, T, U) `pilots`.

        The result is (K, T, B), or (K, T, B, F) for a wideband channel. It and `pilots` are in sqrt(W).
        """
        if self.frequencies_hz is not None and self.gamma.ndim == 2:
            return np.stack([self.at(tone).predict(states, pilots) for tone in self.frequencies_hz], axis=-1)
        users, elements, bs_antennas, ue_antennas, *tones = self.cascade.shape
        states = state_array("states", states, "users, slots, DTEs", len(self.gamma))
        slot_count = states.shape[1]
        sent = (users, slot_count)
        if states.shape != (*sent, elements) or np.shape(pilots) != (*sent, ue_antennas):
            raise InputError(
                f"states {states.shape} and pilots {np.shape(pilots)} do not fit this channel: give (K, "
                "T, M) and (K, T, U)"
            )
        received = np.empty((users, slot_count, bs_antennas, *tones), dtype=complex)
        block = max(1, 2**21 // max(elements, self.static[0].size) // users)
        for start in range(0, slot_count, block):
            slots = slice(start, start + block)
            switched = self.gamma[states[:, slots]] @ self.cascade.reshape(users, elements, -1)
            uplinks = switched.reshape(users, -1, *self.static.shape[1:]) + self.static[:, None]
            received[:, slots] = np.einsum("ktbu...,ktu->ktb...", uplinks, pilots[:, slots])
        return received


def usable_for_precoding(channel: Channel) -> Channel:
    """`channel`, with only its strongest base-station antenna if the antennas' phases cannot be compared."""
    if channel.coherent_antennas:
        return channel
    amplitudes = np.abs(channel.static) + np.abs(channel.cascade).sum(axis=1)
    powers = np.sum(amplitudes**2, axis=(0, *range(2, amplitudes.ndim)))
    chosen = (np.arange(len(powers)) == powers.argmax()).reshape(-1, *[1] * (amplitudes.ndim - 2))
    return replace(
        channel, cascade=channel.cascade * chosen, static=channel.static * chosen, coherent_antennas=True
    )
