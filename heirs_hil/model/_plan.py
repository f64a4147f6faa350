"""The record of what a beamformer chose."""

from dataclasses import KW_ONLY, dataclass

from heirs_hil.common import Array
from heirs_hil.model._argument_checks import (
    finite_array,
    state_array,
)
from heirs_hil.model._layout import Layout
from heirs_hil.model._record import Record
from heirs_hil.model._solver_report import SolverReport
from heirs_hil.model._tones import MOST_LEVELS, toned_array


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Record):
    """What to set: user k receives H_k(states).T @ sum_j precoder[j] @ s_j, for unit-power symbols s_j.

    Attributes:
        states: (M,) state of each DTE.
        precoder: (K, B, S) in sqrt(W).
        rates: (K,) the rates in bit/s/Hz that the channel given to the beamformer predicts.
        report: how the beamformer did.
        layout, source: as in the channel.
        frequencies_hz: (F,) rising frequencies of a wideband plan. Then `precoder` is (K, B, S, F), each
            tone's with the full transmit power, and `rates` are means over the tones.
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
