"""The Cramer-Rao bound on the cascade's NMSE, for the paper's model with the number of paths known.

The derivatives are central differences of the simulator's own channel, so nothing is shared with
the estimator that the bound is compared with.
"""

import numpy as np

from heirs_hil.experiments import Assembly
from heirs_hil.simulation._plane_waves import PlaneWaves


def cascade_bound(scenario, capture):
    """The least mean NMSE of an unbiased estimator of the paths, for this capture's states and pilots."""
    layout, link = scenario.layout(), scenario.link
    source = Assembly(scenario).world.source
    links = [source.to_bs, *source.to_users]
    sizes = [np.abs(paths.gains).max() for paths in links]
    tables = [
        np.column_stack([paths.gains.real / size, paths.gains.imag / size, paths.directions, paths.cosines])
        for paths, size in zip(links, sizes, strict=True)
    ]
    reflections = np.zeros((*capture.states.shape[:2], len(layout.positions)), dtype=complex)
    reflections[..., layout.dte_sites], reflections[..., layout.ste_sites] = (
        capture.gamma[capture.states],
        capture.ste,
    )

    def matrix(index, table):
        paths = PlaneWaves(sizes[index] * (table[:, 0] + 1j * table[:, 1]), table[:, 2:4], table[:, 4])
        return paths.matrix(layout, link.ue_antennas if index else link.bs_antennas, layout.frequency_hz)

    def outputs(matrices):
        at_bs, at_users = matrices[0], np.stack(matrices[1:])
        readings = (reflections * (capture.pilots @ at_users)) @ at_bs.T
        cascade = at_bs[None, :, None, layout.dte_sites] * at_users[:, None, :, layout.dte_sites]
        return readings.ravel(), cascade.reshape(link.users, -1)

    true = [matrix(index, table) for index, table in enumerate(tables)]
    slopes, step = [], 1e-6
    for index, table in enumerate(tables):
        for nudge in step * np.eye(table.size).reshape(-1, *table.shape):
            up, down = (
                outputs([*true[:index], matrix(index, table + move), *true[index + 1 :]])
                for move in (nudge, -nudge)
            )
            slopes.append([(high - low) / (2 * step) for high, low in zip(up, down, strict=True)])
    of_readings, of_cascade = (np.stack(part) for part in zip(*slopes, strict=True))
    of_cascade = (of_cascade / np.linalg.norm(outputs(true)[1], axis=1, keepdims=True)).reshape(
        len(slopes), -1
    )
    fisher = 2 * (of_readings.conj() @ of_readings.T).real / capture.noise_power
    # G and H can trade a gain and a tilt, so four directions carry no information and no error.
    scale = 1 / np.sqrt(np.diag(fisher))
    values, vectors = np.linalg.eigh(fisher * np.outer(scale, scale))
    directions = scale[:, None] * vectors[:, 4:] / np.sqrt(values[4:])
    return float(np.sum(np.abs(directions.T @ of_cascade) ** 2) / link.users)
