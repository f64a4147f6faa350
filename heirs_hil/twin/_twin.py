"""A scenario's bench, emulated on a pseudo-terminal and loopback sockets."""

from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any, Self

from heirs_hil.common import Array, DeviceError, InputError
from heirs_hil.devices.hardware import BOARDS, check_radios, wiring_of
from heirs_hil.scenario import Scenario, SwitchSection, load_scenario
from heirs_hil.simulation import World
from heirs_hil.twin import instruments as emulated
from heirs_hil.twin._air import Air, RememberingHeirsBoard, RememberingOpenSourceRisBoard
from heirs_hil.twin.boards import BoardServer, SerialFaults
from heirs_hil.twin.instruments import ScpiEmulator, leave

# A late exchange outlasts the driver's wait by this factor.
_LATE = 1.5


class Twin:
    """Serves the devices of [bench] for the length of a `with` block. The scenario's addresses go unused.

    Attributes:
        world: the one simulated world behind all devices.
        board: the server of the surface's board.
        instruments: the server of each instrument, by the name of its table.
    """

    def __init__(self, scenario: Scenario, ste: Array) -> None:
        check_radios(scenario)
        self._scenario = scenario
        bench, twin = scenario.bench, scenario.bench.twin
        if bench.surface.driver not in BOARDS:
            raise InputError(
                f"the twin has no model of the surface driver '{bench.surface.driver}': "
                f"set bench.surface.driver to {' or '.join(BOARDS)}"
            )
        self.world = World(scenario, ste)
        wiring = wiring_of(scenario)
        board = (
            RememberingHeirsBoard(wiring.length)
            if bench.surface.driver == "heirs"
            else RememberingOpenSourceRisBoard(firmware=twin.firmware, boot_s=0.4 if twin.real_time else 0.01)
        )
        share = twin.fault_rate / 4
        late_s = min(_LATE * bench.surface.timeout_s, 60)
        self.board = BoardServer(
            board,
            transport=twin.serial,
            faults=SerialFaults(share, share, share, share, twin.reboot_rate, late_s, seed=scenario.seed),
            baud=bench.surface.baud if twin.real_time else None,
            latency_s=twin.serial_latency_s,
        )
        self._air = Air(scenario, self.world, wiring, board)
        self.instruments = {
            name: emulated.InstrumentServer(
                self._emulation(name),
                faults=emulated.InstrumentFaults(
                    twin.fault_rate, late_s=_LATE * table.timeout_s, seed=scenario._seed_for(f"{name} faults")
                ),
            )
            for name, table in bench._instruments().items()
        }
        for name, table in bench._instruments().items():
            leave(self.instruments[name].instrument, table.driver, twin.start_state)
        self._serving = ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            stack.enter_context(self.board)
            try:
                for server in self.instruments.values():
                    stack.enter_context(server)
            except OSError as error:
                raise DeviceError(f"the twin cannot listen on loopback ({error}): allow it to") from error
            self._serving = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._serving.close()

    @property
    def addresses(self) -> dict[str, str]:
        """The scenario keys that point a bench at this twin, and their values."""
        served = {f"bench.{name}.address": server.address for name, server in self.instruments.items()}
        return {"bench.surface.port": self.board.port} | served

    @property
    def scenario(self) -> Scenario:
        """The scenario with this twin's addresses."""
        changes: dict[str, Any] = {"bench.backend": "hardware", "bench.visa_library": "@py"}
        # These describe the quirks of a real instrument, which its emulation does not share.
        for name in self.instruments:
            changes |= {f"bench.{name}.rename": None, f"bench.{name}.block_newline": None}
        return load_scenario(self._scenario, changes | self.addresses)

    def _emulation(self, name: str) -> ScpiEmulator:
        bench = self._scenario.bench
        table = bench._instruments()[name]
        if isinstance(table, SwitchSection):
            routes = [{_as_emulated(table.driver, channel) for channel in route} for route in table.channels]
            switch = _switch(table.driver, routes)
            self._air.positions[name.removesuffix("_switch")] = partial(_position, switch, routes)
            return switch
        if name == "generator":
            self._air.generator = emulated.GENERATORS[table.driver]()
            return self._air.generator
        if name == "analyser":
            return emulated.SIGNAL_ANALYSERS[table.driver](self._air.receive)
        ports = max(4, *bench.vna.ue_ports, *bench.vna.bs_ports) if bench.vna else 4
        return emulated.NETWORK_ANALYSERS[table.driver](
            self._air.sweep, ports=ports, real_time=bench.twin.real_time
        )


def _as_emulated(driver: str, channel: str) -> str:
    return f"A{channel}" if driver == "mini-circuits" and channel.isdigit() else channel


def _switch(driver: str, routes: Sequence[set[str]]) -> emulated.EmulatedSwitch:
    """A model of switch that has these channels."""
    if driver == "keysight-rout":
        same_banks = len({frozenset(channel[:2] for channel in route) for route in routes}) == 1
        return emulated.EmulatedKeysightSwitch("34941A" if same_banks else "34932A")
    channels = set[str]().union(*routes)
    if any(":" in channel for channel in channels):
        return emulated.EmulatedMiniCircuits("ZTM-999")
    wide = any(channel[1:].isdigit() and int(channel[1:]) > 6 for channel in channels)
    count = 1 if all(channel.startswith("A") for channel in channels) else 8
    return emulated.EmulatedMiniCircuits(f"RCS-{count}SP16T-A673" if wide else "RC-8SP6T-A18")


def _position(switch: emulated.EmulatedSwitch, routes: Sequence[set[str]]) -> int | None:
    joined = [position for position, route in enumerate(routes) if route <= switch.closed]
    return joined[0] if len(joined) == 1 else None
