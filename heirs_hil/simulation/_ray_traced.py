"""Propagation from a ray tracer's path lists.

A list has one row for each path: phase (deg), delay (s), power (dBm for 1 W sent), azimuth and elevation
of arrival, and azimuth and elevation of departure (deg). Both directions point away from their node.
A line `<ue>` separates users. This is the format of WiSeCom-Lab/RIS-ray-tracing.
"""

from functools import lru_cache
from pathlib import Path

import numpy as np

from heirs_hil.common import Array, InputError, limits
from heirs_hil.files import check_file, parse_table, read_lines
from heirs_hil.model import array_response
from heirs_hil.scenario import Scenario
from heirs_hil.simulation._propagation import Paths, Propagation, from_paths

_ARRIVAL, _DEPARTURE = 3, 5


def ray_traced(scenario: Scenario) -> Propagation:
    settings, link = scenario.channel, scenario.link
    folder = Path(str(settings.folder))
    to_bs, to_users = _read_lists(folder / "Info_BR.txt"), _read_lists(folder / "Info_RM.txt")
    users = _chosen_users(scenario, len(to_users))
    frame = _surface_frame(settings.facing_azimuth_deg, settings.facing_elevation_deg)
    bs_axis, ue_axis = (
        np.divide(axis, np.linalg.norm(axis)) for axis in (settings.bs_array_axis, settings.ue_array_axis)
    )

    def paths(rows: Array, at_surface: int, at_node: int, axis: Array, node: str) -> Paths:
        local = _unit_vectors(rows, at_surface) @ frame.T
        front = local[:, 0] > 0
        if not front.any():
            raise InputError(
                f"every path to {node} is behind the surface: correct channel.facing_azimuth_deg"
            )
        return Paths(_gains(rows)[front], local[front, 1:], _unit_vectors(rows, at_node)[front] @ axis)

    direct = np.zeros((link.users, link.bs_antennas, link.ue_antennas), dtype=complex)
    if settings.traced_direct_link:
        lists = _read_lists(folder / "Info_BM.txt")
        if len(lists) != len(to_users):
            raise InputError(f"{folder}: Info_BM.txt and Info_RM.txt differ in their users: trace both again")
        for index, user in enumerate(users):
            at_bs = array_response(link.bs_antennas, _unit_vectors(lists[user], _DEPARTURE) @ bs_axis)
            at_ue = array_response(link.ue_antennas, _unit_vectors(lists[user], _ARRIVAL) @ ue_axis)
            direct[index] = (at_bs.T * _gains(lists[user])) @ at_ue
    return from_paths(
        scenario,
        paths(to_bs[0], _ARRIVAL, _DEPARTURE, bs_axis, "the base station"),
        [paths(to_users[user], _DEPARTURE, _ARRIVAL, ue_axis, f"user {user}") for user in users],
        direct,
    )


def _chosen_users(scenario: Scenario, available: int) -> list[int]:
    chosen, users = scenario.channel.user_indices, scenario.link.users
    if chosen is None:
        if users > available:
            raise InputError(f"the path lists hold {available} users: lower link.users from {users}")
        return list(scenario._generator("traced users").permutation(available)[:users])
    if len(chosen) != users or max(chosen) >= available:
        raise InputError(f"channel.user_indices is {list(chosen)}: give {users} indices below {available}")
    return list(chosen)


def _surface_frame(azimuth_deg: float, elevation_deg: float) -> Array:
    """Rows: the surface's x (normal), y (right, from the front) and z (up) axes in the scene."""
    normal = _unit_vectors(np.array([[azimuth_deg, elevation_deg]]), 0)[0]
    right = np.cross([0, 0, 1], normal)
    right /= np.linalg.norm(right)
    return np.stack([normal, right, np.cross(normal, right)])


def _gains(rows: Array) -> Array:
    gains: Array = 10 ** ((rows[:, 2] - 30) / 20) * np.exp(1j * np.radians(rows[:, 0]))
    return gains


def _unit_vectors(rows: Array, column: int) -> Array:
    azimuth, elevation = np.radians(rows[:, column : column + 2]).T
    level = np.cos(elevation)
    return np.column_stack([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)])


class _Lists:
    """The path lists of a file. Each is parsed when it is first used, so a fault in another does no harm."""

    def __init__(self, path: Path) -> None:
        blocks: list[list[tuple[int, str]]] = [[]]
        for number, line in read_lines(path):
            if line.strip(' \t,;"').lower() == "<ue>":
                blocks.append([])
            elif line.strip(' \t,;"'):
                blocks[-1].append((number, line))
        self._path, self._blocks = path, blocks if blocks[-1] or len(blocks) == 1 else blocks[:-1]
        self._parsed: dict[int, Array] = {}

    def __len__(self) -> int:
        return len(self._blocks)

    def __getitem__(self, user: int) -> Array:
        """(paths, 7) rows. The delay has no use, and is NaN."""
        if user not in self._parsed:
            table = parse_table(self._blocks[user], f"{self._path} (list {user})")
            if table.width != 7:
                raise table.error(0, f"{table.width} columns: give phase, delay, power and four angles")
            self._parsed[user] = np.insert(table.numbers([0, 2, 3, 4, 5, 6]), 1, np.nan, axis=1)
        return self._parsed[user]


def _read_lists(path: Path) -> _Lists:
    status = check_file(path, limits.TEXT_FILE_BYTES).stat()
    return _cached_lists(path, (status.st_mtime_ns, status.st_size))


@lru_cache(maxsize=6)
def _cached_lists(path: Path, revision: tuple[int, int]) -> _Lists:
    """`revision` makes the cache notice an edited file."""
    return _Lists(path)
