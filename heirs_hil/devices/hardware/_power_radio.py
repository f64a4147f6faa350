"""A generator and a spectrum analyser as the two ends of a link whose readings have no phase."""

import math
from collections.abc import Sequence

import numpy as np

from heirs_drivers import DriverError
from heirs_drivers.instruments import Generator, SpectrumAnalyser
from heirs_hil.common import Array
from heirs_hil.devices._abstract_devices import SignalPath, SpoiltReadingError, Surface
from heirs_hil.devices._bench_setup import BenchSetup
from heirs_hil.devices.hardware._driver_failures import translated
from heirs_hil.devices.hardware._instrument_devices import (
    AntennaSwitch,
    InstrumentBaseStation,
)
from heirs_hil.devices.hardware._iq_radio import GeneratorUser
from heirs_hil.model import from_dbm


class PowerBaseStation(InstrumentBaseStation):
    """Triggers one zero-span sweep for each pattern."""

    power_only = True

    def __init__(
        self,
        setup: BenchSetup,
        switch: AntennaSwitch,
        users: Sequence[GeneratorUser],
        generator: Generator,
        analyser: SpectrumAnalyser,
    ) -> None:
        owned = {"bs_switch": switch.switch, "spectrum_analyser": analyser}
        super().__init__(setup.bs_antennas, switch, users, owned)
        self._generator, self._analyser = generator, analyser
        self.reading_frequencies_hz, self.air_slots_spent = (analyser.frequency_hz,), 0

    def slots_per_receive(self, surface: Surface) -> int:
        return 1

    def _gains(self, surface: Surface, states: Array, path: SignalPath) -> Array:
        surface.apply(states[0])
        with translated("spectrum_analyser"):
            watts = self._analyser.measure()
        self.air_slots_spent = self._analyser.sweeps
        try:
            self._generator.confirm_output()
        except DriverError as error:
            self._generator.link.abandon()  # The next attempt sets it up again.
            raise SpoiltReadingError(f"generator: {error}") from error
        return np.full((1, 1), math.sqrt(watts / from_dbm(self._generator.power_dbm)))
