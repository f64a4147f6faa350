"""Find readings in the columns of a table."""

import re
from dataclasses import dataclass

import numpy as np

from heirs_hil.common import Array, InputError, warn
from heirs_hil.files import ANGLES_RAD, Columns, Title
from heirs_hil.importing._import_request import Request
from heirs_hil.importing._pattern_tables import are_states, is_counter, string_form

FORMATS = {
    form: tuple(form.split("-"))
    for form in [
        "real-imag",
        "db-deg",
        "mag-deg",
        "dbm-deg",
        "db-rad",
        "mag-rad",
        "dbm-rad",
        "db",
        "dbm",
        "mag",
    ]
}

Choice = dict[str, int]
"""The column of each part of the reading: those of `FORMATS`, or "phase" for a phase without a unit."""

_LEVELS, _PHASES = ("dbm", "db", "mag", "level"), ("rad", "deg", "phase")
_LEVEL_WORDS = {"power", "pwr", "prx", "level", "rss", "rsrp", "signal"}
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
_NOT_READINGS = {*_SETTINGS, "mem"}
_VALID = {"dbm": (-1000, 1000), "db": (-1000, 1000), "mag": (-1e-300, np.inf)}
_PLAUSIBLE = {"dbm": (-400, 70), "db": (-400, 200)}
_ANY = (-np.inf, np.inf)


@dataclass(frozen=True)
class ImportedReadings:
    """One value for each kept row, or (rows, F) with (F,) `frequencies_hz`.

    `absolute` values are in sqrt(W), others are ratios.
    """

    values: Array
    power_only: bool
    absolute: bool = False
    frequencies_hz: Array | None = None

    @property
    def lacking(self) -> Array:
        """Which rows have a gap, at any tone."""
        return np.asarray(np.isnan(self.values).reshape(len(self.values), -1).any(axis=1))


def choose_readings(columns: Columns, request: Request) -> Choice:
    """The columns of the readings: as the user named them, or by their titles, or by their place."""
    named = columns.every(request.reading_columns)
    parts = {column: _part(columns, column, bool(named)) for column in named or columns.free()}
    titled = _of_one_trace(
        columns, {i: part for i, part in parts.items() if part}, request.parameter, bool(named)
    )
    choice = _by_format(columns, request.form, titled, named) if request.form else _by_title(columns, titled)
    if unused := [column for column in named if column not in choice.values()]:
        raise InputError(
            f"{columns.table.name}: it is unclear which part of the reading is in {columns.listed(unused)}: "
            f"say what the selected columns hold with --format ({', '.join(FORMATS)})"
        )
    columns.taken.update(choice.values())
    _warn_of_the_rest(columns, choice, request)
    return choice


def read_readings(columns: Columns, choice: Choice, request: Request) -> ImportedReadings:
    """The values in the kept rows."""
    numbers = {part: columns.numbers(column) for part, column in choice.items()}
    for part, values in numbers.items():
        bounds = _VALID if request.reading_columns else _VALID | _PLAUSIBLE
        for sample in np.flatnonzero(~_within(values, bounds.get(part, _ANY)))[:1]:
            raise columns.error(
                sample,
                f"{values[sample]:g} in {columns.table.label(choice[part])} is not a valid '{part}' "
                "reading: check the unit, remove the row, or give --reading-column with one of "
                f"{columns.listed()}",
            )
        if not _within(values, _PLAUSIBLE.get(part, _ANY)).all():
            label = columns.table.label(choice[part])
            warn(f"{columns.table.name}: {label} is not plausible as '{part}': check the column and its unit")
    if "real" in numbers:
        return ImportedReadings(numbers["real"] + 1j * numbers["imag"], power_only=False)
    level = next(part for part in _LEVELS if part in numbers)
    values = numbers[level] if level == "mag" else 10 ** ((numbers[level] - 30 * (level == "dbm")) / 20)
    phase = next((part for part in _PHASES if part in numbers), None)
    if phase:
        remedy = f"give --format {level}-deg or {level}-rad"
        unit = phase if phase in ANGLES_RAD else None
        values = values * np.exp(1j * columns.radians(choice[phase], unit, 2 * np.pi + 0.01, remedy))
    return ImportedReadings(values, power_only=phase is None, absolute=level == "dbm")


def _within(values: Array, bounds: tuple[float, float]) -> Array:
    inside: Array = (values > bounds[0]) & (values < bounds[1])
    return inside


