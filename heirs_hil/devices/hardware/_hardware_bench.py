"""The bench that a [bench] table describes: any surface, with any radio."""

from typing import Any, Self

from heirs_drivers.instruments import Link
from heirs_hil.common import InputError
from heirs_hil.devices._abstract_devices import Surface
from heirs_hil.devices._bench import Bench
from heirs_hil.devices._bench_setup import BenchSetup, Radio
from heirs_hil.devices.hardware._instrument_devices import InstrumentDevice
from heirs_hil.devices.hardware._instruments import check_radios, make_instrument
from heirs_hil.devices.hardware._iq_radio import GeneratorRadio, IqBaseStation
from heirs_hil.devices.hardware._power_radio import PowerBaseStation
from heirs_hil.devices.hardware._vna_radio import VnaRadio

TWIN_SERIAL_NUMBER = "heirs-twin"


class HardwareBench(Bench):
    """A bench of drivers. It lists instruments by the names of their tables, and recognises the twin."""

    def __init__(self, setup: BenchSetup) -> None:
        check_radios(setup)
        settings = setup.settings
        empty = [
            f"bench.{name}.address" for name, table in settings.instruments().items() if not table.address
        ]
        if empty:
            keys = ["bench.surface.port"] * (not settings.surface.port) + empty
            raise InputError(f"the scenario leaves {', '.join(keys)} empty: fill them in, or pass --twin")
        radio = make_radio(setup)
        super().__init__(
            surface_of(setup),
            radio.base_station,
            radio.users,
            source="emulated" if settings.twin.active else "measured",
            attempts=settings.attempts,
        )

    def __enter__(self) -> Self:
        super().__enter__()
        # Readings from `heirs twin` in another process must not pass for measurements either.
        if any(TWIN_SERIAL_NUMBER in str(device.describe()) for device in (self.base_station, *self.users)):
            self.source = "emulated"
        return self

    def _describe_radios(self) -> dict[str, Any]:
        if not isinstance(self.base_station, InstrumentDevice):
            return super()._describe_radios()
        return self.base_station.describe() | self.users[0].describe()


def surface_of(setup: BenchSetup) -> Surface:
    surface = setup.drivers["surface"].make(setup)
    if not isinstance(surface, Surface):
        name = setup.settings.surface.driver
        raise InputError(f"the surface driver '{name}' did not return a Surface: correct that plug-in")
    return surface


def make_radio(setup: BenchSetup) -> Radio:
    if setup.settings.radio is not None:
        radio: Radio = setup.drivers["radio"].make(setup)
        return radio
    links: dict[str, Link] = {}
    made: dict[str, Any] = {
        name: make_instrument(setup, name, links) for name in setup.settings.instruments()
    }
    switches = made.get("bs_switch"), made.get("ue_switch")
    if setup.settings.vna is not None:
        return VnaRadio(setup, setup.settings.vna, made["vna"], *switches)
    if setup.settings.spectrum_analyser is not None:
        return GeneratorRadio(
            setup, made["generator"], PowerBaseStation, made["spectrum_analyser"], *switches
        )
    return GeneratorRadio(setup, made["generator"], IqBaseStation, made["analyser"], *switches)
