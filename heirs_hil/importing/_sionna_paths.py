"""Sionna RT's paths, written as the path lists that the `ray-traced` channel reads.

The attributes, their shapes and their conventions are those of `sionna.rt.Paths` in Sionna RT 2.2.
"""

from typing import Any

import numpy as np

from heirs_hil.common import Array, InputError, PathLike, guarded
from heirs_hil.files import check_new_folder, locked_folder, staged_folder, write_text
from heirs_hil.model import finite_array, positive_number

_TO_BS, _TO_USERS, _DIRECT = "Info_BR.txt", "Info_RM.txt", "Info_BM.txt"
_NO_PATH = np.array([[0, 0, -300.0, 0, 0, 0, 0]])


@guarded()
def import_sionna_paths(
    folder: PathLike, paths: Any, frequency_hz: float, *, direct: Any = None, overwrite: bool = False
) -> None:
    """Write Sionna RT's paths into a folder that `channel.folder` can name.

    Trace with one antenna at each node. The channel model adds the antenna arrays.

    Args:
        folder: The folder to write.
        paths: The solver's result with the surface as the only transmitter. The first receiver is the base
            station, and the others are the users.
        frequency_hz: The frequency of the scene.
        direct: An optional result with the base station as the only transmitter and the users as receivers.
        overwrite: Whether to replace existing path lists in `folder`.
    """
    frequency_hz = positive_number("frequency_hz", frequency_hz)
    to_bs, *to_users = _path_lists("paths", paths, frequency_hz)
    if not to_users:
        raise InputError("paths has one receiver: add the base station first, and then each user")
    for receiver in (index for index, rows in enumerate((to_bs, *to_users)) if not len(rows)):
        raise InputError(
            f"no path reaches receiver {receiver}: raise the solver's max_depth, or move the receiver"
        )
    # The base station's list runs toward the surface, so its arrival and departure change places.
    files = {_TO_BS: [to_bs[:, [0, 1, 2, 5, 6, 3, 4]]], _TO_USERS: to_users}
    if direct is not None:
        files[_DIRECT] = [
            rows if len(rows) else _NO_PATH for rows in _path_lists("direct", direct, frequency_hz)
        ]
        if len(files[_DIRECT]) != len(to_users):
            raise InputError(
                f"direct has {len(files[_DIRECT])} receivers: trace it with only the {len(to_users)} users "
                "as receivers"
            )
    check_new_folder(folder, overwrite, _TO_BS)
    with locked_folder(folder), staged_folder(folder, outdated=[_DIRECT]) as draft:
        for name, lists in files.items():
            blocks = ("".join(" ".join(map(repr, row)) + "\n" for row in rows.tolist()) for rows in lists)
            write_text(draft / name, "<ue>\n".join(blocks))


def _path_lists(name: str, paths: Any, frequency_hz: float) -> list[Array]:
    """For each receiver, the (paths, 7) rows of a path list."""
    try:
        real, imaginary = paths.a
        parts = [
            real,
            imaginary,
            *(getattr(paths, key) for key in ("tau", "phi_r", "theta_r", "phi_t", "theta_t", "valid")),
        ]
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(
            f"{name} is not the result of Sionna RT's PathSolver ({error}): pass the object that the solver "
            "returns"
        ) from error
    arrays = [np.asarray(part.numpy() if hasattr(part, "numpy") else part) for part in parts]
    shape = finite_array(f"{name}.a", arrays[0], "receivers, antennas, transmitters, antennas, paths").shape
    if shape[1:4] != (1, 1, 1) or any(array.size != arrays[0].size for array in arrays):
        raise InputError(
            f"{name}.a has shape {shape}: trace with one transmitter, and with arrays of one antenna "
            "and one polarization"
        )
    real, imaginary, delay, *angles, valid = (array.reshape(shape[::4]).astype(float) for array in arrays)
    # `a` is the passband coefficient, which lacks the phase of the delay.
    gain = (real + 1j * imaginary) * np.exp(-2j * np.pi * frequency_hz * delay)
    phi_r, theta_r, phi_t, theta_t = np.degrees(angles)
    power_dbm = 30 + 20 * np.log10(np.abs(gain) + 1e-300)
    rows = np.stack(
        [np.angle(gain, deg=True), delay, power_dbm, phi_r, 90 - theta_r, phi_t, 90 - theta_t], axis=-1
    )
    return [block[keep] for block, keep in zip(rows, (valid != 0) & (gain != 0), strict=True)]
