"""What the server needs of a board, and what the instrument twins see of it."""

import threading
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray


class EmulatedBoard(ABC):
    """A board model. Its methods may be called from any thread. `rts` is the host's RTS line."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self.reboots = 0
        self.rts = True

    @property
    @abstractmethod
    def latched(self) -> NDArray[np.uint8]:
        """The bits (elements,) that really drive the elements now, in chain order."""

    @abstractmethod
    def receive(self, data: bytes) -> bytes:
        """Take bytes that arrive back to back, and return what the board sends before the line is idle."""

    @abstractmethod
    def reboot(self) -> None:
        """Lose everything, as in a power cut. The elements go off."""

    def unprompted(self) -> bytes:
        """What the board sends by now without being asked, such as a banner."""
        return b""
