"""The data of DSD-MO in the form that its iterations want, and their starting point."""

from dataclasses import dataclass, replace

import numpy as np

from heirs_hil.algorithms._linear_algebra import adjoint, squared
from heirs_hil.algorithms.estimation._dsd_solvers import dominant_columns
from heirs_hil.algorithms.estimation._observations import Observations, cascade_of, through_surface
from heirs_hil.algorithms.estimation._ridge import as_cascade, bayes_ridge, regressions
from heirs_hil.common import Array
from heirs_hil.model import Layout


@dataclass(frozen=True)
class DsdProblem:
    """Data and unknowns, with slots on the last axis and both antenna arrays in the angular domain.

    Each user's readings are multiplied by `scale`, which gives the entries of G and H about unit size.
    """

    readings: Array
    pilots: Array
    reflections: Array
    noise: Array
    scale: Array
    to_bs: Array
    from_user: Array
    static: Array
    dictionary: Array

    @classmethod
    def of(cls, data: Observations, generator: np.random.Generator | None = None) -> "DsdProblem":
        """With a `generator` the unknowns start at random, and otherwise from a ridge estimate."""
        users, slots, elements, bs_antennas, ue_antennas = data.sizes
        power = squared(data.switched).sum((1, 2), keepdims=True) / (bs_antennas * (slots - ue_antennas))
        scale = np.sqrt(elements / np.maximum(power, data.noise))
        if generator is None:
            to_bs, from_user = _ridge_start(data, scale)
            static = scale * data.static_for(through_surface(data, to_bs / scale, from_user))
        else:
            to_bs, from_user, static = (
                generator.standard_normal((users, *shape, 2)).view(complex)[..., 0] / np.sqrt(2)
                for shape in ((bs_antennas, elements), (elements, ue_antennas), (bs_antennas, ue_antennas))
            )
        to_angles, ue_dft = adjoint(_dft(bs_antennas)), _dft(ue_antennas)
        return cls(
            to_angles @ (scale * data.received).swapaxes(1, 2),
            adjoint(ue_dft) @ data.pilots.swapaxes(1, 2),
            np.ascontiguousarray(data.reflections.swapaxes(1, 2)),
            data.noise * scale**2,
            scale,
            to_angles @ to_bs,
            from_user @ ue_dft,
            to_angles @ static @ ue_dft,
            _surface_dictionary(data.layout, elements),
        )

    def user(self, user: int) -> "DsdProblem":
        stacks = {name: value for name, value in vars(self).items() if name != "dictionary"}
        return replace(self, **{name: value[user : user + 1] for name, value in stacks.items()})

    def at_elements(self, from_user: Array) -> Array:
        """(K, M, T): what each DTE reflects."""
        reflected: Array = self.reflections * (from_user @ self.pilots)
        return reflected

    def channel(self) -> tuple[Array, Array]:
        """The cascade and the static term, on the scale and antennas of the observations."""
        to_bs_antennas, to_ue_antennas = (
            _dft(self.static.shape[1]) / self.scale,
            adjoint(_dft(self.static.shape[2])),
        )
        cascade = cascade_of(to_bs_antennas @ self.to_bs, self.from_user @ to_ue_antennas)
        return cascade, to_bs_antennas @ self.static @ to_ue_antennas


def _ridge_start(data: Observations, scale: Array) -> tuple[Array, Array]:
    """G and H from a ridge estimate: rank one for each element, with G's dominant row made flat."""
    ridge = bayes_ridge(data, data.switched_power)
    weights = np.stack(
        [problem.solve(rows, ridge) for problem, rows in zip(regressions(data), data.received, strict=True)]
    )
    cascade = as_cascade(weights * scale, data.pilots.shape[2])
    directions = np.linalg.eigh(adjoint(cascade) @ cascade)[1][..., -1:]
    columns = (cascade @ directions)[..., 0].swapaxes(1, 2)
    dominant_row = adjoint(dominant_columns(columns, np.ones(len(columns), dtype=int))) @ columns
    size = np.linalg.norm(columns, axis=1, keepdims=True) / np.sqrt(columns.shape[1])
    share = np.exp(1j * np.angle(dominant_row)) * (size + 1e-30)
    return columns / share, directions[..., 0].conj() * share.swapaxes(1, 2)


def _dft(size: int) -> Array:
    return np.fft.ifft(np.eye(size), norm="ortho")


def _surface_dictionary(layout: Layout | None, elements: int) -> Array:
    """(M, atoms) with orthonormal rows: the 2-D DFT over the rows and columns that hold DTEs.

    Without a layout there are no angles, and the l1 term only shrinks each element.
    """
    if layout is None:
        return np.eye(elements, dtype=complex)
    columns, rows = (
        np.unique(axis, return_inverse=True)[1] for axis in np.divmod(layout.dte_sites, layout.rows)
    )
    atoms = _dft(columns.max() + 1)[columns, :, None] * _dft(rows.max() + 1)[rows, None, :]
    dictionary: Array = atoms.reshape(elements, -1)
    return dictionary
