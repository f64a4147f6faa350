"""What every surface driver offers."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from heirs_drivers._driver_errors import DriverError, NoReplyError
from heirs_drivers.surfaces._serial_port import Port


class StateLostError(DriverError):
    """The board cannot confirm its pattern. Discard the reading, set the pattern and measure again."""


@dataclass(frozen=True)
class Identity:
    """What a board says of itself. `table_states` is 0 where it has no burst mode."""

    model: str
    firmware: str
    elements: int
    serial_number: str | None = None
    table_states: int = 0
    clock_hz: int = 0
    min_dwell_s: float = 0.0


class SurfaceDriver(ABC):
    """One slot is `set`, measure, `confirm`; the reading counts only if `confirm` returns.

    A request is sent again after `timeout_s` of silence, and given up after `patience_s`. `events` counts
    the "retries" and "reboots" met on the way. A driver serves one thread at a time.
    """

    _needs_rts = False

    def __init__(self, port: str, baud: int, timeout_s: float, patience_s: float) -> None:
        if not (0 < timeout_s < math.inf and 0 < patience_s < math.inf):
            raise DriverError(f"Timeouts must be positive and finite, not {timeout_s} and {patience_s} s.")
        self._port = Port(port, baud, patience_s, rts=self._needs_rts)
        self._timeout_s = timeout_s
        self._patience_s = patience_s
        self._identity: Identity | None = None
        self.events: Counter[str] = Counter()

    @property
    def identity(self) -> Identity:
        if self._identity is None:
            raise DriverError(f"{self._port.name} is not open: open the surface before using it.")
        return self._identity

    def open(self) -> Identity:
        """Open the port, also after a lost link, and greet the board. Its pattern is left as it is."""
        self._port.open()
        try:
            self._identity = self._greet()
        except BaseException:
            self.close()
            raise
        return self._identity

    def close(self) -> None:
        """Release the port. The board keeps its pattern: call `off` first to clear it."""
        self._identity = None
        self._port.close()

    def __enter__(self) -> Self:
        self.open()
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @abstractmethod
    def set(self, bits: ArrayLike) -> None:
        """Show `bits` (elements,), and return only once the board has latched them."""

    @abstractmethod
    def confirm(self) -> None:
        """Raise `StateLostError` unless the board has shown the last pattern ever since it was set."""

    @abstractmethod
    def read_back(self) -> NDArray[np.uint8]:
        """The bits (elements,) that the board holds."""

    @abstractmethod
    def off(self) -> None:
        """Turn every element off."""

    @abstractmethod
    def _greet(self) -> Identity: ...

    def _checked_bits(self, bits: ArrayLike, dimensions: int) -> NDArray[np.uint8]:
        array = np.asarray(bits)
        elements = self.identity.elements
        if array.ndim != dimensions or array.shape[-1] != elements:
            raise DriverError(
                f"The board on {self._port.name} takes {elements} bits for each pattern, but the shape "
                f"given is {array.shape}: check the layout and the wiring map."
            )
        if array.dtype.kind in "biuf":
            binary = array.astype(np.bool_)
            if not np.count_nonzero(binary != array):
                return binary.view(np.uint8)
        raise DriverError("Chain bits must be 0 or 1.")

    def _silent(self, waited_s: float) -> NoReplyError:
        return NoReplyError(
            f"No valid reply from the surface on {self._port.name} in {waited_s:g} s: check its "
            f"power, the cable, the driver's name and the baud rate ({self._port.baud})."
        )

    def _state_lost(self, cause: str) -> StateLostError:
        return StateLostError(f"The surface on {self._port.name} {cause}: discard the reading and repeat it.")
