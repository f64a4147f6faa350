"""Propagation as plane waves between the surface and linear arrays."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from heirs_hil.common import Array
from heirs_hil.model import Layout, array_response, surface_response
from heirs_hil.simulation._channel_source import Propagation, WorldSetup


@dataclass(frozen=True)
class PlaneWaves:
    """The paths between the surface and one node, whose antennas are half a wavelength apart at the carrier.

    Attributes:
        gains: (paths,) complex amplitude between one antenna and one element.
        directions: (paths, 2) y and z components of the unit vector from the surface along each path.
        cosines: (paths,) cosine of the angle between the node's array axis and each path.
    """

    gains: Array
    directions: Array
    cosines: Array

    def matrix(self, layout: Layout, antennas: int, frequency_hz: float) -> Array:
        """(antennas, sites), the same in both directions of travel."""
        scale = frequency_hz / layout.frequency_hz
        at_node = array_response(antennas, scale * self.cosines).T * self.gains
        matrix: Array = at_node @ surface_response(layout, scale * self.directions)
        return matrix


def from_plane_waves(
    setup: WorldSetup,
    frequency_hz: float,
    to_bs: PlaneWaves,
    to_users: Sequence[PlaneWaves],
    direct: Array | float = 0.0,
) -> Propagation:
    from_users = [waves.matrix(setup.layout, setup.ue_antennas, frequency_hz).T for waves in to_users]
    return Propagation(
        to_bs.matrix(setup.layout, setup.bs_antennas, frequency_hz), np.stack(from_users), direct
    )
