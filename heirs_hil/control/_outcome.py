"""The result of one pass of the closed loop."""

from dataclasses import dataclass

from heirs_hil.common import Array
from heirs_hil.model import Capture, Channel, Plan


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """The result of one `Controller.run`.

    Rates are in bit/s/Hz. A rate is NaN if the pilots were too weak to measure it without bias.

    Attributes:
        capture: The pilots, as they were sent and received.
        channel: The estimated channel.
        plan: The states and the precoder that were chosen.
        level_dbm: The power that the base station receives with the "plan", with "all_off" (state 0
            everywhere), and on average with "random" patterns. A level below the noise is NaN.
        verified_rates: (K,) the rate of each user, from a second sounding with the plan applied.
        random_states_sum_rate: The mean sum rate of random patterns, each with its own precoder.
        pilot_slots: The slots used for the estimate. The verification and the baselines are not counted.
        effective_sum_rate: The verified sum rate, times the fraction of the coherence time that the pilots
            leave.
    """

    capture: Capture
    channel: Channel
    plan: Plan
    level_dbm: dict[str, float]
    verified_rates: Array
    random_states_sum_rate: float
    pilot_slots: int
    effective_sum_rate: float

    @property
    def sum_rate(self) -> float:
        """The sum of the users' verified rates in bit/s/Hz, before the pilot overhead."""
        return float(self.verified_rates.sum())
