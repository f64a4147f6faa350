"""What can go wrong on the serial line, and how often."""

from dataclasses import dataclass

from heirs_hil.common import InputError

KINDS = ("corrupt", "drop", "double", "late", "reboot")


@dataclass(frozen=True)
class SerialFaults:
    """The faults of an emulated serial line.

    The first five fields are probabilities for each exchange, and affect the request or the reply equally
    often. A corrupted message has a flipped bit, a lost or added byte, or a missing end. A late message and
    all that follow it are delayed by `late_s`.

    A reboot either loses the request, or comes just after the reply has been formed. In the second case, the
    reply reports a pattern that the board no longer holds. A reboot interrupts a burst with the same
    probability. `reset_on_open` reboots the board when a host opens the port. `boot_garbage` is the number of
    random bytes sent then and after each reboot. The cable is unplugged after `unplug_after` exchanges.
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
