"""What passes between the stages: a capture, a channel and a plan."""

from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Self, get_args

import numpy as np
from numpy.typing import ArrayLike

from heirs_hil.common import Array, InputError, PathLike, Source, limits
from heirs_hil.model._argument_checks import (
    complex_array,
    finite_array,
    one_of,
    positive_number,
    state_array,
    true_or_false,
)
from heirs_hil.model._layout import Layout
from heirs_hil.model._record_files import load_record, save_record
from heirs_hil.model._solver_report import SolverReport

FREE = -1
"""In `Channel.held`: a DTE whose state the beamformer may choose."""

MOST_LEVELS = 256


def ideal_gamma(bits: int) -> Array:
    """The reflections of 2^bits states in equal steps of phase. One bit gives exactly [1, -1]."""
    gamma: Array = np.round(np.exp(2j * np.pi * np.arange(2**bits) / 2**bits), 15) + 0.0
    return gamma


def checked_gamma(gamma: ArrayLike | None) -> Array:
    if gamma is None:
        return ideal_gamma(1)
    values = complex_array("gamma", gamma, "states")
    if not 2 <= len(values) <= MOST_LEVELS or np.all(values == values[0]):
        raise InputError(f"gamma must hold 2 to {MOST_LEVELS} reflections, one for each state, not all equal")
    return values


