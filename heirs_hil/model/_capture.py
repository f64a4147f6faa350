"""The record of a sounding."""

from dataclasses import KW_ONLY, dataclass, field

from heirs_hil.common import Array, InputError, limits
from heirs_hil.model._argument_checks import (
    complex_array,
    state_array,
)
from heirs_hil.model._layout import Layout
from heirs_hil.model._record import Record, check_sizes
from heirs_hil.model._tones import checked_gamma, ideal_gamma, toned_array


@dataclass(frozen=True, eq=False, repr=False)
class Capture(Record):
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
        frequencies_hz: (F,) rising frequencies of a wideband capture. Then `received` is (K, T, B, F), and
            `gamma` may be (states, F). The pilots and the powers hold for each tone.
    """

    _TONED = ("received",)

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
        tones = self._check_frequencies()
        self._set("gamma", checked_gamma(self.gamma, tones))
        self._set("states", state_array("states", self.states, "users, slots, DTEs", len(self.gamma)))
        self._set("pilots", complex_array("pilots", self.pilots, "users, slots, user antennas"))
        self._set(
            "received", toned_array("received", self.received, "users, slots, base-station antennas", tones)
        )
        shapes = {name: getattr(self, name).shape for name in ("states", "pilots", "received")}
        if len({shape[:2] for shape in shapes.values()}) > 1 or any(0 in shape for shape in shapes.values()):
            listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
            raise InputError(f"the shapes {listed} do not fit: each must start (users, slots), none empty")
        users, slots, elements = self.states.shape
        check_sizes(users, elements, self.received.shape[2], self.pilots.shape[2], *self.received.shape[3:])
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