def _titled_part(title: Title) -> str | None:
    """What a title alone says. "level" is a power or an S-parameter without a unit."""
    if title.role == "phase" or (title.role == "parameter" and title.words & {"angle", *ANGLES_RAD}):
        return title.unit if title.unit in ANGLES_RAD else "phase"
    if title.role == "magnitude":
        return "db" if title.unit == "db" else "mag"
    if title.role == "parameter" and title.unit is None and (title.words & _LEVEL_WORDS or title.trace):
        return "level"
    return {"power": "dbm", "real": "real", "imaginary": "imag"}.get(title.role)


def _part(columns: Columns, column: int, named: bool) -> str | None:
    """The part of a reading that a column holds, judged by its title and by all its values."""
    title = columns.titles[column]
    if (part := _titled_part(title)) is None or named:
        return part
    values = columns.sample(column)
    numbered = re.search(r"\d$", title.text) and not (title.trace and part != "level")
    if (
        title.words & _NOT_READINGS
        or not columns.has_digits(column)
        or (numbered and are_states(values).all())
    ):
        return None
    if part in _PHASES and string_form(columns, column):
        return None
    if part in _PHASES and not title.s_parameter and "phase" not in title.words:
        # An angle or a temperature in degrees is no phase, and neither is a turntable that moves in steps.
        stepped = len(values) > 7 and (
            is_counter(values) or is_counter(np.unique(values)) or not np.ptp(values)
        )
        paired = any(other.stem == title.stem and _titled_part(other) in _LEVELS for other in columns.titles)
        described = title.stem.strip("0123456789 ") and (
            (title.role != "phase" and "angle" in title.words) or not paired
        )
        return None if described or (stepped and not paired) else part
    return part


def _of_one_trace(
    columns: Columns, parts: dict[int, str], parameter: str | None, named: bool
) -> dict[int, str]:
    """Without the columns of other S-parameters than the wanted one."""
    traces = sorted({trace for column in parts if (trace := columns.titles[column].trace)})
    if not traces:
        if parameter:
            warn(f"no title in {columns.table.name} names an S-parameter, so {parameter} cannot be confirmed")
        return parts
    wanted = parameter or (traces[0] if len(traces) == 1 else "S21")
    if wanted not in traces:
        among = " in the selected columns" * named
        raise InputError(
            f"{columns.table.name} has no {wanted}{among}: give --parameter with one of {', '.join(traces)}"
        )
    return {column: part for column, part in parts.items() if columns.titles[column].trace in (None, wanted)}


def _having(columns: Columns, titled: dict[int, str], *parts: str) -> list[int]:
    """The columns of these parts. Of several, those that are plausible and vary; the rest are settings."""
    found = [column for column, part in titled.items() if part in parts]
    if len(found) > 1:
        found = [column for column in found if _is_plausible(columns.sample(column), titled[column])] or found
        found = [column for column in found if len(np.unique(columns.sample(column))) > 1] or found
    return found


def _is_plausible(values: Array, part: str) -> bool:
    return bool(2 * _within(values, (_VALID | _PLAUSIBLE).get(part, _ANY)).sum() > len(values))


def _by_title(columns: Columns, titled: dict[int, str]) -> Choice:
    if (real := _having(columns, titled, "real")) and (imaginary := _having(columns, titled, "imag")):
        return {
            "real": columns.only(real, "real part", "reading"),
            "imag": columns.only(imaginary, "imaginary part", "reading"),
        }
    levels = _having(columns, titled, *_LEVELS)
    if not levels:
        raise InputError(
            f"{columns.table.name} has no column whose title identifies a reading: use the titles real and "
            f"imag, mag_db and phase_deg, or power_dbm, or give --format ({', '.join(FORMATS)}) and "
            f"--reading-column with one of {columns.listed()}"
        )
    column = columns.only([i for i in levels if titled[i] != "level"] or levels, "reading")
    choice = {_level_unit(columns, column, titled[column]): column}
    phases = _having(columns, titled, *_PHASES)
    phases = [i for i in phases if columns.titles[i].stem == columns.titles[column].stem] or phases
    if phases:
        phase = columns.only(phases, "phase", "reading")
        choice[titled[phase]] = phase
    return choice


def _level_unit(columns: Columns, column: int, part: str) -> str:
    """A level without a unit is logarithmic if it is negative, which no power or amplitude is."""
    title, values = columns.titles[column], columns.sample(column)
    place = f"{columns.table.name}: {columns.table.label(column)}"
    if part == "mag" and "power" in title.words:
        raise InputError(
            f"{place} may be a power or an amplitude: give it in dB, or confirm with --format mag"
        )
    if part != "level":
        return part
    if not len(values) or np.median(values) > -1:
        raise InputError(f"{place} has no unit: give --format dbm, db or mag")
    unit = "dB" if title.trace else "dBm"
    warn(f"{place} has no unit, and is read in {unit}: confirm or change the unit with --format")
    return unit.lower()


