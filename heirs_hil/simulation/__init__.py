"""The simulated world, which alone holds the true channel. Private."""

from heirs_hil.simulation._world import World

__all__ = ["World"]
