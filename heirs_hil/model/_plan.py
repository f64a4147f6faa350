"""The record of what a beamformer chose."""

from dataclasses import KW_ONLY, dataclass

from heirs_hil.common import Array
from heirs_hil.model._argument_checks import finite_array, state_array
from heirs_hil.model._layout import Layout
from heirs_hil.model._record import Record
from heirs_hil.model._solver_report import SolverReport
from heirs_hil.model._tones import MOST_LEVELS, toned_array


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Record):
    """The states of the DTEs and the downlink precoder that a beamformer chose.

    User k receives `H_k(states).T @ sum_j precoder[j] @ s_j`, where the symbols `s_j` have unit power.

    Attributes:
        states: (M,) the state of each DTE.
        precoder: (K, B, S) the weights in sqrt(W), for K users, B base-station antennas and S streams.
        rates: (K,) the rates in bit/s/Hz, as predicted from the channel that the beamformer was given.
        layout: The geometry of the surface, copied from the channel.
        report: The beamformer's iterations, cost history and reason for stopping.
        source: "simulated", "emulated", "replayed" or "measured", copied from the channel.
        frequencies_hz: (F,) the frequencies of a wideband plan, in ascending order. Then `precoder` is (K, B,
            S, F), each tone has the full transmit power, and `rates` are means over the tones.
    """

    _TONED = ("precoder",)

    states: Array
    precoder: Array
    _: KW_ONLY
    rates: Array | None = None
    layout: Layout | None = None
    report: SolverReport | None = None

    def __post_init__(self) -> None:
        self._set("states", state_array("states", self.states, "DTEs", MOST_LEVELS))
        axes = "users, base-station antennas, streams"
        self._set("precoder", toned_array("precoder", self.precoder, axes, self._check_frequencies()))
        if self.rates is not None:
            self._set("rates", finite_array("rates", self.rates, "users").astype(float))
        self._check_context(len(self.states))