def _fits(titled: str | None, part: str) -> bool:
    """Whether a title allows a column to be this part."""
    vague = (titled in ("level", "mag") and part in _LEVELS) or (titled == "phase" and part in _PHASES)
    return titled in (None, part) or vague


def _by_format(columns: Columns, form: str, titled: dict[int, str], named: list[int]) -> Choice:
    parts = FORMATS[form]
    found = [
        _having(columns, titled, *(name for name in set(titled.values()) if _fits(name, part)))
        for part in parts
    ]
    if all(len(choices) == 1 for choices in found):
        return {part: choices[0] for part, choices in zip(parts, found, strict=True)}
    if named and len(named) != len(parts):
        raise InputError(
            f"the format {form} needs {'two columns' if len(parts) > 1 else 'one column'} from "
            f"--reading-column, but you selected {columns.listed(named)}"
        )
    if named:
        return dict(zip(parts, named, strict=True))
    others = {
        i
        for i in columns.free()
        if columns.titles[i].trace and _titled_part(columns.titles[i]) and i not in titled
    }
    choice = dict(zip(parts, _by_place(columns, form, others), strict=True))
    for part, column in choice.items():
        if not _fits(_titled_part(columns.titles[column]), part):
            raise InputError(
                f"{columns.table.name}: the format {form} would read {columns.table.label(column)} as "
                f"'{part}', which does not match its title: leave out --format, or give --reading-column "
                f"with one of {columns.listed()}"
            )
    return choice


def _by_place(columns: Columns, form: str, excluded: set[int]) -> list[int]:
    """The last columns that can be such readings."""
    parts = FORMATS[form]
    samples = {column: columns.sample(column) for column in columns.free()[-32:] + columns.free()[:32]}
    numeric = sorted(
        column
        for column, values in samples.items()
        if len(values) and column not in excluded and not string_form(columns, column)
    )
    runs = [numeric[start : start + len(parts)] for start in range(len(numeric) - len(parts), -1, -1)]
    if not runs:
        raise InputError(
            f"{columns.table.name} has too few columns of numbers for {form}: check the format and the "
            f"separator. It has {columns.listed()}"
        )
    measured = [column for column in numeric if _looks_measured(samples[column])]
    for run in runs:
        second = run[-1] in measured or (run is runs[0] and not samples[run[-1]].any())
        if run[0] in measured and second and _is_plausible(samples[run[0]], parts[0]):
            if rest := [i for i in measured if i not in run and _is_plausible(samples[i], parts[0])]:
                warn(
                    f"{columns.table.name}: {form} is read from {columns.listed(run)}, though it may be in "
                    f"{columns.listed(rest)}: confirm or change the choice with --reading-column"
                )
            return run
    if len(columns.rows) > 3 and all(are_states(samples[column]).all() for column in runs[0]):
        raise InputError(
            f"{columns.table.name} has no column of plain numbers that fits {form}: correct the readings, "
            f"or give --reading-column with one of {columns.listed()}"
        )
    return runs[0]


def _looks_measured(values: Array) -> bool:
    """Whether a column is none of these: states, a setting, a counter."""
    constant = len(values) > 1 and values.min() == values.max()
    counter = is_counter(values) and values[0] >= 0 and values[1] - values[0] == 1
    return not (constant or counter or are_states(values).all())


def _warn_of_the_rest(columns: Columns, choice: Choice, request: Request) -> None:
    """Columns that are left, though they would change the readings."""
    power_only = len(choice) == 1
    traces = {None, *(columns.titles[column].trace for column in choice.values())}
    for column in sorted(set(range(columns.table.width)) - columns.taken):
        title = columns.titles[column]
        part = _titled_part(title)
        if part is None or title.trace not in traces or "mem" in title.words or string_form(columns, column):
            continue
        values, place = columns.sample(column), f"{columns.table.name}: {columns.table.label(column)}"
        if len(values) and (are_states(values).all() or (len(values) > 1 and values.min() == values.max())):
            continue
        if part in (*_PHASES, "real", "imag") and power_only:
            warn(
                f"{place} is ignored, so the readings have no phase: if it is a part of them, select both "
                "columns with --reading-column; if not, exclude it with --ignore-column"
            )
        elif len(values) and part in _LEVELS and title.words & _SETTINGS - {"noise"}:
            warn(f"{place} varies, but the readings are not corrected for it: keep one value with --where")
        elif len(values) and part == "level" and not request.reading_columns:
            warn(f"{place} is ignored: if it is the reading, select it with --reading-column")
