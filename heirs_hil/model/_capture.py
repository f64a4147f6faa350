"""The record of a sounding."""

from dataclasses import KW_ONLY, dataclass, field

from heirs_hil.common import Array, InputError, limits
from heirs_hil.model._argument_checks import complex_array, state_array
from heirs_hil.model._layout import Layout
from heirs_hil.model._record import Record, check_sizes
from heirs_hil.model._tones import checked_gamma, ideal_gamma, toned_array


@dataclass(frozen=True, eq=False, repr=False)
class Capture(Record):
    """The uplink pilots of a channel sounding, as they were sent and received.

    There are K users with T slots each, M DTEs, B antennas at the base station and U antennas at each user.

    Attributes:
        states: (K, T, M) the state of each DTE in each slot.
        pilots: (K, T, U) the complex amplitude that each user antenna sent, in sqrt(W).
        received: (K, T, B) the complex amplitude that each base-station antenna received, in sqrt(W).
        noise_power: The noise power of one received value, in W. If None, it is estimated from the data.
        layout: The geometry of the surface, for the estimators that use it.
        ste: (STEs,) the complex reflection coefficients of the STEs, if they are known.
        gamma: (states,) the complex reflection coefficient of each state. The default is [1, -1].
        downlink_power: The transmit power that a plan should use, in W. It is copied to the estimated
            channel.
        power_only: True if `received` holds linear magnitudes without phase.
        coherent_antennas: False if each base-station antenna was measured with its own unknown phase, as in
            separate I/Q captures. A plan then transmits from one antenna only.
        source: "simulated", "emulated", "replayed" or "measured", or None if that is unknown.
        frequencies_hz: (F,) the frequencies of a wideband capture, in ascending order. Then `received` is (K,
            T, B, F), and `gamma` may be (states, F). The pilots and the powers apply to each tone.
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
            raise InputError(
                f"the shapes {listed} do not fit: each must start with (users, slots), and none may be empty"
            )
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
                    f"ste has {len(self.ste)} values: give {self.layout.ste_count}, one for each STE of the "
                    "layout"
                )
