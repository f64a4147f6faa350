"""What the controller needs of a surface, a base station and a user.

A simple device implements only the abstract methods. The others have defaults, and serve switches, bursts
and receivers without a steady phase.
"""

import functools
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from heirs_hil.common import Array, DeviceError

if TYPE_CHECKING:
    from heirs_hil.devices._bench import Bench

_APPLIED = "states last applied"


class SpoiltReadingError(DeviceError):
    """A reading is invalid. A device raises this to have the bench measure the block again.

    The message is shown if every attempt fails.
    """


class PatternLostError(SpoiltReadingError):
    """The surface cannot confirm that it held the pattern during a reading."""


@dataclass(frozen=True)
class SignalPath:
    """The slots of one user and the base-station antennas that can be measured without moving a switch.

    Attributes:
        name: Identifies the path. It is the same whenever the same antennas are connected.
        user: The index of the user who transmits.
        slots: (n,) indices into the pilots for which the path was made.
        antennas: The base-station antennas that receive.
        reference: (M,) the pattern that gives the phase reference, for a self-referenced base station. It is
            None while the bench is choosing that pattern, and then only the magnitudes matter.
    """

    name: str
    user: int
    slots: Array
    antennas: range
    reference: Array | None = None


class Device:
    """A device on the bench. Its constructor must not open a connection."""

    def open(self) -> None:
        """Connect to the device and set it up."""

    def close(self) -> None:
        """Put the device in a safe state, and disconnect."""

    def describe(self) -> dict[str, Any]:
        """Return the identity and the settings as JSON values. They are stored with the readings."""
        return {"class": type(self).__name__}


class Surface(Device, ABC):
    """The base class of a surface driver, which sets the states of the DTEs.

    Attributes:
        elements: The number of DTEs.
        levels: The number of states of each DTE.
        table_slots: The number of patterns in a preloaded table that the base station steps through, or 0 if
            there is no such table.
    """

    elements: int
    levels: int = 2
    table_slots: int = 0

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        apply = inspect.getattr_static(cls, "apply")
        if inspect.isfunction(apply) and not hasattr(apply, "remembers") and apply is not Surface.apply:
            cls.apply = _remembering(apply)  # type: ignore[method-assign]

    @abstractmethod
    def apply(self, states: Array) -> None:
        """Set the (elements,) `states`, and return only when they are in effect."""

    def confirm(self) -> bool:
        """Return whether the states are unchanged since they were set. If not, the reading is repeated."""
        return True

    def load_table(self, states: Array) -> None:
        """Preload (slots, elements) `states`, to be stepped through during the next `BaseStation.receive`."""
        raise DeviceError(f"{type(self).__name__} has no table of states: leave its table_slots at 0")

    def applied_states(self) -> Array | None:
        """Return the (elements,) states of the last `apply`, or None if it failed or was never called.

        A sounding's pattern counts only while its block is measured. Afterwards the caller's pattern is
        returned again, although the surface may still hold the last pattern of the sounding.

        A driver does not implement this. The framework calls it as `Surface.applied_states(surface)`, because
        an older driver may have an attribute of the same name.
        """
        return np.array(vars(self)[_APPLIED]) if _APPLIED in vars(self) else None

    @contextmanager
    def passing_patterns(self) -> Iterator[None]:
        """Within this `with` block, apply temporary patterns. `applied_states` is restored at its end."""
        before = vars(self).get(_APPLIED)
        try:
            yield
        finally:
            vars(self).pop(_APPLIED, None)
            if before is not None:
                vars(self)[_APPLIED] = before


