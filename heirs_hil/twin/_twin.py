"""A bench, emulated on a pseudo-terminal and loopback sockets."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, Self

from heirs_hil.common import DeviceError, InputError
from heirs_hil.devices import BenchSetup
from heirs_hil.devices.hardware import check_radios
from heirs_hil.model import Seeds
from heirs_hil.simulation import World
from heirs_hil.twin._air import Air
from heirs_hil.twin.boards import BoardServer, SerialFaults
from heirs_hil.twin.instruments import InstrumentFaults, InstrumentServer, LoopbackServer, leave

# A late exchange outlasts the driver's wait by this factor.
_LATE = 1.5


class Twin:
    """Serves emulators of the devices in [bench] during a `with` block. Their real addresses are not used.

    Attributes:
        world: the one simulated world behind all devices. Its time keeps up with real time once they serve.
        board: the server of the surface's board.
        instruments: the server of each instrument, by the name of its table.
        radios: each software radio, by the key in [bench.radio] that holds its address.
    """

    def __init__(self, setup: BenchSetup, world: World, seeds: Seeds) -> None:
        check_radios(setup)
        self.world, self._setup = world, setup
        line, twin = setup.settings.surface, setup.settings.twin
        share, late_s = twin.fault_rate / 4, min(_LATE * line.timeout_s, 60)
        self.board = BoardServer(
            self._emulator("surface", line.driver)(setup, **setup.drivers["surface"].options),
            transport=twin.serial,
            faults=SerialFaults(share, share, share, share, twin.reboot_rate, late_s, seed=seeds.seed),
            baud=line.baud if twin.real_time else None,
            latency_s=twin.serial_latency_s,
        )
        self._air = Air(setup, world, self.board.board, seeds.generator("twin"))
        self.instruments = {}
        self.radios: dict[str, LoopbackServer] = {}
        for name, table in setup.settings.instruments().items():
            instrument = self._emulator(name, table.driver)(self._air, table, **setup.drivers[name].options)
            if isinstance(instrument, dict):  # Software radios speak protocols of their own.
                self.radios = instrument
                continue
            leave(instrument, twin.start_state)
            faults = InstrumentFaults(
                twin.fault_rate, late_s=_LATE * table.timeout_s, seed=seeds.seed_for(f"{name} faults")
            )
            self.instruments[name] = InstrumentServer(instrument, faults=faults)
        if (turntable := setup.drivers.get("turntable")) and turntable.emulator:
            self.instruments["turntable"] = InstrumentServer(
                turntable.emulator(self._air, setup.settings.turntable, **turntable.options)
            )
        self._serving = ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            stack.enter_context(self.board)
            try:
                for server in (*self.instruments.values(), *self.radios.values()):
                    stack.enter_context(server)
            except OSError as error:
                raise DeviceError(
                    f"the twin cannot listen on loopback ({error}): allow this program to open local ports"
                ) from error
            self._serving = stack.pop_all()
        self.world.follow_clock(time.monotonic)
        return self

    def __exit__(self, *exception: object) -> None:
        self._serving.close()

    @property
    def addresses(self) -> dict[str, str]:
        """The scenario keys that point a bench at this twin, and their values."""
        served = {f"bench.{name}.address": server.address for name, server in self.instruments.items()}
        served |= {f"bench.radio.{key}": server.address for key, server in self.radios.items()}
        return {"bench.surface.port": self.board.port} | served

    def _emulator(self, table: str, driver: str) -> Callable[..., Any]:
        if (emulator := self._setup.drivers[table].emulator) is None:
            raise InputError(
                f"the twin has no model of the {table} driver '{driver}': register an emulator with that "
                f"driver, or set bench.{table}.driver to a built-in one"
            )
        return emulator
