"""The simulated surface, base station and users."""

from dataclasses import dataclass, field

import numpy as np

from heirs_hil.common import Array, DeviceError, InputError
from heirs_hil.devices._abstract_devices import BaseStation, Surface, UserEquipment
from heirs_hil.devices._bench import Bench
from heirs_hil.model import complex_array, state_array
from heirs_hil.scenario import Scenario
from heirs_hil.simulation import World


@dataclass
class _Air:
    """What the devices are doing to their world just now."""

    world: World
    states: Array
    """(slots, M): one row while a pattern is held, or the table of a burst."""
    pilots: dict[int, Array] = field(default_factory=dict)


class SimulatedSurface(Surface):
    table_slots = 4096

    def __init__(self, air: _Air) -> None:
        self._air = air
        self.elements, self.levels = air.states.shape[1], len(air.world.truth.gamma)

    def apply(self, states: Array) -> None:
        self.load_table(np.asarray(states)[None])

    def load_table(self, states: Array) -> None:
        table = state_array("states", states, "slots, DTEs", self.levels)
        if table.shape[1] != self.elements:
            raise InputError(f"{table.shape[1]} states were given: give one for each of {self.elements} DTEs")
        self._air.states = table


class SimulatedUser(UserEquipment):
    def __init__(self, air: _Air, index: int, one_hot: bool) -> None:
        self._air, self._index = air, index
        self.antennas, self.one_hot = air.world.truth.static.shape[2], one_hot

    def transmit(self, pilots: Array) -> None:
        checked = complex_array("pilots", pilots, "slots, user antennas")
        if checked.shape[1] != self.antennas:
            raise InputError(f"pilots has shape {checked.shape}: give {self.antennas} columns")
        if self.one_hot and np.count_nonzero(checked, axis=1).max() > 1:
            raise DeviceError("this user sends from one antenna at a time: give it one-hot pilots")
        self._air.pilots[self._index] = checked

    def silence(self) -> None:
        self._air.pilots.pop(self._index, None)


class SimulatedBaseStation(BaseStation):
    def __init__(self, air: _Air) -> None:
        self._air = air
        self.antennas = air.world.truth.static.shape[1]

    def receive(self, slots: int) -> Array:
        air = self._air
        if len(air.pilots) > 1:
            raise DeviceError("several users are sending at once: silence all but one")
        if not air.pilots:
            return air.world.noise(slots, self.antennas)
        ((user, pilots),) = air.pilots.items()
        if not {len(air.states), len(pilots)} <= {1, slots}:
            raise DeviceError(f"{slots} slots were asked for: load as many pilots and rows of states, or one")
        states, air.states = air.states, air.states[-1:]
        return air.world.receive(
            user, *(np.broadcast_to(rows, (slots, rows.shape[1])) for rows in (states, pilots))
        )


def simulated_bench(scenario: Scenario, ste: Array) -> Bench:
    """The back-end named "simulated"."""
    world = World(scenario, ste)
    air = _Air(world, np.zeros((1, world.truth.cascade.shape[1]), dtype=int))
    users = [SimulatedUser(air, index, scenario.sounding.one_hot) for index in range(scenario.link.users)]
    surface, base_station = SimulatedSurface(air), SimulatedBaseStation(air)
    return Bench(surface, base_station, users, source="simulated", noise_power=world.noise_power)