@dataclass(frozen=True, eq=False, repr=False)
class _Record:
    _: KW_ONLY
    source: Source | None = None

    def save(self, path: PathLike) -> None:
        """Write a .npz or .mat file, with each field under its name."""
        save_record(self, path)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a .npz or .mat file (v5 or v7.3)."""
        return load_record(cls, path)

    def __repr__(self) -> str:
        shapes = (
            f"{name}{value.shape}" for name, value in vars(self).items() if isinstance(value, np.ndarray)
        )
        return f"<{type(self).__name__} {' '.join(shapes)}>"

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _check_context(self, elements: int) -> None:
        """Check the optional fields that the records share."""
        if self.source is not None:
            one_of("source", self.source, *get_args(Source))
        for name in ("noise_power", "downlink_power"):
            if (value := getattr(self, name, None)) is not None:
                self._set(name, positive_number(name, value, or_zero=name == "noise_power"))
        for name in ("power_only", "coherent_antennas"):
            if hasattr(self, name):
                self._set(name, true_or_false(name, getattr(self, name)))
        layout = getattr(self, "layout", None)
        if layout is not None and not isinstance(layout, Layout):
            raise InputError(f"layout is a {type(layout).__name__}: give a Layout or None")
        if layout is not None and layout.dte_count != elements:
            raise InputError(
                f"the layout has {layout.dte_count} DTEs but the data {elements}: make them agree"
            )


@dataclass(frozen=True, eq=False, repr=False)
class Capture(_Record):
    """Uplink pilots as they were sent and received: K users, T slots each, M DTEs.

    Attributes:
        states: (K, T, M) state of each DTE in each slot.
        pilots: (K, T, U) what each user antenna sent, in sqrt(W).
        received: (K, T, B) what each base-station antenna received, in sqrt(W).
        noise_power: noise per received value in W; estimated from the data when None.
        layout: the geometry, for the estimators that use it.
        ste: (STEs,) complex reflections of the STEs, where they are known.
        gamma: (states,) complex reflection of each state; [1, -1] unless given.
        downlink_power: the transmit power in W that a plan should use; handed on to the channel.
        power_only: `received` holds magnitudes, without phase.
        coherent_antennas: False if each base-station antenna was measured with an unknown phase of its own,
            as in separate I/Q captures. A plan then sends from one antenna only.
        source: "simulated", "emulated", "replayed" or "measured"; None when unknown.
    """

    states: Array
    pilots: Array
    received: Array
    noise_power: float | None = None
    layout: Layout | None = None
    ste: Array | None = None
    gamma: Array = field(default_factory=lambda: ideal_gamma(1))
    _: KW_ONLY
    downlink_power: float | None = None
    power_only: bool = False
    coherent_antennas: bool = True

    def __post_init__(self) -> None:
        self._set("gamma", checked_gamma(self.gamma))
        self._set("states", state_array("states", self.states, "users, slots, DTEs", len(self.gamma)))
        self._set("pilots", complex_array("pilots", self.pilots, "users, slots, user antennas"))
        self._set("received", complex_array("received", self.received, "users, slots, base-station antennas"))
        shapes = {name: getattr(self, name).shape for name in ("states", "pilots", "received")}
        if len({shape[:2] for shape in shapes.values()}) > 1 or any(0 in shape for shape in shapes.values()):
            listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
            raise InputError(f"the shapes {listed} do not fit: each must start (users, slots), none empty")
        users, slots, elements = self.states.shape
        _check_sizes(users, elements, self.received.shape[2], self.pilots.shape[2])
        limits.check_size("slots", users * slots, limits.SLOTS)
        self._check_context(elements)
        if self.power_only and not self.received.imag.any() and self.received.real.min() < 0:
            raise InputError("received has negative magnitudes, so they may be in dB: give 10 ** (dB / 20)")
        if self.ste is not None:
            self._set("ste", complex_array("ste", self.ste, "STEs"))
            if self.layout is not None and len(self.ste) != self.layout.ste_count:
                raise InputError(
                    f"ste has {len(self.ste)} values: give {self.layout.ste_count}, as the layout"
                )


@dataclass(frozen=True, eq=False, repr=False)
class Channel(_Record):
    """The uplink H_k(x) = static[k] + sum_m gamma[x[m]] cascade[k, m]. The downlink is its transpose.

    Attributes:
        cascade: (K, M, B, U) the path through each DTE.
        static: (K, B, U) all that does not switch: the STEs, leakage, a direct path.
        gamma: (states,) complex reflection of each state; [1, -1] unless given.
        held: (M,) the state in which a DTE must stay because its effect is unknown, or -1 if it is free.
        report: how the estimator did.
        noise_power, downlink_power, coherent_antennas, layout, source: as in the capture.
    """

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
        self._set("gamma", checked_gamma(self.gamma))
        antennas = "base-station antennas, user antennas"
        self._set("cascade", complex_array("cascade", self.cascade, f"users, DTEs, {antennas}"))
        self._set("static", complex_array("static", self.static, f"users, {antennas}"))
        users, elements, bs_antennas, ue_antennas = self.cascade.shape
        if self.static.shape != (users, bs_antennas, ue_antennas) or not self.cascade.size:
            raise InputError(
                f"cascade {self.cascade.shape} and static {self.static.shape} do not fit: "
                "give (K, M, B, U) and (K, B, U), none empty"
            )
        _check_sizes(users, elements, bs_antennas, ue_antennas)
        self._check_context(elements)
        if self.held is not None:
            shifted = finite_array("held", self.held, "DTEs") - FREE
            self._set("held", state_array("held + 1", shifted, "DTEs", len(self.gamma) + 1) + FREE)
            if len(self.held) != elements:
                raise InputError(f"held has {len(self.held)} entries: give one for each of {elements} DTEs")

    def uplink(self, states: ArrayLike) -> Array:
        """(K, B, U): every user's uplink channel under the (M,) `states`."""
        chosen = state_array("states", states, "DTEs", len(self.gamma))
        if len(chosen) != self.cascade.shape[1]:
            raise InputError(
                f"{len(chosen)} states were given: give one for each of {self.cascade.shape[1]} DTEs"
            )
        uplink: Array = self.static + np.einsum("m,kmbu->kbu", self.gamma[chosen], self.cascade)
        return uplink

    def predict(self, states: Array, pilots: Array) -> Array:
        """(K, T, B): what would be received, without noise, for (K, T, M) states and (K, T, U) pilots."""
        users, elements, bs_antennas, ue_antennas = self.cascade.shape
        states = state_array("states", states, "users, slots, DTEs", len(self.gamma))
        slot_count = states.shape[1]
        if states.shape != (users, slot_count, elements) or np.shape(pilots) != (
            users,
            slot_count,
            ue_antennas,
        ):
            raise InputError(
                f"states {states.shape} and pilots {np.shape(pilots)} do not fit this channel: give (K, "
                "T, M) and (K, T, U)"
            )
        received = np.empty((users, slot_count, bs_antennas), dtype=complex)
        block = max(1, 2**21 // max(elements, bs_antennas * ue_antennas) // users)
        for start in range(0, slot_count, block):
            slots = slice(start, start + block)
            switched = self.gamma[states[:, slots]] @ self.cascade.reshape(users, elements, -1)
            uplinks = switched.reshape(users, -1, bs_antennas, ue_antennas) + self.static[:, None]
            received[:, slots] = np.einsum("ktbu,ktu->ktb", uplinks, pilots[:, slots])
        return received


@dataclass(frozen=True, eq=False, repr=False)
class Plan(_Record):
    """What to set: user k receives H_k(states).T @ sum_j precoder[j] @ s_j, for unit-power symbols s_j.

    Attributes:
        states: (M,) state of each DTE.
        precoder: (K, B, S) in sqrt(W).
        rates: (K,) the rates in bit/s/Hz that the channel given to the beamformer predicts.
        report: how the beamformer did.
        layout, source: as in the channel.
    """

    states: Array
    precoder: Array
    _: KW_ONLY
    rates: Array | None = None
    layout: Layout | None = None
    report: SolverReport | None = None

    def __post_init__(self) -> None:
        self._set("states", state_array("states", self.states, "DTEs", MOST_LEVELS))
        self._set(
            "precoder", complex_array("precoder", self.precoder, "users, base-station antennas, streams")
        )
        if self.rates is not None:
            self._set("rates", finite_array("rates", self.rates, "users").astype(float))
        self._check_context(len(self.states))


def usable_for_precoding(channel: Channel) -> Channel:
    """`channel`, with only its strongest base-station antenna if the antennas' phases cannot be compared."""
    if channel.coherent_antennas:
        return channel
    amplitudes = np.abs(channel.static) + np.abs(channel.cascade).sum(axis=1)
    powers = np.sum(amplitudes**2, axis=(0, 2))
    chosen = (np.arange(len(powers)) == powers.argmax())[:, None]
    return replace(
        channel, cascade=channel.cascade * chosen, static=channel.static * chosen, coherent_antennas=True
    )


def _check_sizes(users: int, elements: int, bs_antennas: int, ue_antennas: int) -> None:
    limits.check_size("users", users, limits.USERS, "check the order of the axes")
    limits.check_size("DTEs", elements, limits.SITES)
    limits.check_size(
        "antennas", max(bs_antennas, ue_antennas), limits.ANTENNAS, "check the order of the axes"
    )
    limits.check_size("channel entries", users * elements * bs_antennas * ue_antennas, limits.ARRAY_ENTRIES)
