"""A network analyser as both ends of the link."""

from collections.abc import Sequence

import numpy as np

from heirs_drivers.instruments import NetworkAnalyser, Switch
from heirs_hil.common import Array
from heirs_hil.devices._abstract_devices import SignalPath, Surface
from heirs_hil.devices._bench_settings import VnaSection
from heirs_hil.devices._bench_setup import BenchSetup, Radio
from heirs_hil.devices.hardware._driver_failures import translated
from heirs_hil.devices.hardware._instrument_devices import (
    AntennaSwitch,
    InstrumentBaseStation,
    InstrumentUser,
    antennas_of_users,
)


class VnaUser(InstrumentUser):
    """Chooses the port that sends. RF goes on with the first sweep."""

    def __init__(
        self, antennas: range, switch: AntennaSwitch, vna: NetworkAnalyser, table: VnaSection
    ) -> None:
        super().__init__(antennas, switch, vna, "vna", {} if antennas.start else {"ue_switch": switch.switch})
        self._vna, self._table = vna, table

    def _send_from(self, port: int) -> None:
        self._vna.select(self._table.bs_ports, self._table.ue_ports[port])


class VnaBaseStation(InstrumentBaseStation):
    """Triggers one sweep for each pattern. It covers the tones, or stays at the carrier and is averaged."""

    def __init__(
        self, setup: BenchSetup, switch: AntennaSwitch, users: Sequence[VnaUser], vna: NetworkAnalyser
    ) -> None:
        super().__init__(setup.bs_antennas, switch, users, {"bs_switch": switch.switch, "vna": vna})
        self._vna = vna
        self.reading_frequencies_hz, self.air_slots_spent = setup.tones_hz or (vna.frequency_hz,), 0

    def slots_per_receive(self, surface: Surface) -> int:
        return 1

    def _gains(self, surface: Surface, states: Array, path: SignalPath) -> Array:
        surface.apply(states[0])
        with translated("vna"):
            traces = self._vna.measure()
        self.air_slots_spent = self._vna.sweeps
        gains: Array = (traces if self._vna.span_hz else np.mean(traces, axis=1))[None]
        return gains


class VnaRadio(Radio):
    def __init__(
        self,
        setup: BenchSetup,
        table: VnaSection,
        vna: NetworkAnalyser,
        bs_switch: Switch | None,
        ue_switch: Switch | None,
    ) -> None:
        sending = AntennaSwitch("ue_switch", ue_switch, len(table.ue_ports))
        receiving = AntennaSwitch("bs_switch", bs_switch, len(table.bs_ports))
        self.users = users = [VnaUser(antennas, sending, vna, table) for antennas in antennas_of_users(setup)]
        self.base_station = VnaBaseStation(setup, receiving, users, vna)
