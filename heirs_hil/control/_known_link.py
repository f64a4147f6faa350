"""What a controller knows of its link before it takes a reading."""

import numpy as np
from numpy.typing import ArrayLike

from heirs_hil.algorithms import Sounding
from heirs_hil.common import Array, InputError
from heirs_hil.devices import Bench
from heirs_hil.model import Capture, Layout, checked_gamma, ideal_gamma, positive_number, whole_number


class KnownLink:
    """The checked arguments of `Controller`, which describes them, and the sizes of its bench."""

    def __init__(
        self,
        bench: Bench,
        layout: Layout | None,
        ste: ArrayLike | None,
        gamma: ArrayLike | None,
        pilot_power: float,
        transmit_power: float | None,
        noise_power: float | None,
        streams: int,
    ) -> None:
        self.bench, self.layout = bench, layout
        self.ste = None if ste is None else np.asarray(ste)
        levels, elements = bench.surface.levels, bench.surface.elements
        self.tones_hz = None if bench.wideband_tones_hz() is None else np.array(bench.wideband_tones_hz())
        self.gamma = checked_gamma(
            ideal_gamma(levels.bit_length() - 1) if gamma is None else gamma, self.tones_hz
        )
        if len(self.gamma) != levels:
            raise InputError(f"gamma has {len(self.gamma)} reflections: give one for each of {levels} states")
        if layout is not None and layout.dte_count != elements:
            raise InputError(
                f"the layout has {layout.dte_count} DTEs but the surface has {elements}: give the layout of "
                "this surface"
            )
        self.pilot_power = positive_number("pilot_power", pilot_power)
        self.transmit_power = positive_number(
            "transmit_power", pilot_power if transmit_power is None else transmit_power
        )
        self.noise_power = None if noise_power is None else positive_number("noise_power", noise_power)
        self.streams = whole_number("streams", streams, 1)

    def sounding(self, slots: int, first_slot: int = 0) -> Sounding:
        """Return the request for a schedule with `slots` slots for each user."""
        bench = self.bench
        return Sounding(
            users=len(bench.users),
            slots=slots,
            elements=bench.surface.elements,
            ue_antennas=bench.users[0].antennas,
            levels=bench.surface.levels,
            one_hot=any(user.one_hot for user in bench.users),
            first_slot=first_slot,
            bs_antennas=bench.base_station.antennas,
            layout=self.layout,
            power_only=bench.base_station.power_only,
        )

    def capture(self, states: Array, pilots: Array, received: Array) -> Capture:
        """Return a `Capture` of these readings, with everything that is known about the link."""
        return Capture(
            states,
            pilots,
            received,
            self.bench.noise_power,
            self.layout,
            self.ste,
            self.gamma,
            downlink_power=self.transmit_power,
            power_only=self.bench.base_station.power_only,
            coherent_antennas=self.bench.coherent_antennas,
            source=self.bench.source,
            frequencies_hz=self.tones_hz,
        )
