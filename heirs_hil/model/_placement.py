"""Where things stand around the surface."""

from dataclasses import dataclass
from typing import TypeAlias

from heirs_hil.common import Array

Point: TypeAlias = tuple[float, float, float]
"""x, y and z in metres from the centre of the grid, which faces +x."""

Walls: TypeAlias = tuple[tuple[float, float], tuple[float, float], tuple[float, float]]
"""The lowest and highest x, y and z of a box."""


def as_point(values: Array) -> Point:
    x, y, z = values.tolist()
    return x, y, z


@dataclass(frozen=True)
class Placement:
    """The known places of the nodes, for drawing. `users` may hold only the first few users.

    Attributes:
        simulated: True if a simulated world has these places, and False if the scenario only states them.
    """

    base_station: Point | None = None
    users: tuple[Point, ...] = ()
    walls_m: Walls | None = None
    scatterers: tuple[Point, ...] = ()
    simulated: bool = False
