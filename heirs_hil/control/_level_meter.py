"""Read one user's level repeatedly, like a power meter."""

import math

import numpy as np

from heirs_hil.algorithms import orthogonal_pilots
from heirs_hil.common import Array
from heirs_hil.devices import Bench


class LevelMeter:
    """Reads the level as `Outcome.level_dbm` defines it, but of one user, and with the noise left in.

    Where switches divide the user's link into several paths, it reads only the first. Relays last for a few
    million cycles, which a meter that moved them at every reading would use up within days.

    Attributes:
        path: the antennas that it reads.
        partial: the user has other paths, which it does not read.
    """

    def __init__(self, bench: Bench, user: int, pilot_power: float) -> None:
        sender = bench.users[user]
        pilots = math.sqrt(pilot_power) * orthogonal_pilots(sender.antennas, sender.one_hot)
        paths = bench.signal_paths(user, pilots)
        self.path, self.partial = min(paths, key=lambda path: path.name), len(paths) > 1
        self._bench, self._pilots = bench, pilots[self.path.slots]

    def read(self, states: Array, repeats: int = 1) -> Array:
        """(F,) the power in W at each tone under (M,) states. The user goes on sending until silenced."""
        pilots = np.tile(self._pilots, (repeats, 1))
        blocks = self._bench.measure_path(self.path, np.tile(states, (len(pilots), 1)), pilots)
        with self._bench.renewing_references():
            received = np.concatenate([block.received for block in blocks])
        powers: Array = np.atleast_1d(np.sum(np.abs(received) ** 2, axis=1).mean(axis=0))
        return powers
