"""What can go wrong on the serial line, and how often."""

from dataclasses import dataclass

from heirs_hil.common import InputError

KINDS = ("corrupt", "drop", "double", "late", "reboot")


@dataclass(frozen=True)
class SerialFaults:
    """The first five are chances per exchange, and strike the request or the reply with equal odds.

    A corrupted message has a bit flipped, a byte lost or added, or its end cut off. A late one is held for
    `late_s`, with all that follows it. A reboot swallows the request, or comes just after the reply has been
    formed, so that the host is told of a pattern that is gone; with the same chance it cuts a burst short.
    `reset_on_open` reboots the board when a host opens the port, `boot_garbage` is a count of random bytes
    sent then and after each reboot, and `unplug_after` a count of exchanges.
    """

    corrupt: float = 0.0
    drop: float = 0.0
    double: float = 0.0
    late: float = 0.0
    reboot: float = 0.0
    late_s: float = 0.3
    reset_on_open: bool = False
    boot_garbage: int = 0
    unplug_after: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        chances = [getattr(self, kind) for kind in KINDS]
        if not (all(chance >= 0 for chance in chances) and sum(chances) <= 1 + 1e-9):
            raise InputError("The chances of serial faults must not be negative or add up to more than 1.")
        if not (0 <= self.late_s <= 60 and 0 <= self.boot_garbage <= 1_000_000):
            raise InputError("late_s must be 0 to 60 s, and boot_garbage 0 to 1000000 bytes.")
