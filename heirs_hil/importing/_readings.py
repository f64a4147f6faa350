"""Find readings in the columns of a table."""

import re
from dataclasses import dataclass

import numpy as np

from heirs_hil._errors import InputError
from heirs_hil._files.table import Table
from heirs_hil._types import Array

FORMATS = {
    "real-imag": ("real", "imag"),
    "db-deg": ("db", "deg"),
    "mag-deg": ("mag", "deg"),
    "db": ("db",),
    "dbm": ("dbm",),
    "mag": ("mag",),
}

# The first role with a word in a column's title wins, so a unit outranks "magnitude" or "phase".
_ROLES = {
    "real": {"re", "real"},
    "imag": {"im", "imag", "imaginary"},
    "dbm": {"dbm", "rssi"},
    "db": {"db", "logmag"},
    "rad": {"rad", "radians"},
    "deg": {"deg", "degree", "degrees", "phase", "angle", "ang", "arg"},
    "mag": {"mag", "magnitude", "amplitude", "abs", "linear", "linmag"},
}
_LARGEST = 9e37
"""SCPI instruments write NaN and infinity as numbers from here up."""


@dataclass(frozen=True)
class Readings:
    """One value for each row, from these `columns`. `absolute` values are in sqrt(W), others are ratios."""

    values: Array
    columns: list[int]
    power_only: bool
    absolute: bool = False


def words_of(title: str) -> set[str]:
    return set(re.findall(r"s\d\d|[a-z]+", re.sub("(?<=[a-z])(?=[A-Z][a-z])|°", " ", title).lower()))


def find_readings(table: Table, form: str | None, parameter: str | None) -> Readings:
    """By the header, or from the last columns if `form` names one of `FORMATS`."""
    if form is None:
        roles = _roles(table, parameter)
    elif table.width < len(FORMATS[form]):
        raise InputError(
            f"{table.name} has one column, but {form} needs two: check the format and the separator"
        )
    else:
        roles = dict(zip(FORMATS[form], range(table.width - len(FORMATS[form]), table.width), strict=True))
    numbers = {role: table.numbers([column])[:, 0] for role, column in roles.items()}
    for role, values in numbers.items():
        limit = 1000 if role.startswith("db") else _LARGEST
        for row in np.flatnonzero((np.abs(values) >= limit) | ((values < 0) & (role == "mag")))[:1]:
            raise table.error(
                row, f"{values[row]:g} is not a valid '{role}' reading: check the unit, or remove the row"
            )
    columns = list(roles.values())
    if "real" in numbers and "imag" in numbers:
        return Readings(numbers["real"] + 1j * numbers["imag"], columns, power_only=False)
    level = next((role for role in ("dbm", "db", "mag") if role in numbers), None)
    if level is None or "real" in numbers or "imag" in numbers:
        raise InputError(
            f"{table.name} has no readings that its header names: title them real and imag, mag_db and "
            f"phase_deg, or power_dbm, or name the last columns with --format ({', '.join(FORMATS)})"
        )
    magnitudes = numbers[level] if level == "mag" else 10 ** ((numbers[level] - 30 * (level == "dbm")) / 20)
    phases = np.radians(numbers["deg"]) if "deg" in numbers else numbers.get("rad")
    if phases is None:
        return Readings(magnitudes, columns, power_only=True, absolute=level == "dbm")
    if (
        "deg" in roles
        and "deg" not in (table.header or ("deg",) * table.width)[roles["deg"]].lower()
        and form is None
    ):
        _check_not_radians(table, numbers["deg"], roles["deg"])
    return Readings(magnitudes * np.exp(1j * phases), columns, power_only=False, absolute=level == "dbm")


def _roles(table: Table, parameter: str | None) -> dict[str, int]:
    roles: dict[str, int] = {}
    titles = [words_of(title) for title in table.header or ()]
    traces = {word for words in titles for word in words if word[-1].isdigit()}
    wanted = (parameter or (traces.pop() if len(traces) == 1 else "s21")).lower()
    for column, words in enumerate(titles):
        role = next((role for role, names in _ROLES.items() if words & names), None)
        if role is None or any(word[-1].isdigit() and word != wanted for word in words):
            continue
        if roles.setdefault(role, column) != column:
            raise InputError(
                f"{table.name} has two '{role}' columns, {roles[role] + 1} and {column + 1}: keep one"
            )
    if traces and not roles:
        raise InputError(f"{table.name} has no {wanted.upper()}: choose one of its traces with --parameter")
    return roles


def _check_not_radians(table: Table, phases: Array, column: int) -> None:
    title = (table.header or ())[column]
    if "°" not in title and np.abs(phases).max() <= 2 * np.pi + 0.01:
        raise InputError(
            f"{table.name}: '{title}' may be in degrees or radians: title it phase_deg or phase_rad"
        )
