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

_LEVELS, _PHASES = ("dbm", "db", "mag"), ("rad", "deg")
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
_SETTINGS = {
    "tx",
    "source",
    "transmit",
    "transmitted",
    "stimulus",
    "generator",
    "set",
    "noise",
    "attenuation",
}
_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_LARGEST = 9e37
"""SCPI instruments write NaN and infinity as numbers from here up."""


@dataclass(frozen=True)
class Readings:
    """One value for each row, from these `columns`. `absolute` values are in sqrt(W), others are ratios."""

    values: Array
    columns: list[int]
    power_only: bool
    absolute: bool = False


def _words(title: str) -> set[str]:
    spaced = re.sub("(?<=[a-z]{2})(?=[A-Z][a-z])", " ", re.sub("(?i)(dbm?|[kmg]?hz)(?![a-z])", r" \1", title))
    return set(re.findall(r"s\d\d|[a-z]+", spaced.replace("°", " deg").lower()))


def find_frequencies(table: Table) -> tuple[int, Array] | None:
    """The column of frequencies, if there is one, and its values in Hz."""
    for column, title in enumerate(table.header or ()):
        if (words := _words(title)) & {"freq", "frequency"}:
            if len(units := words & _HERTZ.keys()) != 1:
                raise InputError(f"{table.name}: '{title}' has no unit: title it like Freq(Hz) or freq_ghz")
            return column, table.numbers([column])[:, 0] * _HERTZ[units.pop()]
    return None


def find_readings(table: Table, form: str | None, parameter: str | None) -> Readings:
    """By the header, or from the last columns if `form` names one of `FORMATS`."""
    roles = _roles_by_title(table, parameter) if form is None else _roles_by_place(table, form)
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
    levels = [role for role in _LEVELS if role in numbers]
    if not levels or "real" in numbers or "imag" in numbers:
        raise InputError(
            f"{table.name} has no readings that its header names: title them real and imag, mag_db and "
            f"phase_deg, or power_dbm, or name the last columns with --format ({', '.join(FORMATS)})"
        )
    if len(levels) > 1:
        raise InputError(
            f"{table.name} has levels in columns {roles[levels[0]] + 1} and {roles[levels[1]] + 1}: keep "
            "only the reading"
        )
    level = levels[0]
    values = numbers[level] if level == "mag" else 10 ** ((numbers[level] - 30 * (level == "dbm")) / 20)
    phases = np.radians(numbers["deg"]) if "deg" in numbers else numbers.get("rad")
    if phases is not None:
        values = values * np.exp(1j * phases)
    return Readings(values, columns, power_only=phases is None, absolute=level == "dbm")


def _role_of(title: str) -> str | None:
    words = {word for word in _words(title) if not word[-1].isdigit()}
    role = next((role for role, names in _ROLES.items() if words & names), None)
    # An angle or a temperature in degrees is no phase.
    if role in _PHASES and "phase" not in words and words - _ROLES["rad"] - _ROLES["deg"]:
        return None
    return None if words & _SETTINGS else role


def _roles_by_title(table: Table, parameter: str | None) -> dict[str, int]:
    roles: dict[str, int] = {}
    traces_of = [{word for word in _words(title) if word[-1].isdigit()} for title in table.header or ()]
    traces: set[str] = set().union(*traces_of)
    wanted = (parameter or (min(traces) if len(traces) == 1 else "s21")).lower()
    for column, title in enumerate(table.header or ()):
        if (role := _role_of(title)) is None or traces_of[column] - {wanted}:
            continue
        if roles.setdefault(role, column) != column:
            raise InputError(
                f"{table.name} has two '{role}' columns, {roles[role] + 1} and {column + 1}: keep one"
            )
        if role == "mag" and "power" in _words(title):
            raise InputError(f"{table.name}: '{title}' may be a power or an amplitude: give it in dB")
        unitless = role == "deg" and not _words(title) & {"deg", "degree", "degrees"}
        if unitless and np.abs(table.numbers([column])).max() <= 2 * np.pi + 0.01:
            raise InputError(
                f"{table.name}: '{title}' may be in degrees or radians: title it phase_deg or phase_rad"
            )
    if traces and wanted not in traces:
        raise InputError(f"{table.name} has no {wanted.upper()}: choose one of its traces with --parameter")
    return roles


def _roles_by_place(table: Table, form: str) -> dict[str, int]:
    if table.width < len(FORMATS[form]):
        raise InputError(
            f"{table.name} has one column, but {form} needs two: check the format and the separator"
        )
    roles = dict(zip(FORMATS[form], range(table.width - len(FORMATS[form]), table.width), strict=True))
    for role, column in roles.items() if table.header else ():
        title = (table.header or ())[column]
        titled = _role_of(title)
        if titled not in (None, role) and not (titled == "mag" and role in _LEVELS):
            raise InputError(f"{table.name}: {form} takes '{title}' for '{role}': leave out --format")
    return roles
