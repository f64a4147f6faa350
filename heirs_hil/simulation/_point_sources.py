"""An antenna and its echoes as point sources: itself, its images in the walls, and scatterers."""

import itertools
import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from heirs_hil.common import Array
from heirs_hil.model import Walls, from_db

_SIDE_LOBES_DB = -25.0


def antenna_pattern(gain_dbi: float, cosines: Array) -> Array:
    """The amplitude gain at these cosines of the angle from an antenna's axis.

    The power pattern is G cos^q with G = 2 (q + 1), which radiates all of its power forward, down to side
    lobes 25 dB under the peak. No such pattern has a gain of 3 dBi or less, so that antenna is isotropic.
    """
    gain = from_db(gain_dbi)
    shape = np.maximum(cosines, 0) ** max(gain / 2 - 1, 0)
    amplitude: Array = np.sqrt(gain * np.maximum(shape, from_db(_SIDE_LOBES_DB)))
    return amplitude


@dataclass(frozen=True)
class PointSources:
    """The S sources that stand for each of a node's A antennas. The first is the antenna itself.

    Attributes:
        points: (S, A, 3) in metres.
        weights: (S, A) amplitude after all reflections.
        travelled_m: (S, A) how far the wave has come when it leaves the point.
        axes: (S, A, 3) where the antenna or its image points; zero for a scatterer, which is isotropic.
    """

    gain_dbi: float
    points: Array
    weights: Array
    travelled_m: Array
    axes: Array

    def toward(self, targets: Array) -> Array:
        """(S, A, n): the amplitude sent toward (n, 3) points, relative to an isotropic antenna's."""
        rays = targets - self.points[:, :, None]
        cosines = np.einsum("sanx,sax->san", rays, self.axes) / np.linalg.norm(rays, axis=-1)
        pattern = np.where(self.axes[:, :, None].any(axis=-1), antenna_pattern(self.gain_dbi, cosines), 1)
        amplitude: Array = self.weights[..., None] * pattern
        return amplitude

    def chosen(self, keep: Array) -> "PointSources":
        parts = (self.points, self.weights, self.travelled_m, self.axes)
        return PointSources(self.gain_dbi, *(part[keep] for part in parts))

    def with_images(self, walls: Walls, reflection: float, bounces: int) -> "PointSources":
        """The first source and its images in a box, after up to `bounces` reflections (the image method)."""
        cells = _image_cells(bounces)
        centre, size, signs = np.mean(walls, axis=1), np.ptp(walls, axis=1), 1 - 2 * (cells % 2)
        points = (centre + cells * size)[:, None] + signs[:, None] * (self.points[0] - centre)
        weights = np.outer(reflection ** np.abs(cells).sum(axis=1), self.weights[0])
        return PointSources(
            self.gain_dbi, points, weights, np.zeros_like(weights), signs[:, None] * self.axes[0]
        )

    def with_scatterers(self, places: Array, cross_sections_m2: Array) -> "PointSources":
        """These sources, and (n, 3) scatterers that the first of them illuminates (the radar equation)."""
        lengths = np.linalg.norm(places[:, None] - self.points[0], axis=-1)
        weights = self.toward(places)[0].T * np.sqrt(cross_sections_m2[:, None] / (4 * math.pi)) / lengths
        return PointSources(
            self.gain_dbi,
            np.concatenate([self.points, np.broadcast_to(places[:, None], (*lengths.shape, 3))]),
            np.concatenate([self.weights, weights]),
            np.concatenate([self.travelled_m, lengths]),
            np.concatenate([self.axes, np.zeros((*lengths.shape, 3))]),
        )


@cache
def _image_cells(bounces: int) -> Array:
    """(S, 3): which copy of the box holds each image, in the order of the number of reflections."""
    every = itertools.product(range(-bounces, bounces + 1), repeat=3)
    cells = np.array(sorted(every, key=lambda cell: sum(map(abs, cell))))
    reached: Array = cells[np.abs(cells).sum(axis=1) <= bounces]
    return reached


def linear_arrays(centres: Array, antennas: int, spacing_m: float, gain_dbi: float) -> PointSources:
    """A horizontal row of antennas at each of (T, 3) centres, so that A is T times `antennas`.

    Each row faces the centre of the surface, and is numbered toward rising azimuth.
    """
    offsets = np.arange(antennas)[:, None] - (antennas - 1) / 2
    along = np.array([np.array([-y, x, 0]) / math.hypot(x, y) for x, y, _ in centres])
    points = (centres[:, None] + offsets * (spacing_m * along[:, None])).reshape(1, -1, 3)
    axes = np.array([-centre / np.linalg.norm(centre) for centre in centres]).repeat(antennas, axis=0)
    return PointSources(gain_dbi, points, np.ones(points.shape[:2]), np.zeros(points.shape[:2]), axes[None])
