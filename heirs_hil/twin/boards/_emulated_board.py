"""What the server needs of a board, and what the air sees of it."""

import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heirs_hil.common import Array
from heirs_hil.devices.hardware import Wiring


class BurstStep(NamedTuple):
    """One pulse of the trigger output, which comes `settle_s` after state `number` of `states` latched."""

    number: int
    states: int
    bits: NDArray[np.uint8]
    dwell_s: float
    settle_s: float


class EmulatedBoard(ABC):
    """A surface's board, as seen from its serial line. Its methods may be called from any thread.

    Attributes:
        rts: the host's RTS line.
        wiring: how `latched` drives the diodes. If None, `latched` holds the state of each DTE.
        on_trigger_out: functions to call at every step of a burst, while that state is latched.
        history: when the outputs last changed, on `time.perf_counter`, and to what.
    """

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self.reboots = 0
        self.rts = True
        self.wiring: Wiring | None = None
        self.on_trigger_out: list[Callable[[BurstStep], None]] = []
        self.history: deque[tuple[float, Array]] = deque(maxlen=256)

    @property
    @abstractmethod
    def latched(self) -> NDArray[np.uint8]:
        """The outputs that really drive the elements now."""

    @abstractmethod
    def receive(self, data: bytes) -> bytes:
        """Take bytes that arrive back to back, and return what the board sends before the line is idle."""

    @abstractmethod
    def reboot(self) -> None:
        """Lose everything, as in a power cut. The elements go off."""

    def unprompted(self) -> bytes:
        """What the board sends by now without being asked, such as a banner."""
        return b""

    def states_of(self, outputs: Array) -> Array:
        """(..., DTEs, elements in a group) states from (..., outputs) as in `latched`."""
        return outputs[..., None] if self.wiring is None else self.wiring.to_states(outputs)

    def note_outputs(self) -> None:
        with self._lock:
            self.history.append((time.perf_counter(), np.array(self.latched)))
