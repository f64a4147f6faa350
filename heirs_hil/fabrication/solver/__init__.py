"""The full-wave solver for a periodic cell of copper on a grounded laminate. It has no public names."""

from heirs_hil.fabrication.solver._grounded_slab import Slab as Slab
from heirs_hil.fabrication.solver._illumination import (
    POLARIZATIONS as POLARIZATIONS,
    feed_directions as feed_directions,
    illumination as illumination,
    incidence as incidence,
    plane_of_incidence as plane_of_incidence,
)
from heirs_hil.fabrication.solver._periodic_cell import PeriodicCell as PeriodicCell, Sheets as Sheets

__all__: list[str] = []
