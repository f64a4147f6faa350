"""Synthetic unit cells, and a reading of exported boards that shares no code with heirs-hil."""

import csv
from pathlib import Path

import numpy as np

SPEED_OF_LIGHT_MM = 299_792_458e3


def resonance_deg(position):
    """A smooth resonance that falls by 340 degrees, from +170, as `position` runs from 0 to 1."""
    return -170 * np.arctan(6 * (np.asarray(position) - 0.5)) / np.arctan(3)


def smooth_cell(path, low_mm=4.0, high_mm=18.0, samples=141):
    """Write a lossless table with wrapped phases. Returns its sizes and its unwrapped phases."""
    sizes = np.linspace(low_mm, high_mm, samples)
    phases = resonance_deg(np.linspace(0, 1, samples)) - 70
    rows = (
        f"{size:.6f},{(phase + 180) % 360 - 180:.6f},1" for size, phase in zip(sizes, phases, strict=True)
    )
    Path(path).write_text("\n".join(["size_mm,phase_deg,magnitude", *rows]) + "\n")
    return sizes, phases


def phase_map(folder):
    """The columns of phase_map.csv."""
    with (Path(folder) / "phase_map.csv").open(newline="") as stream:
        rows = list(csv.DictReader(stream))
    return {name: np.array([float(row[name]) for row in rows]) for name in rows[0]}


def gerber_regions(path):
    """The corners in mm of every filled region of a Gerber file, as gerbonara reads them."""
    from gerbonara import GerberFile
    from gerbonara.graphic_objects import Region

    regions = [item for item in GerberFile.open(path).objects if isinstance(item, Region)]
    assert all(region.unit == "mm" for region in regions)
    return [np.array(region.outline) for region in regions]


def signed_area(corners):
    x, y = np.asarray(corners).T
    return (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


def measure(regions):
    """The centre and the width of each region's bounding box."""
    low, high = (np.array([bound(corners, axis=0) for corners in regions]) for bound in (np.min, np.max))
    return (low + high) / 2, (high - low)[:, 0]


def area_gain(
    positions_mm, reflections, frequency_hz=7.5e9, bs=(60, 60), azimuth=(-45, 45), zenith=(90, 180)
):
    """Gain over an area from path lengths, relative to the mean gain of random phases.

    Sources and observers stand 10 km away, and each path is delayed by exp(-j k length).
    """

    def far_point(azimuth_deg, zenith_deg):
        a, z = np.broadcast_arrays(np.radians(azimuth_deg), np.radians(zenith_deg))
        return 1e7 * np.stack([np.sin(z) * np.cos(a), np.sin(z) * np.sin(a), np.cos(z)], axis=-1).reshape(
            -1, 1, 3
        )

    cells = np.column_stack([np.zeros(len(positions_mm)), positions_mm])
    users = far_point(np.linspace(*azimuth, 61)[:, None], np.linspace(*zenith, 61))
    lengths = np.linalg.norm(far_point(*bs) - cells, axis=-1) + np.linalg.norm(users - cells, axis=-1)
    field = np.exp(-2j * np.pi * frequency_hz / SPEED_OF_LIGHT_MM * lengths) @ reflections
    return np.abs(field) ** 2 / len(cells)


def mean_gain_db(*arguments, **keywords):
    return 10 * np.log10(area_gain(*arguments, **keywords).mean())
