"""Small simulated worlds, and independent forms of the model to check them against."""

import numpy as np

from heirs_hil import Capture, Channel
from heirs_hil.experiments import Assembly, load_scenario, make_bench, make_controller
from heirs_hil.model import nmse

ONE_ANTENNA = {"link.users": 1, "link.bs_antennas": 1, "link.ue_antennas": 1}
SMALL = {"link.users": 2, "link.bs_antennas": 5, "link.ue_antennas": 3, "surface.rows": 3}


def gaussian(generator, *shape):
    return (generator.standard_normal(shape) + 1j * generator.standard_normal(shape)) / np.sqrt(2)


def sounded(pilots, *settings):
    """A capture through the simulated devices, and the true channel."""
    scenario = load_scenario(None, {key: value for part in settings for key, value in part.items()})
    with make_bench(scenario) as bench:
        capture = make_controller(scenario, bench).sound(pilots)
    return capture, Assembly(scenario).world.truth


def error_db(estimate, truth):
    return 10 * np.log10(nmse(estimate, truth)[0] + 1e-300)


def random_channel(generator, users, elements, bs_antennas, ue_antennas, gamma=None):
    cascade = gaussian(generator, users, elements, bs_antennas, ue_antennas)
    return Channel(cascade, gaussian(generator, users, bs_antennas, ue_antennas), gamma)


def readings_by_loops(channel, states, pilots):
    """The definition of the uplink, slot by slot."""
    return np.array(
        [
            [
                (static + sum(channel.gamma[state] * term for state, term in zip(row, cascade, strict=True)))
                @ pilot
                for row, pilot in zip(rows, user_pilots, strict=True)
            ]
            for cascade, static, rows, user_pilots in zip(
                channel.cascade, channel.static, states, pilots, strict=True
            )
        ]
    )


def capture_of(channel, slots, generator, noise_power=0.0, **context):
    users, elements, bs_antennas, ue_antennas = channel.cascade.shape
    states = generator.integers(len(channel.gamma), size=(users, slots, elements))
    pilots = np.exp(2j * np.pi * generator.random((users, slots, ue_antennas)))
    received = readings_by_loops(channel, states, pilots) + np.sqrt(noise_power) * gaussian(
        generator, users, slots, bs_antennas
    )
    return Capture(states, pilots, received, gamma=channel.gamma, **context)


def field(layout, letter, reflections, bs_angles, ue_angles):
    """sum_n gamma_n exp(+j k r_n . (u_bs + u_ue)) over the sites with this letter, from the mask alone."""

    def unit(azimuth, zenith):
        azimuth, zenith = np.radians(azimuth), np.radians(zenith)
        return np.sin(zenith) * np.sin(azimuth), np.cos(zenith)

    along_y, along_z = (sum(pair) for pair in zip(unit(*bs_angles), unit(*ue_angles), strict=True))
    wavenumber = 2 * np.pi * layout.frequency_hz / 299_792_458
    sites = [
        (c, r) for c in range(layout.columns) for r in range(layout.rows) if layout.mask[-1 - r][c] == letter
    ]
    return sum(
        reflection
        * np.exp(1j * wavenumber * (column * layout.pitch_y * along_y + row * layout.pitch_z * along_z))
        for reflection, (column, row) in zip(reflections, sites, strict=True)
    )


def site_points(layout, letter):
    """(n, 3) in metres from the centre of the grid, from the mask alone."""
    return np.array(
        [
            (0, (c - (layout.columns - 1) / 2) * layout.pitch_y, (r - (layout.rows - 1) / 2) * layout.pitch_z)
            for c in range(layout.columns)
            for r in range(layout.rows)
            if layout.mask[-1 - r][c] in letter
        ]
    )


def place(azimuth_deg, zenith_deg, distance_m):
    azimuth, zenith, distance_m = np.broadcast_arrays(
        np.radians(azimuth_deg), np.radians(zenith_deg), distance_m
    )
    level = distance_m * np.sin(zenith)
    return np.stack([level * np.cos(azimuth), level * np.sin(azimuth), distance_m * np.cos(zenith)], axis=-1)


def point_source(sites, points, frequency_hz):
    """(..., n): sqrt(cos(angle from the normal)) exp(-jkd) / d on each element."""
    rays = np.asarray(points)[..., None, :] - sites
    lengths = np.sqrt(np.sum(rays**2, axis=-1))
    return (
        np.sqrt(rays[..., 0] / lengths) * np.exp(-2j * np.pi * frequency_hz / 299_792_458 * lengths) / lengths
    )


def gains_over_random_db(layout, area, ste, steps=41):
    """The STEs' gain over that of random phases, throughout the area. The far field is at 100 km."""
    sites = site_points(layout, "S")
    feed = place(area.bs_azimuth_deg, area.bs_zenith_deg, area.bs_distance_m or 1e5)
    angles = np.meshgrid(np.linspace(*area.azimuth_deg, steps), np.linspace(*area.zenith_deg, steps))
    gains = []
    for distance_m in np.linspace(*area.distance_m, 7) if area.distance_m else [1e5]:
        paths = point_source(sites, place(*angles, distance_m), layout.frequency_hz)
        paths *= point_source(sites, feed, layout.frequency_hz)
        gains.append(np.abs(paths @ ste) ** 2 / np.sum(np.abs(paths) ** 2, axis=-1))
    return 10 * np.log10(np.ravel(gains))
