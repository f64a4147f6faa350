"""The built-in emulators, each made for a bench and connected to its air."""

import math
from collections.abc import Callable
from typing import TypeVar

from heirs_hil.devices import BenchSetup, InstrumentSection, SwitchSection, VnaSection
from heirs_hil.devices.hardware import HeirsSurface, OpenSourceRisSurface
from heirs_hil.twin._air import Air
from heirs_hil.twin.boards import EmulatedBoard, HeirsBoard, OpenSourceRisBoard
from heirs_hil.twin.instruments import (
    EmulatedGenerator,
    EmulatedKeysightSwitch,
    EmulatedMiniCircuits,
    EmulatedNetworkAnalyser,
    EmulatedSignalAnalyser,
    EmulatedSpectrumAnalyser,
    EmulatedSwitch,
    ScpiEmulator,
)
from heirs_hil.twin.radios import EmulatedPluto, EmulatedSoapyRadio, RadioHardware

_Radio = TypeVar("_Radio", EmulatedPluto, EmulatedSoapyRadio)
_RADIO_OFFSET_PPM, _RADIO_WANDER_DEG = 25.0, 10.0


def emulate_heirs_board(setup: BenchSetup) -> EmulatedBoard:
    wiring = HeirsSurface.wiring_for(setup)
    board = HeirsBoard(wiring.length)
    board.wiring = wiring
    return board


def emulate_opensourceris(setup: BenchSetup) -> EmulatedBoard:
    twin = setup.settings.twin
    board = OpenSourceRisBoard(firmware=twin.firmware, boot_s=0.4 if twin.real_time else 0.01)
    board.wiring = OpenSourceRisSurface.wiring_for(setup)
    return board


def emulate_network_analyser(
    kind: type[EmulatedNetworkAnalyser], air: Air, table: VnaSection
) -> ScpiEmulator:
    ports = max(4, *table.ue_ports, *table.bs_ports)
    return kind(air.sweep, ports=ports, real_time=air.setup.settings.twin.real_time)


def emulate_signal_analyser(
    kind: type[EmulatedSignalAnalyser], air: Air, _: InstrumentSection
) -> ScpiEmulator:
    return kind(air.record)


def emulate_spectrum_analyser(
    kind: type[EmulatedSpectrumAnalyser], air: Air, _: InstrumentSection
) -> ScpiEmulator:
    return kind(air.zero_span)


def emulate_generator(kind: type[EmulatedGenerator], air: Air, _: InstrumentSection) -> ScpiEmulator:
    air.generator = kind()
    return air.generator


def emulate_pluto(
    air: Air, _: InstrumentSection, *, ue_address: str | None, **__: object
) -> dict[str, EmulatedPluto]:
    extended = bool(air.setup.settings.twin.pluto_ad9364)
    return _radios(lambda hardware: EmulatedPluto(hardware, extended=extended), air, ue_address is not None)


def emulate_soapy(
    air: Air, _: InstrumentSection, *, ue_address: str | None, **__: object
) -> dict[str, EmulatedSoapyRadio]:
    radios = _radios(EmulatedSoapyRadio, air, ue_address is not None)
    radios["address"].sender = list(radios.values())[-1]
    return radios


def _radios(make: Callable[[RadioHardware], _Radio], air: Air, two: bool) -> dict[str, _Radio]:
    """Return the radios by the keys of their addresses. Of two, only the receiver has a clock error."""
    twin, path = air.setup.settings.twin, air.radio_path()
    sender = make(RadioHardware(path, fault_rate=twin.fault_rate))
    path.emission = sender.emission
    if not two:
        return {"address": sender}
    ppm = _RADIO_OFFSET_PPM if twin.radio_offset_ppm is None else twin.radio_offset_ppm
    wander_deg = _RADIO_WANDER_DEG if twin.radio_wander_deg is None else twin.radio_wander_deg
    flaws = RadioHardware(
        path, clock_error=1e-6 * ppm, wander_rad=math.radians(wander_deg), fault_rate=twin.fault_rate
    )
    return {"address": make(flaws), "options.ue_address": sender}


def emulate_keysight_switch(air: Air, table: SwitchSection) -> ScpiEmulator:
    """Emulate a mainframe with a module that has the table's channels."""
    routes = [set(route) for route in table.channels]
    same_banks = len({frozenset(channel[:2] for channel in route) for route in routes}) == 1
    return _in_front_of_antennas(
        EmulatedKeysightSwitch("34941A" if same_banks else "34932A"), routes, air, table
    )


def emulate_mini_circuits(air: Air, table: SwitchSection) -> ScpiEmulator:
    """Emulate a model that has the table's channels."""
    routes = [
        {f"A{channel}" if channel.isdigit() else channel for channel in route} for route in table.channels
    ]
    channels = set[str]().union(*routes)
    if any(":" in channel for channel in channels):
        model = "ZTM-999"
    elif any(channel[1:].isdigit() and int(channel[1:]) > 6 for channel in channels):
        model = f"RCS-{1 if all(channel.startswith('A') for channel in channels) else 8}SP16T-A673"
    else:
        model = "RC-8SP6T-A18"
    return _in_front_of_antennas(EmulatedMiniCircuits(model), routes, air, table)


def _in_front_of_antennas(
    switch: EmulatedSwitch, routes: list[set[str]], air: Air, table: SwitchSection
) -> EmulatedSwitch:
    def position() -> int | None:
        joined = [index for index, route in enumerate(routes) if route <= switch.closed]
        return joined[0] if len(joined) == 1 else None

    air.positions["bs" if table is air.setup.settings.bs_switch else "ue"] = position
    return switch