def _remembering(apply: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(apply)
    def remembering(self: Surface, *arguments: Any, **keywords: Any) -> Any:
        vars(self).pop(_APPLIED, None)
        result = apply(self, *arguments, **keywords)
        vars(self)[_APPLIED] = np.asarray((*arguments, *keywords.values())[0]).tolist()
        return result

    vars(remembering)["remembers"] = True
    return remembering


@dataclass(frozen=True)
class BurstTiming:
    """The limits of a surface in burst mode.

    Attributes:
        most_patterns: The largest number of patterns in one burst.
        clock_hz: The board's clock. The dwell time of a pattern is a whole number of its periods.
        least_dwell_s: The shortest dwell time.
        settle_s: The time that the elements need after a change of pattern.
    """

    most_patterns: int
    clock_hz: float
    least_dwell_s: float
    settle_s: float


class BurstSurface(Surface, ABC):
    """A surface that steps through patterns on its own clock, and triggers an analyser at the first one."""

    @abstractmethod
    def burst_timing(self) -> BurstTiming:
        """Return the limits of a burst. This is called only while the surface is open."""

    @abstractmethod
    def load_burst(self, states: Array) -> None:
        """Preload the (patterns, elements) `states` of the next burst."""

    @abstractmethod
    def run_burst(self, dwell_s: float) -> None:
        """Hold each pattern for `dwell_s`, and return at the end of the burst.

        Raise `SpoiltReadingError` if a pattern was missed.
        """


class UserEquipment(Device, ABC):
    """The base class of a user's transmitter, which sends the pilots.

    Attributes:
        antennas: The number of antennas.
        one_hot: True if only one antenna can transmit at a time, for example behind a switch.
    """

    antennas: int
    one_hot: bool = False

    @abstractmethod
    def transmit(self, pilots: Array) -> None:
        """Send the (slots, antennas) `pilots`, in sqrt(W), during the next `BaseStation.receive`."""

    @abstractmethod
    def silence(self) -> None:
        """Turn RF off."""

    def sending_groups(self) -> Sequence[Sequence[int]] | None:
        """Return the antennas of a one-hot user in groups, with one group for each switch position.

        The bench then uses one antenna at a time, and the groups in this order, so put the group of the
        present position first. Return None if the bench does not need to order the antennas.
        """
        return None


class BaseStation(Device, ABC):
    """The base class of the base station's receiver, which measures the pilots.

    Attributes:
        antennas: The number of antennas.
        reading_frequencies_hz: The frequencies of its readings, if it knows them. With several frequencies,
            the readings have a last axis for them.
        self_referenced: True if every capture has its own unknown phase. The driver then also measures
            `SignalPath.reference` in each capture, and gives phases relative to that reading. Phases can be
            compared only within one path.
        power_only: True if it measures no phase, like a spectrum analyser or an RSSI. `receive` then returns
            the square root of each power in W. If it returns complex readings, the bench discards their
            phases.
        reading_level_unit: "dBm", or "dBFS" if it has no calibration. Its full scale then counts as 0 dBm.
        air_slots_spent: Its own count of the sweeps or slots of air time that it has used. If None, the bench
            counts the slots.
    """

    antennas: int
    reading_frequencies_hz: tuple[float, ...] | None = None
    self_referenced: bool = False
    power_only: bool = False
    reading_level_unit: str = "dBm"
    air_slots_spent: int | None = None

    @abstractmethod
    def receive(self, slots: int) -> Array:
        """Return (slots, antennas) complex readings in sqrt(W), all measured after this call began.

        After `prepare_block`, return only the columns of the path's antennas.
        """

    def receiving_groups(self) -> Sequence[range]:
        """Return the groups of antennas that are received together. Put the group now connected first."""
        return [range(self.antennas)]

    def slots_per_receive(self, surface: Surface) -> int:
        """Return the largest number of patterns that one `receive` can measure with this surface."""
        return surface.table_slots or 1

    def prepare_block(self, surface: Surface, states: Array, path: SignalPath) -> None:
        """Prepare the next `receive` to measure `path` under the (slots, elements) `states`."""
        if surface.table_slots:
            surface.load_table(states)
        else:
            surface.apply(states[0])

    def join_bench(self, bench: "Bench") -> None:
        """Take note of the bench. This is called when the base station becomes a part of it."""
